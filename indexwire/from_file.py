"""Ticks and settlements from a file of events, through the same calculator as live."""

import logging
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import chain, dropwhile, islice
from pathlib import Path

import numpy as np
import numpy.typing as npt
import orjson

from indexwire.checks.events import Tally
from indexwire.inputs import load_command
from indexwire_engine.audit.selections import with_selections
from indexwire_engine.calculation.commands import Load
from indexwire_engine.calculation.offline import OfflineCalculator, define
from indexwire_engine.common.errors import InputError
from indexwire_engine.common.times import (
    DAY_NS,
    DAY_SECONDS,
    LATEST_NS,
    ONE_DAY,
    SECOND_NS,
    format_second,
    format_time,
    second_due,
)
from indexwire_engine.definitions.catalogue import Catalogue, assets_of, of_kind, with_inputs
from indexwire_engine.definitions.crypto import ReferenceDefinition, SettlementDefinition
from indexwire_engine.formats.packed import NO_ROWS, Kind, Rows, kinds
from indexwire_engine.formats.records import Entry, Topic
from indexwire_engine.indices.crypto.realtime.index import NEW_MEMBERS
from indexwire_engine.indices.crypto.settlement.silence import LEAD_IN_SECONDS
from indexwire_engine.model.calendars import WEEKDAYS
from indexwire_engine.model.messages import Message, Stage, Status
from indexwire_engine.model.reference_data import ReferenceData
from indexwire_feeds.files.events.ordering import in_order_of_receipt
from indexwire_feeds.files.events.reader import read_events
from indexwire_feeds.files.tabular.options import ReadOptions

logger = logging.getLogger(__name__)

_MAX_SILENCE_DAYS = 31  # A longer one is taken for a mistyped date, which would mean years of ticks.
_MAX_WARNINGS = 20
_NEAR_SECONDS = 3600  # Events further from a window say nothing of whether the file covers it.
_LOOK_AHEAD_EVENTS = 4096


def events_of(
    path: Path, options: ReadOptions, catalogue: Catalogue, venue: str | None, symbol: str | None
) -> Iterator[bytes]:
    return read_events(path, options, venue=venue, symbol=symbol, assets=assets_of(catalogue))


