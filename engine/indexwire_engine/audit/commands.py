"""The commands that a log holds, found without reading its years of cuts."""

import asyncio
from collections.abc import AsyncGenerator, Iterable, Sequence
from contextlib import aclosing, suppress

import orjson

from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.commands import Command, Together
from indexwire_engine.calculation.control import CommandReader
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.common.times import LATEST_NS, SECOND_NS
from indexwire_engine.formats.cuts import encode_cut
from indexwire_engine.formats.records import Partition, Record, Topic
from indexwire_engine.log import Log
from indexwire_engine.runtime.checkpoints import last_checkpoint, restore, shards_of

CONTROL = Partition(Topic.CONTROL)
_CUT = encode_cut(0).partition(b",")[0]
_PART, _COMMIT = (b'{"v":1,"type":' + orjson.dumps(name) for name in ("part", "commit"))


def is_cut(record: Record) -> bool:
    return record.value.startswith(_CUT)


async def last_saved(log: Log, shard: Shard) -> Calculator:
    """The work is done in a thread, since this process may be ticking."""
    return await asyncio.to_thread(restore, log, shard, (await last_checkpoint(log, shard)).snapshot)


async def brought_up_to_date(log: Log, shard: Shard, now: int) -> Calculator:
    calculator = await last_saved(log, shard)
    await obey_the_rest(log, calculator, now)
    return calculator


async def obey_the_rest(log: Log, calculator: Calculator, now: int) -> None:
    """Bring a restored calculator's definitions and loads up to the end of the log, with no market data.

    Time moves as far as the log's last cut. Only in a log that has none is it `now`.
    """
    last_cut = calculator.second
    async with aclosing(log.scan(CONTROL, calculator.offsets()[CONTROL])) as batches:
        async for records in batches:
            calculator.add(CONTROL, [record for record in records if not is_cut(record)])
            cuts = (record.appended_ns // SECOND_NS for record in records if is_cut(record))
            last_cut = max(last_cut, *cuts, 0)
    await asyncio.to_thread(step_to, calculator, last_cut + 1 if last_cut else now)


def step_to(calculator: Calculator, second: int, commands: Sequence[bytes] = ()) -> None:
    """Feed it records that are in no log."""
    for partition, offset in calculator.offsets().items():
        values = enumerate([*(commands if partition == CONTROL else ()), encode_cut(second)], max(offset, 2**62))
        calculator.add(partition, [Record(number, LATEST_NS, None, value) for number, value in values])
    calculator.step(skip=True)


async def all_command_offsets(log: Log) -> list[tuple[int, int]]:
    """Those that the last snapshot knows of, and all that was written since."""
    calculator = await last_saved(log, shards_of(log)[0])
    return [*calculator.command_offsets, (calculator.offsets()[CONTROL], (await log.bounds(CONTROL)).end)]


async def commands_newest_first(log: Log, offsets: Iterable[tuple[int, int]]) -> AsyncGenerator[Command, None]:
    """`offsets` are a calculator's `command_offsets`. What it refused as unreadable is passed over."""
    async with aclosing(dated_commands_newest_first(log, offsets)) as commands:
        async for _, command in commands:
            yield command


async def dated_commands_newest_first(
    log: Log, offsets: Iterable[tuple[int, int]]
) -> AsyncGenerator[tuple[int, Command], None]:
    """Each with the second in which it was logged."""
    records: list[Record] = []
    for start, end in reversed(list(offsets)):
        async with aclosing(log.scan(CONTROL, start, end)) as batches:
            found = [record async for batch in batches for record in batch if not is_cut(record)]
        records = found + records
        if not _lacks_first_part(records):
            reader = CommandReader()
            commands: list[tuple[int, Command]] = []
            for record in records:
                with suppress(ValueError):
                    if command := reader.read(record.value, 0):
                        parts = command.commands if isinstance(command, Together) else [command]
                        commands += [(record.appended_ns // SECOND_NS, each) for each in parts]
            records = []
            for dated in reversed(commands):
                yield dated


def _lacks_first_part(records: list[Record]) -> bool:
    """A large command may have been written over several seconds."""
    begun = set()
    for record in records:
        if record.value.startswith((_PART, _COMMIT)):
            with suppress(ValueError, KeyError):
                fields = orjson.loads(record.value)
                if fields.get("number") == 0:
                    begun.add(fields["digest"])
                elif fields["digest"] not in begun:
                    return True
    return False
