"""The fast path for JSON events, in files and on the market topic: a batch is packed a field at a time.

It takes only events in their usual form, for which it gives exactly what `parse_event` does, and names the others.
"""

import re
import struct
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import compress
from math import nan
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
import numpy.typing as npt
import orjson

from indexwire_engine.formats.iso_times import NO_TIME, quick_iso_times
from indexwire_engine.formats.json_events import parse_event, parse_event_time, parse_trade_id
from indexwire_engine.formats.packed import ROW, ROW_BYTES, Kind, as_rows, kinds, pack_event, whole_numbers
from indexwire_engine.model.events import MAX_AMOUNT, MIN_AMOUNT

_PLAIN_NUMBERS = re.compile(r"[0-9.]*")
_ANY_EVENT = {"time": "2000-01-01T00:00:00Z", "price": 1, "size": 1, "bid": 1}
_MAX_STREAMS = 65_536
_MAX_KEPT_LETTERS = 100
_OTHER_NAME = re.compile(r"[A-Za-z0-9_-]{1,40}")
_MAX_OTHER_FIELDS = 24
_QUOTE, _TRADE, _PRICE = map(int, (Kind.QUOTE, Kind.TRADE, Kind.PRICE))


# As literals, msgspec makes no new text for them. Any other spelling is read by itself.
_Type = Literal["quote", "trade", "price", "Quote", "Trade", "Price", "QUOTE", "TRADE", "PRICE"]


class _Event(msgspec.Struct, gc=False):
    type: _Type
    time: str
    received: str | None = None
    venue: str | None = None
    symbol: str | None = None
    bid: float | str | None = None
    ask: float | str | None = None
    price: float | str | None = None
    size: float | str | None = None
    id: Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)] | str | None = None  # orjson rounds a longer one.
    v: Literal[1] = 1
    feed: str | None = None


