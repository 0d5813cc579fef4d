"""Regular volume: the median of a venue's daily volumes over the 30 UTC days before a day."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from math import fsum
from statistics import median
from typing import NamedTuple

import numpy as np

from indexwire_engine.common.numbers import Floats
from indexwire_engine.common.times import DAY_NS, DAY_SECONDS, SECOND_NS, utc_day
from indexwire_engine.formats.packed import Rows, as_rows, last_of_stream, positions, unpack_stream
from indexwire_engine.indices.crypto.quotes import QuoteBoard
from indexwire_engine.model.events import NO_ID, DailyVolume

REGULAR_DAYS = 30

_KEPT_DAYS = REGULAR_DAYS + 15  # A settlement can be struck days late.
_MIN_UPTIME = 0.98  # Of a day, for our own total to count.
_SAMPLE_SECONDS = 10
_LIVE_QUOTE_SECONDS = 30
_LATE_TRADE_SECONDS = 60  # How long a trade is held, so that a second feed's copy of it counts once.

_ByPair = dict[str, dict[str, float]]  # By asset, then venue.
_ByDay = dict[date, _ByPair]


@dataclass
class VolumeState:
    loaded: _ByDay = field(default_factory=dict)
    fetched: _ByDay = field(default_factory=dict)
    counted: _ByDay = field(default_factory=dict)  # Our own totals of finished days that we saw nearly whole.
    running: _ByDay = field(default_factory=dict)
    up_seconds: _ByDay = field(default_factory=dict)
    counted_until: int = 0
    short_days: list[date] = field(default_factory=list)
    held_trades: list[bytes] = field(default_factory=list)


class _Count(NamedTuple):
    held: list[bytes]
    span: tuple[int, int]
    totals: dict[date, dict[tuple[str, str], float]]  # Of those within the span.
    later: list[bytes]


class Volumes:
    def __init__(self, state: VolumeState) -> None:
        self._state = state
        self._regular: dict[tuple[str, date], dict[str, float]] = {}
        self._prepared: _Count | None = None
        self.changes = 0  # How often regular volumes may have changed.

    def regular(self, asset: str, day: date) -> dict[str, float]:
        """By venue. One with no figure in those days, or a median of zero, has none."""
        if (known := self._regular.get((asset, day))) is None:
            daily: dict[str, list[float]] = {}
            for ordinal in range(day.toordinal() - REGULAR_DAYS, day.toordinal()):
                figures: dict[str, float] = {}
                for source in (self._state.counted, self._state.fetched, self._state.loaded):  # The last wins.
                    figures |= source.get(date.fromordinal(ordinal), {}).get(asset, {})
                for venue, volume in figures.items():
                    daily.setdefault(venue, []).append(volume)
            medians = {venue: median(daily[venue]) for venue in sorted(daily)}
            known = self._regular[asset, day] = {venue: volume for venue, volume in medians.items() if volume > 0}
        return known

    def table(self, symbols: Sequence[str], venues: Sequence[str], day: date) -> Floats:
        """By venue and symbol; 0 where there is none."""
        return np.array([[self.regular(symbol, day).get(venue, 0.0) for symbol in symbols] for venue in venues])

    def record(self, volumes: Iterable[DailyVolume], *, loaded: bool) -> None:
        source = self._state.loaded if loaded else self._state.fetched
        for day, venue, asset, volume in volumes:
            source.setdefault(day, {}).setdefault(asset, {})[venue] = volume
        self._regular.clear()
        self.changes += 1

    def note_loss(self, first: int, last: int) -> None:
        """Our own total of a day with lost input is short, however long the feed was up."""
        days = range(utc_day(first).toordinal(), utc_day(last).toordinal() + 1)[-_KEPT_DAYS:]
        self._state.short_days = sorted({*self._state.short_days, *map(date.fromordinal, days)})[-_KEPT_DAYS:]

    def observe(self, second: int, trades: Rows, board: QuoteBoard) -> None:
        """Keep our own daily totals, and how much of each day they cover."""
        state = self._state
        if len(trades):
            state.held_trades.append(trades.tobytes())
        if second % _SAMPLE_SECONDS == 0:
            day = utc_day(second)
            for asset, venue in board.live_pairs((second - _LIVE_QUOTE_SECONDS) * SECOND_NS):
                _add(state.up_seconds, day, asset, venue, _SAMPLE_SECONDS)
        if (until := _countable_until(second)) > state.counted_until:
            self._count_trades(until)
            if utc_day(until) != utc_day(state.counted_until):
                self._finish_days_before(utc_day(until))
            state.counted_until = until

    def prepare(self, second: int) -> bool:
        """Do ahead of time the counting that this second will need. It changes no state, and no result."""
        state, until = self._state, _countable_until(second)
        if until <= state.counted_until or self._prepared:
            return False
        self._prepared = _count(list(state.held_trades), state.counted_until, until)
        return True

    def _count_trades(self, until: int) -> None:
        state, known, self._prepared = self._state, self._prepared, None
        held, span, count = state.held_trades, (state.counted_until, until), None
        if known and known.span == span and held[: len(known.held)] == known.held:
            since = _count(held[len(known.held) :], *span)
            count = None if since.totals else known._replace(later=known.later + since.later)
        count = count or _count(held, *span)
        state.held_trades = count.later
        for day, volumes in count.totals.items():
            for (asset, venue), volume in volumes.items():
                _add(state.running, day, asset, venue, volume)

    def _finish_days_before(self, today: date) -> None:
        state = self._state
        for day in [day for day in state.running if day < today]:
            totals = state.running.pop(day)
            for asset, by_venue in () if day in state.short_days else totals.items():
                for venue, volume in by_venue.items():
                    if state.up_seconds.get(day, {}).get(asset, {}).get(venue, 0) >= _MIN_UPTIME * DAY_SECONDS:
                        _add(state.counted, day, asset, venue, volume)
        state.up_seconds = {day: seconds for day, seconds in state.up_seconds.items() if day >= today}
        for source in (state.loaded, state.fetched, state.counted):
            for day in [day for day in source if (today - day).days > _KEPT_DAYS]:
                del source[day]
        self._regular.clear()
        self.changes += 1


def _countable_until(second: int) -> int:
    return second // 60 * 60 - _LATE_TRADE_SECONDS


def _count(held: list[bytes], start: int, until: int) -> _Count:
    start_ns, until_ns = start * SECOND_NS, until * SECOND_NS
    due, later = [], []
    for packed in held:
        trades = as_rows(packed)
        times_ns = trades["time_ns"].copy()
        earliest_ns, latest_ns = times_ns.item(times_ns.argmin()), times_ns.item(times_ns.argmax())
        if earliest_ns >= until_ns:
            later.append(packed)
        elif start_ns <= earliest_ns and latest_ns < until_ns:
            due.append(packed)
        else:
            due.append(trades[(start_ns <= times_ns) & (times_ns < until_ns)].tobytes())
            later.append(trades[times_ns >= until_ns].tobytes())
    trades = as_rows(b"".join(due))
    days = trades["time_ns"] // DAY_NS
    distinct = (
        [start // DAY_SECONDS]
        if len(days) and start // DAY_SECONDS == (until - 1) // DAY_SECONDS
        else np.unique(days).tolist()
    )
    totals = {utc_day(day * DAY_SECONDS): _volumes(trades[days == day] if distinct[1:] else trades) for day in distinct}
    return _Count(held, (start, until), totals, list(filter(None, later)))


def _volumes(trades: Rows) -> dict[tuple[str, str], float]:
    """By asset and venue. Copies of a trade count once, whichever feeds sent them."""
    last = last_of_stream(trades)
    numbers: dict[tuple[str, str], int] = {}
    pairs = np.full(len(trades), -1, np.int16 if len(trades) < 2**15 else np.int32)  # Short ones sort faster.
    for position in np.flatnonzero(last == positions(len(trades))).tolist():
        if stream := unpack_stream(trades["stream"][position]):
            pairs[position] = numbers.setdefault((stream.symbol, stream.venue), len(numbers))
    pairs = pairs.take(last)
    ids = trades["id"].copy()
    order = pairs.argsort(kind="stable")
    in_order = ids.take(order)
    if np.count_nonzero((in_order[1:] < in_order[:-1]) & (np.diff(pairs.take(order)) == 0)):  # Ids mostly rise.
        order = np.lexsort((ids, pairs))
    pairs, ids = pairs.take(order), ids.take(order)
    is_last_copy = np.append((pairs[1:] != pairs[:-1]) | (ids[1:] != ids[:-1]), True) | (ids == NO_ID)
    sizes = trades["second"][order[is_last_copy]].data
    ends = pairs[is_last_copy].searchsorted(np.arange(len(numbers) + 1)).tolist()
    return {pair: fsum(sizes[ends[number] : ends[number + 1]]) for pair, number in numbers.items()}


def _add(totals: _ByDay, day: date, asset: str, venue: str, amount: float) -> None:
    by_venue = totals.setdefault(day, {}).setdefault(asset, {})
    by_venue[venue] = by_venue.get(venue, 0.0) + amount
