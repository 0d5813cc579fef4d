"""JSON events, one to a record, from a real Kafka broker to committed ticks, beside a consumer that only decodes them.

Ours is a shard's whole runner, catching up with the nine real-time crypto indices. The broker's time is not counted.
Both run in a process that holds none of the prepared input, which would scatter all that they allocate.
"""

import asyncio
import gc
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from uuid import uuid4

import orjson
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from benchmarks.calculator import indexwire
from benchmarks.market import CATALOGUE, START, VOLUMES, as_json, market_seconds
from benchmarks.measure import broker_address, print_table, require_equal
from indexwire.logs import start_logging
from indexwire_engine.calculation.commands import Load
from indexwire_engine.calculation.control import encode_command
from indexwire_engine.calculation.offline import define
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.formats.cuts import encode_cut
from indexwire_engine.formats.records import Entry, Topic
from indexwire_engine.log.reading import records_of
from indexwire_engine.runtime.runner import Runner
from tests.support.driven import kafka_log

SECONDS = 150
ROUNDS = 25  # On a noisy host, the best of a few turns can be off by more than the cases differ.
PEER = "aiokafka and orjson.loads alone"
# Each is added to the usual ones, so the ticks stay the same. The last is sound, but one-sided.
ODD = (b"not JSON", b'{"type":"trade","price":[1]}', b'{"type":"quote","time":"%s","venue":"x","symbol":"Y","bid":1}')


def market_values(seconds: list[list], *, odd: bool = False, more: bytes = b"") -> list[bytes]:
    values = [encode_cut(START)]
    for second, events in enumerate(seconds, START + 1):
        for number, event in enumerate(events):
            values.append(as_json(event)[:-1] + more + b"}")
            if odd and number % 100 == 0:
                values.append(ODD[number // 100 % len(ODD)].replace(b"%s", b"2026-03-09T12:00:00Z"))
        values.append(encode_cut(second))
    return values


async def filled_log(servers: str, values: list[bytes]):
    """The market topic is written in batches of 16 kB, which is the default of Kafka's producers."""
    log = kafka_log(servers, prefix := f"json-{uuid4().hex}")
    await log.open()
    commands = [entry for each in (define(CATALOGUE), Load(volumes=VOLUMES)) for entry in encode_command(each)]
    await log.append(commands + [Entry(Topic.CONTROL, encode_cut(START + each)) for each in range(SECONDS + 1)])
    async with AIOKafkaProducer(bootstrap_servers=servers) as producer:
        batch = producer.create_batch()
        for value in values:
            while batch.append(key=None, value=value, timestamp=None) is None:
                await producer.send_batch(batch, f"{prefix}.market", partition=0)
                batch = producer.create_batch()
        await producer.send_batch(batch, f"{prefix}.market", partition=0)
    return log, prefix


async def calculate(servers: str, prefix: str) -> float:
    await (log := kafka_log(servers, prefix)).open()
    started = time.process_time()
    running = asyncio.create_task((runner := Runner(log, Shard())).run())
    while runner.published < START + SECONDS and not running.done():
        await asyncio.wait([running], timeout=0.05)
    cpu_seconds = time.process_time() - started
    running.cancel()
    await asyncio.wait([running])
    await log.close()
    return cpu_seconds


async def decode(servers: str, prefix: str, count: int) -> float:
    partition = TopicPartition(f"{prefix}.market", 0)
    started = time.process_time()
    async with AIOKafkaConsumer(bootstrap_servers=servers, auto_offset_reset="earliest") as consumer:
        consumer.assign([partition])
        while count:
            for record in (records := (await consumer.getmany(timeout_ms=1000)).get(partition, ())):
                orjson.loads(record.value)
            count -= len(records)
        return time.process_time() - started


def begin() -> None:
    """As the command does."""
    start_logging()  # It limits the rate of warnings.
    gc.freeze()


def cpu_seconds(contender, *arguments) -> float:
    return asyncio.run(contender(*arguments))


async def measure(servers: str, apart: Executor) -> dict[str, float]:
    """Events a CPU-second."""
    seconds = list(market_seconds(SECONDS))
    events, ticks = sum(map(len, seconds)), indexwire(seconds, 1000)()
    cases = {
        "Indexwire": market_values(seconds),
        "Indexwire, one odd record in a hundred": market_values(seconds, odd=True),
        "Indexwire, an unknown field in every event": market_values(seconds, more=b',"lots":3'),
    }
    timed = partial(asyncio.get_running_loop().run_in_executor, apart, cpu_seconds)
    rates = dict.fromkeys([PEER, *cases], 0.0)
    for _ in range(ROUNDS):
        for number, (name, values) in enumerate(cases.items()):
            log, prefix = await filled_log(servers, values)
            if number == 0:
                rates[PEER] = max(rates[PEER], events / await timed(decode, servers, prefix, len(values)))
            rates[name] = max(rates[name], events / await timed(calculate, servers, prefix))
            require_equal(name, [record.value async for record in records_of(log, Topic.TICKS)], ticks)
            await log.close()
    return rates


def main() -> None:
    with broker_address() as servers, ProcessPoolExecutor(1, get_context("spawn"), begin) as apart:
        rates = asyncio.run(measure(servers, apart))
    rows = [[name, f"{rate:,.0f}", f"{rate / rates[PEER]:.2f}x"] for name, rate in rates.items()]
    print_table(["JSON from Kafka", "events a CPU-second", "ratio"], rows)


if __name__ == "__main__":
    main()