class _Numbers(dict[tuple[str | None, ...], int]):
    """By type, venue, symbol and feed: which of `empty_rows` has that stream. The first is for names that are odd."""

    def __init__(self) -> None:
        self.empty_rows = bytearray(ROW_BYTES)

    def __missing__(self, names: tuple[str | None, ...]) -> int:
        if sum(map(len, filter(None, names))) > _MAX_KEPT_LETTERS:
            return 0
        (kind, venue, symbol, feed), row = names, np.zeros(1, ROW)
        try:
            sample = parse_event({"type": kind, "venue": venue, "symbol": symbol} | _ANY_EVENT)
            row["stream"] = as_rows(pack_event(sample, feed or ""))["stream"]
        except ValueError:
            return self.setdefault(names, 0)
        self.empty_rows += row.tobytes()
        return self.setdefault(names, len(self.empty_rows) // ROW_BYTES - 1)


class _Streams(threading.local):
    def __init__(self) -> None:
        self.numbers = _Numbers()


_STREAMS = _Streams()
_DECODER = msgspec.json.Decoder(_Event)
_NO_EVENT = _Event("quote", "")


@lru_cache(maxsize=64)
def _strict_decoder(others: frozenset[str]) -> Callable[[bytes], _Event]:
    """For events that have no other fields but these, with plain values.

    A field that msgspec skips is not checked, and may be nested as deeply as the stack allows. orjson must judge those.
    """
    rename = {f"other_{number}": name for number, name in enumerate(others)}
    fields = [(field, str | float | bool | None, None) for field in rename]
    model: Any = msgspec.defstruct("Event", fields, bases=(_Event,), rename=rename, forbid_unknown_fields=True)
    return msgspec.json.Decoder(model).decode


def pack_usual_records(values: Sequence[bytes]) -> tuple[bytearray, list[int]]:
    """A row for each record of the market topic, and the positions of those that the caller must read by itself."""
    events: list[_Event] = []
    unread, others = iter(values), frozenset[str]()
    while len(events) < len(values):
        try:
            events.extend(map(_strict_decoder(others), unread))  # Those before a failure are kept.
        except (ValueError, RecursionError):
            try:
                events.append(msgspec.convert(fields := orjson.loads(values[len(events)]), _Event))
            except ValueError:
                events.append(_NO_EVENT)
                continue
            more = others.union(filter(_OTHER_NAME.fullmatch, fields.keys() - _Event.__struct_fields__))
            others = more if len(others) < len(more) <= _MAX_OTHER_FIELDS else others
    return _pack(events)


def pack_usual_lines(text: str, count: int, defaults: Mapping[str, str]) -> bytearray | None:
    """The rows of `count` JSON lines, or None unless each is a usual event. Builds no dictionary, and so is fastest."""
    try:
        events = _DECODER.decode_lines(text)
    except (ValueError, RecursionError):
        return None
    if len(events) != count:
        return None
    packed, unusual = _pack_of_file(events, defaults)
    return None if unusual else packed


def pack_usual_events(objects: Sequence[object], defaults: Mapping[str, str]) -> tuple[bytearray, list[int]]:
    """A row for each object, and the positions of those whose rows the caller must fill in."""
    try:
        events = msgspec.convert(objects, list[_Event])
    except ValueError:
        return bytearray(len(objects) * ROW_BYTES), list(range(len(objects)))
    return _pack_of_file(events, defaults)


def _pack_of_file(events: list[_Event], defaults: Mapping[str, str]) -> tuple[bytearray, list[int]]:
    for name, default in defaults.items():
        for event in events:
            if getattr(event, name) is None:
                setattr(event, name, default)
    for event in events:
        event.feed = None  # A file is one feed.
    return _pack(events)


def _pack(events: list[_Event]) -> tuple[bytearray, list[int]]:
    if len(numbers := _STREAMS.numbers) >= _MAX_STREAMS:
        numbers = _STREAMS.numbers = _Numbers()
    packed = bytearray(len(events) * ROW_BYTES)
    rows, streams = np.frombuffer(packed, ROW), [numbers[e.type, e.venue, e.symbol, e.feed] for e in events]
    np.frombuffer(numbers.empty_rows, ROW).take(whole_numbers(streams), out=rows, mode="clip")
    times_ns = received_ns = quick_iso_times([event.time for event in events], parse_event_time)
    if [event for event in events if event.received is not None]:
        texts = [event.time if event.received is None else event.received for event in events]
        received_ns = quick_iso_times(texts, parse_event_time)
    rows["time_ns"], rows["received_ns"] = times_ns, received_ns

    kind = kinds(rows).copy()
    is_quote, is_trade, is_price = kind == _QUOTE, kind == _TRADE, kind == _PRICE
    quotes, trades, prices = (_chosen(events, each) for each in (is_quote, is_trade, is_price))
    first, second = np.zeros((2, len(events)))
    first[is_quote], second[is_quote] = _amounts([q.bid for q in quotes]), _amounts([q.ask for q in quotes])
    first[is_trade], second[is_trade] = _amounts([t.price for t in trades]), _amounts([t.size for t in trades])
    first[is_price] = _amounts([each.price for each in prices])
    rows["first"], rows["second"] = first, second
    rows["id"][is_trade] = _ids([each.id for each in trades])
    usual = (times_ns != NO_TIME) & (received_ns != NO_TIME) & _in_range(first) & (is_price | _in_range(second))
    return packed, np.flatnonzero(~usual).tolist()


def _chosen(events: list[_Event], is_chosen: npt.NDArray[np.bool_]) -> list[_Event]:
    return list(compress(events, is_chosen.tobytes())) if is_chosen.any() else []


def _in_range(amounts: npt.NDArray[np.float64]) -> npt.NDArray[np.bool_]:
    return (amounts >= MIN_AMOUNT) & (amounts < MAX_AMOUNT)


def _amounts(values: list[Any]) -> npt.ArrayLike:
    """NaN for anything but a number or plain digits."""
    with suppress(struct.error):
        return np.frombuffer(struct.pack(f"{len(values)}d", *values))
    with suppress(TypeError, ValueError):
        if _PLAIN_NUMBERS.fullmatch("".join(values)):
            return list(map(float, values))
    return [value if type(value) is float else nan for value in values]


def _ids(values: list[Any]) -> list[int]:
    with suppress(TypeError, ValueError):
        digits = "".join(values)
        if digits.isascii() and digits.isdigit() and max(map(len, values)) <= 18:
            return list(map(int, values))
    if set(map(type, values)) == {int} and min(values) >= 0 and max(values) < 2**63:
        return values
    return list(map(parse_trade_id, values))
