"""The fast path for JSON events: a batch of objects is packed a field at a time.

It takes only events in their usual form, for which it gives exactly what `parse_event` does, and names the others.
"""

import re
from array import array
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import compress, repeat
from typing import Any

import numpy as np
import numpy.typing as npt

from engine.events import MAX_AMOUNT, MIN_AMOUNT, NO_ID
from engine.json_events import parse_event, parse_event_time, parse_trade_id
from engine.packed import ROW, ROW_BYTES, Kind, as_rows, kinds, pack_event
from feeds.files.time_cells import NO_TIME, quick_iso_times

_Objects = Sequence[dict[str, Any]]
_PLAIN_NUMBERS = re.compile(r"[0-9.]*")
_ANY_EVENT = {"time": "2000-01-01T00:00:00Z", "price": 1, "size": 1, "bid": 1}
_NAMES = ("type", "venue", "symbol")
_MAX_STREAMS = 65_536


def pack_usual_events(objects: Sequence[Any], defaults: Mapping[str, str]) -> tuple[bytearray, list[int]]:
    """A row for each object, and the positions of those whose rows the caller must fill in."""
    try:
        names = (map(dict.get, objects, repeat(name), repeat(defaults.get(name))) for name in _NAMES)
        packed = bytearray().join(map(_EMPTY_ROWS.__getitem__, zip(*names, strict=True)))
        rows = np.frombuffer(packed, ROW)
        times_ns = quick_iso_times(_field(objects, "time"), parse_event_time)
        rows["time_ns"], rows["received_ns"] = times_ns, _received_ns(objects, times_ns)
    except TypeError:  # Something is no object, or a name or time is no text.
        return bytearray(len(objects) * ROW_BYTES), list(range(len(objects)))
    usual = (times_ns != NO_TIME) & (rows["received_ns"] != NO_TIME)
    versions = _field(objects, "v", 1)
    if versions.count(1) != len(versions):
        usual &= [version == 1 for version in versions]
    kind = kinds(rows)
    usual &= kind != 0
    for wanted, fields in ((Kind.QUOTE, ("bid", "ask")), (Kind.TRADE, ("price", "size")), (Kind.PRICE, ("price",))):
        chosen = kind == wanted
        if chosen.any():
            events = list(compress(objects, chosen.tobytes()))
            for column, field in zip(("first", "second"), fields, strict=False):
                amounts = _amounts(_field(events, field))
                rows[column][chosen] = amounts
                usual[chosen] &= (amounts >= MIN_AMOUNT) & (amounts < MAX_AMOUNT)
            if wanted is Kind.TRADE:
                rows["id"][chosen], has_id = _ids(_field(events, "id"))
                usual[chosen] &= has_id
    return packed, np.flatnonzero(~usual).tolist()


def _field(objects: _Objects, name: str, default: object = None) -> list[Any]:
    return list(map(dict.get, objects, repeat(name), repeat(default)))


class _EmptyRows(dict[tuple[object, object, object], bytes]):
    """By type, venue and symbol, a row with only its stream filled in; all zero if the names are not valid."""

    def __missing__(self, names: tuple[object, object, object]) -> bytes:
        row = np.zeros(1, ROW)
        with suppress(ValueError):
            event = parse_event(dict(zip(_NAMES, names, strict=True)) | _ANY_EVENT)
            row["stream"] = as_rows(pack_event(event))["stream"]
        if len(self) >= _MAX_STREAMS:
            self.clear()
        return self.setdefault(names, row.tobytes())


_EMPTY_ROWS = _EmptyRows()


def _received_ns(objects: _Objects, times_ns: npt.NDArray[np.int64]) -> npt.NDArray[np.int64]:
    received = _field(objects, "received")
    absent = received.count(None)
    if absent == len(received):
        return times_ns
    if absent:
        received = [fields["time"] if text is None else text for fields, text in zip(objects, received, strict=True)]
    return quick_iso_times(received, parse_event_time)


def _amounts(values: list[Any]) -> npt.NDArray[np.float64]:
    """NaN for anything but a number or plain digits."""
    with suppress(TypeError, OverflowError):
        amounts = np.frombuffer(array("d", values))
        if not any(values[index] is True for index in np.flatnonzero(amounts == 1).tolist()):
            return amounts
    with suppress(TypeError, ValueError):
        if _PLAIN_NUMBERS.fullmatch("".join(values)):
            return np.fromiter(map(float, values), np.float64, len(values))
    return np.array([value if type(value) is float else np.nan for value in values], np.float64)


def _ids(values: list[Any]) -> tuple[list[int], list[bool] | bool]:
    """The ids, and which of them are valid."""
    with suppress(TypeError, ValueError):
        digits = "".join(values)
        if digits.isascii() and digits.isdigit() and max(map(len, values)) <= 18:
            return list(map(int, values)), True
    if set(map(type, values)) == {int} and min(values) >= 0 and max(values) < 2**63:
        return values, True
    valid = [value is None or type(value) in (int, str) for value in values]
    return [parse_trade_id(value) if is_valid else NO_ID for value, is_valid in zip(values, valid, strict=True)], valid
