"""Reads committed records from Kafka, with one connection and one fetch in flight for each partition.

aiokafka's consumer puts all of a broker's partitions in one fetch, so a partition that was busy or held back when the
fetch left waits for the quiet ones to time out. It also retries for ever in silence. Hence our own fetches.
"""

import asyncio
import logging
import time
from collections.abc import Collection, Mapping, Sequence
from functools import partial

from aiokafka.errors import OffsetOutOfRangeError
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest, OffsetResetStrategy
from aiokafka.record.memory_records import MemoryRecords

from indexwire_engine.common.metrics import HELD_BACK
from indexwire_engine.formats.records import Bounds, Partition, Record, Topic
from indexwire_engine.log.interface import LogError, Reader, ReplacedError
from indexwire_engine.log.kafka.batches import unpack_batches
from indexwire_engine.log.kafka.cluster import Channel, Cluster
from indexwire_engine.log.kafka.errors import raise_for_code
from indexwire_engine.log.routing import past_the_end

logger = logging.getLogger(__name__)

_READ_UNCOMMITTED = 0
_READ_COMMITTED = 1
_FETCH_BYTES = 2**20  # A larger batch still comes, alone.
_MARKET_FETCH_BYTES = 4 * 2**20  # In catching up, each fetch costs a commit.
_FETCH_WAIT_MS = 250  # Only an empty answer waits this long.
_INTERRUPTION_SECONDS = 0.5
_LONG_HOLD_SECONDS = 2


async def ask_bounds(cluster: Cluster, partition: Partition) -> Bounds:
    """The end is the high watermark. The last stable offset will not do: it moves only some time after a commit has
    returned, and any open transaction holds it behind records that others have committed since."""
    name = cluster.names[partition.topic]
    offsets = []
    for which in (OffsetResetStrategy.EARLIEST, OffsetResetStrategy.LATEST):
        request = OffsetRequest(-1, _READ_UNCOMMITTED, [(name, [(partition.number, which)])])
        ((_, ((_, code, _, offset),)),) = (await cluster.ask(cluster.leader(partition), request)).topics
        raise_for_code(code, name)
        offsets.append(offset)
    return Bounds(*offsets)


