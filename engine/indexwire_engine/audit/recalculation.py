"""Running a calculator over a past stretch of the log, writing nothing."""

from collections.abc import AsyncGenerator, Mapping, Sequence
from contextlib import AsyncExitStack, aclosing, suppress
from typing import NamedTuple

from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.common.errors import InputError
from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.times import SECOND_NS, format_second
from indexwire_engine.formats.records import Entry, Partition, Record, Topic
from indexwire_engine.log import Log
from indexwire_engine.log.reading import first_record, offset_before, skips_expired
from indexwire_engine.runtime.breaks import Break, logged_breaks, lost_partitions
from indexwire_engine.runtime.checkpoints import (
    Checkpoint,
    checkpoints_of,
    last_checkpoint,
    restore,
    shards_of,
    snapshots,
)

# Topics do not expire in the same instant, so what lies this close to the edge may be there in part only.
_EXPIRY_MARGIN_SECONDS = 120


class InputGoneError(InputError):
    def __init__(self, after: int) -> None:
        which = f"after {format_second(after)}" if after else "that the log began with"
        super().__init__(f"the market data {which} has expired or was deleted")


class Stretch(NamedTuple):
    """Seconds that another release calculated, so that today's rules say nothing of them."""

    release: str
    after: int  # 0 from the beginning.
    until: int


async def earlier_stretches(log: Log, shard: Shard, checkpoint: Checkpoint) -> list[Stretch]:
    """Gives those up to the checkpoint, oldest first. Today's rules calculated only what follows the last."""
    ends = [(each.releases[0], each.second) for each in await logged_breaks(log, shard) if each.releases]
    if checkpoint.release != RELEASE and (last := (checkpoint.release, checkpoint.published)) not in ends:
        ends.append(last)
    afters = [0, *(until for _, until in ends)]
    return [Stretch(release, after, until) for (release, until), after in zip(ends, afters, strict=False)]


async def recalculate(log: Log, calculator: Calculator, until: int) -> AsyncGenerator[list[Entry], None]:
    """Each second's output, up to the second `until` or as far as the log's cuts go.

    Raises InputGoneError rather than go on without some of the input.
    """
    if calculator.second < until and await lost_partitions(log, calculator):
        raise InputGoneError(calculator.second)
    present = len(log.partitions(Topic.MARKET))
    breaks = await logged_breaks(log, calculator.shard) if present > 1 else []
    widths = {each.second: min(each.market_partitions, present) for each in breaks}
    scans: dict[Partition, AsyncGenerator[Sequence[Record], None]] = {}
    read_to = calculator.offsets()
    async with AsyncExitStack() as stack:
        while calculator.second < until:
            calculator.sequencer.widen(widths.get(calculator.second, 1))
            if (output := calculator.step()) is not None:
                calculator.problems.clear()
                yield output
                continue
            for partition in calculator.wanted(0):
                offset = read_to.get(partition, 0)
                if partition not in scans:
                    scans[partition] = await stack.enter_async_context(aclosing(log.scan(partition, offset)))
                if (records := await anext(scans[partition], None)) is None:
                    return
                if await skips_expired(log, partition, offset, records):
                    raise InputGoneError(calculator.second)
                calculator.add(partition, records)
                read_to[partition] = records[-1].offset + 1


async def logged_placement(log: Log) -> Mapping[str, int]:
    """The shard of each index that has published anything. It may leave out those of the first shard."""
    shards = shards_of(log)
    if len(shards) == 1:
        return {}
    checkpoints = {shard: await last_checkpoint(log, shard) for shard in shards}
    foremost = max(shards, key=lambda shard: checkpoints[shard].published)
    calculator = restore(log, foremost, checkpoints[foremost].snapshot)
    with suppress(InputGoneError):  # A calculator must be able to start, since only it can go on from there.
        async for _ in recalculate(log, calculator, checkpoints[foremost].published):
            pass
    return calculator.placement


async def oldest_start(log: Log, shard: Shard) -> Calculator:
    """The earliest state whose inputs and ticks are all still kept: the empty one, if nothing has expired."""
    edge, gap = await _expiry_edge(log), await _last_gap(log, shard)
    if gap:
        are_ticks_kept = (await log.bounds(Partition(Topic.TICKS))).first <= gap.ticks_offset
        edge = gap.second if are_ticks_kept else max(gap.second, edge or 0)
    if edge is None:
        return await _beginning(log, shard)
    start = await offset_before(log, checkpoints_of(shard), edge)
    async with aclosing(snapshots(log, shard, start)) as packed_snapshots:
        async for packed in packed_snapshots:
            calculator = restore(log, shard, packed)
            if calculator.second >= edge and await _inputs_kept(log, calculator, gap):
                return calculator
    return restore(log, shard, (await last_checkpoint(log, shard)).snapshot)


async def start_before(log: Log, shard: Shard, second: int) -> Calculator:
    """The latest state from which a second can be calculated again. Raises InputError if its inputs have expired."""
    checkpoint = await last_checkpoint(log, shard, await offset_before(log, checkpoints_of(shard), second))
    calculator = restore(log, shard, checkpoint.snapshot)
    gap = await _last_gap(log, shard)
    if checkpoint.snapshot and calculator.second < second and await _inputs_kept(log, calculator, gap):
        return calculator
    calculator = await oldest_start(log, shard)
    if calculator.second < second:
        return calculator
    raise InputError(
        f"the market data of {format_second(second)} has expired; ticks can be explained from "
        f"{format_second(calculator.second + 1)} on, and settlements for good"
    )


async def _beginning(log: Log, shard: Shard) -> Calculator:
    """The empty state, with the market partitions that there were then."""
    if len(log.partitions(Topic.MARKET)) > 1:
        async with aclosing(snapshots(log, shard)) as packed_snapshots:
            async for packed in packed_snapshots:
                return Calculator(len(restore(log, shard, packed).sequencer.market_positions()), None, shard)
    return restore(log, shard, None)


async def _last_gap(log: Log, shard: Shard) -> Break | None:
    """No calculation leads across a loss of input or a change of release."""
    return next((each for each in reversed(await logged_breaks(log, shard)) if each.lost or each.releases), None)


async def _inputs_kept(log: Log, calculator: Calculator, gap: Break | None) -> bool:
    if gap and (calculator.second, calculator.sequencer.has_gap()) < (gap.second, True):
        return False
    return not await lost_partitions(log, calculator)


async def _expiry_edge(log: Log) -> int | None:
    """A second from which no market data or tick has expired; None if none ever has."""
    partitions = (*log.partitions(Topic.MARKET), *log.partitions(Topic.TICKS))
    firsts = [await first_record(log, partition) for partition in partitions if (await log.bounds(partition)).first]
    if not firsts:
        return None
    return max(record.appended_ns // SECOND_NS if record else 0 for record in firsts) + _EXPIRY_MARGIN_SECONDS
