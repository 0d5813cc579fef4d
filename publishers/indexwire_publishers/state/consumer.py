"""Reading topics from given offsets on, through outages, and knowing how far that has got."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import aclosing, suppress
from functools import partial
from typing import TypeVar

from indexwire_engine.common.tasks import between_ticks
from indexwire_engine.formats.records import Partition, Record, Topic
from indexwire_engine.log.interface import Log, LogUnavailableError, Reader
from indexwire_publishers import metrics

logger = logging.getLogger(__name__)

T = TypeVar("T")
Batch = dict[Topic, list[Record]]

_POLL_SECONDS = 1.0
_RETRY_SECONDS = 0.5
# A write to history costs a page for each index, whether it brings that index one tick or several.
_REST_SECONDS = 5.0
_TRAILING_POLLS = 70


async def patiently(attempt: Callable[[], Awaitable[T]]) -> T:
    """Try until the log answers."""
    while True:
        try:
            return await attempt()
        except LogUnavailableError as error:
            logger.warning("the publisher waits for the log: %s", error)
            await asyncio.sleep(_RETRY_SECONDS)


class Consumer:
    def __init__(self, name: str, log: Log, *, leader: "Consumer | None" = None) -> None:
        """With a `leader`, it takes large batches, and rests between them unless someone is waiting for it."""
        self.offsets: dict[Topic, int] = {}  # Everything before them has been applied.
        self.caught_up = asyncio.Event()  # With the log as it stood at the start.
        self._name = name
        self._log = log
        self._leader = leader
        self._polls_per_batch = _TRAILING_POLLS if leader else 1
        self._wanted = asyncio.Event()
        self._resting = False
        self._advanced = asyncio.Event()
        self._checking_end = asyncio.Lock()
        self._end_reached_as_of = 0.0

    async def follow(self, offsets: Mapping[Topic, int], apply: Callable[[Batch], Awaitable[None]]) -> None:
        """Runs until cancelled, or until `apply` raises."""
        self.offsets = dict(offsets)
        for topic in offsets:
            await patiently(partial(self._catch_up, topic, apply))
        positions = {Partition(topic): offset for topic, offset in self.offsets.items()}
        reader = await patiently(partial(self._log.reader, positions))
        try:
            self.caught_up.set()
            self._announce()
            goal: dict[Topic, int] = {}
            while True:
                if self._leader and self._has_reached(goal):
                    await self._rest()
                    goal = dict(self._leader.offsets)
                await self._apply(await self._poll(reader), apply)
        finally:
            self.caught_up.clear()
            await reader.close()

    async def reach(self, offsets: Mapping[Topic, int]) -> None:
        """Wait until everything before these offsets has been applied."""
        while not (self.caught_up.is_set() and self._has_reached(offsets)):
            self._wanted.set()
            await self._advanced.wait()

    async def reach_end(self) -> None:
        """Wait until everything that the log holds now has been applied. Callers at one time share one look."""
        asked = time.monotonic()
        await self.caught_up.wait()
        async with self._checking_end:
            if self._end_reached_as_of <= asked:
                started = time.monotonic()
                for topic in self.offsets:
                    await patiently(partial(self._reach_end_of, topic))
                self._end_reached_as_of = started

    async def measure_lag(self) -> None:
        with suppress(LogUnavailableError):
            for topic in list(self.offsets):
                first, end = await self._log.bounds(Partition(topic))
                lag = 0 if self._resting else max(0, end - max(first, self.offsets[topic]))
                metrics.LAG.labels(self._name, topic).set(lag)

    def _has_reached(self, offsets: Mapping[Topic, int]) -> bool:
        return all(self.offsets.get(topic, at) >= at for topic, at in offsets.items())

    async def _rest(self) -> None:
        self._resting = True
        with suppress(TimeoutError):
            async with asyncio.timeout(between_ticks(_REST_SECONDS)):
                await self._wanted.wait()
        self._wanted.clear()
        self._resting = False

    async def _catch_up(self, topic: Topic, apply: Callable[[Batch], Awaitable[None]]) -> None:
        async with aclosing(self._log.scan(Partition(topic), self.offsets[topic])) as batches:
            gathered: list[Sequence[Record]] = []
            async for records in batches:
                gathered.append(records)
                if len(gathered) == self._polls_per_batch:
                    await self._apply({topic: [record for each in gathered for record in each]}, apply)
                    gathered = []
            if gathered:
                await self._apply({topic: [record for each in gathered for record in each]}, apply)

    async def _reach_end_of(self, topic: Topic) -> None:
        # Offsets have holes, so the end offset alone does not say whether a record is still to come.
        async with aclosing(self._log.scan(Partition(topic), self.offsets[topic])) as batches:
            async for records in batches:
                await self.reach({topic: records[-1].offset + 1})

    async def _poll(self, reader: Reader) -> Batch:
        polled = await patiently(partial(reader.poll, _POLL_SECONDS))
        batch = {partition.topic: list(records) for partition, records in polled.items() if records}
        with suppress(LogUnavailableError):
            for _ in range(self._polls_per_batch - 1):
                if not batch or not (polled := await reader.poll(0)):
                    break
                for partition, records in polled.items():
                    batch.setdefault(partition.topic, []).extend(records)
        return batch

    async def _apply(self, batch: Batch, apply: Callable[[Batch], Awaitable[None]]) -> None:
        if not batch:
            return
        await apply(batch)
        self.offsets.update({topic: records[-1].offset + 1 for topic, records in batch.items()})
        self._announce()
        await asyncio.sleep(0)  # A long backlog must not starve the clients.

    def _announce(self) -> None:
        self._advanced.set()
        self._advanced = asyncio.Event()
