"""The log on Apache Kafka."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator, Mapping, Sequence
from contextlib import closing
from functools import partial

from indexwire_engine.common.tasks import between_ticks
from indexwire_engine.formats.records import ADDED_TOPICS, Bounds, Entry, Partition, Record, Topic
from indexwire_engine.log.interface import Log, LogError, LogUnavailableError, Membership, Reader, Writer
from indexwire_engine.log.kafka.cluster import Cluster
from indexwire_engine.log.kafka.errors import CLIENT_ERRORS, explain
from indexwire_engine.log.kafka.group import KafkaMembership
from indexwire_engine.log.kafka.reader import Cursor, KafkaReader, ask_bounds
from indexwire_engine.log.kafka.settings import KafkaSettings
from indexwire_engine.log.kafka.topics import prepare_topics
from indexwire_engine.log.kafka.writer import Appender, KafkaWriter, start_producer
from indexwire_engine.log.routing import Layout, past_the_end

logger = logging.getLogger(__name__)

_WATCH_SECONDS = 1.0

_Client = KafkaReader | KafkaWriter | KafkaMembership


class KafkaLog(Log):
    def __init__(self, settings: KafkaSettings, *, retention_seconds: float = 72 * 3600, create: bool = True) -> None:
        """Without `create`, no topic is made or changed. A market topic that exists keeps its partitions."""
        self._settings = settings
        self._retention_ms = int(retention_seconds * 1000)
        self._create = create
        self._layout = Layout(settings.market_partitions, settings.shards or 1)
        self._cluster: Cluster | None = None
        self._appender: Appender | None = None
        self._watcher: asyncio.Task[None] | None = None
        self._handed_out: list[_Client] = []

    async def open(self) -> None:
        if self._watcher:
            return
        cluster = self._cluster = self._cluster or Cluster(self._settings)
        min_in_sync = await self._prepare(cluster)
        found, asked = len(cluster.placements[Topic.MARKET]), self._settings.market_partitions
        if self._create and found != asked:
            logger.warning("%s keeps its %d partitions; the setting is %d", cluster.names[Topic.MARKET], found, asked)
        self._layout = Layout(found, len(cluster.placements[Topic.SHARDS]))
        self._appender = Appender(cluster)
        self._watcher = asyncio.create_task(self._watch(cluster, min_in_sync))
        cluster.available = self._unfitness(cluster, min_in_sync) is None

    async def close(self) -> None:
        cluster, appender, watcher = self._cluster, self._appender, self._watcher
        self._cluster = self._appender = self._watcher = None
        if cluster:
            cluster.close()
        if appender and watcher:
            watcher.cancel()
            await asyncio.gather(asyncio.wait([watcher]), appender.close(), *(it.close() for it in self._handed_out))

    @property
    def available(self) -> bool:
        return self._cluster is not None and self._cluster.available

    def partitions(self, topic: Topic) -> list[Partition]:
        return self._layout.partitions(topic)

    async def append(self, entries: Sequence[Entry]) -> None:
        if routed := self._layout.route(entries):
            await self._opened()[1].append(routed)

    async def writer(self, name: str) -> Writer:
        cluster, _ = self._opened()
        async with cluster.call(f"take the name {name!r}"):
            producer = await start_producer(cluster, f"{self._settings.prefix}.{name}")
        writer = KafkaWriter(cluster, self._layout, name, producer)
        self._close_with_log(writer)
        return writer

    def join(self) -> Membership:
        self._opened()
        membership = KafkaMembership(self._settings, len(self.partitions(Topic.SHARDS)))
        self._close_with_log(membership)
        return membership

    async def reader(self, offsets: Mapping[Partition, int]) -> Reader:
        for partition, offset in offsets.items():
            if offset > (end := (await self.bounds(partition)).end):
                raise past_the_end(partition, offset, end)
        reader = KafkaReader(self._opened()[0], offsets)
        self._close_with_log(reader)
        return reader

    async def bounds(self, partition: Partition) -> Bounds:
        self._layout.require([partition])
        cluster, _ = self._opened()
        if self._lacks(cluster, partition.topic):
            return Bounds(0, 0)
        doing = f"find the end of {cluster.names[partition.topic]}"
        return await cluster.retry(doing, partial(ask_bounds, cluster, partition))

    async def scan(
        self, partition: Partition, start: int = 0, end: int | None = None
    ) -> AsyncGenerator[Sequence[Record], None]:
        first, present_end = await self.bounds(partition)
        end = present_end if end is None else min(end, present_end)
        cluster, _ = self._opened()
        with closing(Cursor(cluster, partition, max(start, first))) as cursor:
            while (offset := cursor.offset) < end:
                deadline = time.monotonic() + self._settings.timeout_seconds
                while not (records := await cursor.fetch()) and cursor.offset == offset:
                    if time.monotonic() > deadline:
                        # Committed records may lie behind it, so stopping here would pass off a part as the whole.
                        raise LogUnavailableError(
                            f"an open transaction or a quota holds back {cluster.names[partition.topic]} at {offset}"
                        )
                if records and records[-1].offset >= end:
                    records = [record for record in records if record.offset < end]
                if records:
                    yield records

    async def expire(self, keep_from: Mapping[Partition, int]) -> None:
        """The brokers apply retention."""

    def _lacks(self, cluster: Cluster, topic: Topic) -> bool:
        """Whether this is an earlier release's log, to which no engine has yet added that topic."""
        return not self._create and topic in ADDED_TOPICS and topic not in cluster.placements

    def _close_with_log(self, client: _Client) -> None:
        self._handed_out = [*(earlier for earlier in self._handed_out if not earlier.closed), client]

    def _opened(self) -> tuple[Cluster, Appender]:
        if self._cluster is None or self._appender is None:
            raise LogError(f"the log on Kafka at {self._settings.servers} is not open")
        return self._cluster, self._appender

    async def _prepare(self, cluster: Cluster) -> dict[Topic, int]:
        preparing = partial(prepare_topics, cluster, self._retention_ms, create=self._create)
        return await cluster.retry("open the log", preparing)

    async def _watch(self, cluster: Cluster, min_in_sync: Mapping[Topic, int]) -> None:
        """Keep `available` and the partitions' leaders current, even while nothing is read or written."""
        reported, is_market_new = None, False
        while True:
            await asyncio.sleep(between_ticks(_WATCH_SECONDS))
            try:
                await cluster.refresh()
                found = len(cluster.placements.get(Topic.MARKET, ()))
                is_market_new |= cluster.market_was_replaced or found != len(self.partitions(Topic.MARKET))
                if is_market_new and found:
                    min_in_sync, is_market_new = await self._take_up_market(cluster, found), False
                problem = self._unfitness(cluster, min_in_sync)
            except (LogError, LogUnavailableError) as error:
                problem = str(error)
            except CLIENT_ERRORS as error:
                problem = str(explain(error, "no broker answers"))
            cluster.available = problem is None
            if problem and not reported:
                logger.warning("Kafka at %s is unavailable: %s", self._settings.servers, problem)
            elif reported and not problem:
                logger.info("Kafka at %s is available again", self._settings.servers)
            reported = problem

    async def _take_up_market(self, cluster: Cluster, partitions: int) -> dict[Topic, int]:
        """Somebody has added partitions or made the topic anew, perhaps with the brokers' defaults."""
        min_in_sync = await self._prepare(cluster)
        cluster.market_was_replaced = False
        self._layout = Layout(partitions, len(self.partitions(Topic.SHARDS)))
        logger.warning("%s has changed, and now has %d partitions", cluster.names[Topic.MARKET], partitions)
        return min_in_sync

    def _unfitness(self, cluster: Cluster, min_in_sync: Mapping[Topic, int]) -> str | None:
        for topic, name in cluster.names.items():
            if self._lacks(cluster, topic):
                continue
            placements = cluster.placements.get(topic, {})
            if len(placements) != (expected := len(self.partitions(topic))):
                return f"{name} has {len(placements)} partitions, and had {expected} when the log was opened"
            for leader, replicas, replicas_in_sync in placements.values():
                if leader is None or replicas_in_sync < min(replicas, min_in_sync.get(topic, 1)):
                    return f"{name} has no leader, or too few replicas in sync"
        return None