def replay(events: Iterable[bytes], catalogue: Catalogue, tickers: list[str], data: ReferenceData) -> Iterator[bytes]:
    """The messages of these indices for each whole second from the first price to the last event."""
    engine, _ = _start(catalogue, tickers, data, max_fill_seconds=LATEST_NS // SECOND_NS)
    wanted, seen, tally = set(tickers), set(), Tally(catalogue, data)
    for output in _seconds(engine, in_order_of_receipt(tally.counting(events))):
        for entry in output:
            if entry.key in wanted and entry.topic in (Topic.TICKS, Topic.SETTLEMENTS):
                seen.add(entry.key)
                yield entry.value
    _report_problems(engine)
    waiting = engine.calculator.waiting()
    for ticker in sorted(seen & waiting.keys()):
        logger.warning("%s ended waiting for %s", ticker, "; ".join(waiting[ticker]))
    for ticker in sorted(wanted - seen):
        cause = (
            f"it was waiting for {'; '.join(waiting[ticker])}" if ticker in waiting else "none of its times fell in it"
        )
        logger.warning("%s published nothing from this file: %s; %s", ticker, cause, tally.contents())


def settle(events: Iterable[bytes], catalogue: Catalogue, ticker: str, day: date, data: ReferenceData) -> Message:
    """One day's final settlement. Earlier days in the file are settled first, as they would have been live."""
    definition = of_kind(catalogue, SettlementDefinition).get(ticker)
    if definition is None:
        twin = getattr(catalogue[ticker], "settlement", None)
        raise InputError(f"{ticker} is not a settlement index" + (f"; its settlement is {twin}" if twin else ""))
    engine, load = _start(catalogue, [ticker], data, max_fill_seconds=1)
    twins = {definition.twin.upper(), ticker.upper()}
    switches = {row.effective for row in load.holdings if row.ticker.upper() in twins}
    tally = Tally(catalogue, data)
    chunks = in_order_of_receipt(tally.counting(events))
    extent: list[int] = []
    for entry in chain.from_iterable(
        _finals(engine, _measured(chunks, definition.window(day), extent), catalogue, definition, switches, day)
    ):
        if entry.key == ticker and entry.topic is Topic.SETTLEMENTS:
            message: Message = orjson.loads(entry.value)
            if (message["stage"], message["date"]) == (Stage.FINAL, day.isoformat()):
                _report_problems(engine)
                return _unless_cut_short(message, definition, day, *extent) if extent else message
    start, end = map(format_second, definition.window(day))
    waiting_for = "; ".join(engine.calculator.waiting().get(ticker, []))
    if day.isoformat() not in waiting_for:
        raise InputError(f"{ticker} settles on business days only, and {day} is none")
    lacking = waiting_for.rpartition("had no price for ")[2]
    raise InputError(
        f"{ticker} cannot settle {day}: the file has no usable trades in {lacking} from {start} to {end}; "
        + tally.contents()
    )


def _measured(chunks: Iterable[Rows], window: tuple[int, int], extent: list[int]) -> Iterator[Rows]:
    """`extent` gets the times of the earliest and the latest event so far, of those near the window."""
    first_ns, last_ns = (window[0] - _NEAR_SECONDS) * SECOND_NS, (window[1] + _NEAR_SECONDS) * SECOND_NS
    for rows in chunks:
        if len(near := rows["time_ns"][(rows["time_ns"] >= first_ns) & (rows["time_ns"] <= last_ns)]):
            extent[:] = min([*extent, int(near.min())]), max([*extent, int(near.max())])
        yield rows


def _unless_cut_short(
    message: Message, definition: SettlementDefinition, day: date, first_ns: int, last_ns: int
) -> Message:
    """A file of the window alone has no event at its very ends, so one interval, or a tenth, may be empty there."""
    start, end = definition.window(day)
    margin = max(definition.window_seconds / 10, min(definition.interval_seconds, 60))
    if first_ns <= (start + margin) * SECOND_NS and last_ns >= (end - margin) * SECOND_NS:
        return message
    first, last = format_time(first_ns), format_time(last_ns)
    reason = f"the file covers only part of the window: its events there run from {first} to {last}"
    status = Status.DEGRADED if message["status"] == Status.OK else message["status"]
    return message | {"status": status, "reasons": [reason, *message["reasons"]]}


def _start(
    catalogue: Catalogue, tickers: list[str], data: ReferenceData, max_fill_seconds: int
) -> tuple[OfflineCalculator, Load]:
    engine = OfflineCalculator()
    engine.command(define(_needed(catalogue, tickers), max_fill_seconds=max_fill_seconds))
    load, warnings = with_selections(_needed(catalogue, tickers), load_command(data))
    for text in warnings:
        logger.warning("%s", text)
    engine.command(load)
    return engine, load


def _report_problems(engine: OfflineCalculator) -> None:
    counts: Counter[str] = Counter()
    for problem in engine.calculator.problems:
        counts[problem.detail] += problem.occurrences
    for detail, count in islice(counts.items(), _MAX_WARNINGS):
        logger.warning("%s%s", detail, f" ({count:,} of them)" if count > 1 else "")


def _needed(catalogue: Catalogue, tickers: list[str]) -> Catalogue:
    """These indices and their inputs, spared the slow work whose results would not be printed."""
    needed = dict(with_inputs(catalogue, tickers))
    for ticker, reference in of_kind(needed, ReferenceDefinition).items():
        needed[ticker] = reference.model_copy(update={"constituents_seconds": DAY_SECONDS})
    for ticker, settlement in of_kind(needed, SettlementDefinition).items():
        if ticker not in tickers and settlement.days == "all":  # Its calendar only marks its own messages.
            needed[ticker] = settlement.model_copy(update={"calendar": WEEKDAYS})
    return needed


def _seconds(engine: OfflineCalculator, chunks: Iterable[Rows]) -> Iterator[list[Entry]]:
    first = last_ns = 0
    for rows in chunks:
        received_ns = np.concatenate(([last_ns or rows["received_ns"][0]], rows["received_ns"]))
        for at in np.flatnonzero(np.diff(received_ns) > _MAX_SILENCE_DAYS * DAY_NS):
            before, after = (format_time(int(each)) for each in received_ns[at : at + 2])
            raise InputError(
                f"no event lies between {before} and {after}, over {_MAX_SILENCE_DAYS} days; is a date wrong?"
            )
        last_ns = int(received_ns[-1])
        if not first:
            # The second before the first event, so that no tick is lost to the jump that begins a series.
            first = second_due(int(received_ns[0])) - 1
            yield from engine.cut(first)
        engine.events(rows.tobytes())
        yield from engine.cut(second_due(last_ns) - 1)  # The next chunk may hold more of the last second.
    if not first:
        raise InputError("the file holds no events")
    yield from engine.cut(last_ns // SECOND_NS)


class _Arrivals:
    """A file's events, given out by their time of receipt."""

    def __init__(self, chunks: Iterator[Rows]) -> None:
        self.chunks, self.rows = chunks, NO_ROWS

    def next_second(self) -> int | None:
        """That in which the next event counts."""
        self.rows = self.rows if len(self.rows) else next(self.chunks, NO_ROWS)
        return second_due(int(self.rows["received_ns"][0])) if len(self.rows) else None

    def next_quoted_second(self) -> int | None:
        """That of the next event that is no trade, or of an earlier one."""
        ahead = self.rows[:_LOOK_AHEAD_EVENTS] if self.next_second() else NO_ROWS
        times_ns = ahead["received_ns"][kinds(ahead) != Kind.TRADE][:1].tolist() or ahead["received_ns"][-1:].tolist()
        return second_due(times_ns[0]) if times_ns else None

    def until(self, second: int) -> Iterator[Rows]:
        while (due := self.next_second()) and due <= second:
            count = bisect_right(self.rows["received_ns"], second * SECOND_NS)
            arrived, self.rows = self.rows[:count], self.rows[count:]
            yield arrived


def _finals(
    engine: OfflineCalculator,
    chunks: Iterator[Rows],
    catalogue: Catalogue,
    definition: SettlementDefinition,
    switches: Iterable[date],
    last_day: date,
) -> Iterator[list[Entry]]:
    """Cuts only where a final or new supplies are due, so that days of trades take no longer than reading them."""
    arrivals, twin = (
        _Arrivals(dropwhile(lambda rows: Kind.TRADE not in kinds(rows), chunks)),
        catalogue[definition.twin],
    )
    assert isinstance(twin, ReferenceDefinition)
    if arrivals.next_second() is None:
        raise InputError("the file holds no trades")
    first_ns = int(arrivals.rows["time_ns"][kinds(arrivals.rows) == Kind.TRADE].min())
    day = min(last_day, definition.next_day(first_ns // SECOND_NS))
    began = definition.window(day)[0] - 1
    opens = [at for at in map(twin.opening.second, switches) if at > began]

    def run_to(second: int, *, with_quotes: bool) -> Iterator[list[Entry]]:
        start, end = definition.window(day)
        for rows in arrivals.until(second):
            wanted = _in_window(rows, start - LEAD_IN_SECONDS, end) | (kinds(rows) != Kind.TRADE) & with_quotes
            engine.events(rows[wanted].tobytes())
        return engine.cut(second)

    yield from engine.cut(began)
    while day <= last_day:
        start, end = definition.window(day)
        due = end + definition.final_after_seconds
        # Quotes count only on a day on which supplies switch. The screens have a memory, so they must see them all.
        while (second := _next_switch(engine, definition.twin, arrivals, [at for at in opens if at < due])) < due:
            yield from run_to(second, with_quotes=True)
        output = run_to(due, with_quotes=False)
        if day == last_day:
            _warn_of_late_trades(chain([arrivals.rows], arrivals.chunks), start, end, due)
        yield from output
        day += ONE_DAY


def _next_switch(engine: OfflineCalculator, twin: str, arrivals: _Arrivals, opens: list[int]) -> int:
    now = engine.calculator.second
    coming = [at for at in opens if at > now]
    is_due = coming or any(each.endswith(NEW_MEMBERS) for each in engine.calculator.waiting().get(twin, ()))
    soonest = [max(arrival, now + 1)] if is_due and (arrival := arrivals.next_quoted_second()) else []
    return min([*soonest, *coming], default=LATEST_NS)


def _in_window(rows: Rows, start: int, end: int) -> npt.NDArray[np.bool_]:
    times_ns = rows["time_ns"]
    is_trade: npt.NDArray[np.bool_] = kinds(rows) == Kind.TRADE
    return is_trade & (times_ns >= start * SECOND_NS) & (times_ns < end * SECOND_NS)


def _warn_of_late_trades(chunks: Iterable[Rows], start: int, end: int, due: int) -> None:
    if late := sum(int(_in_window(rows, start, end).sum()) for rows in chunks):
        logger.warning(
            "%d trades of the window were received after the final at %s and do not count", late, format_second(due)
        )
