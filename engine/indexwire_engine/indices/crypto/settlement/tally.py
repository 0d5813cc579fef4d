"""One venue's trades of one asset in a settlement window, each counted once and summed exactly by interval."""

from collections.abc import Iterable, Sequence
from decimal import Decimal, localcontext
from itertools import repeat
from typing import NamedTuple

import msgspec

from indexwire_engine.common.numbers import EXACT, all_as_written, as_written
from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.model.events import NO_ID

_add = EXACT.add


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


class Sums(msgspec.Struct, gc=False):
    """Over a venue's intervals, up to and including one."""

    volume: Decimal
    vwaps: Decimal
    squared_returns: Decimal
    last_vwap: Decimal | None


class Interval:
    __slots__ = ("_sized", "_sizes_by_price", "size", "sums", "trades", "turnover")

    def __init__(self) -> None:
        self.turnover = Decimal(0)
        self.size = Decimal(0)
        self.trades: list[Execution] = []
        self.sums: Sums | None = None  # Kept by the fixing from second to second, until a trade comes.
        self._sizes_by_price: dict[float, Decimal] = {}
        self._sized = 0

    def sizes_by_price(self) -> dict[float, Decimal]:
        """Only the median method asks."""
        sizes = self._sizes_by_price
        for _, price, size, _ in self.trades[self._sized :]:
            sizes[price] = _add(sizes.get(price, 0), as_written(size))
        self._sized = len(self.trades)
        return sizes


class Tally:
    __slots__ = ("conflicts", "intervals", "kept", "seen")

    def __init__(self, span: Span, executions: Sequence[Execution] = ()) -> None:
        self.intervals: dict[int, Interval] = {}  # By starting second; empty ones are absent.
        self.conflicts: list[int] = []  # Ids that came again with another price or size. The first version counts.
        self.kept: list[Execution] = []  # All but those outside the window, and plain repeats.
        self.seen: dict[int, Execution] = {}
        add_trades(span, repeat(self), [each for each in executions if span.holds(each.time_ns)])


def add_trades(span: Span, tallies: Iterable[Tally], executions: Sequence[Execution]) -> None:
    """Each of these, which lie in the window, to its own tally."""
    start, start_ns, interval_seconds = span.start, span.start * SECOND_NS, span.interval_seconds
    interval_ns = interval_seconds * SECOND_NS
    times_ns, prices, sizes, ids = zip(*executions, strict=True) if executions else ((),) * 4
    columns = tallies, executions, times_ns, all_as_written(prices), all_as_written(sizes), ids
    with localcontext(EXACT):
        for tally, execution, time_ns, price, size, number in zip(*columns, strict=False):
            if first := tally.seen.get(number):
                if first[1:3] != execution[1:3] and number not in tally.conflicts:
                    tally.conflicts.append(number)
                    tally.kept.append(execution)
                continue
            if number != NO_ID:
                tally.seen[number] = execution
            second = start + (time_ns - start_ns) // interval_ns * interval_seconds
            interval = tally.intervals.get(second) or tally.intervals.setdefault(second, Interval())
            interval.turnover += price * size
            interval.size += size
            interval.trades.append(execution)
            interval.sums = None
            tally.kept.append(execution)
