"""Rounding half up, in decimal, and the spelling of published figures."""

from decimal import ROUND_HALF_UP, Context, Decimal
from functools import cache, lru_cache
from math import isfinite
from typing import Any

import numpy as np
import numpy.typing as npt
import orjson

Floats = npt.NDArray[np.float64]
Integers = npt.NDArray[np.int64]
Flags = npt.NDArray[np.bool_]

# Wide enough that sums and products of any valid prices and sizes lose no digit.
EXACT = Context(prec=150, rounding=ROUND_HALF_UP)
# For quotients, roots and logarithms.
PRECISE = Context(prec=40, rounding=ROUND_HALF_UP)

_TIE_NUDGE = 1 + 2**-50  # Lifts a decimal tie that binary puts a hair too low.
_FIGURE = Context(prec=12, rounding=ROUND_HALF_UP)
_normalize, _spell = _FIGURE.normalize, _FIGURE.to_sci_string

_PLACES = [(10.0**decimals, f"%.{decimals}f") for decimals in range(31)]
# A figure of each decade has 12 digits once it is multiplied by that decade's scale. Zero comes before them.
_DECADES = np.array([0, 5e-324, *(float(f"1e{power}") for power in range(-30, 12))])
_SCALES = np.array([np.nan, 1, np.nan, *(float(10**places) for places in range(41, 0, -1)), np.nan])
_PLACES_OF = {float(10**places): places for places in range(16, 42)}  # Where JSON would have an exponent.


def as_written(value: float) -> Decimal:
    """The decimal number that was read into this float, if it had at most 15 significant digits."""
    return Decimal(repr(value))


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


lasting_figure = lru_cache(maxsize=4096)(format_figure)  # For those that stay the same from second to second.


def format_figures(values: Floats) -> list[str | None]:
    """`format_figure` of each, row by row, and None for one that is not finite."""
    values = values.ravel()
    scales = _SCALES.take(_DECADES.searchsorted(values, side="right"))
    digits = np.floor(values * scales * _TIE_NUDGE + 0.5)
    listed = orjson.dumps(digits / scales, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].decode() + ","
    texts: list[Any] = listed.replace(".0,", ",").split(",")[: len(values)]
    if len(odd := (~(scales < 1e16)).nonzero()[0]):
        for at, scale, whole in zip(odd.tolist(), scales.take(odd).tolist(), digits.take(odd).tolist(), strict=True):
            if places := _PLACES_OF.get(scale):
                texts[at] = "0." + str(int(whole)).zfill(places).rstrip("0")
            else:
                texts[at] = format_figure(value) if isfinite(value := values.item(at)) else None
    return texts


def format_divisor(value: float) -> str:
    """15 significant digits, since one of a million that is rounded to six places has 13."""
    return f"{Decimal(f'{value:.15g}'):f}"
