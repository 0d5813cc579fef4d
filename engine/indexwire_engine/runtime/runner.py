"""One calculator's part in one shard. It always calculates; as the leader it also commits, and otherwise it watches."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress

from indexwire_engine.calculation.shards import Shard
from indexwire_engine.common import metrics
from indexwire_engine.common.times import SECOND_NS, format_second
from indexwire_engine.log import FencedError, Log, LogUnavailableError
from indexwire_engine.log.reading import settled_end
from indexwire_engine.runtime.checkpoints import checkpoints_of
from indexwire_engine.runtime.leader import Leader
from indexwire_engine.runtime.replica import Replica, restored
from indexwire_engine.runtime.turn import Turn

logger = logging.getLogger(__name__)

_READY_WITHIN_SECONDS = 10
_ABREAST_WITHIN_SECONDS = 1


class Runner:
    def __init__(
        self,
        log: Log,
        shard: Shard,
        snapshot_seconds: int = 60,
        clock_ns: Callable[[], int] = time.time_ns,
        turn: Turn | None = None,
    ) -> None:
        self._log = log
        self._shard = shard
        self._snapshot_seconds = snapshot_seconds
        self._clock_ns = clock_ns
        self._turn = turn or Turn()
        self._replica: Replica | None = None
        self._leader: Leader | None = None

    @property
    def published(self) -> int:
        """The last second whose ticks are known to be in the log."""
        return self._replica.published if self._replica else 0

    @property
    def leads(self) -> bool:
        return self._leader is not None

    @property
    def owes(self) -> bool:
        """Whether it leads, and has yet to publish output that ticks have overtaken."""
        if not (self.leads and (replica := self._replica) and replica.calculator.has_many_indices):
            return False
        return replica.calculator.is_mid_step or bool(replica.backlog)

    @property
    def ready(self) -> bool:
        reached = min(self.published, self._replica.calculator.second) if self._replica else 0
        return self._log.available and self._clock_ns() / SECOND_NS - reached < _READY_WITHIN_SECONDS

    @property
    def stands_by(self) -> bool:
        """Whether it would take over at once."""
        replica = self._replica
        is_abreast = replica is not None and replica.published - replica.calculator.second <= _ABREAST_WITHIN_SECONDS
        return is_abreast and self.ready and not self.leads and not self._turn.is_wary

    async def run(self) -> None:
        """Until cancelled. It rides out fencing and outages; after any other error, only a new runner can go on."""
        try:
            while True:
                try:
                    await self._await_open_transaction()
                    async with restored(self._log, self._shard, self._clock_ns) as self._replica:
                        while not self._replica.is_outdated:
                            await self._step(self._replica)
                except LogUnavailableError as error:
                    await self._recover(error)
        finally:
            self._replica = None
            await self._step_down()

    async def _step(self, replica: Replica) -> None:
        try:
            await (self._leader.step(replica) if self._leader else self._follow(replica))
        except (FencedError, LogUnavailableError) as error:
            await self._recover(error)  # Whether the last commit landed, the shard's progress will tell.
        await asyncio.sleep(0)

    async def _recover(self, error: FencedError | LogUnavailableError) -> None:
        await self._step_down()
        if isinstance(error, LogUnavailableError):
            logger.warning("shard %d is waiting for the log: %s", self._shard.number, error)
            self._turn.failed()
            await asyncio.sleep(self._turn.patience_seconds)
        elif self._turn.is_relieved:
            metrics.SHARD_STOPS.labels("moved").inc()
            logger.info("shard %d has been handed over", self._shard.number)
        else:
            metrics.SHARD_STOPS.labels("fenced").inc()
            logger.warning("shard %d is fenced: %s", self._shard.number, error)
            self._turn.fenced()

    async def _await_open_transaction(self) -> None:
        """One that a dead leader left behind hides the last checkpoint, until somebody takes the shard."""
        while not self._leader:
            with suppress(TimeoutError):
                async with asyncio.timeout(max(1, 2 * self._turn.patience_seconds)):
                    await settled_end(self._log, checkpoints_of(self._shard))
                    return
            if self._turn.is_due:
                await self._take()

    async def _follow(self, replica: Replica) -> None:
        published = replica.published
        if self._turn.is_due and await self._is_abreast(replica):
            await self._take()
        elif not replica.unpublished and not replica.needs_break:
            await replica.read_progress(0)
            if replica.published > published:
                self._turn.leader_committed(0, replica.step_seconds)
            if not replica.is_outdated:
                await replica.advance()
        elif await self._leader_is_late(replica):
            if published and not self._turn.is_due:
                metrics.TAKEOVERS.inc()
                logger.warning("shard %d is late after %s; taking it", self._shard.number, format_second(published))
            await self._take()

    async def _is_abreast(self, replica: Replica) -> bool:
        if replica.calculator.second < replica.published and not replica.needs_break:
            return False
        unread = (await self._log.bounds(checkpoints_of(self._shard))).end - replica.checkpoints.offset
        return unread <= 1  # On Kafka, a commit's marker follows its records.

    async def _leader_is_late(self, replica: Replica) -> bool:
        """Waits for its next commit, or for as long as it gets."""
        turn, published = self._turn, replica.published
        due_at = max(time.monotonic(), replica.checkpoints.paused_until)
        # Without input we cannot tell when a second falls due, so a whole one has to pass.
        wait_seconds = turn.wait_seconds(replica.step_seconds) + (1 if replica.needs_break else 0)
        if not await self._hears_progress(replica, due_at + wait_seconds):
            # If the log or this process was held up just now, the leader is not to blame, and gets as long again.
            await self._log.bounds(checkpoints_of(self._shard))
            held_up_seconds = min(time.monotonic() - due_at - wait_seconds, wait_seconds)
            grace_seconds = 2 * held_up_seconds + turn.patience_seconds / 20
            if not await self._hears_progress(replica, time.monotonic() + grace_seconds):
                return True
        if replica.published > published and not replica.needs_break:
            turn.leader_committed(min(time.monotonic() - due_at, wait_seconds), replica.step_seconds)
        return False

    async def _hears_progress(self, replica: Replica, deadline: float) -> bool:
        def standing() -> object:
            return replica.published, replica.checkpoints.paused_until, replica.is_outdated, self._turn.is_due

        before = standing()
        while standing() == before:
            if (remaining_seconds := deadline - time.monotonic()) <= 0:
                return False
            await replica.read_progress(min(remaining_seconds, self._turn.patience_seconds))
        return True

    async def _take(self) -> None:
        self._turn.taken()
        self._leader = await Leader.take(self._log, self._shard, self._snapshot_seconds, self._clock_ns)

    async def _step_down(self) -> None:
        leader, self._leader = self._leader, None
        if leader:
            await leader.close()
