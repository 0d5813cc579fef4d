"""How several venues' prices make one, in real time and in a settlement alike.

Every array is of venues by assets, and holds NaN for a venue that does not count. An asset's result never depends on
the other assets, or on the processor.
"""

from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from indexwire_engine.common.numbers import Flags, Floats, Integers
from indexwire_engine.formats.packed import positions

# In binary, 110 / 100 - 1 is a hair above 10%. A distance must pass its limit by more than this to count.
NOISE = 1e-12


class Screen(StrEnum):
    """What can keep a venue's price from counting as it stands."""

    NO_QUOTE = "no_quote"
    DOWN = "down"
    OLD = "old"
    INVALID = "invalid"
    LATE = "late"
    SPREAD = "spread"
    STILL = "still"
    NO_TRADES = "no_trades"
    EXCLUDED = "excluded"
    DUST = "dust"
    NO_VOLUME = "no_volume"
    OUTLIER = "outlier"
    APART = "apart"
    HELD = "held"
    DISAGREEMENT = "disagreement"
    GUARD = "guard"  # On the live price of a share or a rate.


class Screened(NamedTuple):
    screen: Screen
    venue: str
    symbol: str


class LeftOut(NamedTuple):
    screen: Screen
    venues: Flags
    cause: Callable[[int, int], str]  # From a venue's row and an asset's column. Most are never asked for.


def leave_out(prices: Floats, found: LeftOut, record: list[LeftOut]) -> Floats:
    if not np.count_nonzero(found.venues):
        return prices
    record.append(found)
    return np.where(found.venues, np.nan, prices)


def counts(prices: Floats) -> Flags:
    return prices >= 0


def count(prices: Floats) -> Integers:
    found: Integers = np.add.reduce(prices >= 0)
    return found


def total(terms: Floats) -> Floats:
    """Of terms that are not negative, strictly in order. `sum` changes its order with an array's shape."""
    sums: Floats = np.add.accumulate(np.fmax(terms, 0.0))[-1]
    return sums


def extremes(prices: Floats) -> tuple[Floats, Floats]:
    return np.fmin.reduce(prices), np.fmax.reduce(prices)


def width(lowest: Floats, highest: Floats) -> float:
    """Of the asset whose venues are furthest apart. A screen can find nothing while this is within its limit."""
    widest: float = np.fmax.reduce(highest / lowest).item()
    return widest - 1


def median(figures: Floats) -> Floats:
    ranked, found, columns = figures.copy(), count(figures), positions(figures.shape[1])
    ranked.sort(axis=0)
    middle: Floats = (ranked[(found - 1) >> 1, columns] + ranked[found >> 1, columns]) * 0.5
    return middle


def all_have_volume(counted: Flags, regular_volumes: Floats) -> Flags:
    found: Flags = np.logical_and.reduce((regular_volumes > 0) >= counted)
    return found


def without_volume(prices: Floats, regular_volumes: Floats, min_venues: int) -> LeftOut:
    """Venues with no regular volume are out, so long as enough that have one remain."""
    has_volume = regular_volumes > 0
    are_enough = (counts(prices) & has_volume).sum(axis=0) >= min_venues
    return LeftOut(Screen.NO_VOLUME, counts(prices) & ~has_volume & are_enough, lambda *_: "it has no regular volume")


def outliers(prices: Floats, limits: Floats | float) -> LeftOut:
    """Among three or more venues, those that are too far from the median."""
    centres, each_limit = median(prices), np.broadcast_to(limits, prices.shape)
    distances = np.abs(prices - centres) / centres

    def cause(row: int, column: int) -> str:
        distance, limit = distances[row, column], each_limit[row, column]
        price, centre = prices[row, column], centres[column]
        return f"its price {price:.12g} is {distance:.2%} from the median {centre:.12g}, limit {limit:.2%}"

    return LeftOut(Screen.OUTLIER, (distances > each_limit + NOISE) & (count(prices) >= 3), cause)


def two_apart(prices: Floats, limit: float) -> LeftOut:
    """Nothing says which of two is wrong, so both are out."""
    lowest, highest = extremes(prices)
    gaps = (highest - lowest) / lowest
    both = counts(prices) & (count(prices) == 2) & (gaps > limit + NOISE)
    return LeftOut(Screen.APART, both, lambda _, at: f"the two venues are {gaps[at]:.2%} apart, limit {limit:.2%}")


def hold_bounds(prices: Floats, limit: float) -> tuple[Floats, Floats]:
    """Among three or more, `limit` below the second lowest and above the second highest. Among fewer, none."""
    rising, falling = np.full((2, max(3, len(prices)), prices.shape[1]), np.nan)
    rising[: len(prices)], falling[: len(prices)] = np.sort(prices, axis=0), -np.sort(-prices, axis=0)
    are_three = counts(rising[2])
    return np.where(are_three, rising[1] * (1 - limit), 0.0), np.where(are_three, falling[1] * (1 + limit), np.inf)


def within(prices: Floats, floors: Floats, ceilings: Floats) -> Floats:
    bounded: Floats = np.minimum(np.maximum(prices, floors), ceilings)
    return bounded


def disagreements(lowest: Floats, highest: Floats, limit: float) -> dict[int, str]:
    """By column, from the extremes of the prices that count, once they are held."""
    spans = (highest - lowest) / lowest
    return {
        column: f"its venues disagree by {spans[column]:.2%}, limit {limit:.2%}"
        for column in (spans > limit + NOISE).nonzero()[0].tolist()
    }
