"""The natural logarithm, to the same bit on every machine. NumPy's and the C library's differ with the processor."""

import numpy as np

from indexwire_engine.common.numbers import Floats

_ROOT_OF_2, _LN_2 = 1.4142135623730951, 0.6931471805599453
_COEFFICIENTS = [2 / (2 * term + 1) for term in range(10, -1, -1)]


def logarithm(ratios: Floats) -> Floats:
    """With x = m 2^e and z = (m - 1) / (m + 1), ln x = e ln 2 + 2 (z + z^3/3 + z^5/5 + ...)."""
    exponents = np.frexp(ratios * _ROOT_OF_2)[1] - 1
    near_one = np.ldexp(ratios, -exponents)
    steps = (near_one - 1) / (near_one + 1)
    squares = steps * steps
    series = squares * _COEFFICIENTS[0]
    for coefficient in _COEFFICIENTS[1:-1]:
        series += coefficient
        series *= squares
    logarithms: Floats = (series + 2) * steps + exponents * _LN_2
    return logarithms
