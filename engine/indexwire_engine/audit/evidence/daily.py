"""The evidence of a daily index's close: the close before it, the state that this left, and the data of the day."""

from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from functools import cache
from typing import Any

import orjson
from pydantic import TypeAdapter

from indexwire_engine.common.times import ONE_DAY
from indexwire_engine.definitions.daily import DailyDefinition
from indexwire_engine.formats.close_evidence import as_json
from indexwire_engine.indices.daily.index import DailyIndex
from indexwire_engine.indices.daily.live.evidence import could_be_pair, data_after
from indexwire_engine.indices.daily.live.index import LiveIndex, LiveState
from indexwire_engine.indices.daily.live.loading import frozen_inputs
from indexwire_engine.indices.daily.live.recent_data import RecentData
from indexwire_engine.indices.daily.timetable import Timetable
from indexwire_engine.indices.kinds import KINDS
from indexwire_engine.indices.results import Close
from indexwire_engine.model.messages import Message

_SERIES = ("prices", "rates", "interest")
_ROWS = ("actions", "holdings", "disruptions")
_CALENDAR_REACH = timedelta(100)  # A day's rules look no further, except on the first.
_TRADES_KEPT = timedelta(40)


def daily_inputs(message: Message, definition: DailyDefinition, shared: Message, own: Message) -> Message:
    """From what the log keeps: calculates up to the day before, and keeps of the data only what the last day reads."""
    ticker, day, store = message["index"], date.fromisoformat(message["date"]), _read(RecentData, shared["data"])
    state = LiveState[Any](_frozen(definition, own["frozen"]), lead_in=_read(dict[date, Decimal], own["lead_in"]))
    timetable = _read(Timetable, shared["timetables"][own["timetable"]])
    live = LiveIndex(ticker, definition, KINDS[definition.kind].rules, timetable, state, None)
    underlying = _read(dict[str, list[Close]], own["underlying"])
    index = _index(live, store, underlying)
    for _ in index.run(day - ONE_DAY, _read(date | None, own["first_day"]) or day):
        pass
    live.keep(index)

    after = index.last.day if index.last else date.min
    for name, closes in underlying.items():
        first = max((close.day for close in closes if close.day <= after), default=date.min)
        underlying[name] = [close for close in closes if first <= close.day <= day]
    store = data_after(after, [live], store)
    inputs = _written(live, _of_one_day(live, store, after, day), underlying, day)
    try:
        if daily_close(message, definition, inputs).items() <= message.items():
            return inputs
    except ValueError:
        pass
    return _written(live, store, underlying, None)  # Some rare action has reached further than the day.


def daily_close(message: Message, definition: DailyDefinition, inputs: Message) -> Message:
    """What the rules make of the inputs, on the message's date. Raises ValueError."""
    day, previous = date.fromisoformat(message["date"]), inputs["previous"]
    frozen = _frozen(definition, previous and [previous["close"], previous["state"]])
    state = LiveState[Any](frozen, lead_in=_read(dict[date, Decimal], inputs.get("lead_in", {})))
    timetable = _read(Timetable, inputs["timetable"])
    live = LiveIndex(message["index"], definition, KINDS[definition.kind].rules, timetable, state, None)
    series = {
        table: {
            name: {date.fromisoformat(at).toordinal(): value for at, value in by_day.items()}
            for name, by_day in inputs.get(table, {}).items()
        }
        for table in _SERIES
    }
    index = _index(
        live, _read(RecentData, inputs | series), _read(dict[str, list[Close]], inputs.get("underlying", {}))
    )
    closes = list(index.run(day, day))
    if [close.day for close in closes] != [day]:
        raise ValueError(f"{day} is not the calculation day that follows from them")
    return {"date": day.isoformat(), **closes[0].fields(), **index.closing_fields()}


def _index(live: LiveIndex, store: RecentData, underlying: dict[str, list[Close]]) -> DailyIndex[Any, Any]:
    index = live.new_index(store.market_data())
    index.market_data.closes = underlying
    if live.state.frozen:
        index.restore(*live.state.frozen)
    return index


def _of_one_day(live: LiveIndex, store: RecentData, after: date, day: date) -> RecentData:
    """Without what came later, which may not be public yet, and without the rates that only other indices use."""
    used, first = frozen_inputs(live, store, date.max), max(after, day - _TRADES_KEPT)
    days = [first + ONE_DAY * count for count in range((day - first).days + 1)]
    seconds = {second for each in days for second in (live.timetable.end(each), *live.mark_seconds(each))}
    last_effective = day if live.state.frozen else live.timetable.next_day(day)

    def is_used(name: str) -> bool:
        is_own_pair = could_be_pair(name) and {name[:3], name[3:]} <= used.currencies
        return is_own_pair or name in used.symbols or name in store.prices or name == used.cash_rate

    def until_then(series: dict[str, dict[int, float]]) -> dict[str, dict[int, float]]:
        kept = ((name, by_day.items()) for name, by_day in series.items() if is_used(name))
        return {name: {at: value for at, value in points if at <= day.toordinal()} for name, points in kept}

    return replace(
        store,
        prices=until_then(store.prices),
        rates=until_then(store.rates),
        interest=until_then(store.interest),
        actions=[row for row in store.actions if row.ex_date <= day],
        holdings=[row for row in store.holdings if row.effective <= last_effective],
        disruptions=[row for row in store.disruptions if row.day <= day],
        marks={
            second: kept
            for second, trades in store.marks.items()
            if second in seconds and (kept := {name: trade for name, trade in trades.items() if is_used(name)})
        },
        settled={name: {day: by_day[day]} for name, by_day in store.settled.items() if day in by_day},
    )


def _written(live: LiveIndex, store: RecentData, underlying: dict[str, list[Close]], around: date | None) -> Message:
    """With dates and names, for people to read, and with no empty table."""
    timetable, frozen = live.timetable, live.state.frozen
    if frozen and around:
        near = frozenset(day for day in timetable.holidays if abs(day - around) <= _CALENDAR_REACH)
        timetable = replace(timetable, holidays=near)
    tables = vars(store) | {"lead_in": live.state.lead_in}
    tables["underlying"] = {name: [close._asdict() for close in closes] for name, closes in underlying.items()}
    for table in _SERIES:
        series = tables[table].items()
        tables[table] = {name: {date.fromordinal(at): each[at] for at in sorted(each)} for name, each in series if each}
    for table in _ROWS:
        rows = (row._asdict().items() for row in tables[table])
        tables[table] = [{name: value for name, value in row if value not in (None, "")} for row in rows]
    inputs = {"previous": frozen and {"close": frozen[0]._asdict(), "state": frozen[1]}, "timetable": timetable}
    written: Message = orjson.loads(as_json(inputs | {name: table for name, table in tables.items() if table}))
    return written


def _frozen(definition: DailyDefinition, written: list[Any] | None) -> tuple[Close, Any] | None:
    return (_read(Close, written[0]), _read(KINDS[definition.kind].state, written[1])) if written else None


def _read(kind: Any, written: object) -> Any:
    return _adapter(kind).validate_python(written)


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
