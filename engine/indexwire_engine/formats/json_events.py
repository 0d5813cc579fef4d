"""Events as users write them: JSON objects, in files or on the market topic."""

import math
import re
import reprlib
import unicodedata
from collections.abc import Callable, Mapping
from typing import TypeVar

from indexwire_engine.common.times import EARLIEST_NS, LATEST_NS, parse_time
from indexwire_engine.formats.packed import pack_refusal
from indexwire_engine.model.events import MAX_AMOUNT, NO_ID, Price, Quote, Trade, is_amount, trade_id

_T = TypeVar("_T")

_NUMBER = re.compile(r"\s*[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?\s*")


def parse_event(fields: Mapping[str, object]) -> Quote | Trade | Price:
    """Raises ValueError, naming the field and the cause.

    A quote that is one-sided, crossed or not positive is a valid event: it puts its venue out of the price.
    """
    if fields.get("v", 1) != 1:
        raise ValueError(f"event version {_shown(fields['v'])} is not known; this release reads version 1")
    kind = _text(fields, "type").lower()
    if kind not in ("quote", "trade", "price"):
        raise ValueError(f"type {_shown(kind)} is not quote, trade or price")
    time_ns = _time(fields, "time")
    received_ns = time_ns if fields.get("received") is None else _time(fields, "received")
    symbol = _text(fields, "symbol").upper()
    if kind == "price":
        return Price(symbol, time_ns, received_ns, _amount(fields, "price"))
    venue = _text(fields, "venue").lower()
    if kind == "trade":
        price, size = _amount(fields, "price"), _amount(fields, "size")
        return Trade(venue, symbol, time_ns, received_ns, price, size, parse_trade_id(fields.get("id")))
    if "bid" not in fields and "ask" not in fields:
        raise ValueError("a quote needs bid or ask")
    bid, ask = (math.nan if fields.get(side) is None else _number(fields, side) for side in ("bid", "ask"))
    return Quote(venue, symbol, time_ns, received_ns, bid, ask)


def refused_trade(fields: Mapping[str, object], logged_ns: int) -> bytes:
    """The row that stands in for an event which `parse_event` refuses, if that is a trade, with what can be read."""

    def readable(read: Callable[[], _T], otherwise: _T) -> _T:
        try:
            return read()
        except ValueError:
            return otherwise

    if readable(lambda: _text(fields, "type").lower(), "") != "trade" or fields.get("size") in (0, "0"):
        return b""
    venue = readable(lambda: _text(fields, "venue").lower(), "")
    symbol = readable(lambda: _text(fields, "symbol").upper(), "")
    time_ns = readable(lambda: _time(fields, "time"), logged_ns)
    number = readable(lambda: parse_trade_id(fields.get("id")), NO_ID)
    return readable(lambda: pack_refusal(venue, symbol, time_ns, logged_ns, number), b"")


def parse_event_time(value: object) -> int:
    """Raises ValueError, with what is wrong with the value."""
    try:
        time_ns = parse_time(value.strip().upper()) if isinstance(value, str) else None
    except ValueError:
        time_ns = None
    if time_ns is None:
        raise ValueError("is not an ISO 8601 time with a zone, such as 2026-03-09T19:50:00Z")
    if not EARLIEST_NS <= time_ns < LATEST_NS:
        raise ValueError("is not between 1980 and 2200")
    return time_ns


def parse_trade_id(value: object) -> int:
    """Raises ValueError. A blank id is no id, as trades that shared it would count as one."""
    if value is None or (isinstance(value, str) and not value.strip()):
        return NO_ID
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError(f"id {_shown(value)} must be text or a whole number")
    return trade_id(value.strip() if isinstance(value, str) else value)


def _shown(value: object) -> str:
    return (reprlib.repr(value) if isinstance(value, list | dict) else repr(value))[:60]  # It may be nested deeply.


def _required(fields: Mapping[str, object], name: str) -> object:
    value = fields.get(name)
    if value is None:
        raise ValueError(f"{name} is missing")
    return value


def _text(fields: Mapping[str, object], name: str) -> str:
    value = _required(fields, name)
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{name} must be text, not {_shown(value)}")
    return unicodedata.normalize("NFKC", value).strip()


def _time(fields: Mapping[str, object], name: str) -> int:
    value = _required(fields, name)
    try:
        return parse_event_time(value)
    except ValueError as error:
        raise ValueError(f"{name} {_shown(value)} {error}") from None


def _number(fields: Mapping[str, object], name: str) -> float:
    value = _required(fields, name)
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= MAX_AMOUNT:
        raise ValueError(f"{name} {_shown(fields[name])} is not a number of at most {MAX_AMOUNT:g}")
    return float(value)


def _amount(fields: Mapping[str, object], name: str) -> float:
    value = _number(fields, name)
    if not is_amount(value):
        raise ValueError(f"{name} {_shown(fields[name])} must be above zero")
    return value
