"""One second's events, sorted by what the index families do with them."""

from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np
import numpy.typing as npt
from pydantic import GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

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
from indexwire_engine.model.events import MAX_AMOUNT, MIN_AMOUNT

# Plain numbers: NumPy takes five times as long to compare an array with a member of an enum.
_TRADE, _PRICE, _DOWN, _FIRST_SPAN = map(int, (Kind.TRADE, Kind.PRICE, Kind.DOWN, Kind.COMPLETE))
_NUMBERS = (ROW.names or ())[1:]

_Tuple = TypeVar("_Tuple", bound=tuple[Any, ...])


class Row(NamedTuple):
    stream: Stream
    time_ns: int
    received_ns: int
    first: float
    second: float
    id: int


class HeldQuote(msgspec.Struct, frozen=True, gc=False):
    time_ns: int
    received_ns: int
    bid: float
    ask: float
    down: bool

    @classmethod
    def __get_pydantic_core_schema__(cls, _: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        """A snapshot holds it as a list."""
        stored = handler.generate_schema(tuple[int, int, float, float, bool])
        written = core_schema.plain_serializer_function_ser_schema(msgspec.structs.astuple, return_schema=stored)
        return core_schema.no_info_after_validator_function(lambda row: cls(*row), stored, serialization=written)


class Quotes(msgspec.Struct):
    streams: list[Stream]
    quotes: list[HeldQuote]


class Batch(msgspec.Struct):
    quotes: Quotes  # The last quote and withdrawal of each stream, in order.
    prices: Rows  # In order of receipt.
    spans: list[Row]  # Every statement on how complete a venue's trades are.
    trades: Rows


def sort_events(events: Rows, problems: list[Problem]) -> Batch:
    if not len(events):
        return Batch(Quotes([], []), NO_ROWS, [], NO_ROWS)
    kind = kinds(events).copy()
    is_trade = kind == _TRADE
    trades = where(events, is_trade)
    has_more = kind.item(kind.argmax()) > _TRADE  # Than quotes and trades.
    amounts = [trades["first"], trades["second"]]
    if has_more:
        amounts.append(events["first"][kind == _PRICE])
    if not all_between(np.concatenate(amounts), MIN_AMOUNT, MAX_AMOUNT):
        return sort_events(_without_bad_amounts(events, problems), problems)

    is_last = (last_of_stream(events) == positions(len(events))) > is_trade
    if not has_more:
        return Batch(_quotes(where(events, is_last), problems, may_be_down=False), NO_ROWS, [], trades)
    is_price, is_span = kind == _PRICE, kind >= _FIRST_SPAN
    return Batch(
        _quotes(where(events, is_last & ~is_price & ~is_span), problems, may_be_down=True),
        known_streams(where(events, is_price), problems)[1],
        decode_rows(where(events, is_span), problems),
        trades,
    )


def received_by(events: Rows, second: int) -> Batch:
    """The part of a step that had come by a second which time has jumped over. The step itself reports its problems."""
    return sort_events(events[events["received_ns"] <= second * SECOND_NS], [])


def decode_rows(rows: Rows, problems: list[Problem]) -> list[Row]:
    streams, rows = known_streams(rows, problems)
    return list(named(Row, streams, *(rows[name].tolist() for name in _NUMBERS)))


def _quotes(rows: Rows, problems: list[Problem], *, may_be_down: bool) -> Quotes:
    streams, rows = known_streams(rows, problems)
    times = rows["time_ns"].tolist(), rows["received_ns"].tolist()
    down = (kinds(rows) == _DOWN).tolist() if may_be_down else repeat(False)
    return Quotes(streams, list(map(HeldQuote, *times, rows["first"].tolist(), rows["second"].tolist(), down)))


def known_streams(rows: Rows, problems: list[Problem]) -> tuple[list[Stream], Rows]:
    streams = list(map(unpack_stream, rows["stream"].tolist()))
    known = list(filter(None, streams))
    if len(known) < len(streams):
        problems.append(Problem("malformed", "packed events are of no known version or kind", len(rows) - len(known)))
        rows = where(rows, np.array([stream is not None for stream in streams]))
    return known, rows


def named(model: type[_Tuple], *columns: Iterable[object]) -> Iterator[_Tuple]:
    """Like `map(model, *columns)`, without a Python call for each."""
    return map(tuple.__new__, repeat(model), zip(*columns, strict=True))


def _without_bad_amounts(events: Rows, problems: list[Problem]) -> Rows:
    kind = kinds(events)
    bad = ((kind == _TRADE) | (kind == _PRICE)) & ~_is_amount(events["first"])
    bad |= (kind == _TRADE) & ~_is_amount(events["second"])
    problems.append(Problem("bad_price", "prices or sizes are not positive numbers", int(bad.sum())))
    return where(events, ~bad)


def where(rows: Rows, chosen: npt.NDArray[np.bool_]) -> Rows:
    return rows.take(chosen.nonzero()[0])  # Indexing by a mask would copy them a field at a time.


def _is_amount(numbers: npt.NDArray[Any]) -> npt.NDArray[np.bool_]:
    return (numbers >= MIN_AMOUNT) & (numbers <= MAX_AMOUNT)
