"""A shard breaks where market data is gone before it was calculated, partitions are added, or the release changes.

Only the shard's leader can say where in the series of seconds one falls. It commits a `break` record together with a
snapshot that holds the outcome, and every replica, restart and audit goes on from that.
"""

from contextlib import suppress
from typing import Annotated, Literal

from pydantic import BaseModel, Field, ValidationError

from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.commands import Halt
from indexwire_engine.calculation.mending import mend
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.times import DAY_SECONDS, LATEST_NS, SECOND_NS
from indexwire_engine.formats.cuts import MAX_AHEAD_SECONDS
from indexwire_engine.formats.records import Entry, Partition, Topic
from indexwire_engine.log import Log
from indexwire_engine.log.reading import first_record, offset_before, records_of
from indexwire_engine.runtime.checkpoints import Checkpoints
from indexwire_engine.runtime.published import listed_indices, published_since
from indexwire_engine.sequencing.partitions import MarketPartition, Position
from indexwire_engine.sequencing.sequencer import Gap

_Second = Annotated[int, Field(ge=0, lt=LATEST_NS // SECOND_NS)]
WHY_HALTED = "Its state was lost with the snapshot. Check its level, then resume it."


class Break(BaseModel, strict=True):
    """On the shard's partition of the shards topic, for good."""

    type: Literal["break"]
    v: Literal[1]
    second: _Second  # The last one published before it.
    market_partitions: int = Field(ge=1)  # From then on.
    lost: tuple[_Second, _Second] | None = None  # The receive times whose market data is missing.
    halted: bool = False  # The snapshot was lost too.
    ticks_offset: int = 0  # No later tick lies below it.
    releases: tuple[str, str] | None = None  # The one that calculated up to it, and the one that goes on.

    def entry(self, shard: Shard) -> Entry:
        return Entry(Topic.SHARDS, self.model_dump_json().encode(), partition=shard.number)


async def logged_breaks(log: Log, shard: Shard) -> list[Break]:
    breaks = []
    async for record in records_of(log, Topic.SHARDS, number=shard.number):
        with suppress(ValidationError):
            breaks.append(Break.model_validate_json(record.value))
    return breaks


async def lost_partitions(log: Log, calculator: Calculator) -> set[int]:
    """The market partitions that no longer hold what the calculator must read next."""
    positions, lost = calculator.sequencer.market_positions(), set()
    everything = set(range(len(positions)))
    if len(log.partitions(Topic.MARKET)) < len(positions):
        return everything
    for number, position in enumerate(positions):
        partition = Partition(Topic.MARKET, number)
        first, end = await log.bounds(partition)
        if position.offset < first:
            lost.add(number)
        elif position.offset > end:
            return everything
        elif position.cut and position.offset > first:
            record = await first_record(log, partition, position.offset - 1)
            if record is None or not MarketPartition.ends_at(record, position):
                return everything  # Another topic has taken the name, and has grown as long.
    return lost


async def has_whole_history(log: Log, shard: Shard) -> bool:
    """Whether a calculator with no snapshot would find the input that the shard began with, if none has expired."""
    listing = await first_record(log, Partition(Topic.CATALOGUE))
    event = await first_record(log, Partition(Topic.MARKET))
    if listing and (event is None or event.appended_ns > listing.appended_ns + MAX_AHEAD_SECONDS * SECOND_NS):
        return False
    return not await logged_breaks(log, shard)


def widened(log: Log, calculator: Calculator) -> tuple[Break, bytes]:
    """The break and the snapshot by which a shard reads the partitions that were added, from the next second on."""
    count = len(log.partitions(Topic.MARKET))
    calculator.sequencer.widen(count)
    return Break(type="break", v=1, second=calculator.second, market_partitions=count), calculator.snapshot()


async def passed_over(
    log: Log, calculator: Calculator, checkpoints: Checkpoints, lost: set[int], published: int, now: int
) -> tuple[Break, bytes]:
    """The break and the snapshot by which a shard goes on after `published`, without calculating up to it again.

    `lost` holds the market partitions that lack some of its input. It may be empty if only the release has changed.
    """
    previous, is_stateless = calculator.second, bool(lost and published and not calculator.second)
    listed = await listed_indices(log, calculator.shard) if previous < published else {}
    if published and not previous:  # A settlement of the last day may still be to come.
        previous = max(published - DAY_SECONDS, min((each.since - 1 for each in listed.values()), default=published))
    began = await first_record(log, Partition(Topic.CONTROL))
    first_second = previous or (began.appended_ns // SECOND_NS if began else now)

    before, positions, last_second = calculator.sequencer.market_positions(), [], published
    for partition in log.partitions(Topic.MARKET):
        if partition.number < len(before) and partition.number not in lost:
            positions.append(before[partition.number])
            continue
        # With no snapshot, all the days that are kept would have to fit into one step.
        positions.append(Position(await offset_before(log, partition, published if is_stateless else 0)))
        oldest = await first_record(log, partition, positions[-1].offset)
        last_second = max(last_second, (oldest.appended_ns // SECOND_NS if oldest else now) + MAX_AHEAD_SECONDS)

    span = (min(first_second, last_second), last_second) if lost else None
    halts = [
        Halt(index=ticker, by="indexwire", why=WHY_HALTED).model_dump_json().encode()
        for ticker, each in listed.items()
        if is_stateless and each.is_defined
    ]
    known = (
        await published_since(log, calculator, listed, published, checkpoints.noted_ns, is_lossy=bool(lost))
        if listed
        else {}
    )
    record = Break(
        type="break",
        v=1,
        second=published,
        market_partitions=len(positions),
        lost=span,
        halted=bool(halts),
        ticks_offset=(await log.bounds(Partition(Topic.TICKS))).end,
        releases=None if checkpoints.release == RELEASE else (checkpoints.release, RELEASE),
    )
    return record, mend(
        calculator.snapshot(), published, positions, Gap(previous, [span] if span else [], halts), known
    )
