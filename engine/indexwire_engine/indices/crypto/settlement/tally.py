"""The trades of a settlement window, each counted once, and each venue's figures from them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count, pairwise
from math import fsum
from operator import is_, ne
from typing import NamedTuple

import numpy as np

from indexwire_engine.common.numbers import Floats, Integers
from indexwire_engine.common.problems import Problem
from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.formats.packed import Rows, as_words, positions, whole_numbers
from indexwire_engine.indices.crypto.consensus import counts
from indexwire_engine.indices.crypto.settlement.logarithm import logarithm
from indexwire_engine.model.events import NO_ID
from indexwire_engine.sequencing.batch import known_streams, where

ROUNDING = 1e-14  # Two VWAPs that are this close, as a ratio, are the same price.

_TRADE = np.dtype([("time_ns", "<i8"), ("price", "<f8"), ("size", "<f8"), ("id", "<i8"), ("cell", "<i8")])
_PARTS = np.dtype({"names": ["key", "amounts"], "formats": ["V16", "V16"], "offsets": [24, 8], "itemsize": 40})
_PACKED_WORDS = np.array([6, 8, 9, 10, 0])  # Where a packed row has those fields, but for the last.
_NO_TRADES = np.empty(0, _TRADE)


class Execution(NamedTuple):
    time_ns: int
    price: float
    size: float
    id: int


class Span(NamedTuple):
    """A window, [start, end) in seconds since the epoch, and the length of its intervals."""

    start: int
    end: int
    interval_seconds: int

    def holds(self, time_ns: int) -> bool:
        return self.start * SECOND_NS <= time_ns < self.end * SECOND_NS

    def intervals(self, times_ns: Integers) -> Integers:
        return (times_ns - self.start * SECOND_NS) // (self.interval_seconds * SECOND_NS)


class Figures(NamedTuple):
    """Without trades, the price is NaN."""

    price: Floats  # The mean of the intervals' VWAPs.
    volume: Floats
    volatility: Floats  # The sum of the squared log returns between consecutive intervals that have trades.


@dataclass
class TallyState:
    pairs: list[tuple[str, str]] = field(default_factory=list)  # The symbol and venue of each cell after the first.
    trades: list[bytes] = field(default_factory=list)  # In order of arrival.
    # Trades that came again with another price or size, by symbol, venue and id. The first version counts.
    conflicts: dict[str, dict[str, dict[int, Execution]]] = field(default_factory=dict)


class Tally:
    """Each pair of a symbol and a venue has a cell. Cell 0 stays empty."""

    def __init__(self, span: Span, state: TallyState) -> None:
        self.span, self._state = span, state
        self.conflicts = state.conflicts
        self._cells = dict(zip(state.pairs, count(1)))
        self._cells_by_stream: dict[bytes, int] = {}
        self._trades = np.frombuffer(b"".join(state.trades), _TRADE).copy()  # With room to spare, later.
        self._count = len(self._trades)
        self._firsts: dict[bytes, bytes] = dict(self._trades.view(_PARTS).tolist())  # The amounts of each id.
        self._by_cell: tuple[int, list[Rows]] = -1, []
        self._exact: tuple[int, Floats] | None = None
        self._begin_sums()

    def add_rows(self, rows: Rows, problems: list[Problem]) -> None:
        """Packed trades that lie in the window."""
        try:
            cells = list(map(self._cells_by_stream.__getitem__, rows["stream"].tolist()))
        except KeyError:
            streams, rows = known_streams(rows, problems)
            cells = [self._cell(each.symbol, each.venue) for each in streams]
            self._cells_by_stream.update(zip(rows["stream"].tolist(), cells, strict=True))
        words = as_words(rows).take(_PACKED_WORDS, axis=1)
        words[:, -1] = whole_numbers(cells)
        self._add(words.view(_TRADE).ravel())

    def add(self, symbol: str, venue: str, executions: Iterable[Execution]) -> None:
        # A pair gets its cell with its first trade, since only a trade widens the sums.
        rows = [(*each, self._cell(symbol, venue)) for each in executions if self.span.holds(each.time_ns)]
        self._add(np.array(rows, _TRADE))

    def cells(self, symbols: Sequence[str], venues: Sequence[str]) -> Integers:
        """By venue and symbol."""
        return np.array([[self._cells.get((symbol, venue), 0) for symbol in symbols] for venue in venues], np.int64)

    @property
    def pair_count(self) -> int:
        return len(self._cells)

    def has_pair(self, symbol: str, venue: str) -> bool:
        return (symbol, venue) in self._cells

    def has_id(self, symbol: str, venue: str, number: int) -> bool:
        return (
            number != NO_ID and whole_numbers([number, self._cells.get((symbol, venue), 0)]).tobytes() in self._firsts
        )

    def trades(self, symbol: str, venue: str) -> Rows:
        """Those that count, in order of arrival, with the fields of an `Execution`."""
        if self._by_cell[0] != self._count:
            trades = self._trades[: self._count]
            trades = trades.take(trades["cell"].argsort(kind="stable"))
            self._by_cell = self._count, np.split(trades, trades["cell"].searchsorted(np.arange(len(self._cells)) + 1))
        cell, by_cell = self._cells.get((symbol, venue), 0), self._by_cell[1]
        return by_cell[cell] if cell < len(by_cell) else _NO_TRADES

    def executions(self, symbol: str) -> dict[str, list[Execution]]:
        """By venue, as evidence holds them: a conflicting copy follows those that count."""
        return {
            venue: [Execution(*each[:-1]) for each in self.trades(symbol, venue).tolist()]
            + [*self.conflicts.get(symbol, {}).get(venue, {}).values()]
            for venue in sorted(venue for each, venue in self._cells if each == symbol)
        }

    def figures(self, cells: Integers, *, exact: bool) -> Figures:
        """Sums are exactly rounded, or else running ones, in order of arrival."""
        intervals, volume, vwaps, volatility = (self._exact_totals() if exact else self._totals()).take(cells, axis=1)
        return Figures(vwaps / intervals, volume, volatility)

    def _cell(self, symbol: str, venue: str) -> int:
        if (symbol, venue) not in self._cells:
            self._state.pairs.append((symbol, venue))
            self._cells[symbol, venue] = len(self._state.pairs)
        return self._cells[symbol, venue]

    def _add(self, trades: Rows) -> None:
        if not len(trades := self._without_copies(trades)):
            return
        start, self._count = self._count, self._count + len(trades)
        if self._count > len(self._trades):
            self._trades = np.concatenate((self._trades[:start], np.empty(self._count, _TRADE)))
        self._trades.view(np.uint8)[start * _TRADE.itemsize : self._count * _TRADE.itemsize] = trades.view(np.uint8)
        self._state.trades.append(trades.tobytes())
        if len(self._cells) < self._sums.shape[2]:
            self._sum(trades)
        else:
            self._begin_sums()

    def _without_copies(self, trades: Rows) -> Rows:
        keys, firsts = trades.view(_PARTS)["key"].tolist(), self._firsts
        known = len(firsts)
        first_amounts = list(map(firsts.setdefault, keys, amounts := trades.view(_PARTS)["amounts"].tolist()))
        if len(firsts) - known == len(keys):
            return trades
        # Each trade's amounts are an object of their own, so only the first with an id finds that very object.
        is_first = np.fromiter(map(is_, first_amounts, amounts), np.bool_, len(keys)) | (trades["id"] == NO_ID)
        differs = np.fromiter(map(ne, first_amounts, amounts), np.bool_, len(keys))
        for *fields, cell in trades[differs & ~is_first].tolist():
            (symbol, venue), copy = self._state.pairs[cell - 1], Execution(*fields)
            self.conflicts.setdefault(symbol, {}).setdefault(venue, {}).setdefault(copy.id, copy)
        return where(trades, is_first)

    def _begin_sums(self) -> None:
        start, end, interval_seconds = self.span
        intervals, width = -(-(end - start) // interval_seconds), 1 << len(self._cells).bit_length()
        self._sums = np.zeros((2, intervals, width))  # Turnover and size.
        self._running = np.zeros((4, intervals + 1, width))  # The totals of `_terms` before each interval.
        self._last_vwaps = np.zeros((intervals + 1, width))  # Likewise.
        self._last_vwaps[0] = np.nan
        self._summed = self._used = 0  # How many intervals have their running totals, and how many need them.
        if self._count:
            self._sum(self._trades[: self._count])

    def _sum(self, trades: Rows) -> None:
        intervals, (turnover, size) = self.span.intervals(trades["time_ns"]), self._sums.reshape(2, -1)
        places = intervals * self._sums.shape[2] + trades["cell"]
        np.add.at(turnover, places, trades["price"] * trades["size"])
        np.add.at(size, places, trades["size"])
        self._summed = min(self._summed, intervals.item(intervals.argmin()))
        self._used = max(self._used, intervals.item(intervals.argmax()) + 1)

    def _totals(self) -> Floats:
        first, end = self._summed, self._used
        if first < end:
            running = self._running[:, first : end + 1]
            running[:, 1:], self._last_vwaps[first : end + 1] = _terms(
                self._sums[:, first:end], self._last_vwaps[first]
            )
            np.add.accumulate(running, axis=1, out=running)
            self._summed = end
        return self._running[:, end]

    def _exact_totals(self) -> Floats:
        if self._exact is None or self._exact[0] != self._count:
            trades, sums = self._trades[: self._count], np.zeros(self._sums.shape)
            places, *amounts = interval_sums(
                trades, self.span.intervals(trades["time_ns"]) * sums.shape[2] + trades["cell"]
            )
            sums.reshape(2, -1)[:, places] = amounts
            terms, _ = _terms(sums, self._last_vwaps[0])
            self._exact = self._count, np.array([list(map(fsum, each.T.tolist())) for each in terms])
        return self._exact[1]


def interval_sums(trades: Rows, groups: Integers) -> tuple[Integers, list[float], list[float]]:
    """The groups that occur, and the turnover and size of each, exactly rounded."""
    order = groups.argsort()
    found, starts = np.unique(groups.take(order), return_index=True)
    edges, sizes = list(pairwise([*starts.tolist(), len(order)])), trades["size"].take(order)
    turnover, size = ([fsum(each.data[a:b]) for a, b in edges] for each in (trades["price"].take(order) * sizes, sizes))
    return found, turnover, size


def _terms(sums: Floats, last_vwaps: Floats) -> tuple[Floats, Floats]:
    """What each interval adds to a cell's count of intervals, volume, VWAPs and volatility; and its last VWAPs."""
    turnover, size = sums
    vwaps = np.concatenate((last_vwaps[np.newaxis], turnover / size))
    carried = vwaps.take(np.maximum.accumulate(positions(vwaps.size).reshape(vwaps.shape) * counts(vwaps)))
    squares = np.square(logarithm(vwaps[1:] / carried[:-1]))
    return np.fmax((np.sign(size), size, vwaps[1:], squares * (squares > ROUNDING**2)), 0.0), carried
