"""One copy of a shard's calculator, kept up with the log's input. It holds its output until that is published."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from math import inf
from statistics import median_low

from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.common.problems import Problem
from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.formats.records import MAX_RECORD_BYTES, Entry, Partition, Record, Topic
from indexwire_engine.indices.deferred import Deferred
from indexwire_engine.log import Log, Reader
from indexwire_engine.log.interface import ReplacedError, closed_after
from indexwire_engine.log.reading import skips_expired
from indexwire_engine.runtime.backlog import Backlog
from indexwire_engine.runtime.breaks import has_whole_history, lost_partitions
from indexwire_engine.runtime.checkpoints import Checkpoints, Owed, checkpoints_of, restore
from indexwire_engine.runtime.memory import collector_paused, return_freed_memory, settle_state

LOOKAHEAD_CUTS = 64  # Per partition, how far reading may run ahead of calculating.

_MAX_BATCH_SECONDS = 0.1  # Of calculation between commits while catching up; other tasks run in between.
_MAX_BATCH_ENTRIES = 20_000
_MAX_BATCH_BYTES = 8 * 2**20
_POLL_SECONDS = 0.25
_SETTLEMENTS = Topic.SETTLEMENTS
_REMEMBERED_STEPS = 10
_SETTLING_SECONDS = 6 * 3600
_CUT_OVERDUE_SECONDS = 0.25  # After this long, spare work no longer waits for the next second.

# What must be left before the next second, for work to be begun between ticks.
SHORT_WORK_SECONDS = 0.06
LONG_WORK_SECONDS = 0.65


class Replica:
    def __init__(
        self, log: Log, calculator: Calculator, checkpoints: Checkpoints, reader: Reader, clock_ns: Callable[[], int]
    ) -> None:
        self.calculator = calculator
        self.checkpoints = checkpoints
        self.published = checkpoints.published  # The last second whose ticks are in the log.
        self.unpublished: dict[int, list[Entry]] = {}  # By second: what is due at once.
        self.backlog = Backlog(checkpoints.owed)
        self.official_second = 0  # The last in which it calculated a close, or a settlement that is kept for good.
        self.lost: set[int] = set()  # Market partitions that it cannot read on in.
        self.is_outdated = False  # The log has a snapshot that it must go on from instead.
        self.read_to = calculator.offsets()
        self._step_seconds = deque([0.0], _REMEMBERED_STEPS)
        self._log = log
        self._reader = reader
        self._clock_ns = clock_ns
        self._is_prepared = False  # For the next second.
        self._settle_due = 0  # When to collect all garbage, once there has been heavy work.
        self._polled: dict[Partition, Sequence[Record]] = {}

    @property
    def needs_break(self) -> bool:
        """Whether it cannot calculate what was published, for lack of the input or because the rules were others."""
        return bool(self.lost) or self.checkpoints.release != RELEASE

    @property
    def step_seconds(self) -> float:
        """How long the last batch of seconds took, or how long one usually does, if that is longer."""
        return max(self._step_seconds[-1], median_low(self._step_seconds))

    def has_time(self, seconds: float) -> bool:
        """Whether work that takes so long can be done now, and delay no tick."""
        calculator = self.calculator
        if calculator.is_mid_step or self.unpublished or calculator.sequencer.has_second():
            return False
        return not -_CUT_OVERDUE_SECONDS < self._seconds_left() < seconds

    def is_idle_for(self, seconds: float) -> bool:
        """The same, once all that the next second needs has been prepared."""
        return self._is_prepared and self.has_time(seconds)

    async def advance(self, *, waits: bool = True) -> None:
        """Calculate a batch of seconds, or else prepare for the next and wait a moment for input."""
        calculator = self.calculator
        if calculator.is_mid_step:
            await self._work(self._end_step)
            return
        if not calculator.sequencer.has_second():
            has_worked = await self._use_spare_time()
            await self._read_input(_POLL_SECONDS if waits and not has_worked else 0)
            self.is_outdated |= bool(self.lost) and self.checkpoints.snapshot_second > calculator.second
        if calculator.sequencer.has_second():
            began, self._is_prepared = time.monotonic(), False
            await self._work(self._calculate)
            self._step_seconds.append(time.monotonic() - began)

    async def read_progress(self, timeout: float) -> None:
        for records in (await self._reader.poll(timeout, [checkpoints_of(self.calculator.shard)])).values():
            self._take_progress(records)

    async def read_all_progress(self) -> None:
        async for records in self._log.scan(checkpoints_of(self.calculator.shard), self.checkpoints.offset):
            self._take_progress(records)

    def spell_backlog(self, seconds: float = inf) -> tuple[list[Entry], Owed]:
        return self.backlog.spell(lambda output: self._fitting(self.calculator.spelled(output)), seconds)

    def note_published(self, second: int, owed: Owed) -> None:
        self.backlog.note(owed)
        self.published = max(self.published, second)
        self.unpublished = {later: entries for later, entries in self.unpublished.items() if later > self.published}
        if not self.unpublished:
            self.calculator.problems.clear()  # Whoever published them has reported them.

    def _take_progress(self, records: Sequence[Record]) -> None:
        checkpoints = self.checkpoints
        snapshot, breaks, release = checkpoints.snapshot, checkpoints.breaks, checkpoints.release
        checkpoints.add(records)
        self.is_outdated |= checkpoints.breaks > breaks or checkpoints.release != release
        self.is_outdated |= self.needs_break and checkpoints.snapshot != snapshot
        if checkpoints.published > self.published:
            self.note_published(checkpoints.published, checkpoints.owed)
        self.backlog.note(checkpoints.owed)

    async def _read_input(self, timeout: float) -> None:
        everything = set(range(len(self.calculator.sequencer.market_positions())))
        if len(self._log.partitions(Topic.MARKET)) < len(everything):
            self.lost = everything
            return
        try:
            wanted = self.calculator.wanted(LOOKAHEAD_CUTS)
            self._polled = self._polled or await self._reader.poll(timeout, wanted)
        except ReplacedError as error:
            if error.partition.topic is not Topic.MARKET:
                raise
            self.lost = everything
            return
        for partition, records in list(self._polled.items()):
            if await skips_expired(self._log, partition, self.read_to[partition], records):
                self.lost = {partition.number} | await lost_partitions(self._log, self.calculator)
                return
            self.calculator.add(partition, records)
            self.read_to[partition] = max(self.read_to[partition], records[-1].offset + 1)
            del self._polled[partition]

    def _seconds_left(self) -> float:
        return self.calculator.second + 1 - self._clock_ns() / SECOND_NS

    async def _use_spare_time(self) -> bool:
        if not self._is_prepared and self.has_time(SHORT_WORK_SECONDS):
            await self._work(self._prepare)
            return True
        if (
            self._settle_due
            and self._settle_due <= self.calculator.second
            and not self.backlog
            and self.is_idle_for(LONG_WORK_SECONDS)
        ):
            self._settle_due = self.calculator.second + _SETTLING_SECONDS
            settle_state()
            return True
        return False

    async def _work(self, work: Callable[[], None]) -> None:
        if not self.calculator.has_heavy_work():
            work()
            return
        self._settle_due = self._settle_due or 1
        with collector_paused():  # And in a thread: the clock, the probes and the log's connections must go on.
            await asyncio.to_thread(work)

    def _prepare(self) -> None:
        began = time.monotonic()
        while (
            not self._is_prepared
            and time.monotonic() - began < _MAX_BATCH_SECONDS
            and self.has_time(SHORT_WORK_SECONDS)
        ):
            self._is_prepared = not self.calculator.prepare()

    def _calculate(self) -> None:
        calculator, count, size = self.calculator, 0, 0
        deadline = time.monotonic() + _MAX_BATCH_SECONDS
        while calculator.begin_step():
            if is_new := calculator.second > self.published:
                entries = self.unpublished[calculator.second] = self._fitting(calculator.due_at_once())
                count, size = count + len(entries), size + sum([len(entry.value) for entry in entries])
            if calculator.is_redefining:
                return_freed_memory()  # The listings are about to need as much again.
            if is_new and self._ticks_go_first():
                break
            self._end_step()
            if not is_new:
                calculator.problems.clear()  # They were reported the first time.
            if calculator.has_many_indices and self.backlog and calculator.second >= self.published:
                break  # The leader decides how many more ticks may overtake it.
            if count + len(self.backlog) > _MAX_BATCH_ENTRIES or size > _MAX_BATCH_BYTES or time.monotonic() > deadline:
                break

    def _ticks_go_first(self) -> bool:
        """Whether the rest of the step should wait until they are out."""
        calculator = self.calculator
        return calculator.has_many_indices and not (calculator.sequencer.has_second() or calculator.is_redefining)

    def _end_step(self) -> None:
        output = self.calculator.end_step()
        self.backlog.add(self.calculator.second, [each for each in output if isinstance(each, Deferred)])
        if any(_is_official(each) for each in output if each.topic is _SETTLEMENTS):
            self.official_second = self.calculator.second

    def _fitting(self, output: list[Entry]) -> list[Entry]:
        """For one that is too large, the log would refuse the whole commit, and again after every restart."""
        entries = []
        for entry in output:
            if len(entry.value) <= MAX_RECORD_BYTES:
                entries.append(entry)
            else:
                detail = f"{entry.key} is left out of {entry.topic}: {len(entry.value)} bytes do not fit a record"
                self.calculator.problems.append(Problem("too_large", detail))
        return entries


def _is_official(output: Entry | Deferred) -> bool:
    return isinstance(output, Deferred) or not output.transient


@asynccontextmanager
async def restored(log: Log, shard: Shard, clock_ns: Callable[[], int]) -> AsyncIterator[Replica]:
    """A replica at the shard's last snapshot."""
    checkpoints = await Checkpoints.read(log, shard)
    calculator = restore(log, shard, checkpoints.snapshot)
    lost = await lost_partitions(log, calculator)
    if checkpoints.published and not checkpoints.snapshot and (lost or not await has_whole_history(log, shard)):
        lost = {partition.number for partition in log.partitions(Topic.MARKET)}
    offsets = {checkpoints_of(shard): checkpoints.offset} | ({} if lost else calculator.offsets())
    async with closed_after(await log.reader(offsets)) as reader:
        replica = Replica(log, calculator, checkpoints, reader, clock_ns)
        replica.lost = lost
        yield replica
