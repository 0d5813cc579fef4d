"""What a process finds in the log when it starts, and what a calculator adds to it."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from pydantic import BaseModel, ValidationError

from indexwire.service.administration import check_placement
from indexwire.service.loading import checked, reviewed
from indexwire_engine.audit.reading import logged_catalogue
from indexwire_engine.calculation.commands import Define, Load
from indexwire_engine.calculation.control import encode_command
from indexwire_engine.definitions.base import Definition
from indexwire_engine.formats.records import Entry, Topic
from indexwire_engine.log import Log, LogError
from indexwire_engine.log.reading import records_of
from indexwire_engine.runtime.checkpoints import last_checkpoint, restore, shards_of

_BY = "indexwire"


@dataclass
class Restored:
    """The last snapshots of all shards, taken together."""

    catalogue: dict[str, Definition] = field(default_factory=dict)
    simulated: bool = False
    trades_needed_since: int = 0  # 0 if nothing has been calculated.
    has_the_data: bool = True


class _Start(BaseModel):
    """On the shards topic: the digests of what a calculator logged when it started."""

    type: Literal["start"]
    v: Literal[1]
    definitions: str
    data: str | None


async def read_restored(log: Log, load: Load | None) -> Restored:
    restored = Restored()
    needed_since: list[int] = []
    for shard in shards_of(log):
        snapshot = (await last_checkpoint(log, shard)).snapshot
        try:
            calculator = restore(log, shard, snapshot)
        except LogError:
            if shard.number == shard.of - 1 and not needed_since:
                raise
            continue  # Its runner reports it, and the other shards go on.
        restored.catalogue.update(calculator.catalogue)
        restored.simulated |= calculator.simulated
        restored.has_the_data &= load is not None and calculator.has_loaded(load.digest)
        needed_since.append(calculator.trades_needed_since())
    restored.trades_needed_since = min(filter(None, needed_since), default=0)
    return restored


async def log_what_is_new(log: Log, restored: Restored, definitions: Define, load: Load | None) -> None:
    """Log a calculator's definitions and data, unless an earlier one started with the same.

    Logged again, they would remove the indices and undo the corrections that `load` has brought since.
    """
    defining = encode_command(definitions.signed(_BY, "A calculator started with these definitions."))
    digest = hashlib.sha256(defining[-1].value).hexdigest()  # Of a large command, that holds the digest of the rest.
    loaded = await _data_started_with(log, digest)
    # Two that start at once may note their starts in one order and log their definitions in the other.
    if loaded and not definitions.definitions.items() <= (await logged_catalogue(log)).items():
        loaded = set()
    entries = []
    if not loaded:
        await check_placement(log, definitions)
        entries += defining
    known_to_all = restored.has_the_data and restored.catalogue == definitions.definitions
    if load and load.digest not in loaded and not known_to_all:
        load = await reviewed(log, definitions.definitions, load)
        load = await checked(log, load, refuse=False)  # The ticks must start all the same.
        entries += encode_command(load.signed(_BY, "A calculator started with this data folder."))
    if entries:
        await log.append(entries)
        start = _Start(type="start", v=1, definitions=digest, data=load.digest if load else None)
        await log.append([Entry(Topic.SHARDS, start.model_dump_json().encode(), partition=0)])


async def _data_started_with(log: Log, definitions: str) -> set[str | None]:
    """Of each start since these definitions came into force. Empty if they are not in force."""
    data: set[str | None] = set()
    async for record in records_of(log, Topic.SHARDS):
        with suppress(ValidationError):
            start = _Start.model_validate_json(record.value)
            data = data | {start.data} if start.definitions == definitions else set()
    return data
