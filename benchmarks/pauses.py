"""The worst delay of a tick while a calculator of many baskets closes, loads, takes up a review and saves.

The calculator has a process to itself, and a real Kafka broker. It runs at the real pace, on a clock that is set back
so that midnight comes soon. A delay runs from a second's boundary until a reader has that second's note of progress.
"""

import argparse
import asyncio
import sys
import time
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from uuid import uuid4

import numpy as np
import orjson

from benchmarks.baskets import HISTORY_DAYS, SYMBOLS, random_baskets, trade, write_inputs
from benchmarks.measure import broker_address, print_table, require_equal
from indexwire.inputs import load_command, read_catalogue, read_data
from indexwire.service.loading import log_load
from indexwire.settings import CalculatorSettings
from indexwire_engine.audit.verify import verify
from indexwire_engine.calculation.control import encode_command
from indexwire_engine.calculation.offline import define
from indexwire_engine.common.tasks import run_together
from indexwire_engine.common.times import DAY_SECONDS, SECOND_NS, parse_time, utc_day
from indexwire_engine.formats.records import Partition, Topic
from indexwire_engine.log.reading import records_of
from indexwire_engine.model.reference_data import Holding, ReferenceData, Series
from indexwire_engine.runtime.clock import run_clock
from indexwire_engine.runtime.failover import ShardKeeper
from indexwire_engine.runtime.memory import settle_state
from indexwire_feeds.files.tabular.options import NO_OPTIONS
from tests.support.commands import running
from tests.support.driven import kafka_log

MIDNIGHT = int(time.time()) // DAY_SECONDS * DAY_SECONDS - DAY_SECONDS
DAY = utc_day(MIDNIGHT - 1)
FIRST_DAY = DAY - timedelta(HISTORY_DAYS)
REVIEWED = f'[index.REVIEWED]\nkind = "basket"\ncalendar = "daily"\nbase = {{ date = {FIRST_DAY}, level = 1000 }}\n'
# In seconds from midnight.
START, USUAL, LOAD, REVIEW, END = -45, -20, 15, 40, 62


def set_back(seconds: int) -> Callable[[], int]:
    return lambda: time.time_ns() - seconds * SECOND_NS


async def calculate(servers: str, prefix: str, seconds_back: int) -> None:
    log, clock_ns, settings = kafka_log(servers, prefix), set_back(seconds_back), CalculatorSettings()
    await log.open()
    settle_state()
    keeper = ShardKeeper(log, settings.snapshot_seconds, clock_ns)
    await run_together(keeper.run(), run_clock(log, settings.cut_delay_ms / 1000, clock_ns))


def holdings(day, symbols: list[str]) -> list[Holding]:
    return [Holding(day, "REVIEWED", symbol, 100.0, None, None) for symbol in symbols]


def first_entries(folder: Path, count: int) -> list:
    """The shipped definitions, the baskets, and one more that takes its members from reviews."""
    write_inputs(folder, *random_baskets(count), DAY)
    (folder / "indices" / "reviewed.toml").write_text(REVIEWED)
    catalogue = read_catalogue([folder / "indices"])
    data = read_data(folder / "data", NO_OPTIONS, {})
    data.holdings = holdings(FIRST_DAY, SYMBOLS[:500])
    return [*encode_command(define(catalogue, simulated=True)), *encode_command(load_command(data))]


async def watch(log, clock_ns, delays: dict[int, float], saved: list[int]) -> None:
    reader = await log.reader({Partition(Topic.CHECKPOINTS): 0})
    while True:
        for records in (await reader.poll(1)).values():
            for record in records:
                if record.key == "snapshot/0":
                    saved.append(max(delays))
                elif record.key == "progress":
                    last = orjson.loads(record.value)["second"] - MIDNIGHT
                    for second in range(max(delays, default=last - 1) + 1, last + 1):
                        delays[second] = (clock_ns() / SECOND_NS - MIDNIGHT - second) * 1000


async def closes_out_after(log, count: int, seconds_back: int) -> list[float]:
    """For the day's close and for its revision: the seconds until the last one was in the log."""
    waits: dict[int, list[float]] = {1: [], 2: []}
    async for record in records_of(log, Topic.SETTLEMENTS):
        if (close := orjson.loads(record.value)).get("date") == DAY.isoformat() and close["index"].startswith("B"):
            waits[close["revision"]].append((record.appended_ns - parse_time(close["time"])) / SECOND_NS - seconds_back)
    require_equal("the count of closes", [len(each) for each in waits.values()], [count, count])
    return [max(each) for each in waits.values()]


async def measure(servers: str, count: int, *, verifies: bool) -> list[object]:
    log, delays, saved = kafka_log(servers, prefix := f"pauses-{uuid4().hex}"), {}, []
    await log.open()
    with TemporaryDirectory() as folder:
        await log.append(first_entries(Path(folder), count))
    settle_state()
    clock_ns = set_back(back := int(time.time()) - MIDNIGHT - START)
    official = {symbol: Series(np.array([DAY.toordinal()], np.int32), np.array([101.0])) for symbol in SYMBOLS}
    loads = {
        LOAD: ReferenceData(prices=official),
        REVIEW: ReferenceData(holdings=holdings(DAY + timedelta(2), SYMBOLS[100:600])),
    }
    async with running("--calculate", servers, prefix, back, command=(sys.executable, "-m", "benchmarks.pauses")):
        tasks = [asyncio.create_task(each) for each in (trade(log, {}, clock_ns), watch(log, clock_ns, delays, saved))]
        for second, data in loads.items():
            await asyncio.sleep(MIDNIGHT + second - clock_ns() / SECOND_NS)
            await log_load(log, load_command(data), count, clock_ns=clock_ns)
        async with asyncio.timeout(600):
            while END not in delays:  # noqa: ASYNC110
                await asyncio.sleep(0.5)
        for task in tasks:
            task.cancel()
    waits = await closes_out_after(log, count, back)
    if verifies:
        require_equal("verify", (await verify(log)).differences, [])
    await log.close()
    after_snapshots = [second + 1 for second in saved if USUAL < second < END]
    stretches = range(USUAL, LOAD), range(LOAD, REVIEW), range(REVIEW, END), after_snapshots
    worst = [max(delays[second] for second in each) for each in stretches]
    usual = median(delay for second, delay in delays.items() if second >= USUAL)
    return [f"{count:,}", *(f"{ms:.0f}" for ms in (usual, *worst)), f"{max(waits):.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[10_000], help="How many baskets.")
    parser.add_argument("--verify", action="store_true", help="Afterwards, verify the log.")
    parser.add_argument("--calculate", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.calculate:
        servers, prefix, seconds_back = options.calculate
        asyncio.run(calculate(servers, prefix, int(seconds_back)))
        return
    with broker_address() as servers:
        rows = [asyncio.run(measure(servers, count, verifies=options.verify)) for count in options.counts]
    worst = ("worst at the close and open", "a load", "a review", "a snapshot")
    print_table(["baskets", "median delay, ms", *worst, "seconds until the last close is out"], rows)


if __name__ == "__main__":
    main()
