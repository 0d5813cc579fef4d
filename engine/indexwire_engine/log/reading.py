"""Reading any log record by record, and finding a place in it by time."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing

import orjson

from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.formats.cuts import MAX_AHEAD_SECONDS
from indexwire_engine.formats.records import Partition, Record, Topic
from indexwire_engine.log.interface import Log
from indexwire_engine.model.messages import Message

_MAX_DEPTH = 64  # Far more than any message has, and far less than printing or comparing one can bear.


async def records_of(log: Log, topic: Topic, start: int = 0, number: int = 0) -> AsyncGenerator[Record, None]:
    async with aclosing(log.scan(Partition(topic, number), start)) as batches:
        async for records in batches:
            for record in records:
                yield record


async def first_record(log: Log, partition: Partition, start: int = 0) -> Record | None:
    async with aclosing(records_of(log, partition.topic, start, partition.number)) as records:
        return await anext(records, None)


async def offset_before(log: Log, partition: Partition, second: int) -> int:
    """An offset at or before all that was written about this second and later ones."""
    low, high = await log.bounds(partition)
    while low < high:
        middle = (low + high) // 2
        record = await first_record(log, partition, middle)
        if record is None or record.appended_ns // SECOND_NS >= second - MAX_AHEAD_SECONDS:
            high = middle
        else:
            low = record.offset + 1
    return low


async def settled_end(log: Log, partition: Partition) -> int:
    """The end, once every transaction below it is over."""
    end = (await log.bounds(partition)).end
    async for _ in log.scan(partition, end - 1, end):
        pass
    return end


async def skips_expired(log: Log, partition: Partition, offset: int, records: Sequence[Record]) -> bool:
    """Whether market data has expired between an offset and the records that reading from it gave.

    A hole proves nothing by itself: on Kafka, transactions leave them too.
    """
    is_hole = partition.topic is Topic.MARKET and records[0].offset > offset
    return is_hole and (await log.bounds(partition)).first > offset


def read_message(record: Record) -> Message:
    """Empty if the record is no JSON object, or is nested too deeply to be one of ours."""
    try:
        message = orjson.loads(record.value)
    except ValueError:
        return {}
    may_be_deep = record.value.count(b"[") + record.value.count(b"{") > _MAX_DEPTH
    return message if isinstance(message, dict) and not (may_be_deep and _is_too_deep(message)) else {}


def _is_too_deep(message: Message) -> bool:
    level: list[Message | list[object]] = [message]
    for _ in range(_MAX_DEPTH):
        values = (value for each in level for value in (each.values() if isinstance(each, dict) else each))
        if not (level := [value for value in values if isinstance(value, dict | list)]):
            return False
    return True
