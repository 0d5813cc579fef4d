"""The natural logarithm, to the same bit on every machine. NumPy's and the C library's differ with the processor."""

import numpy as np

from indexwire_engine.common.numbers import Floats

_ROOT_OF_2, _LN_2 = 1.4142135623730951, 0.6931471805599453
_COEFFICIENTS = [2 / (2 * term + 1) for term in range(10, 0, -1)]
_NEAR_ONE = 2**-6  # Within this, where returns lie, the last three coefficients give every bit.


def logarithm(ratios: Floats) -> Floats:
    """With x = m 2^e, ln x = e ln 2 + ln m."""
    logarithms = _series(ratios, _COEFFICIENTS[-3:])
    if np.count_nonzero(is_far := np.abs(logarithms) > _NEAR_ONE):
        exponents = np.frexp(ratios[is_far] * _ROOT_OF_2)[1] - 1
        logarithms[is_far] = _series(np.ldexp(ratios[is_far], -exponents), _COEFFICIENTS) + exponents * _LN_2
    return logarithms


def _series(ratios: Floats, coefficients: list[float]) -> Floats:
    """With z = (x - 1) / (x + 1), ln x = 2 (z + z^3/3 + z^5/5 + ...)."""
    steps = (ratios - 1) / (ratios + 1)
    squares = steps * steps
    series = squares * coefficients[0]
    for coefficient in coefficients[1:]:
        series += coefficient
        series *= squares
    return (series + 2) * steps
