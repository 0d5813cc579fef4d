"""The median method: the mean of the intervals' volume-weighted medians."""

from bisect import bisect_left
from math import fsum

import numpy as np

from indexwire_engine.common.numbers import Floats, Integers
from indexwire_engine.formats.packed import Rows
from indexwire_engine.indices.crypto.settlement.tally import Span

_NEAR_HALF = 1e-9  # More than a running sum can be off by, as a share of the whole.
_TIE = 2**-51  # As much as reading sizes into binary can put two equal sums apart.


def weighted_medians(trades: Rows, groups: Integers) -> tuple[Integers, Floats]:
    """The groups that occur, and for each the price with half its volume on either side."""
    order = np.lexsort((trades["price"], groups))
    prices, sizes = trades["price"].take(order), trades["size"].take(order)
    found, starts = np.unique(groups.take(order), return_index=True)
    running, ends = np.concatenate(([0], sizes.cumsum())), np.append(starts[1:], len(order))
    halves, slack = (running[starts] + running[ends]) / 2, running[-1] * _NEAR_HALF
    first, last = (running[1:].searchsorted(halves + each).clip(starts, ends - 1) for each in (-slack, slack))
    medians = prices[first]
    for group in (prices[first] != prices[last]).nonzero()[0].tolist():
        own = slice(starts[group], ends[group])
        medians[group] = _exact_median(prices[own], sizes[own])
    return found, medians


def _exact_median(prices: Floats, sizes: Floats) -> float:
    """Where the half falls exactly between two prices, it is their mean."""

    def balance(position: int) -> int:
        below, above = fsum(sizes.data[: position + 1]), fsum(sizes.data[position + 1 :])
        return (below > above * (1 + _TIE)) - (above > below * (1 + _TIE))

    position = bisect_left(range(len(sizes)), 0, key=balance)
    return float(prices[position] + prices[position + (balance(position) == 0)]) / 2


def weighted_median(trades: Rows) -> float:
    return float(weighted_medians(trades, np.zeros(len(trades), np.int64))[1][0])


def interval_medians(trades: Rows, span: Span) -> dict[int, float]:
    """By each interval's first second."""
    intervals, medians = weighted_medians(trades, span.intervals(trades["time_ns"]))
    return dict(zip((span.start + intervals * span.interval_seconds).tolist(), medians.tolist(), strict=True))


def mean(medians: dict[int, float]) -> float:
    return fsum(medians.values()) / len(medians)
