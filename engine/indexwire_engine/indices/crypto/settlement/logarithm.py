"""The logarithm of a return, sooner than the decimal module gives it."""

from decimal import Context, Decimal, getcontext, setcontext

from indexwire_engine.common.numbers import PRECISE

# ln x = 2 (z + z^3/3 + z^5/5 + ...), where z = (x - 1) / (x + 1).
_GUARDED, _round, _NOUGHT = Context(prec=54), PRECISE.plus, Decimal(0)
_NEAR_ONE = Decimal("0.98"), Decimal("1.02")
_BELOW, _ABOVE = (_GUARDED.add(1, Decimal(error)) for error in ("-1e-46", "1e-46"))
# The coefficients, last first, by how many digits each term gains on the one before.
_SERIES = {
    gain: [_GUARDED.divide(2, 2 * term + 1) for term in range(-(-47 // gain))][::-1]
    for gain in range(3, _GUARDED.prec + 1)
}


def logarithm(ratio: Decimal) -> Decimal:
    """`PRECISE.ln`, to the last digit. Near 1, where returns lie, this series takes a tenth of its time."""
    if not _NEAR_ONE[0] < ratio < _NEAR_ONE[1] or ratio == 1:
        return PRECISE.ln(ratio)
    outer = getcontext()
    setcontext(_GUARDED)
    try:
        step = (ratio - 1) / (ratio + 1)
        square, total = step * step, _NOUGHT
        for coefficient in _SERIES[min(-square.adjusted() - 1, _GUARDED.prec)]:
            total = total * square + coefficient
        total *= step
        low, high = total * _BELOW, total * _ABOVE
    finally:
        setcontext(outer)
    return rounded if (rounded := _round(low)) == _round(high) else PRECISE.ln(ratio)
