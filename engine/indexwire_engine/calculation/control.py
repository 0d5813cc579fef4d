"""Commands as records of the control topic. A large one is written in parts, and applies whole or not at all."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter

from indexwire_engine.calculation.commands import (
    MAX_COMMAND_CHARACTERS,
    Command,
    Decision,
    Define,
    Versioned,
    as_text,
    digest_of,
)
from indexwire_engine.common.problems import Problem
from indexwire_engine.common.validation import as_refusal
from indexwire_engine.formats.definitions import split_definitions
from indexwire_engine.formats.records import MAX_RECORD_BYTES, Entry, Topic
from indexwire_engine.indices.kinds import AnyDefinition

_PART_CHARACTERS = MAX_RECORD_BYTES // 5  # A character takes up to four bytes, or two when it is escaped.
_MAX_PARTS = MAX_COMMAND_CHARACTERS // _PART_CHARACTERS + 1
_MAX_UNFINISHED = 8
_ABANDON_AFTER_SECONDS = 3600
_EXPECTED_FOR_SECONDS = 120
_CUT_SHORT = Problem("refused_command", "a large command was never finished, and is dropped")
_WITHDRAWN = Problem("withdrawn", "a command was logged in parts and never committed, and is dropped")


class _Part(Versioned):
    type: Literal["part"] = "part"
    digest: str = Field(max_length=64)
    number: int = Field(ge=0, lt=_MAX_PARTS)
    text: str = Field(max_length=_PART_CHARACTERS)


class _Commit(Versioned):
    type: Literal["commit"] = "commit"
    digest: str


_RECORD: TypeAdapter[Any] = TypeAdapter(Annotated[Command | _Part | _Commit, Field(discriminator="type")])
_DEFINITION: TypeAdapter[Any] = TypeAdapter(AnyDefinition)


def encode_command(command: Command, *, in_parts: bool = False) -> list[Entry]:
    """One record; or for a large command, or if asked, its parts and then a commit. It applies whole or not at all.

    Raises InputError if it is too large.
    """
    text = as_text(command)
    key = command.index if isinstance(command, Decision) else None
    records = [text]
    if in_parts or len(text.encode()) > MAX_RECORD_BYTES:
        digest = digest_of(text)
        pieces = [text[start : start + _PART_CHARACTERS] for start in range(0, len(text), _PART_CHARACTERS)]
        records = [_Part(digest=digest, number=n, text=piece).model_dump_json() for n, piece in enumerate(pieces)]
        records.append(_Commit(digest=digest).model_dump_json())
    return [Entry(Topic.CONTROL, record.encode(), key) for record in records]


@dataclass
class _Unfinished:
    last_heard: int
    parts: dict[int, str] = field(default_factory=dict)

    def text(self) -> str:
        return "".join(self.parts[number] for number in sorted(self.parts))

    def command(self, digest: str) -> object:
        """Raises ValueError."""
        if digest_of(text := self.text()) != digest:
            raise ValueError("a commit record does not match the parts before it")
        return _read_many_definitions(text) or _read_record(text)


@dataclass
class CommandReader:
    unfinished: dict[str, _Unfinished] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._read_ahead: dict[str, object] = {}  # By digest; None if the parts so far are no command.
        self._committed: str | None = None

    def coming(self, second: int) -> object:
        """The command whose parts have come last and lately, if it lacks nothing but its commit."""
        digest, unfinished = max(self.unfinished.items(), key=lambda item: item[1].last_heard)
        if second - unfinished.last_heard > _EXPECTED_FOR_SECONDS:
            self._read_ahead = {}
        elif digest not in self._read_ahead:
            self._read_ahead = {digest: None}
            if len(unfinished.parts[max(unfinished.parts)]) < _PART_CHARACTERS:  # Only the last part is shorter.
                with suppress(ValueError):
                    self._read_ahead[digest] = unfinished.command(digest)
        return self._read_ahead.get(digest)

    def read(self, value: bytes, second: int) -> Command | None:
        """None for a part of a larger command. Raises ValueError if the record is not understood."""
        record = _read_record(value)
        if isinstance(record, _Part):
            unfinished = self.unfinished.setdefault(record.digest, _Unfinished(second))
            unfinished.last_heard, unfinished.parts[record.number] = second, record.text
            self._read_ahead.pop(record.digest, None)
            if len(self.unfinished) > _MAX_UNFINISHED:
                del self.unfinished[min(self.unfinished, key=lambda digest: self.unfinished[digest].last_heard)]
                raise ValueError(f"more than {_MAX_UNFINISHED} commands are unfinished, so the oldest is dropped")
            return None
        if isinstance(record, _Commit):
            if record.digest == self._committed and record.digest not in self.unfinished:
                return None  # Two writers have shown the same load at once, and so shared its parts.
            self._committed = record.digest
            whole, known = self.unfinished.pop(record.digest, None), self._read_ahead.pop(record.digest, None)
            record = (whole and known) or (whole or _Unfinished(second)).command(record.digest)
        return record if isinstance(record, Command) else None

    def abandon_old(self, second: int) -> list[Problem]:
        """Drop the parts of loads whose writer never came to the commit."""
        old = [digest for digest, each in self.unfinished.items() if second - each.last_heard >= _ABANDON_AFTER_SECONDS]
        return [_WITHDRAWN if digest_of(self.unfinished.pop(digest).text()) == digest else _CUT_SHORT for digest in old]


def _read_record(text: bytes | str) -> object:
    with as_refusal():
        return _RECORD.validate_json(text)


def _read_many_definitions(text: str) -> Define | None:
    """A definition at a time, since pydantic takes ten times a text's size to read it. None unless all is sound."""
    try:
        if (parts := split_definitions(text)) is None:
            return None
        command = _RECORD.validate_json(parts.rest)
        if not isinstance(command, Define) or command.definitions:
            return None
        definitions = {ticker: _DEFINITION.validate_json(bytes(raw)) for ticker, raw in parts.definitions.items()}
        return Define(**{**dict(command), "definitions": definitions})
    except MemoryError:
        raise
    except Exception:
        return None  # `_read_record` gives the verdict.
