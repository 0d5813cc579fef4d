"""The holder of a shard's name. It commits a replica's output with its checkpoint, and its snapshots and breaks."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Self

from indexwire_engine.calculation.shards import Shard
from indexwire_engine.common.tasks import between_ticks
from indexwire_engine.common.times import SECOND_NS, format_second
from indexwire_engine.formats.blobs import pack_blob
from indexwire_engine.formats.records import Entry, Topic
from indexwire_engine.log import Log, LogError, LogUnavailableError, Writer
from indexwire_engine.model.messages import MAX_OVERTAKING_SECONDS
from indexwire_engine.runtime.breaks import Break, passed_over, widened
from indexwire_engine.runtime.checkpoints import Checkpointer
from indexwire_engine.runtime.memory import collector_paused, return_freed_memory
from indexwire_engine.runtime.monitoring import ShardMonitor
from indexwire_engine.runtime.published import last_second
from indexwire_engine.runtime.replica import LONG_WORK_SECONDS, SHORT_WORK_SECONDS, Replica

logger = logging.getLogger(__name__)

_LAG_PERIOD_SECONDS = 2
_MENDING_SECONDS = 5
_SPELLING_SECONDS = 0.025  # For one commit between ticks.
_FIRST_SNAPSHOT_SECONDS_PER_INDEX = 0.0005


class Leader:
    def __init__(
        self, log: Log, writer: Writer, monitor: ShardMonitor, snapshot_seconds: int, clock_ns: Callable[[], int]
    ) -> None:
        self._log = log
        self._writer = writer
        self._monitor = monitor
        self._snapshot_seconds = snapshot_seconds
        self._clock_ns = clock_ns
        self._replica: Replica | None = None
        self._checkpointer: Checkpointer
        self._snapshot_second = 0
        self._periodic_second = 0  # When the next snapshot falls due by time alone; 0 for the next that is published.
        self._saving_seconds = 0.0  # How long the last snapshot took.
        self._measuring = asyncio.create_task(self._measure_lag())

    @classmethod
    async def take(cls, log: Log, shard: Shard, snapshot_seconds: int, clock_ns: Callable[[], int]) -> Self:
        monitor = ShardMonitor(shard, clock_ns)
        return cls(log, await log.writer(f"calculator-{shard.number}"), monitor, snapshot_seconds, clock_ns)

    async def close(self) -> None:
        self._measuring.cancel()
        self._monitor.close()
        await self._writer.close()

    async def step(self, replica: Replica) -> None:
        calculator = replica.calculator
        is_narrow = len(calculator.sequencer.market_positions()) < len(self._log.partitions(Topic.MARKET))
        if replica is not self._replica:
            await self._begin(replica)
        elif replica.unpublished:
            await self._publish(replica)
        elif replica.needs_break or (is_narrow and _is_between_seconds(replica)):
            if replica.backlog:
                await self._commit(replica, [], _SPELLING_SECONDS, is_pausing=True)
            elif replica.needs_break:
                await self._pass_over(replica)
            else:
                await self._break(replica, *widened(self._log, calculator))
        elif self._is_overdue(replica) and self._has_chore(replica):
            await self._do_chore(replica)
        else:
            await replica.advance(waits=not self._has_chore(replica))
            self._monitor.problems(calculator)
            await self._do_chore(replica)

    async def _begin(self, replica: Replica) -> None:
        """The name is ours, so no earlier leader can add to what is read here."""
        await replica.read_all_progress()
        shard, checkpoints = replica.calculator.shard, replica.checkpoints
        self._checkpointer = Checkpointer(shard, checkpoints.snapshot, checkpoints.release)
        self._note_snapshot(checkpoints.snapshot_second)
        if not checkpoints.published and not checkpoints.snapshot:
            if second := await last_second(self._log, shard, self._clock_ns() // SECOND_NS):
                # This raises if the output is that of a leader who has fenced us meanwhile.
                await self._writer.commit([self._checkpointer.progress(second)])
                logger.error("shard %d lost its checkpoints after %s", shard.number, format_second(second))
                replica.is_outdated = True
        elif replica.published and not replica.is_outdated:
            logger.info("shard %d goes on after %s", shard.number, format_second(replica.published))
        self._monitor.restored(replica.calculator, replica.published)
        self._replica = replica

    async def _publish(self, replica: Replica) -> None:
        """With many indices, the backlog waits for the time between ticks."""
        calculator, entries = replica.calculator, [entry for output in replica.unpublished.values() for entry in output]
        self._periodic_second = self._periodic_second or calculator.second
        if calculator.has_many_indices:
            await self._commit(replica, entries, 0)
        else:
            await self._commit(replica, entries, inf, is_pausing=self._save_due(replica) <= calculator.second)
        await self._do_chore(replica)
        await replica.read_progress(0)

    async def _commit(
        self, replica: Replica, entries: list[Entry], spelling_seconds: float, *, is_pausing: bool = False
    ) -> None:
        """These entries, with as much of the backlog as can be spelled in so long."""
        calculator, backlog, has_ticks = replica.calculator, replica.backlog, bool(replica.unpublished)
        if calculator.has_many_indices and (spelling_seconds or backlog.has_urgent):
            with collector_paused():
                deferred, owed = await asyncio.to_thread(replica.spell_backlog, spelling_seconds)
        else:
            deferred, owed = replica.spell_backlog(spelling_seconds)
        entries += deferred
        second = max(calculator.second, replica.published)
        note = self._checkpointer.progress(second, owed, pause_seconds=2 * self._saving_estimate(replica) * is_pausing)
        await self._writer.commit([*entries, note])
        self._monitor.problems(calculator)
        replica.note_published(second, owed)
        self._monitor.committed(calculator, entries, has_ticks=has_ticks)

    def _has_chore(self, replica: Replica) -> bool:
        """Whether to publish some of the backlog now, or with none, a snapshot."""
        if not _is_between_seconds(replica) or not (replica.backlog or self._save_due(replica) <= replica.published):
            return False
        if not replica.calculator.has_many_indices or self._is_overdue(replica):
            return True
        return replica.is_idle_for(LONG_WORK_SECONDS if _is_chore_long(replica) else SHORT_WORK_SECONDS)

    def _is_overdue(self, replica: Replica) -> bool:
        """Then the ticks wait for the chores."""
        due = min(self._save_due(replica), replica.backlog.oldest_second if replica.backlog else inf)
        return replica.published - due >= MAX_OVERTAKING_SECONDS

    async def _do_chore(self, replica: Replica) -> None:
        """In a commit of its own, so that no tick waits for it."""
        if not self._has_chore(replica):
            return
        if replica.calculator.has_many_indices and _is_chore_long(replica):
            await self._commit(replica, [], 0, is_pausing=True)  # The standby has no such work to judge it by.
        if replica.backlog:
            await self._commit(replica, [], _SPELLING_SECONDS, is_pausing=self._is_overdue(replica))
        else:
            await self._save(replica)

    def _save_due(self, replica: Replica) -> float:
        """What an official level leaves in the state must not depend on market data that may expire."""
        official = replica.official_second if replica.official_second > self._snapshot_second else inf
        return min(self._periodic_second or inf, official)

    def _note_snapshot(self, second: int) -> None:
        self._snapshot_second, self._periodic_second = second, second and second + self._snapshot_seconds

    async def _save(self, replica: Replica) -> None:
        began, calculator = time.monotonic(), replica.calculator
        snapshot = self._checkpointer.snapshot(calculator.packed_snapshot(), calculator.second)
        await self._writer.commit(snapshot)
        self._note_snapshot(calculator.second)
        self._monitor.saved(snapshot)
        await self._log.expire(calculator.offsets())
        return_freed_memory()
        self._saving_seconds = time.monotonic() - began

    def _saving_estimate(self, replica: Replica) -> float:
        return self._saving_seconds or len(replica.calculator.catalogue) * _FIRST_SNAPSHOT_SECONDS_PER_INDEX

    async def _pass_over(self, replica: Replica) -> None:
        pause_seconds = _MENDING_SECONDS + 10 * self._saving_estimate(replica)  # The standby is stuck too.
        await self._writer.commit([self._checkpointer.progress(replica.published, pause_seconds=pause_seconds)])
        now = self._clock_ns() // SECOND_NS
        mended = await passed_over(
            self._log, replica.calculator, replica.checkpoints, replica.lost, replica.published, now
        )
        await self._break(replica, *mended)

    async def _break(self, replica: Replica, record: Break, snapshot: bytes) -> None:
        replica.is_outdated = True  # Whether or not the commit lands.
        entries = self._checkpointer.snapshot(pack_blob(snapshot), record.second, after_break=True)
        self._monitor.broke(record)  # First, since a commit can land and yet raise.
        await self._writer.commit([record.entry(replica.calculator.shard), *entries])

    async def _measure_lag(self) -> None:
        while True:
            behind = dict.fromkeys((Topic.MARKET, Topic.CONTROL), 0)
            with suppress(LogError, LogUnavailableError, ValueError):  # Reading meets the same error, and reports it.
                for partition, offset in list(self._replica.read_to.items()) if self._replica else []:
                    first, end = await self._log.bounds(partition)
                    behind[partition.topic] += max(0, end - max(first, offset))
                self._monitor.lag(behind)
            await asyncio.sleep(between_ticks(_LAG_PERIOD_SECONDS))


def _is_between_seconds(replica: Replica) -> bool:
    return replica.calculator.second == replica.published and not replica.calculator.is_mid_step


def _is_chore_long(replica: Replica) -> bool:
    return not replica.backlog or replica.backlog.is_next_long
