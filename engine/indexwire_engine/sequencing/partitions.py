"""Reading one input partition: its records, checked and grouped into the segments that its cuts end."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import orjson
from msgspec import Struct
from msgspec.structs import replace

from indexwire_engine.common.problems import Problem
from indexwire_engine.common.times import EARLIEST_NS, SECOND_NS, parse_time
from indexwire_engine.formats.cuts import MAX_AHEAD_SECONDS
from indexwire_engine.formats.json_events import parse_event, refused_trade
from indexwire_engine.formats.packed import MARK, ROW_BYTES, as_rows, pack_event
from indexwire_engine.formats.records import Partition, Record, Topic
from indexwire_engine.sequencing.runs import PackedRun, has_json_events

# With no clock running, this much market data ends a segment by itself, so catching up needs bounded memory.
MAX_SEGMENT_BYTES = 16 * 2**20

_RUN_RECORDS = 5000  # Their objects fit the processor's cache.
_PACKED = bytes([MARK])
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_cut_time = lru_cache(maxsize=256)(parse_time)  # Each cut comes on every partition, from every clock.


@dataclass
class Position:
    """How far a partition has been applied: the next offset, and the last cut before it."""

    offset: int = 0
    cut: int = 0


class Segment(Struct):
    records: list[Record]
    end: Position


def _filling_cut(time_ns: Any) -> Any:
    """The second at which a full segment is cut, for an event's time or an array of them."""
    return time_ns // SECOND_NS - MAX_AHEAD_SECONDS