class Cursor:
    """A position in one partition."""

    def __init__(self, cluster: Cluster, partition: Partition, offset: int) -> None:
        self.offset = max(offset, 0)
        self._cluster = cluster
        self._partition = partition
        self._name = cluster.names[partition.topic]
        self._channel: Channel | None = None
        self._last_batch: tuple[int, int] | None = None  # Of the market topic: its last offset and its checksum.
        self._answered_at = 0.0
        self._held: tuple[int, float] | None = None  # Where an open transaction begins, and since when we know.
        self._is_held_long = False

    async def fetch(self) -> Sequence[Record]:
        """One fetch. It may move the offset and yet bring nothing, past markers, aborted records and holes."""
        try:
            return await self._cluster.retry(f"read {self._name}", self._fetch_once)
        except ReplacedError:
            self._cluster.market_was_replaced |= self._partition.topic is Topic.MARKET
            raise

    def close(self) -> None:
        self._note_hold(None)
        if self._channel:
            self._channel.close()

    async def _fetch_once(self) -> Sequence[Record]:
        leader = self._cluster.leader(self._partition)
        if self._channel is None or self._channel.address != leader:
            self.close()
            self._channel = Channel(leader, self._cluster.client_options)
        # Kafka's offsets do not say which topic of a name they belong to. After any interruption it may be a new one.
        expected = self._last_batch if time.monotonic() - self._answered_at > _INTERRUPTION_SECONDS else None
        self._answered_at, start = 0, expected[0] if expected else self.offset
        size = _MARKET_FETCH_BYTES if self._partition.topic is Topic.MARKET else _FETCH_BYTES
        wanted = [(self._name, [(self._partition.number, start, size)])]
        response = await self._channel.ask(FetchRequest(_FETCH_WAIT_MS, 1, size, _READ_COMMITTED, wanted))
        raise_for_code(response.error_code, self._name)
        if not response.topics:  # How a broker answers a client that is over its quota.
            await asyncio.sleep(min(response.throttle_time_ms, _FETCH_WAIT_MS) / 1000)
            return []
        ((_, ((_, code, end, stable_end, _, aborted, *_, data),)),) = response.topics
        if code == OffsetOutOfRangeError.errno:
            first, end = await ask_bounds(self._cluster, self._partition)
            if self.offset > end:
                raise past_the_end(self._partition, self.offset, end)
            self.offset, self._last_batch = max(self.offset, first), None if first > start else self._last_batch
            return []
        raise_for_code(code, self._name)
        self._note_hold(stable_end if 0 <= stable_end < end else None)
        if expected:
            batch = MemoryRecords(data or b"").next_batch()
            if batch is None:
                return []  # A broker that has just started shows less than it holds, until its replicas are back.
            if (batch.next_offset - 1, batch.crc) != expected:
                raise ReplacedError(self._partition, f"another record lies at offset {start}")
        self._answered_at = time.monotonic()
        return self._unpack(data or b"", aborted or [])

    def _note_hold(self, offset: int | None) -> None:
        """`offset` is where the oldest open transaction begins."""
        gauge = partial(HELD_BACK.labels, *self._partition)
        if offset is None or not self._held or self._held[0] != offset:
            if self._is_held_long:
                gauge().set(0)
            self._held, self._is_held_long = None if offset is None else (offset, time.monotonic()), False
        elif (seconds := time.monotonic() - self._held[1]) > _LONG_HOLD_SECONDS:
            gauge().set(seconds)
            if not self._is_held_long:
                logger.warning(
                    "%s partition %d: a producer's open transaction at offset %d holds back all later records",
                    *(self._name, self._partition.number, offset),
                )
            self._is_held_long = True

    def _unpack(self, data: bytes, aborted: list[tuple[int, int]]) -> Sequence[Record]:
        unpacked = unpack_batches(data, aborted, self.offset, self._partition.topic, self._name)
        self.offset = unpacked.next_offset
        if self._partition.topic is Topic.MARKET:
            self._last_batch = unpacked.last_batch or self._last_batch
        return unpacked.records


class KafkaReader(Reader):
    def __init__(self, cluster: Cluster, offsets: Mapping[Partition, int]) -> None:
        self._cursors = {partition: Cursor(cluster, partition, offset) for partition, offset in offsets.items()}
        # A fetch outlives the poll that began it and keeps its records until asked, so a poll can be cancelled.
        self._fetches: dict[Partition, asyncio.Task[Sequence[Record]]] = {}
        self.closed = False

    async def poll(
        self, timeout: float, only: Collection[Partition] | None = None
    ) -> dict[Partition, Sequence[Record]]:
        self._require_open()
        wanted = [partition for partition in self._cursors if only is None or partition in only]
        if not wanted:
            await asyncio.sleep(timeout)
            return {}
        fetches = {partition: self._fetch(partition) for partition in wanted}
        await asyncio.wait(fetches.values(), timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
        self._require_open()
        done = {partition: fetch for partition, fetch in fetches.items() if fetch.done()}
        # Failures go first, or a busy partition would hide them; the others' records wait for the next poll.
        failed = {partition: fetch for partition, fetch in done.items() if fetch.exception()}
        for partition in failed or done:
            del self._fetches[partition]
            self._fetch(partition)
        return {partition: fetch.result() for partition, fetch in (failed or done).items()}

    async def close(self) -> None:
        self.closed = True
        for fetch in self._fetches.values():
            fetch.cancel()
        await asyncio.gather(*self._fetches.values(), return_exceptions=True)
        self._fetches.clear()
        for cursor in self._cursors.values():
            cursor.close()

    def _require_open(self) -> None:
        if self.closed:
            raise LogError("the reader is not open")

    def _fetch(self, partition: Partition) -> asyncio.Task[Sequence[Record]]:
        if partition not in self._fetches:
            self._fetches[partition] = asyncio.create_task(_next_records(self._cursors[partition]))
        return self._fetches[partition]


async def _next_records(cursor: Cursor) -> Sequence[Record]:
    while not (records := await cursor.fetch()):
        pass
    return records
