"""The packed form of events on the market topic, version 1.

A record is a run of 88-byte little-endian rows with no header. Each row carries the format's mark and version, so
records can be joined and read as one NumPy array.
"""

import struct
from collections.abc import Iterable
from enum import IntEnum
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np
import numpy.typing as npt

from indexwire_engine.model.events import (
    MAX_FEED_BYTES,
    MAX_SYMBOL_BYTES,
    MAX_VENUE_BYTES,
    Complete,
    Down,
    Event,
    Lost,
    Price,
    Quote,
    Trade,
    Unlisted,
)

MARK = 0xF8  # No UTF-8 text starts with this byte, so a packed record cannot be taken for JSON.
VERSION = 1


class Kind(IntEnum):
    QUOTE = 1
    TRADE = 2
    PRICE = 3
    DOWN = 4
    COMPLETE = 5
    LOST = 6
    UNLISTED = 7
    REFUSED = 8  # No feed sends it. It stands in for a trade that the calculator could not take.


_STREAM = struct.Struct(f"<BBBx{MAX_FEED_BYTES}s{MAX_VENUE_BYTES}s{MAX_SYMBOL_BYTES}s")
_ROW = struct.Struct(f"<{_STREAM.size}sqqddq")
_KIND_OFFSET = 2
ROW_BYTES = _ROW.size

# `first` and `second` are bid and ask, or price and size. A span runs from `time_ns` to the instant in `id`.
ROW = np.dtype(
    [
        ("stream", f"S{_STREAM.size}"),
        ("time_ns", "<i8"),
        ("received_ns", "<i8"),
        ("first", "<f8"),
        ("second", "<f8"),
        ("id", "<i8"),
    ]
)
Rows = npt.NDArray[np.void]
NO_ROWS: Rows = np.empty(0, ROW)

