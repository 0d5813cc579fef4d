"""A shard's checkpoints: snapshots of its calculator, and with every commit the last second that was published.

A restart restores the last snapshot, calculates again from there, and publishes only what lies past that second.
Each note of progress names its snapshot. Nothing is believed until two records agree on that name, so no stray record
can pass for either.
"""

import hashlib
import time
from collections import deque
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing, suppress
from typing import Literal, NamedTuple, Self

import orjson
from pydantic import BaseModel, Field, ValidationError

from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.common.validation import as_refusal, first_cause
from indexwire_engine.formats.blobs import BlobJoiner, open_blob, split_packed
from indexwire_engine.formats.records import Entry, Partition, Record, Topic
from indexwire_engine.log import Log, LogError

_PROGRESS_KEY = "progress"
_FIRST_LOOK_BACK = 256
_REMEMBERED_NAMES = 10_000
_MAX_PAUSE_MS = 60_000
_MAX_AHEAD_SECONDS = 60  # Of the log's clock, which on Kafka is that of whichever broker leads the partition.


class Owed(BaseModel):
    """The deferred output that is not in the log: that from this second on, but for its first so many on each topic."""

    second: int
    sent: dict[Topic, int] = {}


class Checkpoint(NamedTuple):
    published: int = 0  # The last second whose ticks are in the log.
    snapshot: bytes | None = None  # Compressed.
    whole: int = 0  # The last second of which all else is, too.
    release: str = RELEASE  # The one that calculated those seconds.


class _Progress(BaseModel, strict=True):
    type: Literal["progress"] = "progress"
    v: Literal[1] = 1
    second: int
    snapshot: str | None
    pause_ms: int = Field(0, ge=0, le=_MAX_PAUSE_MS)  # A snapshot or break comes next, and may take this long.
    after_break: bool = False  # The snapshot does not follow from the one before.
    owed: Owed | None = None
    release: str | None = None  # The one that calculated the second. Those before 0.3.0 did not say.


def shards_of(log: Log) -> list[Shard]:
    count = len(log.partitions(Topic.CHECKPOINTS))
    return [Shard(number, count) for number in range(count)]


def checkpoints_of(shard: Shard) -> Partition:
    return Partition(Topic.CHECKPOINTS, shard.number)


class Checkpointer:
    """Makes the records by which a shard goes on from a checkpoint."""

    def __init__(self, shard: Shard, snapshot: bytes | None, release: str) -> None:
        """The notes name the checkpoint's release until a snapshot of ours has replaced it."""
        self._shard = shard
        self._release = release
        self._snapshot_name = _name(snapshot) if snapshot else None

    def progress(
        self, second: int, owed: Owed | None = None, *, pause_seconds: float = 0, after_break: bool = False
    ) -> Entry:
        owed = owed if owed and owed.second <= second else None
        pause_ms = min(round(pause_seconds * 1000), _MAX_PAUSE_MS)
        note = _Progress(
            second=second,
            snapshot=self._snapshot_name,
            pause_ms=pause_ms,
            after_break=after_break,
            owed=owed,
            release=self._release,
        )
        value = note.model_dump_json(
            exclude={name for name in ("pause_ms", "after_break", "owed") if not getattr(note, name)}
        )
        return Entry(Topic.CHECKPOINTS, value.encode(), _PROGRESS_KEY, self._shard.number)

    def snapshot(self, packed: bytes, second: int, *, after_break: bool = False) -> list[Entry]:
        self._snapshot_name, self._release = _name(packed), RELEASE
        parts = enumerate(split_packed(packed))
        entries = [Entry(Topic.CHECKPOINTS, part, f"snapshot/{n}", self._shard.number) for n, part in parts]
        return [*entries, self.progress(second, after_break=after_break)]


def restore(log: Log, shard: Shard, snapshot: bytes | None) -> Calculator:
    """A snapshot keeps its own market partitions: only a break adds to them."""
    if snapshot is None:
        return Calculator(len(log.partitions(Topic.MARKET)), None, shard)
    try:
        with as_refusal():
            return Calculator(1, open_blob(snapshot), shard)
    except ValueError as error:
        raise LogError(f"the snapshot of shard {shard.number} cannot be read: {first_cause(error)}") from None


