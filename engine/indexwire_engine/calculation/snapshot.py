"""All that a calculator carries from one second to the next. A snapshot is this, as JSON."""

from dataclasses import dataclass, field, make_dataclass
from itertools import islice
from typing import Any, Literal

from pydantic import ConfigDict, TypeAdapter, with_config

from indexwire_engine.calculation.agenda import AgendaState
from indexwire_engine.calculation.commands import DEFAULT_MAX_FILL_SECONDS
from indexwire_engine.calculation.control import CommandReader
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.formats.blobs import BlobPacker
from indexwire_engine.indices.containment import Failure
from indexwire_engine.indices.kinds import FAMILY_STATES, AnyDefinition
from indexwire_engine.indices.series import PublicationState
from indexwire_engine.model.calendars import Calendar
from indexwire_engine.sequencing.sequencer import SequencerState

# A field for each family, under its name.
_FamilyStates: Any = make_dataclass(
    "_FamilyStates", [(family.NAME, state, field(default_factory=state)) for family, state in FAMILY_STATES.items()]
)


@with_config(ConfigDict(ser_json_bytes="base64", val_json_bytes="base64", ser_json_inf_nan="constants"))
@dataclass
class State(_FamilyStates):  # type: ignore[misc]
    v: Literal[1, 2, 3] = 3
    shard: Shard = field(default_factory=Shard)
    placement: dict[str, int] = field(default_factory=dict)  # Of every index that was ever defined.
    definitions: dict[str, AnyDefinition] = field(default_factory=dict)  # This shard's.
    calendars: dict[str, Calendar] = field(default_factory=dict)
    max_fill_seconds: int = DEFAULT_MAX_FILL_SECONDS
    resumed: int = 0  # When the clock last came back from an outage.
    sequencer: SequencerState = field(default_factory=SequencerState)
    commands: CommandReader = field(default_factory=CommandReader)
    publication: PublicationState = field(default_factory=PublicationState)
    aside: dict[str, Failure] = field(default_factory=dict)
    agenda: AgendaState = field(default_factory=AgendaState)
    loads: list[str] = field(default_factory=list)  # Digests of the last ones under these definitions.


_SNAPSHOT = TypeAdapter(State)
_DEFINITIONS = TypeAdapter(dict[str, AnyDefinition])
_DEFINITIONS_AT_A_TIME = 250


def read_snapshot(snapshot: bytes) -> State:
    """Of any version. Raises ValueError."""
    state = _SNAPSHOT.validate_json(snapshot)
    if state.v == 1:
        state.sequencer.command_offsets = [(0, state.sequencer.control.offset)]
    state.v = 3  # All else that an earlier version lacks has taken its default.
    return state


def write_snapshot(state: State) -> bytes:
    return _SNAPSHOT.dump_json(state)


class SnapshotPacker:
    """Compressed snapshots. The definitions are half of a large one and seldom change, so they are packed once."""

    _packer: BlobPacker

    def __init__(self) -> None:
        self._definitions: object = None

    def prepare(self, state: State) -> bool:
        """Pack some more of the definitions. Says whether there were any."""
        if state.definitions is not self._definitions:  # They are replaced, never changed.
            self._packer, self._definitions = BlobPacker(b'{"definitions":{'), state.definitions
            self._unpacked = iter(state.definitions.items())
            self._separator = b""
        if some := dict(islice(self._unpacked, _DEFINITIONS_AT_A_TIME)):
            self._definitions = None  # If this fails, all are packed again.
            self._packer.extend(self._separator + _DEFINITIONS.dump_json(some)[1:-1])
            self._separator, self._definitions = b",", state.definitions
        return bool(some)

    def pack(self, state: State) -> bytes:
        while self.prepare(state):
            pass
        return self._packer.pack(b"},", memoryview(_SNAPSHOT.dump_json(state, exclude={"definitions"}))[1:])
