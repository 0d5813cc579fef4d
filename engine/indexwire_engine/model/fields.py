"""The types of the fields that users write, each with its checks."""

import sys
import unicodedata
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, time
from functools import cache, lru_cache
from typing import Annotated
from zoneinfo import available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints

from indexwire_engine.common.names import as_label
from indexwire_engine.model.events import MAX_AMOUNT, MAX_SYMBOL_BYTES, MIN_AMOUNT
from indexwire_engine.model.messages import INDEX_PATTERN

_MAX_COUNT = 10**9  # Above any real one, and within what a message can hold.
# Zones that are not what people mean by them, and the one that differs from host to host.
_FALSE_ZONES = {
    "est": "has no summer time; give America/New_York, or Etc/GMT+5 if that is meant",
    "mst": "has no summer time; give America/Denver, or Etc/GMT+7 if that is meant",
    "localtime": "depends on the host; give a time zone such as America/New_York",
}


def _known_zone(name: str) -> str:
    """In any letter case."""
    if cause := _FALSE_ZONES.get(name.lower()):
        raise ValueError(f"{name!r} {cause}")
    if known := _zones().get(name.lower()):
        return known
    raise ValueError(f"{name!r} is not a time zone such as America/New_York")


@cache
def _zones() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _countable(number: int) -> int:
    if number > _MAX_COUNT:
        raise ValueError(f"must be at most {_MAX_COUNT:,}")
    return number


def _time_of_day(value: object) -> time:
    with suppress(ValueError):
        parsed = time.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(parsed, time) and not parsed.tzinfo and not parsed.microsecond:
            return parsed
    raise ValueError("must be a time of day in whole seconds and with no zone, such as 16:00:00")


def _day(value: object) -> date:
    with suppress(ValueError):
        parsed = date.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(parsed, datetime) and parsed.time() == time(0):  # As pandas gives a date.
            parsed = parsed.date()
        if type(parsed) is date and 1970 <= parsed.year < 2100:
            return parsed
    raise ValueError("must be a date from 1970 to 2099, such as 2024-08-30")


@lru_cache(maxsize=2**14)
def as_symbol(text: str) -> str:
    symbol = unicodedata.normalize("NFKC", text).strip().upper()  # As in a table.
    if not symbol or not symbol.isprintable() or len(symbol.encode()) > MAX_SYMBOL_BYTES:
        raise ValueError(f"a symbol is printable text of 1 to {MAX_SYMBOL_BYTES} bytes")
    return sys.intern(symbol)


def as_currency(text: str) -> str:
    if not (len(text) == 3 and text.isascii() and text.isalpha()):
        raise ValueError("must be three letters, such as EUR, or GBX for pence")
    return "GBX" if text == "GBp" else sys.intern(text.upper())  # Yahoo's spelling of pence.


def as_country(text: str) -> str:
    if not (len(text) == 2 and text.isascii() and text.isalpha()):
        raise ValueError("is not a country code of two letters, such as US")
    return "GB" if text.upper() == "UK" else sys.intern(text.upper())


def each_key_once(spelling: Callable[[str], str]) -> BeforeValidator:
    """For a table whose keys have several spellings, of which the last would otherwise win."""

    def check(table: object) -> object:
        counts = Counter(spelling(str(key)) for key in (table if isinstance(table, dict) else ()))
        if repeated := [key for key, count in counts.items() if count > 1]:
            raise ValueError(f"{repeated[0]} is listed twice")
        return table

    return BeforeValidator(check)


TICKER_PATTERN = f"^{INDEX_PATTERN}$"

Ticker = Annotated[str, StringConstraints(pattern=TICKER_PATTERN)]
Symbol = Annotated[str, AfterValidator(as_symbol)]
Label = Annotated[str, AfterValidator(as_label)]
Currency = Annotated[str, AfterValidator(as_currency)]
Country = Annotated[str, AfterValidator(as_country)]
Day = Annotated[date, BeforeValidator(_day)]
Zone = Annotated[str, AfterValidator(_known_zone)]
TimeOfDay = Annotated[time, BeforeValidator(_time_of_day)]
Number = Annotated[float, BeforeValidator(_not_a_switch)]
Count = Annotated[int, BeforeValidator(_not_a_switch), AfterValidator(_countable)]
Amount = Annotated[Number, Field(ge=MIN_AMOUNT, le=MAX_AMOUNT)]
Weight = Annotated[Number, Field(ge=0, le=MAX_AMOUNT), AfterValidator(lambda size: size * (size >= MIN_AMOUNT))]
Fraction = Annotated[Number, Field(ge=0, le=1)]


class Model(BaseModel):
    """Unknown fields are errors, so that a misspelt one cannot leave a default in force."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, serialize_by_alias=True)
