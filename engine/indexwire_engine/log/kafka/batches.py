"""The committed records in the batches that a fetch brings."""

import logging
from typing import Any, NamedTuple

import numpy as np
from aiokafka.errors import CorruptRecordException, UnsupportedCodecError
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords

from indexwire_engine.common.metrics import UNREADABLE_BATCHES
from indexwire_engine.common.times import MILLISECOND_NS
from indexwire_engine.formats.records import RecordColumns, Topic

logger = logging.getLogger(__name__)

_APPEND_TIME = 1


class Unpacked(NamedTuple):
    records: RecordColumns
    next_offset: int
    last_batch: tuple[int, int] | None  # Its last offset and its checksum.


def unpack_batches(data: bytes, aborted: list[tuple[int, int]], start: int, topic: Topic, name: str) -> Unpacked:
    """`aborted` holds a producer and a first offset for each aborted transaction; each runs to its marker."""
    upcoming = sorted(aborted, key=lambda transaction: transaction[1], reverse=True)
    aborting: set[int] = set()
    columns, batches, last_batch = _Columns(), MemoryRecords(data), None
    while (batch := batches.next_batch()) is not None:
        if not batch.validate_crc():
            raise CorruptRecordException(f"{name} at offset {start}")
        while upcoming and upcoming[-1][1] < batch.next_offset:
            aborting.add(upcoming.pop()[0])
        if batch.is_control_batch:
            # Compaction can leave a control batch with no marker in it.
            if any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in batch):
                aborting.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in aborting):
            columns.add(batch, _readable(batch, topic, name), start)
        start, last_batch = max(start, batch.next_offset), (batch.next_offset - 1, batch.crc)
    return Unpacked(columns.records(), start, last_batch)


def _readable(batch: Any, topic: Topic, name: str) -> list[Any]:
    found: list[Any] = []
    try:
        found.extend(batch)  # Those before a failure are kept.
    except (UnsupportedCodecError, MemoryError):
        raise  # Our own lack: another reader would see these records, so skipping them would change numbers.
    except Exception as error:  # Each codec has its own errors. The checksum held, so it was written this way.
        UNREADABLE_BATCHES.labels(topic).inc()
        logger.error("%s: skipped the undecodable end of the batch at %d: %r", name, batch.base_offset, error)
    return found


class _Columns:
    def __init__(self) -> None:
        self._runs: list[tuple[int, int, int]] = []  # Of records in a row with one time: offset, time and count.
        self._keys: list[bytes | None] = []
        self._values: list[bytes] = []

    def add(self, batch: Any, found: list[Any], start: int) -> None:
        first = batch.base_offset
        if batch.timestamp_type == _APPEND_TIME and start <= first == batch.next_offset - len(found):  # Nearly all.
            self._runs.append((first, batch.max_timestamp, len(found)))
        else:
            found = [record for record in found if record.offset >= start]
            self._runs += [(record.offset, record.timestamp, 1) for record in found]
        self._keys += [record.key for record in found]
        self._values += [record.value or b"" for record in found]

    def records(self) -> RecordColumns:
        firsts, times_ms, counts = np.array(self._runs, np.int64).reshape(-1, 3).T
        offsets = (firsts + counts - counts.cumsum()).repeat(counts) + np.arange(len(self._values))
        return RecordColumns(offsets, (times_ms * MILLISECOND_NS).repeat(counts), self._keys, self._values)