_MAX_STREAMS = 65_536
_SLOT_BITS = 15
_SPARE_BITS = np.uint64(64 - _SLOT_BITS)
_SIEVE_BITS = 18
_SIEVE_SPARE_BITS = np.uint64(64 - _SIEVE_BITS)
_SYMBOL_WORD = (_STREAM.size - MAX_SYMBOL_BYTES) // 8
_QUOTE_HEAD = np.uint32(MARK | VERSION << 8 | Kind.QUOTE << 16)
_NOT_UP_TO_DOWN = ~np.uint32((Kind.DOWN - Kind.QUOTE) << 16)
_POSITIONS = np.arange(2**15)
_MIXERS = np.array([pow(0x9E3779B97F4A7C15, power + 1, 2**64) for power in range(_STREAM.size // 8)], np.uint64)


class Stream(msgspec.Struct, frozen=True, gc=False):
    """The leading bytes of a row: what kind of event it is, who sent it, and what it is about."""

    kind: Kind
    feed: str
    venue: str
    symbol: str


@lru_cache(maxsize=_MAX_STREAMS)
def pack_stream(kind: Kind, feed: str, venue: str, symbol: str) -> bytes:
    """Raises ValueError for a name that the format cannot hold."""
    names = (("feed", feed, MAX_FEED_BYTES), ("venue", venue, MAX_VENUE_BYTES), ("symbol", symbol, MAX_SYMBOL_BYTES))
    for field, name, limit in names:
        if not name.isprintable() or len(name.encode()) > limit:
            raise ValueError(f"{field} {name[:40]!r} must be printable and at most {limit} bytes long")
    return _STREAM.pack(MARK, VERSION, kind, feed.encode(), venue.encode(), symbol.encode())


def _read_stream(stream: bytes) -> Stream | None:
    # NumPy drops trailing zero bytes when it hands over a string.
    mark, version, kind, *names = _STREAM.unpack(stream.ljust(_STREAM.size, b"\0"))
    if (mark, version) != (MARK, VERSION):
        return None
    try:
        feed, venue, symbol = (name.rstrip(b"\0").decode() for name in names)
        pack_stream(Kind(kind), feed, venue, symbol)
    except ValueError:
        return None
    return Stream(Kind(kind), feed, venue, symbol)


class _Streams(dict[bytes, Stream | None]):
    """A cache that is twice as quick as `lru_cache`."""

    def __missing__(self, stream: bytes) -> Stream | None:
        if len(self) >= _MAX_STREAMS:
            self.clear()
        return self.setdefault(stream, _read_stream(stream))


unpack_stream = _Streams().__getitem__  # None if the bytes are no stream of this version.


def pack_event(event: Event, feed: str = "") -> bytes:
    """One row. `feed` names the sender, so that redundant copies of a feed can be told apart."""
    match event:
        case Quote(venue, symbol, time_ns, received_ns, bid, ask):
            return _ROW.pack(pack_stream(Kind.QUOTE, feed, venue, symbol), time_ns, received_ns, bid, ask, 0)
        case Trade(venue, symbol, time_ns, received_ns, price, size, number):
            return _ROW.pack(pack_stream(Kind.TRADE, feed, venue, symbol), time_ns, received_ns, price, size, number)
        case Price(symbol, time_ns, received_ns, price):
            return _ROW.pack(pack_stream(Kind.PRICE, feed, "", symbol), time_ns, received_ns, price, 0, 0)
        case Down(venue, symbol, received_ns) | Unlisted(venue, symbol, received_ns):
            kind = Kind.DOWN if isinstance(event, Down) else Kind.UNLISTED
            return _ROW.pack(pack_stream(kind, feed, venue, symbol), received_ns, received_ns, 0, 0, 0)
        case Complete(venue, symbol, received_ns, start_ns, end_ns) | Lost(
            venue, symbol, received_ns, start_ns, end_ns
        ):
            kind = Kind.COMPLETE if isinstance(event, Complete) else Kind.LOST
            return _ROW.pack(pack_stream(kind, feed, venue, symbol), start_ns, received_ns, 0, 0, end_ns)


def pack_refusal(venue: str, symbol: str, time_ns: int, received_ns: int, number: int) -> bytes:
    return _ROW.pack(pack_stream(Kind.REFUSED, "", venue, symbol), time_ns, received_ns, 0, 0, number)


def pack(events: Iterable[Event], feed: str = "") -> bytes:
    """One record. The caller keeps it within the log's record limit."""
    return b"".join([pack_event(event, feed) for event in events])


def as_rows(packed: bytes | bytearray) -> Rows:
    return np.frombuffer(packed, ROW)


def kinds(rows: Rows) -> npt.NDArray[np.uint8]:
    """Each row's `Kind`. The rows must be contiguous."""
    return rows.view(np.uint8)[_KIND_OFFSET::ROW_BYTES]


def as_words(rows: Rows) -> npt.NDArray[np.int64]:
    """Each row as 64-bit numbers, of which the last five are its fields. The rows must be contiguous."""
    return rows.view(np.int64).reshape(len(rows), ROW_BYTES // 8)


class SymbolSieve:
    """It drops the quotes, trades and prices of symbols that are not wanted, all but a few by chance."""

    def __init__(self, symbols: Iterable[str]) -> None:
        beginnings = np.array([symbol.encode()[:8] for symbol in symbols], "S8")
        self._is_wanted = np.zeros(2**_SIEVE_BITS, np.bool_)
        self._is_wanted[self._slots(beginnings.view(np.uint64))] = True

    def __call__(self, rows: Rows) -> Rows:
        wanted = self._is_wanted.take(self._slots(rows.view(np.uint64)[_SYMBOL_WORD :: ROW_BYTES // 8]))
        if np.count_nonzero(wanted) == len(rows):
            return rows
        heads = rows.view(np.uint32)[:: ROW_BYTES // 4] - _QUOTE_HEAD
        wanted |= (heads & _NOT_UP_TO_DOWN).astype(np.bool_)  # Other rows are rare, or must be reported.
        return rows.take(wanted.nonzero()[0])

    @staticmethod
    def _slots(beginnings: npt.NDArray[np.uint64]) -> npt.NDArray[np.intp]:
        slots: npt.NDArray[np.uint64] = beginnings * _MIXERS[0]
        slots >>= _SIEVE_SPARE_BITS
        return slots.view(np.intp)


def all_between(numbers: npt.NDArray[Any], lowest: float, highest: float) -> bool:
    """A NaN counts as the least and the greatest, and so fails."""
    return not len(numbers) or (lowest <= numbers.item(numbers.argmin()) and numbers.item(numbers.argmax()) <= highest)


def last_of_stream(rows: Rows) -> npt.NDArray[np.intp]:
    """For each row, the position of the last row of its stream.

    Streams are hashed into a table, which makes no Python object for a row, and then compared in full.
    """
    streams = rows["stream"].tobytes()
    words = np.frombuffer(streams, np.uint64).reshape(len(rows), len(_MIXERS))
    slots = np.vecdot(words, _MIXERS)
    slots >>= _SPARE_BITS
    table, slots = np.empty(2**_SLOT_BITS, np.intp), slots.view(np.intp)
    table[slots] = positions(len(rows))  # Of several values for one slot, NumPy keeps the last.
    last: npt.NDArray[np.intp] = table[slots]
    if not streams.startswith((found := words.take(last, axis=0)).data):
        displaced = np.flatnonzero((found != words).any(axis=1))
        names = rows["stream"][displaced].tolist()
        last[displaced] = list(map(dict(zip(names, displaced.tolist(), strict=True)).__getitem__, names))
    return last


def whole_numbers(numbers: list[int]) -> npt.NDArray[np.int64]:
    return np.frombuffer(struct.pack(f"{len(numbers)}q", *numbers), np.int64)  # Twice as fast as np.array.


def positions(count: int) -> npt.NDArray[np.intp]:
    """`np.arange`, not to be written to."""
    return _POSITIONS[:count] if count <= len(_POSITIONS) else np.arange(count)


def unpack(packed: bytes) -> list[Event]:
    """The events of a record, one object each. Raises ValueError if it is not whole rows of this version."""
    events: list[Event] = []
    for head, time_ns, received_ns, first, second, number in as_rows(packed).tolist():
        stream = unpack_stream(head)
        if stream is None:
            raise ValueError(f"not a packed event of version {VERSION}")
        kind, venue, symbol = stream.kind, stream.venue, stream.symbol
        match kind:
            case Kind.QUOTE:
                events.append(Quote(venue, symbol, time_ns, received_ns, first, second))
            case Kind.TRADE:
                events.append(Trade(venue, symbol, time_ns, received_ns, first, second, number))
            case Kind.PRICE:
                events.append(Price(symbol, time_ns, received_ns, first))
            case Kind.DOWN | Kind.UNLISTED:
                events.append((Down if kind is Kind.DOWN else Unlisted)(venue, symbol, received_ns))
            case Kind.COMPLETE | Kind.LOST:
                events.append(
                    (Complete if kind is Kind.COMPLETE else Lost)(venue, symbol, received_ns, time_ns, number)
                )
    return events
