"""The embedded log: one SQLite file in WAL mode, which several processes may use at once.

Writes wait for a lock and for the disk, so they run on a thread. Reads in WAL mode wait for no writer and come in
small batches, so they run on the event loop, which is quicker than handing each row over from a thread.
"""

import asyncio
import logging
import sqlite3
import time
from collections.abc import AsyncGenerator, Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.formats.records import Bounds, Entry, Partition, Record, Topic
from indexwire_engine.log.interface import Log, LogError, LogUnavailableError, Membership, Reader, Writer
from indexwire_engine.log.routing import Layout, past_the_end
from indexwire_engine.log.sqlite import file as sqlite_file
from indexwire_engine.log.sqlite.owner import SqliteMembership
from indexwire_engine.log.sqlite.tables import Tables

logger = logging.getLogger(__name__)

T = TypeVar("T")

_POLL_SECONDS = 0.02  # How soon a reader sees what another process wrote.
_RETRY_SECONDS = 0.002
_EXPIRY_PAUSE_SECONDS = 0.005  # Between steps, so that other processes get the write lock.
_CLOSE_SECONDS = 2.0


class SqliteLog(Log):
    def __init__(
        self,
        path: Path,
        *,
        retention_seconds: float = 72 * 3600,
        max_bytes: int = 4 * 2**30,
        market_partitions: int = 1,
        clock_ns: Callable[[], int] = time.time_ns,
        create: bool = True,
        timeout_seconds: float = 10.0,
    ) -> None:
        """`market_partitions` counts only when the file is made; after that the file decides."""
        self._path = path
        self._retention_ns = int(retention_seconds * SECOND_NS)
        self._max_bytes = max_bytes
        self._layout = Layout(market_partitions)
        self._clock_ns = clock_ns
        self._create = create
        self._timeout_seconds = timeout_seconds
        self._thread: ThreadPoolExecutor | None = None
        self._stores: tuple[Tables, Tables] | None = None  # For reading, and for writing.
        self._written = asyncio.Event()
        # Apart, because a log on a full disk still reads, and that must not make it look well.
        self._reads_work = self._writes_work = False

    async def open(self) -> None:
        if self._stores:
            return
        self._thread = self._thread or ThreadPoolExecutor(1, thread_name_prefix="sqlite-log")
        self._stores = await self._on_thread(self._connect)
        self._layout = self._stores[0].layout
        self._reads_work = self._writes_work = True

    async def close(self) -> None:
        thread, stores = self._thread, self._stores
        self._thread = self._stores = None
        if thread and stores:
            stores[0].close()
            # The last connection to close copies the write-ahead log into the file; the thread can finish that alone.
            await asyncio.wait([asyncio.wrap_future(thread.submit(stores[1].close))], timeout=_CLOSE_SECONDS)
        if thread:
            thread.shutdown(wait=False)

    @property
    def available(self) -> bool:
        return self._stores is not None and self._reads_work and self._writes_work

    def partitions(self, topic: Topic) -> list[Partition]:
        return self._layout.partitions(topic)

    async def append(self, entries: Sequence[Entry]) -> None:
        if entries:
            await self._write_entries(entries, None)

    async def writer(self, name: str) -> Writer:
        epoch = await self._write(lambda tables: tables.take_name(name))
        return _SqliteWriter(self, name, epoch)

    def join(self) -> Membership:
        return SqliteMembership(self._path)

    async def reader(self, offsets: Mapping[Partition, int]) -> Reader:
        for partition, offset in offsets.items():
            if offset > (end := (await self.bounds(partition)).end):
                raise past_the_end(partition, offset, end)
        return _SqliteReader(self, offsets)

    async def bounds(self, partition: Partition) -> Bounds:
        self._layout.require([partition])
        return await self._read(lambda tables: tables.bounds(partition))

    async def scan(
        self, partition: Partition, start: int = 0, end: int | None = None
    ) -> AsyncGenerator[Sequence[Record], None]:
        present_end = (await self.bounds(partition)).end
        end = present_end if end is None else min(end, present_end)
        while records := await self._read(partial(Tables.read, partition=partition, start=start, end=end)):
            start = records[-1].offset + 1
            yield records

    async def expire(self, keep_from: Mapping[Partition, int]) -> None:
        before_ns = self._clock_ns() - self._retention_ns
        while step := await self._read(lambda tables: tables.next_to_expire(before_ns, self._max_bytes, keep_from)):
            await self._write(partial(Tables.delete, last_offsets=step))
            await asyncio.sleep(_EXPIRY_PAUSE_SECONDS)
        if (used_bytes := await self._read(Tables.used_bytes)) > self._max_bytes:
            logger.warning(
                "%s holds %d bytes that may not expire, over its limit of %d, so it keeps no history; raise the limit",
                self._path,
                used_bytes,
                self._max_bytes,
            )

    def _connect(self) -> tuple[Tables, Tables]:
        with ExitStack() as on_failure:
            create_as = self._layout if self._create else None
            writing = on_failure.enter_context(closing(sqlite_file.connect(self._path, create_as=create_as)))
            reading = on_failure.enter_context(closing(sqlite_file.connect(self._path)))
            stores = Tables(reading), Tables(writing)
            on_failure.pop_all()
        return stores

    def _open_stores(self) -> tuple[Tables, Tables]:
        if self._stores is None:
            raise LogError(f"the log {self._path} is not open")
        return self._stores

    async def _read(self, query: Callable[[Tables], T]) -> T:
        deadline = time.monotonic() + self._timeout_seconds
        await asyncio.sleep(0)  # A long catch-up must not starve other tasks.
        while True:
            try:
                result = query(self._open_stores()[0])
            except sqlite3.Error as error:
                if not sqlite_file.is_locked(error) or time.monotonic() > deadline:
                    self._reads_work = False
                    raise sqlite_file.explain(error, self._path) from error
                await asyncio.sleep(_POLL_SECONDS)  # Another process is recovering the file after a crash.
            else:
                self._reads_work = True
                return result

    async def _write_entries(self, entries: Sequence[Entry], holder: tuple[str, int] | None) -> None:
        routed = self._layout.route(entries)
        now_ns = self._clock_ns()
        await self._write(lambda tables: tables.write(routed, now_ns, holder))
        self._written.set()
        self._written = asyncio.Event()

    async def _write(self, change: Callable[[Tables], T]) -> T:
        try:
            result = await self._on_thread(partial(change, self._open_stores()[1]))
        except LogUnavailableError:
            self._writes_work = False
            raise
        self._writes_work = True
        return result

    async def _on_thread(self, work: Callable[[], T]) -> T:
        thread = self._thread
        deadline = time.monotonic() + self._timeout_seconds

        def work_when_unlocked() -> T:
            while True:
                try:
                    return work()
                except sqlite3.Error as error:
                    if not sqlite_file.is_locked(error) or time.monotonic() > deadline or self._thread is not thread:
                        raise sqlite_file.explain(error, self._path) from error
                    time.sleep(_RETRY_SECONDS)

        try:
            # The extra second lets the thread report a lock first, which is the more telling cause.
            async with asyncio.timeout(self._timeout_seconds + 1):
                return await asyncio.get_running_loop().run_in_executor(thread, work_when_unlocked)
        except TimeoutError:
            raise LogUnavailableError(
                f"the disk under the log {self._path} did not answer in {self._timeout_seconds:g} s"
            ) from None


