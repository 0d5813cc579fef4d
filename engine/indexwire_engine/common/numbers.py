"""Rounding half up, in decimal, and the spelling of published figures."""

from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import cache

import msgspec
import numpy as np
import numpy.typing as npt
import orjson

Floats = npt.NDArray[np.float64]

# Wide enough that sums and products of any valid prices and sizes lose no digit.
EXACT = Context(prec=150, rounding=ROUND_HALF_UP)
# For quotients, roots and logarithms.
PRECISE = Context(prec=40, rounding=ROUND_HALF_UP)

_TIE_NUDGE = 1 + 2**-50  # Lifts a decimal tie that binary puts a hair too low.
_FIGURE = Context(prec=12, rounding=ROUND_HALF_UP)
_normalize, _spell = _FIGURE.normalize, _FIGURE.to_sci_string
_read_decimals = msgspec.json.Decoder(list[Decimal]).decode

_PLACES = [(10.0**decimals, f"%.{decimals}f") for decimals in range(23)]


def as_written(value: float) -> Decimal:
    """The decimal number that was read into this float, if it had at most 15 significant digits."""
    return Decimal(repr(value))


def all_as_written(values: Sequence[float]) -> list[Decimal]:
    """`as_written` of finite numbers, in a third of the time."""
    return _read_decimals(orjson.dumps(values))


def denoised(value: float) -> Decimal:
    """A calculated float to 14 significant digits, so that a decimal tie is one again: 1.005, not 1.00499999..."""
    return Decimal(f"{value:.14g}")


@cache
def _last_place(decimals: int) -> Decimal:
    return Decimal(1).scaleb(-decimals)


def round_half_up(value: Decimal, decimals: int) -> Decimal:
    return EXACT.quantize(value, _last_place(decimals))


def round_floats(values: Floats, decimals: int | None) -> Floats:
    """Positive floats, half up; as they are if `decimals` is None."""
    if decimals is None:
        return values
    scale = float(10**decimals)
    return np.floor(values * (scale * _TIE_NUDGE) + 0.5) / scale


def round_float(value: float, decimals: int | None) -> float:
    return value if decimals is None else float(round_half_up(Decimal(f"{value:.15g}"), decimals))


def format_level(value: float | Decimal, decimals: int) -> str:
    if isinstance(value, float):
        scale, spelling = _PLACES[decimals]
        scaled = abs(value) * scale
        if abs(scaled % 1.0 - 0.5) > scaled * 1e-13:  # So far from a tie that binary rounds as decimal does.
            return spelling % value
    return f"{round_half_up(value if isinstance(value, Decimal) else denoised(value), decimals):f}"


def format_figure(value: float | Decimal) -> str:
    """A supporting figure, such as a weight: 12 significant digits, no exponent, no trailing zeros."""
    if isinstance(value, float) and 1e-4 <= value < 1e11:  # No exponent.
        if len(longer := "%.13g" % value) <= 13:  # noqa: UP031  # With its point, so there is no 13th digit.
            return longer
        if longer[-1] != "5":  # No tie.
            return "%.12g" % value  # noqa: UP031
    rounded = _normalize(value if isinstance(value, Decimal) else as_written(value))
    return text if "E" not in (text := _spell(rounded)) else f"{rounded:f}"


def format_divisor(value: float) -> str:
    """15 significant digits, since one of a million that is rounded to six places has 13."""
    return f"{Decimal(f'{value:.15g}'):f}"
