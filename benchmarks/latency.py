"""From a second's boundary to its last tick at a client's socket, through Apache Kafka, beside a bare relay."""

import asyncio
import sys
import time
from contextlib import AsyncExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

import numpy as np
import orjson

from benchmarks.market import TICKERS, market_seconds
from benchmarks.measure import broker_address, print_table, require_equal
from indexwire_engine.common.times import SECOND_NS, parse_time
from indexwire_engine.formats.packed import as_rows, pack
from indexwire_engine.formats.records import Entry, Partition, Topic
from tests.support.commands import running, settings_file, subscribed
from tests.support.driven import kafka_log

RATE = 20_000
RECORDS_PER_SECOND = 200
WARM_UP_TRANSACTIONS = 1000
WARM_UP_SECONDS = 10
SECONDS = 60  # In each of the turns that the two take.
TURNS = 2


async def write_market(log) -> None:
    (events,) = market_seconds(1, RATE)
    batches = np.split(as_rows(pack(events, "feed")).copy(), RECORDS_PER_SECOND)
    started = time.time()
    for number in range(sys.maxsize):
        await asyncio.sleep(started + number / RECORDS_PER_SECOND - time.time())
        rows = batches[number % RECORDS_PER_SECOND]
        rows["time_ns"] = rows["received_ns"] = time.time_ns()
        rows["id"] += RATE
        await log.append([Entry(Topic.MARKET, rows.tobytes(), "feed")])


async def delays_at(url: str) -> list[float]:
    """In milliseconds, one for each second."""
    first = int(time.time()) + WARM_UP_SECONDS
    arrivals: dict[int, list[float]] = {second: [] for second in range(first, first + SECONDS)}
    async with asyncio.timeout(WARM_UP_SECONDS + SECONDS + 60), subscribed(url, *TICKERS) as socket:
        async for frame in socket:
            now, message = time.time(), orjson.loads(frame)
            if message["type"] == "tick":
                second = parse_time(message["time"]) // SECOND_NS
                if second >= first + SECONDS:
                    break
                arrivals.get(second, []).append(now - second)
    require_equal(url, {len(each) for each in arrivals.values()}, {len(TICKERS)})
    return [max(each) * 1000 for each in arrivals.values()]


async def start_engine(stack: AsyncExitStack, servers: str, prefix: str) -> str:
    folder = Path(stack.enter_context(TemporaryDirectory()))
    options = settings_file(folder, {}, f'simulated = true\nkafka = {{ servers = "{servers}", prefix = "{prefix}" }}')
    calculator = await stack.enter_async_context(running("run", "--role", "calculator", *options))
    await calculator.logged("has shard")
    return await (await stack.enter_async_context(running("run", "--role", "publisher", *options))).stream_url()


async def start_relay(stack: AsyncExitStack, servers: str, prefix: str) -> str:
    relay = (sys.executable, "-m", "benchmarks.relay")
    await stack.enter_async_context(running("calculator", servers, prefix, command=relay))
    return await (await stack.enter_async_context(running("publisher", servers, prefix, command=relay))).stream_url()


async def take_turn(start, servers: str, prefix: str) -> list[float]:
    async with AsyncExitStack() as stack:
        log = kafka_log(servers, prefix)
        await log.open()
        stack.push_async_callback(log.close)
        url = await start(stack, servers, prefix)
        stack.callback(asyncio.create_task(write_market(log)).cancel)
        return await delays_at(url)


async def warm_up(servers: str) -> None:
    """A new broker is slow until it has compiled its code, which would count against whichever side goes first."""
    log = kafka_log(servers, f"warm-{uuid4().hex}")
    await log.open()
    writer, reader = await log.writer("warm"), await log.reader({Partition(Topic.TICKS): 0})
    for _ in range(WARM_UP_TRANSACTIONS):
        await writer.commit([Entry(Topic.TICKS, b"{}", ticker) for ticker in TICKERS])
        await reader.poll(1)
    await log.close()


def main() -> None:
    contenders = {"Indexwire": start_engine, "bare aiokafka relay": start_relay}
    delays: dict[str, list[float]] = {name: [] for name in contenders}
    with broker_address() as servers:
        asyncio.run(warm_up(servers))
        for _ in range(TURNS):
            for name, start in contenders.items():
                delays[name] += asyncio.run(take_turn(start, servers, f"latency-{uuid4().hex}"))
    floor = np.percentile(delays["bare aiokafka relay"], 99)
    print_table(
        ["ms after the boundary", "p50", "p90", "p99", "p99 over the relay's"],
        [
            [
                name,
                *(f"{ms:.1f}" for ms in np.percentile(each, (50, 90, 99))),
                f"{np.percentile(each, 99) / floor:.2f}x",
            ]
            for name, each in delays.items()
        ],
    )


if __name__ == "__main__":
    main()
