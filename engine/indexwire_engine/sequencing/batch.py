"""One second's events, sorted by what the index families do with them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
import numpy.typing as npt

from indexwire_engine.common.problems import Problem
from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.formats.packed import (
    NO_ROWS,
    ROW,
    Kind,
    Rows,
    Stream,
    all_between,
    kinds,
    last_of_stream,
    positions,
    unpack_stream,
)
from indexwire_engine.model.events import MAX_AMOUNT, MIN_AMOUNT, PROMPT_SECONDS

# Plain numbers: NumPy takes five times as long to compare an array with a member of an enum.
_TRADE, _PRICE, _FIRST_SPAN = map(int, (Kind.TRADE, Kind.PRICE, Kind.COMPLETE))
_NUMBERS = (ROW.names or ())[1:]


class Row(NamedTuple):
    stream: Stream
    time_ns: int
    received_ns: int
    first: float
    second: float
    id: int


class Batch(msgspec.Struct):
    # The last quote and withdrawal of each stream, in order. A quote's `id` holds how late it came, in nanoseconds.
    quotes: Rows = NO_ROWS
    trades: Rows = NO_ROWS
    prices: Rows = NO_ROWS  # In order of receipt.
    spans: Sequence[Row] = ()  # Every statement on how complete a venue's trades are, and every refusal of one.


def sort_events(events: Rows, problems: list[Problem]) -> Batch:
    if not len(events):
        return Batch()
    kind = kinds(events).copy()
    is_trade = kind == _TRADE
    trades = where(events, is_trade)
    has_more = kind.item(kind.argmax()) > _TRADE  # Than quotes and trades.
    amounts = [trades["first"], trades["second"]]
    if has_more:
        amounts.append(events["first"][kind == _PRICE])
    if not all_between(np.concatenate(amounts), MIN_AMOUNT, MAX_AMOUNT):
        return sort_events(_without_bad_amounts(events, problems), problems)

    last = last_of_stream(events)
    is_last = (last == positions(len(events))) > is_trade
    if not has_more:
        return Batch(_quotes(events, last, is_last), trades)
    is_price, is_span = kind == _PRICE, kind >= _FIRST_SPAN
    return Batch(
        _quotes(events, last, is_last & ~is_price & ~is_span),
        trades,
        known_streams(where(events, is_price), problems)[1],
        decode_rows(where(events, is_span), problems),
    )


def received_by(events: Rows, second: int) -> Batch:
    """The part of a step that had come by a second which time has jumped over. The step itself reports its problems."""
    return sort_events(events[events["received_ns"] <= second * SECOND_NS], [])


def decode_rows(rows: Rows, problems: list[Problem]) -> list[Row]:
    streams, rows = known_streams(rows, problems)
    return list(map(Row, streams, *(rows[name].tolist() for name in _NUMBERS)))


def _quotes(events: Rows, last: npt.NDArray[np.intp], is_last: npt.NDArray[np.bool_]) -> Rows:
    """A quote that only confirms an earlier one is as late as that one was."""
    quotes = where(events, is_last)
    quotes["id"] = late_ns = quotes["received_ns"] - quotes["time_ns"]
    if len(quotes) and late_ns.item(late_ns.argmax()) > PROMPT_SECONDS * SECOND_NS:
        columns = events["time_ns"], events["first"], events["second"]
        is_copy = np.logical_and.reduce([column == column.take(last) for column in columns])
        late_ns = events["received_ns"] - events["time_ns"]
        np.minimum.at(late_ns, last[is_copy], late_ns[is_copy])
        quotes["id"] = late_ns[is_last]
    return quotes


def known_streams(rows: Rows, problems: list[Problem]) -> tuple[list[Stream], Rows]:
    streams = list(map(unpack_stream, rows["stream"].tolist()))
    known = list(filter(None, streams))
    if len(known) < len(streams):
        problems.append(Problem("malformed", "packed events are of no known version or kind", len(rows) - len(known)))
        rows = where(rows, np.array([stream is not None for stream in streams]))
    return known, rows


def _without_bad_amounts(events: Rows, problems: list[Problem]) -> Rows:
    kind = kinds(events)
    bad = ((kind == _TRADE) | (kind == _PRICE)) & ~_is_amount(events["first"])
    bad |= (kind == _TRADE) & ~_is_amount(events["second"])
    problems.append(Problem("bad_price", "prices or sizes are not positive numbers", int(bad.sum())))
    return without_refused(events, bad)


def without_refused(events: Rows, refused: npt.NDArray[np.bool_]) -> Rows:
    """A refused trade leaves a trace, so that its window is known to lack it. One of no size is no loss."""
    is_missed = refused & (kinds(events) == _TRADE) & (events["second"] != 0)
    kept = ~refused | is_missed
    events = where(events, kept)
    kinds(events)[is_missed[kept]] = Kind.REFUSED
    return events


def where(rows: Rows, chosen: npt.NDArray[np.bool_]) -> Rows:
    return rows.take(chosen.nonzero()[0])  # Indexing by a mask would copy them a field at a time.


def _is_amount(numbers: npt.NDArray[Any]) -> npt.NDArray[np.bool_]:
    return (numbers >= MIN_AMOUNT) & (numbers <= MAX_AMOUNT)