class InputPartition(ABC):
    def __init__(self, partition: Partition, position: Position, problems: list[Problem], after: int = 0) -> None:
        """Cuts up to the second `after` end no segment."""
        self.partition = partition
        self.position = position
        self.segments: deque[Segment] = deque()
        self.last_cut = max(position.cut, after)  # Read, though perhaps not yet applied.
        self._next_offset = position.offset
        self._open: list[Record] = []
        self._open_bytes = 0
        self._problems = problems

    def add(self, records: Sequence[Record]) -> None:
        for record in records:
            if record.offset >= self._next_offset:  # A record delivered twice counts once.
                self._next_offset = record.offset + 1
                try:
                    self._read(record)
                except MemoryError:
                    raise  # Our own lack: another replica would read the record.
                except Exception as error:
                    # A field that is too deep to spell out is refused in any case, so the stack's depth has no say.
                    cause = str(error) if isinstance(error, ValueError) else f"reading it raised {type(error).__name__}"
                    self._refuse("malformed", record, cause)

    def take(self) -> list[Record]:
        """The records of the next segment, which now count as applied."""
        segment = self.segments.popleft()
        self.position.offset, self.position.cut = segment.end.offset, segment.end.cut
        return segment.records

    @abstractmethod
    def _read(self, record: Record) -> None: ...

    def _read_json(self, record: Record) -> dict[str, Any] | None:
        """The record's fields, unless it is a cut."""
        fields = orjson.loads(record.value.removeprefix(_BYTE_ORDER_MARK))
        if not isinstance(fields, dict):
            raise ValueError("not a JSON object")
        if fields.get("type") != "cut":
            return fields
        if fields.get("v") != 1:
            raise ValueError("not a cut of version 1")
        time_ns = _cut_time(str(fields.get("time")))
        ahead_seconds = (time_ns - record.appended_ns) / SECOND_NS
        if ahead_seconds > MAX_AHEAD_SECONDS:
            self._refuse("ahead_of_log", record, f"a cut is {ahead_seconds:.1f} s ahead of the log's clock")
        else:
            self._cut(time_ns // SECOND_NS)
        return None

    def _cut(self, second: int) -> None:
        if second > self.last_cut and second * SECOND_NS >= EARLIEST_NS:
            self.segments.append(Segment(self._open, Position(self._next_offset, second)))
            self.last_cut, self._open, self._open_bytes = second, [], 0

    def _refuse(self, reason: str, record: Record, cause: str) -> None:
        topic, number = self.partition
        self._problems.append(Problem(reason, f"{topic} partition {number}, offset {record.offset}: {cause}"))


class MarketPartition(InputPartition):
    """Its segments hold packed records only: JSON events are packed as they are read, many to a record."""

    @classmethod
    def ends_at(cls, record: Record, position: Position) -> bool:
        """Whether this can be the record that ended a segment at that position, as a cut or by filling it."""
        probe = cls(Partition(Topic.MARKET), Position(), [])
        probe._open_bytes = MAX_SEGMENT_BYTES
        probe.add([record])
        return [segment.end for segment in probe.segments] == [position]

    def add(self, records: Sequence[Record]) -> None:
        for start in range(0, len(records), _RUN_RECORDS):
            some = records[start : start + _RUN_RECORDS]
            if has_json_events(some) and (run := PackedRun.of(some, self._next_offset)):
                self._add_run(run, some)
            else:
                self._add_each(list(some))

    def _add_run(self, run: PackedRun, records: Sequence[Record]) -> None:
        start = 0
        for stop in [*run.unusual, len(records)]:
            while start < stop:
                end = self._first_to_cut(run, start, stop)
                if start < end:
                    value, offset = run.rows[start:end].tobytes(), run.offsets.item(end - 1)
                    self._open.append(Record(offset, run.last_appended_ns, None, value))
                    self._next_offset, self._open_bytes = offset + 1, self._open_bytes + len(value)
                if end < stop:
                    super().add([records[end]])
                start = min(end + 1, stop)
            if stop < len(records):
                super().add([records[stop]])
            start = stop + 1

    def _first_to_cut(self, run: PackedRun, start: int, stop: int) -> int:
        """The first of these events that ends a segment by filling it, or else `stop`."""
        full = start + max(0, (MAX_SEGMENT_BYTES - self._open_bytes) // ROW_BYTES)
        if full >= stop:
            return stop
        later = np.flatnonzero(_filling_cut(run.earlier_ns[full:stop]) > self.last_cut)
        return full + int(later[0]) if len(later) else stop

    def _add_each(self, records: list[Record]) -> None:
        # A run of whole packed records, in order, needs nothing but keeping. Each other record is read by itself.
        start, next_offset, size = 0, self._next_offset, self._open_bytes
        for position, record in enumerate(records):
            offset, value = record.offset, record.value
            size += len(value)
            if (
                value
                and value[0] == MARK
                and not size % ROW_BYTES
                and next_offset <= offset
                and size <= MAX_SEGMENT_BYTES
            ):
                next_offset = offset + 1
                continue
            self._open += records[start:position]
            self._next_offset, self._open_bytes = next_offset, size - len(value)
            super().add(records[position : position + 1])
            start, next_offset, size = position + 1, self._next_offset, self._open_bytes
        self._open += records[start:]
        self._next_offset, self._open_bytes = next_offset, size

    def _read(self, record: Record) -> None:
        if record.value[:1] != _PACKED:
            # If it is no JSON at all, nothing more is known of it than this.
            fields: dict[str, Any] | None = {"type": "trade"} if b'"trade"' in record.value else {}
            try:
                if (fields := self._read_json(record)) is None:
                    return
                record = replace(record, value=pack_event(parse_event(fields), str(fields.get("feed") or "")))
            except Exception:
                self._open.append(replace(record, value=refused_trade(fields or {}, record.appended_ns)))
                raise
        elif len(record.value) % ROW_BYTES:
            raise ValueError(f"a packed record of {len(record.value)} bytes is not whole rows")
        self._open.append(record)
        self._open_bytes += len(record.value)
        if self._open_bytes > MAX_SEGMENT_BYTES:
            received_ns = int(as_rows(record.value)["received_ns"][-1])
            self._cut(_filling_cut(min(record.appended_ns, received_ns)))


class ControlPartition(InputPartition):
    def _read(self, record: Record) -> None:
        if self._read_json(record) is not None:
            self._open.append(replace(record, value=record.value.removeprefix(_BYTE_ORDER_MARK)))
