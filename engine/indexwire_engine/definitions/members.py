"""The members that a definition lists."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from math import isfinite
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from pydantic import AfterValidator, ConfigDict, Field, PlainSerializer, WrapValidator
from pydantic.dataclasses import dataclass

from indexwire_engine.model.events import MAX_AMOUNT, MIN_AMOUNT
from indexwire_engine.model.fields import Country, Currency, Symbol, Weight, as_country, as_currency, as_symbol

_MAX_MEMBERS = 20_000


# Not a model: ten thousand baskets have half a million of these.
class Member(msgspec.Struct, frozen=True, gc=False, omit_defaults=True, forbid_unknown_fields=True):
    symbol: str
    currency: str | None = None
    country: str | None = None
    weight: float | None = None


@dataclass(config=ConfigDict(extra="forbid", allow_inf_nan=False))
class _Listed:
    """A member as it may be written. This judges every list that is not plainly sound, and words the errors."""

    symbol: Symbol
    currency: Currency | None = None
    country: Country | None = None
    weight: Weight | None = None


_unweighted = lru_cache(maxsize=2**14)(Member)  # One object for all that are equal. Those with weights seldom are.


class _Sound(tuple[Member, ...]):
    """Members whose fields have been checked."""

    __slots__ = ()


def _plainly_sound(listed: object) -> _Sound:
    """Raises ValueError for any others."""
    if type(listed) is not list or len(listed) > _MAX_MEMBERS or set(map(type, listed)) - {dict}:
        raise ValueError
    read = msgspec.convert(listed, list[Member])
    symbols, weights = map(as_symbol, [each.symbol for each in read]), [each.weight for each in read]
    currencies = [None if each.currency is None else as_currency(each.currency) for each in read]
    countries = [None if each.country is None else as_country(each.country) for each in read]
    if not (given := [weight for weight in weights if weight is not None]):
        return _Sound(map(_unweighted, symbols, currencies, countries))
    if not (isfinite(sum(given)) and min(given) >= MIN_AMOUNT and max(given) <= MAX_AMOUNT):
        raise ValueError
    return _Sound(map(Member, symbols, currencies, countries, weights))


def compact_members(document: dict[str, Any]) -> dict[str, Any]:
    """Turn a TOML document's sound lists of members into objects at once: as tables they take five times the memory."""
    tables = document.get("index")
    for fields in tables.values() if isinstance(tables, dict) else ():
        if isinstance(fields, dict) and "members" in fields:
            with suppress(ValueError):  # It is reported with all other errors later.
                fields["members"] = _plainly_sound(fields["members"])
    return document


def _read(listed: object, judge: Callable[[object], tuple[_Listed, ...]]) -> tuple[Member, ...]:
    with suppress(ValueError):
        return listed if type(listed) is _Sound else _plainly_sound(listed)
    if isinstance(listed, list | tuple):
        listed = [msgspec.to_builtins(each) if isinstance(each, Member) else each for each in listed]
    return tuple(Member(each.symbol, each.currency, each.country, each.weight) for each in judge(listed))


def _each_once(members: tuple[Member, ...]) -> tuple[Member, ...]:
    symbols, weights = [each.symbol for each in members], [each.weight for each in members]
    if len(set(symbols)) < len(symbols):
        raise ValueError(f"{next(symbol for symbol, count in Counter(symbols).items() if count > 1)} is listed twice")
    if all(weights):
        return tuple(members)
    if 0 < weights.count(None) < len(members):
        raise ValueError("give every member a weight, or none for equal weights")
    if weights.count(0) == len(members):
        raise ValueError("every weight is zero")
    return tuple([each for each in members if each.weight != 0])


if TYPE_CHECKING:
    Members = tuple[Member, ...]
else:
    Members = Annotated[
        tuple[_Listed, ...],
        Field(max_length=_MAX_MEMBERS),
        WrapValidator(_read),
        AfterValidator(_each_once),
        PlainSerializer(lambda members: msgspec.to_builtins(members)),
    ]