class _SqliteWriter(Writer):
    def __init__(self, log: SqliteLog, name: str, epoch: int) -> None:
        self._log = log
        self._holder = name, epoch

    async def commit(self, entries: Sequence[Entry]) -> None:
        if entries:
            await self._log._write_entries(entries, self._holder)

    async def close(self) -> None:
        """It holds nothing but its epoch."""


class _SqliteReader(Reader):
    def __init__(self, log: SqliteLog, offsets: Mapping[Partition, int]) -> None:
        self._log = log
        self._offsets = dict(offsets)
        self._found_empty: object = None

    async def poll(
        self, timeout: float, only: Collection[Partition] | None = None
    ) -> dict[Partition, Sequence[Record]]:
        deadline = time.monotonic() + timeout
        wanted = [partition for partition in self._offsets if only is None or partition in only]
        while True:
            written = self._log._written  # Taken before reading, so that no write slips in between.
            batches = await self._log._read(partial(self._advance, wanted))
            remaining_seconds = deadline - time.monotonic()
            if batches or remaining_seconds <= 0:
                return dict(batches)
            with suppress(TimeoutError):
                async with asyncio.timeout(min(remaining_seconds, _POLL_SECONDS)):
                    await written.wait()

    async def close(self) -> None:
        """It holds nothing but its offsets."""

    def _advance(self, wanted: list[Partition], tables: Tables) -> dict[Partition, Sequence[Record]]:
        if (view := (tables, tables.version(), wanted)) == self._found_empty:  # One question, however many topics.
            return {}
        batches = {each: records for each in wanted if (records := tables.read(each, self._offsets[each]))}
        self._found_empty = None if batches else view
        self._offsets.update({partition: records[-1].offset + 1 for partition, records in batches.items()})
        return dict(batches)
