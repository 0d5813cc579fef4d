"""The embedded log's queries. They block, but none takes longer as the log grows."""

import heapq
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from itertools import chain, islice

from indexwire_engine.formats.records import RETENTION, Bounds, Entry, Partition, Record, Retention, Topic
from indexwire_engine.log.interface import FencedError
from indexwire_engine.log.routing import Layout
from indexwire_engine.log.sqlite.file import transaction

NO_END = 2**63 - 1

_READ_RECORDS = 1000
_READ_BYTES = 2**20
_EXPIRY_STEP_RECORDS = 1000
_EXPIRY_STEP_BYTES = 4 * 2**20
# A thread must win the GIL back after every statement, which is slow beside a busy event loop; so many rows share one.
_ROWS_PER_INSERT = 500


class Tables:
    """One connection to the file, for one thread at a time."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection
        self._ids = {
            Partition(topic, number): partition_id
            for topic in Topic
            for number, partition_id in connection.execute("SELECT number, id FROM partitions WHERE topic = ?", [topic])
        }
        self.layout = Layout(sum(partition.topic is Topic.MARKET for partition in self._ids))

    def close(self) -> None:
        self._db.close()

    def version(self) -> int:
        """It changes whenever another connection has written."""
        return int(self._db.execute("PRAGMA data_version").fetchone()[0])

    def bounds(self, partition: Partition) -> Bounds:
        first, end = self._db.execute(
            "SELECT (SELECT min(offset) FROM records WHERE partition_id = id), next_offset"
            " FROM partitions WHERE id = ?",
            (self._ids[partition],),
        ).fetchone()
        return Bounds(end if first is None else first, end)

    def read(self, partition: Partition, start: int, end: int = NO_END) -> list[Record]:
        """The first batch of records in [start, end)."""
        rows = self._db.execute(
            "SELECT offset, appended_ns, key, value FROM records"
            " WHERE partition_id = ? AND offset >= ? AND offset < ? ORDER BY offset LIMIT ?",
            (self._ids[partition], start, end, _READ_RECORDS),
        )
        records = []
        size = 0
        with closing(rows):  # A cursor left open would pin the write-ahead log.
            for row in rows:
                records.append(Record(*row))
                size += len(row[3])
                if size >= _READ_BYTES:
                    break
        return records

    def take_name(self, name: str) -> int:
        """Raise the epoch of a writer's name, and return it."""
        with transaction(self._db, durable=True):
            self._db.execute(
                "INSERT INTO writers VALUES (?, 1) ON CONFLICT (name) DO UPDATE SET epoch = epoch + 1", (name,)
            )
            return self._epoch(name)

    def write(self, routed: Mapping[Partition, Sequence[Entry]], now_ns: int, holder: tuple[str, int] | None) -> None:
        """Write all or nothing; with a `holder` (name and epoch), only if it still has its name."""
        durable = holder is not None or any(partition.topic is not Topic.MARKET for partition in routed)
        with transaction(self._db, durable=durable):
            if holder and self._epoch(holder[0]) != holder[1]:
                raise FencedError(f"a newer writer has taken the name {holder[0]!r}")
            for partition, entries in routed.items():
                self._insert(partition, entries, now_ns)

    def used_bytes(self) -> int:
        """The size of the file, less the free pages that new records will fill."""
        query = "SELECT (page_count - freelist_count) * page_size"
        query += " FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        return int(self._db.execute(query).fetchone()[0])

    def next_to_expire(self, before_ns: int, max_bytes: int, keep_from: Mapping[Partition, int]) -> dict[int, int]:
        """One step of retention, for `delete`: the oldest expiring records, while too old or short of room."""
        excess_bytes = self.used_bytes() - max_bytes
        last_offsets = {}
        freed_bytes = 0
        with ExitStack() as cursors:
            queues = [
                cursors.enter_context(closing(self._expiring(partition, keep_from.get(partition, NO_END))))
                for partition in self._ids
            ]
            for appended_ns, partition_id, offset, size in islice(heapq.merge(*queues), _EXPIRY_STEP_RECORDS):
                if freed_bytes >= _EXPIRY_STEP_BYTES or (appended_ns >= before_ns and freed_bytes >= excess_bytes):
                    break
                last_offsets[partition_id] = offset
                freed_bytes += size
        return last_offsets

    def delete(self, last_offsets: Mapping[int, int]) -> None:
        """Delete each partition's expiring records up to an offset."""
        with transaction(self._db, durable=False):
            self._db.executemany(
                "DELETE FROM records INDEXED BY expiring_records WHERE expiring AND partition_id = ? AND offset <= ?",
                last_offsets.items(),
            )

    def _expiring(self, partition: Partition, end: int) -> sqlite3.Cursor:
        return self._db.execute(
            "SELECT appended_ns, partition_id, offset, length(value) FROM records INDEXED BY expiring_records"
            " WHERE expiring AND partition_id = ? AND offset < ? ORDER BY offset",
            (self._ids[partition], end),
        )

    def _epoch(self, name: str) -> int:
        return int(self._db.execute("SELECT epoch FROM writers WHERE name = ?", (name,)).fetchone()[0])

    def _insert(self, partition: Partition, entries: Sequence[Entry], now_ns: int) -> None:
        partition_id = self._ids[partition]
        retention = RETENTION[partition.topic]
        (first,) = self._db.execute("SELECT next_offset FROM partitions WHERE id = ?", (partition_id,)).fetchone()
        latest_offsets: dict[str | None, int] = {}
        if retention is Retention.LATEST:
            latest_offsets = {entry.key: offset for offset, entry in enumerate(entries, first)}
            self._db.executemany(
                "UPDATE records INDEXED BY latest_records SET latest = 0, expiring = 1"
                " WHERE latest AND partition_id = ? AND key = ?",
                [(partition_id, key) for key in latest_offsets],
            )
        rows = []
        for offset, entry in enumerate(entries, first):
            latest = latest_offsets.get(entry.key) == offset
            expiring = entry.transient if retention is Retention.KEEP else not latest
            rows.append((partition_id, offset, now_ns, expiring, latest, entry.key, entry.value))
        # Before SQLite 3.32, a statement takes no more than 999 values.
        per_insert = min(_ROWS_PER_INSERT, self._db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER) // len(rows[0]))
        for start in range(0, len(rows), per_insert):
            chunk = rows[start : start + per_insert]
            values = ", ".join(["(?, ?, ?, ?, ?, ?, ?)"] * len(chunk))
            self._db.execute(f"INSERT INTO records VALUES {values}", list(chain.from_iterable(chunk)))
        self._db.execute("UPDATE partitions SET next_offset = ? WHERE id = ?", (first + len(rows), partition_id))
