"""The median method: the mean of the intervals' volume-weighted medians."""

from bisect import bisect_left
from math import fsum

import numpy as np

from indexwire_engine.formats.packed import Rows
from indexwire_engine.indices.crypto.settlement.tally import Span

_NEAR_HALF = 1e-9  # More than a running sum can be off by, as a share of the whole.
_TIE = 2**-51  # As much as reading sizes into binary can put two equal sums apart.


def weighted_median(trades: Rows) -> float:
    """The price with half the volume on either side; the mean of two where the half falls exactly between them."""
    order = trades["price"].argsort()
    prices, sizes = trades["price"].take(order), trades["size"].take(order)
    running = sizes.cumsum()
    half = running.item(-1) / 2
    first, last = running.searchsorted([half * (1 - _NEAR_HALF), half * (1 + _NEAR_HALF)]).tolist()

    def balance(position: int) -> int:
        below, above = fsum(sizes.data[: position + 1]), fsum(sizes.data[position + 1 :])
        return (below > above * (1 + _TIE)) - (above > below * (1 + _TIE))

    position = bisect_left(range(last), 0, lo=first, key=balance)
    is_tie = position < last and balance(position) == 0
    return float(prices[position] + prices[position + is_tie]) / 2


def interval_medians(trades: Rows, span: Span) -> dict[int, float]:
    """By each interval's first second."""
    intervals = span.intervals(trades["time_ns"])
    order = intervals.argsort()
    found, starts = np.unique(intervals.take(order), return_index=True)
    parts = zip(found.tolist(), np.split(trades.take(order), starts[1:]), strict=True)
    return {span.start + number * span.interval_seconds: weighted_median(part) for number, part in parts}


def mean(medians: dict[int, float]) -> float:
    return fsum(medians.values()) / len(medians)
