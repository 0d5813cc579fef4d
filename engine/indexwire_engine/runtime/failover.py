"""One calculator among several. It runs the shards that the log places with it, as their leader or their standby."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection

from indexwire_engine.calculation.shards import Shard
from indexwire_engine.common import metrics
from indexwire_engine.log import Log, LogError, LogUnavailableError, Membership
from indexwire_engine.log.interface import Share, closed_after
from indexwire_engine.runtime.checkpoints import shards_of
from indexwire_engine.runtime.runner import Runner
from indexwire_engine.runtime.turn import DEFAULT_PATIENCE_SECONDS, Turn

logger = logging.getLogger(__name__)

_PAYING_SECONDS = 8
# In multiples of the patience.
_FIRST_RETRY = 2
_LAST_RETRY = 75


class _Supervised:
    """A shard's runner, replaced whenever it fails."""

    def __init__(self, shard: Shard, turn: Turn, new_runner: Callable[[Shard, Turn], Runner]) -> None:
        self.turn = turn
        self.runner = new_runner(shard, turn)
        self.task = asyncio.create_task(self._run(shard, new_runner))

    async def _run(self, shard: Shard, new_runner: Callable[[Shard, Turn], Runner]) -> None:
        retry, failures = _FIRST_RETRY, metrics.SHARD_FAILURES.labels(shard.number)
        while True:
            began = time.monotonic()
            try:
                await self.runner.run()
            except Exception as error:
                if time.monotonic() - began > _LAST_RETRY * self.turn.patience_seconds:
                    retry = _FIRST_RETRY
                pause_seconds = retry * self.turn.patience_seconds
                failures.inc()
                logger.error(
                    "shard %d has failed, and is tried again in %.3g s: %s",
                    *(shard.number, pause_seconds, error if isinstance(error, LogError) else repr(error)),
                    exc_info=not isinstance(error, LogError),
                )
                self.turn.failed()
                await asyncio.sleep(pause_seconds)
                retry = min(2 * retry, _LAST_RETRY)
            self.runner = new_runner(shard, self.turn)


class ShardKeeper:
    def __init__(
        self,
        log: Log,
        snapshot_seconds: int = 60,
        clock_ns: Callable[[], int] = time.time_ns,
        patience_seconds: float = DEFAULT_PATIENCE_SECONDS,
    ) -> None:
        self._log = log
        self._new_runner = lambda shard, turn: Runner(log, shard, snapshot_seconds, clock_ns, turn)
        self._patience_seconds = patience_seconds
        self._shards = shards_of(log)
        self._share: Share | None = None
        self._is_confirmed = False
        self._running: dict[int, _Supervised] = {}

    @property
    def ready(self) -> bool:
        return self._log.available and self._is_confirmed and all(it.runner.ready for it in self._running.values())

    @property
    def leading(self) -> frozenset[int]:
        return frozenset(number for number, each in self._running.items() if each.runner.leads)

    @property
    def standing_by(self) -> frozenset[int]:
        return frozenset(number for number, each in self._running.items() if each.runner.stands_by)

    async def run(self) -> None:
        """Until cancelled. Raises LogError if the log cannot be used at all."""
        metrics.SHARDS.set(len(self._shards))
        async with closed_after(self._log.join()) as membership:
            try:
                while True:
                    await self._follow(membership)
                    self._report()
            except asyncio.CancelledError:
                await self._pay_what_is_owed()
                raise
            finally:
                await self._stop(list(self._running))
                self._report()

    async def _pay_what_is_owed(self) -> None:
        """With no standby, the last closes would otherwise wait for the next start."""
        deadline = time.monotonic() + _PAYING_SECONDS
        while any(each.runner.owes for each in self._running.values()) and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    async def _follow(self, membership: Membership) -> None:
        try:
            share = await membership.share(self.leading)
        except LogUnavailableError as error:
            logger.warning("the calculator is waiting for the log: %s", error)  # Its runners go on meanwhile.
            self._is_confirmed = False
            return
        self._is_confirmed = True
        if share != self._share:
            self._take_up(share)
        # A leader goes on until its successor is abreast and fences it, so that moving a shard delays no tick.
        await self._stop(self._running.keys() - share.owned - share.standby - self.leading)

    def _take_up(self, share: Share) -> None:
        if not self._share or self._share.owned != share.owned:
            listed = ", ".join(map(str, sorted(share.owned)))
            logger.info("the calculator %s", f"has shard {listed} of {len(self._shards)}" if listed else "stands by")
        self._share = share
        for number in (share.owned | share.standby) - self._running.keys():
            self._running[number] = _Supervised(self._shards[number], Turn(self._patience_seconds), self._new_runner)
        for number, each in self._running.items():
            each.turn.is_due = number in share.owned and not each.runner.leads
            each.turn.is_relieved = number not in share.owned

    def _report(self) -> None:
        metrics.SHARDS_OWNED.set(len(self.leading))
        metrics.SHARDS_STANDBY.set(len(self.standing_by))

    async def _stop(self, numbers: Collection[int]) -> None:
        tasks = [self._running.pop(number).task for number in numbers]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
