"""The trades of a settlement window, each counted once, and each venue's figures from them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count, pairwise
from math import fsum
from operator import is_, ne
from typing import Any, NamedTuple

import numpy as np

from indexwire_engine.common.numbers import Floats, Integers
from indexwire_engine.common.problems import Problem
from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.formats.packed import Rows, as_words, whole_numbers
from indexwire_engine.indices.crypto.settlement.logarithm import logarithm
from indexwire_engine.model.events import NO_ID
from indexwire_engine.sequencing.batch import known_streams, where

ROUNDING = 1e-14  # Two VWAPs that are this close, as a ratio, are the same price.

_TRADE = np.dtype([("time_ns", "<i8"), ("price", "<f8"), ("size", "<f8"), ("id", "<i8"), ("cell", "<i8")])
_PARTS = np.dtype({"names": ["key", "amounts"], "formats": ["V16", "V16"], "offsets": [24, 8], "itemsize": 40})
_PACKED_WORDS = np.array([6, 8, 9, 10, 0])  # Where a packed row has those fields, but for the last.
_INTERVAL_BITS = 16  # The longest window has fewer intervals.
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
        self._places = np.empty(0, np.int64)  # Each cell's intervals that have trades, in order.
        self._sums = np.empty((2, 0))  # Their running turnover and size.
        self._sum(self._trades)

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
        totals = (
            self._exact_totals() if exact else self._totals(self._places, self._sums[0], self._sums[1], np.bincount)
        )
        intervals, volume, vwaps, volatility = totals.take(cells, axis=1)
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
        self._sum(trades)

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

    def _places_of(self, trades: Rows) -> Integers:
        places: Integers = trades["cell"] << _INTERVAL_BITS | self.span.intervals(trades["time_ns"])
        return places

    def _sum(self, trades: Rows) -> None:
        at = self._places.searchsorted(places := self._places_of(trades))
        if not len(self._places) or np.count_nonzero(self._places.take(at, mode="clip") != places):
            before = self._places.searchsorted(new := np.setdiff1d(places, self._places))
            self._places, self._sums = np.insert(self._places, before, new), np.insert(self._sums, before, 0, axis=1)
            at = self._places.searchsorted(places)
        np.add.at(self._sums[0], at, trades["price"] * trades["size"])
        np.add.at(self._sums[1], at, trades["size"])

    def _exact_totals(self) -> Floats:
        if self._exact is None or self._exact[0] != self._count:
            trades = self._trades[: self._count]
            self._exact = self._count, self._totals(*interval_sums(trades, self._places_of(trades)), _exact_sums)
        return self._exact[1]

    def _totals(self, places: Integers, turnover: Floats, size: Floats, add: Callable[..., Any]) -> Floats:
        """Each cell's count of intervals, volume, sum of VWAPs and volatility."""
        cells, vwaps, ratios = places >> _INTERVAL_BITS, turnover / size, np.ones(len(places))
        np.divide(vwaps[1:], vwaps[:-1], out=ratios[1:], where=cells[1:] == cells[:-1])
        squares, width = np.square(logarithm(ratios)), len(self._cells) + 1
        terms = size, vwaps, squares * (squares > ROUNDING**2)
        return np.array([np.bincount(cells, None, width), *(add(cells, each, width) for each in terms)], np.float64)


def _exact_sums(groups: Integers, terms: Floats, count: int) -> Floats:
    """Like `np.bincount`, for groups that are in order."""
    edges = groups.searchsorted(np.arange(count + 1)).tolist()
    return np.array([fsum(terms.data[start:end]) for start, end in pairwise(edges)])


def interval_sums(trades: Rows, groups: Integers) -> tuple[Integers, Floats, Floats]:
    """The groups that occur, and the turnover and size of each, exactly rounded."""
    trades = trades.take(order := groups.argsort())
    found, numbers = np.unique(groups.take(order), return_inverse=True)
    amounts = trades["price"] * trades["size"], trades["size"].copy()
    return found, _exact_sums(numbers, amounts[0], len(found)), _exact_sums(numbers, amounts[1], len(found))
