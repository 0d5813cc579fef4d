"""Messages as JSON: written, checked and read as their classes in `messages.py` describe them."""

import re
from collections.abc import Callable, Mapping
from dataclasses import MISSING, Field, fields
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from operator import itemgetter
from types import NoneType, UnionType
from typing import Any, NamedTuple, get_args, get_origin

import msgspec
import orjson

from indexwire_engine.model.messages import MAX_SEQ, VERSION, Message, Notice, Published, Tick, Update

DECIMAL = re.compile(r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")

_ENVELOPE = ("index", "time")
_FROM_TEXT: dict[Any, Callable[[Any], object]] = {
    datetime: datetime.fromisoformat,
    date: date.fromisoformat,
    Decimal: Decimal,
}


class WireField(NamedTuple):
    name: str
    kind: Any  # In Python, when it is there.
    default: Any  # MISSING if every message has it.
    about: str | None = None
    pattern: str | None = None
    counts_from: int | None = None

    @property
    def is_required(self) -> bool:
        return self.default is MISSING

    @property
    def choices(self) -> dict[str, StrEnum]:
        is_choice = get_origin(self.kind) is None and issubclass(self.kind, StrEnum)
        return {each.value: each for each in self.kind} if is_choice else {}

    @property
    def json_kind(self) -> Any:
        return str if self.kind in _FROM_TEXT or self.choices else self.kind


def type_name(message_class: type[Published]) -> str:
    return message_class.__name__.lower()


def wire_fields(message_class: type[Published]) -> Mapping[str, WireField]:
    """Those between `type` and `v`, in a tick's order: index and time, its number, the rest, the optional ones."""
    declared = (*fields(message_class), *fields(message_class.InRaw))
    found = [_wire_field(each) for each in declared if each.name not in ("simulated", "raw")]
    found.sort(key=lambda each: (each.name not in _ENVELOPE, not each.is_required, each.counts_from is None))
    return {each.name: each for each in found}


def _wire_field(field: Field[Any]) -> WireField:
    kind: Any = field.type
    if isinstance(kind, UnionType):
        (kind,) = set(get_args(kind)) - {NoneType}
    return WireField(field.name, kind, field.default, **field.metadata)


def write_message(kind: str, index: str, time: str, simulated: bool, content: Message) -> bytes:
    """For messages that carry their workings, which differ with the kind of index. `content` keeps its order."""
    message = {"type": kind, "index": index, "time": time, **content, "v": VERSION}
    if simulated:
        message["simulated"] = True
    return bytes(memoryview(orjson.dumps(message)))  # What orjson gives takes 4 kB, or up to twice its length.


def record_class(message_class: type[Published]) -> Any:
    """For `write_record`. It takes the described fields by name, with times and levels as text, and no others."""
    described = wire_fields(message_class).values()
    layout: list[Any] = [(each.name, Any) if each.is_required else (each.name, Any, each.default) for each in described]
    version = msgspec.field(default_factory=lambda: VERSION)  # A plain default would be left out.
    layout += [("v", int, version), ("simulated", bool, False)]
    return msgspec.defstruct("Record", layout, tag=type_name(message_class), kw_only=True, omit_defaults=True)


TickRecord = record_class(Tick)
write_record = msgspec.json.Encoder().encode


def fragment(part: object) -> orjson.Fragment:
    """A part of the content of several messages, written once."""
    return orjson.Fragment(write_record(part))


def as_read(content: Message) -> Message:
    """With its fragments as a subscriber would have them."""
    read: Message = orjson.loads(orjson.dumps(content))
    return read


def usual_spelling(message_class: type[Published]) -> re.Pattern[str]:
    """One match checks a message as we write it. Its groups are the required fields and the label `simulated`.

    What does not match may still be sound, and is for `checked` to judge.
    """
    values = {
        datetime: "[0-9:TZ-]{20}",
        Decimal: r"[0-9]+(?:\.[0-9]+)?",
        int: "[1-9][0-9]{0,17}",
        bool: "true|false",
    }
    parts = []
    for each in wire_fields(message_class).values():
        if each.json_kind in (str, int, bool):
            value = each.pattern or values.get(each.kind) or ("[a-z]+" if each.choices else r"[ !#-\[\]-~]*")
            quote = '"' * (each.json_kind is str)
            key = f',"{each.name}":'
            parts.append(
                f"{key}{quote}({value}){quote}" if each.is_required else f"(?:{key}{quote}(?:{value}){quote})?"
            )
    return re.compile(rf'{{"type":"{type_name(message_class)}"{"".join(parts)},"v":{VERSION}(,"simulated":true)?}}')


def checked(message: Message, field: WireField) -> Any:
    """The field's value, as JSON has it. Raises ValueError. A choice may be any text: a later release may add one."""
    value: Any = message.get(field.name)
    if type(value) is not (get_origin(field.kind) or field.json_kind):
        raise ValueError(f"{field.name} is missing or of the wrong type")
    if field.kind is Decimal and not DECIMAL.fullmatch(value):
        raise ValueError(f"{field.name} is not a decimal number")
    if field.pattern and not re.fullmatch(field.pattern, value):
        raise ValueError(f"{field.name} is not well formed")
    if field.counts_from is not None and not field.counts_from <= value <= MAX_SEQ:
        raise ValueError(f"{field.name} is out of range")
    return value


def reader(message_class: Any) -> Callable[[Message], Any]:
    """For a class that has `simulated` and then `raw`. Fields that it does not describe are passed over."""
    names, described = [each.name for each in fields(message_class)], wire_fields(message_class)
    attributes = [described[name] for name in names if name in described]
    required = [each for each in attributes if each.is_required]
    take, label = itemgetter(*(each.name for each in required)), names.index("simulated")
    conversions = [(at, convert) for at, each in enumerate(required) if (convert := _conversion(each))]
    optional = [(each.name, _conversion(each)) for each in attributes if not each.is_required]

    def read(message: Message) -> Any:
        values = [*take(message)]
        for at, convert in conversions:
            values[at] = convert(values[at])
        values[label:label] = message.get("simulated") is True, message
        more = {}
        for name, to_python in optional:
            if (value := message.get(name)) is not None:
                more[name] = to_python(value) if to_python else value
        return message_class(*values, **more) if more else message_class(*values)

    return read


def _conversion(field: WireField) -> Callable[[Any], object] | None:
    return field.choices.__getitem__ if field.choices else _FROM_TEXT.get(field.kind)


_READERS = {type_name(each): reader(each) for each in get_args(Update)}
read_notice: Callable[[Message], Notice] = reader(Notice)


def read_update(message: Message) -> Update | None:
    """None for another type of message. Raises ArithmeticError, KeyError, TypeError or ValueError for a broken one."""
    read = _READERS.get(message["type"])
    return read(message) if read else None
