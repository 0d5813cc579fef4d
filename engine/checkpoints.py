"""The checkpoints topic: snapshots of the calculator, and with every commit the last second that was published.

A restart restores the last snapshot, calculates again from there, and publishes only what lies past that second.
"""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import NamedTuple

import orjson

from engine.blobs import BlobJoiner, open_blob, split_blob
from engine.calculator import Calculator
from engine.log import Log, LogError
from engine.records import Entry, Partition, Record, Topic
from engine.validation import first_cause

CHECKPOINTS = Partition(Topic.CHECKPOINTS)

_PROGRESS_KEY = "progress"
_FIRST_LOOK_BACK = 256


class Checkpoint(NamedTuple):
    calculator: Calculator
    published: int  # The last second whose output is in the log.


def progress_entry(second: int) -> Entry:
    return Entry(Topic.CHECKPOINTS, orjson.dumps({"type": "progress", "v": 1, "second": second}), _PROGRESS_KEY)


def snapshot_entries(snapshot: bytes) -> list[Entry]:
    return [Entry(Topic.CHECKPOINTS, part, f"snapshot/{number}") for number, part in enumerate(split_blob(snapshot))]


def restore(log: Log, packed_snapshot: bytes | None) -> Calculator:
    try:
        return Calculator(len(log.partitions(Topic.MARKET)), packed_snapshot and open_blob(packed_snapshot))
    except ValueError as error:
        raise LogError(f"the calculator's snapshot cannot be read: {first_cause(error)}") from None


async def last_checkpoint(log: Log, before_offset: int | None = None) -> Checkpoint:
    """Reads back from the end, so it takes no longer as the log ages. An empty log gives a new calculator."""
    first, end = await log.bounds(CHECKPOINTS)
    end = end if before_offset is None else min(end, before_offset)
    look_back = _FIRST_LOOK_BACK
    while True:
        start = max(first, end - look_back)
        joiner, snapshot, published = BlobJoiner(), None, 0
        async for records in log.scan(CHECKPOINTS, start, end):
            for record in records:
                snapshot = _join(joiner, record) or snapshot
                published = max(published, _progress(record))
        if snapshot or start == first:
            calculator = restore(log, snapshot)
            return Checkpoint(calculator, max(published, calculator.second))
        look_back *= 4


async def snapshots(log: Log, start: int = 0) -> AsyncGenerator[bytes, None]:
    """The kept snapshots from an offset on, oldest first, for `restore`."""
    joiner = BlobJoiner()
    async with aclosing(log.scan(CHECKPOINTS, start)) as batches:
        async for records in batches:
            for record in records:
                if snapshot := _join(joiner, record):
                    yield snapshot


def _join(joiner: BlobJoiner, record: Record) -> bytes | None:
    try:
        return joiner.add(record.value)
    except ValueError as error:
        raise LogError(f"the calculator's snapshot cannot be read: {error}") from None


def _progress(record: Record) -> int:
    try:
        second = orjson.loads(record.value)["second"] if record.key == _PROGRESS_KEY else 0
    except (ValueError, KeyError, TypeError):
        return 0
    # No second is published before the log's clock reaches it; a record that says otherwise would silence us.
    return second if isinstance(second, int) and second <= record.appended_ns // 10**9 + 60 else 0