async def last_checkpoint(log: Log, shard: Shard, before_offset: int | None = None) -> Checkpoint:
    checkpoints = await Checkpoints.read(log, shard, before_offset)
    return Checkpoint(checkpoints.published, checkpoints.snapshot, checkpoints.owed.second - 1, checkpoints.release)


async def snapshots(log: Log, shard: Shard, start: int = 0) -> AsyncGenerator[bytes, None]:
    """The kept snapshots from an offset on, oldest first, for `restore`."""
    checkpoints = Checkpoints()
    async with aclosing(log.scan(checkpoints_of(shard), start)) as batches:
        async for records in batches:
            for snapshot in checkpoints.add(records):
                yield snapshot


class Checkpoints:
    """What a stretch of a shard's checkpoints says."""

    def __init__(self, offset: int = 0) -> None:
        self.offset = offset  # Of the next record.
        self.snapshot: bytes | None = None
        self.snapshot_second = 0  # 0 if the next one should not wait.
        self.breaks = 0
        self.noted_ns = 0  # When the last note was appended.
        self.paused_until = 0.0  # On the monotonic clock.
        self._confirmed = 0
        self._claimed = 0  # By any note at all.
        self._owed: Owed | None = None
        self._release: str | None = RELEASE
        self._joiner = BlobJoiner()
        self._unnamed: dict[str | None, bytes] = {}
        self._names: deque[str | None] = deque(maxlen=_REMEMBERED_NAMES)  # The latest first.

    @classmethod
    async def read(cls, log: Log, shard: Shard, before_offset: int | None = None) -> Self:
        """Reads back from the end to the last snapshot, so it takes no longer as the log ages."""
        first, end = await log.bounds(checkpoints_of(shard))
        end = end if before_offset is None else min(end, before_offset)
        look_back = _FIRST_LOOK_BACK
        while True:
            checkpoints = cls(start := max(first, end - look_back))
            async for records in log.scan(checkpoints_of(shard), start, end):
                checkpoints.add(records)
            if checkpoints.snapshot or start == first:
                checkpoints.offset = end
                return checkpoints
            look_back *= 4

    @property
    def published(self) -> int:
        return self._confirmed if self.snapshot else self._claimed

    @property
    def owed(self) -> Owed:
        return self._owed or Owed(second=self.published + 1)

    @property
    def release(self) -> str:
        """The one that calculated the last published second; ours if there is none."""
        self._release = self._release or _unnamed_release(self.snapshot)
        return self._release

    def add(self, records: Sequence[Record]) -> list[bytes]:
        """The snapshots that these records are the first to vouch for."""
        vouched = [self._add(record) for record in records if record.offset >= self.offset]
        self.offset = max([self.offset, *(record.offset + 1 for record in records[-1:])])
        return list(filter(None, vouched))

    def _add(self, record: Record) -> bytes | None:
        if record.key != _PROGRESS_KEY:
            if packed := self._joiner.add(record.value):
                self._unnamed[_name(packed)] = packed
            return None
        try:
            note = _Progress.model_validate_json(record.value)
        except ValidationError:
            return None
        if note.second > record.appended_ns // SECOND_NS + _MAX_AHEAD_SECONDS:
            return None
        self._claimed, self.noted_ns = max(self._claimed, note.second), record.appended_ns
        if vouched := self._unnamed.get(note.snapshot):
            self.snapshot, self._unnamed = vouched, {}
            self.snapshot_second = 0 if note.after_break else note.second
            self.breaks += note.after_break
        if is_confirmed := bool(vouched or (note.snapshot and note.snapshot in self._names)):
            self._confirmed = max(self._confirmed, note.second)
        if note.second == self.published:
            if is_confirmed or not self.snapshot:
                self._owed, self._release = note.owed, note.release
            self.paused_until = time.monotonic() + note.pause_ms / 1000 if note.pause_ms else 0
        if not self._names or self._names[0] != note.snapshot:
            self._names.appendleft(note.snapshot)
        return vouched


def _unnamed_release(snapshot: bytes | None) -> str:
    with suppress(ValueError):  # Restoring it says what is wrong.
        if snapshot and orjson.loads(open_blob(snapshot)).get("v") == 1:
            return "0.1.0"
    return "0.2.0"


def _name(snapshot: bytes) -> str:
    return hashlib.sha256(snapshot).hexdigest()[:16]
