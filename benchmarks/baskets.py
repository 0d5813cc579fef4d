"""Baskets of 50 members over 2,000 symbols, all of which trade every second, through a real Kafka broker.

The calculator is `indexwire run --role calculator`, in a process of its own. Its figures come from Linux's /proc.
Its share of a core is CPU time over the seconds that it calculated, so a busy machine, where it lags, changes little.
"""

import argparse
import asyncio
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from uuid import uuid4

import numpy as np
import orjson

from benchmarks.measure import broker_address, print_table, require_equal
from indexwire_engine.common.times import SECOND_NS, parse_time
from indexwire_engine.formats.packed import pack
from indexwire_engine.formats.records import Entry, Partition, Topic
from indexwire_engine.log import Log
from indexwire_engine.log.kafka.log import KafkaLog
from indexwire_engine.log.kafka.settings import KafkaSettings
from indexwire_engine.log.reading import records_of
from indexwire_engine.model.events import Price
from indexwire_feeds.settings import VENUE_NAMES
from tests.support.kafka_jars import MissingToolError

SYMBOLS = [f"S{number:04}" for number in range(2000)]
MEMBERS = 50
BASKETS_PER_FILE = 500
HISTORY_DAYS = 14  # Enough that each basket starts from history, and has ten closes that are open to revision.
WARM_UP_SECONDS = 10
SECONDS = 60  # So that one snapshot falls in the measurement.
MAX_WAIT_SECONDS = 1800
TICKS = Partition(Topic.TICKS)


class Figures(NamedTuple):
    start_cpu_seconds: float
    cores: float
    megabytes: float
    peak_megabytes: float
    start_peak_megabytes: float
    delays_ms: list[float]


def random_baskets(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The members of each, and their weights, which are its own."""
    random = np.random.default_rng(1)
    members = np.array([random.choice(len(SYMBOLS), MEMBERS, replace=False) for _ in range(count)])
    return members, random.uniform(1, 3, members.shape).round(6)


def write_inputs(folder: Path, members: np.ndarray, weights: np.ndarray, today: date | None = None) -> None:
    """Closes of 100 throughout, so that a level is ten times its members' weighted mean price."""
    days = [(today or datetime.now(UTC).date()) - timedelta(back) for back in range(HISTORY_DAYS, 0, -1)]
    for name in ("data", "indices"):
        (folder / name).mkdir()
    rows = [["date", *SYMBOLS], *([day.isoformat(), *["100"] * len(SYMBOLS)] for day in days)]
    (folder / "data" / "prices.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    for number, chosen in enumerate(members):
        pairs = zip(chosen.tolist(), weights[number].tolist(), strict=True)
        listed = ", ".join(f'{{ symbol = "{SYMBOLS[each]}", weight = {weight} }}' for each, weight in pairs)
        with (folder / "indices" / f"{number // BASKETS_PER_FILE}.toml").open("a") as file:
            file.write(f'[index.B{number}]\nkind = "basket"\ncalendar = "daily"\n')
            file.write(f"base = {{ date = {days[0]}, level = 1000 }}\nmembers = [{listed}]\n")
    venues = "".join(f'[venues.{name}]\nurl = "ws://127.0.0.1:9"\n' for name in VENUE_NAMES)  # None is contacted.
    files = 'indices = "indices"\ndata = "data"\n'
    (folder / "settings.toml").write_text(f"simulated = true\nport = 0\n{files}{venues}")


@contextmanager
def calculator(folder: Path, servers: str, prefix: str) -> Iterator[subprocess.Popen]:
    options = ["--role", "calculator", "--config", folder / "settings.toml", "--kafka", servers]
    environ = os.environ | {"INDEXWIRE_KAFKA__PREFIX": prefix}
    with (folder / "calculator.log").open("w") as output:
        process = subprocess.Popen([sys.executable, "-m", "indexwire", "run", *options], stderr=output, env=environ)
    try:
        yield process
    finally:
        if process.poll() is not None:
            print((folder / "calculator.log").read_text()[-2000:], file=sys.stderr)
        process.kill()
        process.wait()


def cpu_seconds(process: subprocess.Popen) -> float:
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def megabytes(process: subprocess.Popen, name: str) -> float:
    return int(Path(f"/proc/{process.pid}/status").read_text().partition(f"{name}:")[2].split()[0]) / 1024


async def trade(log: Log, history: dict[int, np.ndarray], clock_ns=time.time_ns) -> None:
    """Notes the prices under the second in which they are sent."""
    random, prices = np.random.default_rng(2), np.full(len(SYMBOLS), 100.0)
    while True:
        await asyncio.sleep(1.05 - time.time() % 1)
        prices, now_ns = (prices * random.normal(1, 0.001, len(prices))).round(4), clock_ns()
        history[now_ns // SECOND_NS] = prices
        events = [Price(symbol, now_ns, now_ns, price) for symbol, price in zip(SYMBOLS, prices.tolist(), strict=True)]
        await log.append([Entry(Topic.MARKET, pack(events, "bench"), "bench")])


async def last_ticks(log: Log, count: int) -> list[dict]:
    """Those of the last second that has been published."""
    start = max(0, (await log.bounds(TICKS)).end - count - 1)
    values = [record.value async for records in log.scan(TICKS, start) for record in records][-count:]
    return [orjson.loads(value) for value in values]


async def published(log: Log, process: subprocess.Popen, second: int) -> int:
    """Wait until ticks reach a second, and give the one that they have reached."""
    async with asyncio.timeout(MAX_WAIT_SECONDS):
        while process.poll() is None:
            async for record in records_of(log, Topic.TICKS, max(0, (await log.bounds(TICKS)).end - 2)):
                if (reached := parse_time(orjson.loads(record.value)["time"]) // SECOND_NS) >= second:
                    return reached
            await asyncio.sleep(0.25)
    raise SystemExit("the calculator stopped")


async def commit_delays(log: Log, offset: int) -> list[float]:
    """From each second to the append of the progress note in its commit, in milliseconds."""
    delays: dict[int, float] = {}
    async for record in records_of(log, Topic.CHECKPOINTS, offset):
        if record.key == "progress":
            second = orjson.loads(record.value)["second"]
            delays.setdefault(second, (record.appended_ns - second * SECOND_NS) / 1e6)
    seconds = range(min(delays) + 1, max(delays) + 1)  # One with no note went out with the next.
    return [next(delays[each] + 1000 * (each - second) for each in delays if each >= second) for second in seconds]


def check(ticks: list[dict], members: np.ndarray, weights: np.ndarray, history: dict[int, np.ndarray]) -> None:
    """Every basket has ticked every second, and stands where prices that were sent just before put it."""
    require_equal("the count of ticks", (len(ticks), len({(t["time"], t["seq"]) for t in ticks})), (len(members), 1))
    levels = np.array([float(tick["level"]) for tick in sorted(ticks, key=lambda tick: int(tick["index"][1:]))])
    second = parse_time(ticks[0]["time"]) // SECOND_NS
    recent = [prices for sent, prices in history.items() if second - 10 <= sent < second]
    errors = [np.abs(10 * np.average(prices[members], 1, weights) - levels).max() for prices in recent]
    require_equal("NumPy", min(errors) < 0.005 + 1e-9, True)


async def measure(count: int) -> Figures:
    (members, weights), prefix = random_baskets(count), f"baskets-{uuid4().hex}"
    with TemporaryDirectory() as name, broker_address() as servers:
        write_inputs(Path(name), members, weights)
        log, history = KafkaLog(KafkaSettings(servers=servers, prefix=prefix), retention_seconds=3600), {}
        await log.open()
        with calculator(Path(name), servers, prefix) as process:
            trading = asyncio.create_task(trade(log, history))
            started, start_cpu_seconds = await published(log, process, 1), cpu_seconds(process)
            start_peak, warm = megabytes(process, "VmHWM"), max(started, int(time.time())) + WARM_UP_SECONDS
            first, before = await published(log, process, warm), cpu_seconds(process)
            noted = (await log.bounds(Partition(Topic.CHECKPOINTS))).end
            last, after = await published(log, process, first + SECONDS), cpu_seconds(process)
            memory = megabytes(process, "VmRSS"), megabytes(process, "VmHWM")
            check(await last_ticks(log, count), members, weights, history)
            trading.cancel()
            delays_ms = await commit_delays(log, noted)
        await log.close()
    return Figures(start_cpu_seconds, (after - before) / (last - first), *memory, start_peak, delays_ms)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[1000, 10_000], help="How many baskets.")
    counts = parser.parse_args().counts
    if sys.platform != "linux":
        sys.exit("This benchmark needs Linux.")
    try:
        results = {count: asyncio.run(measure(count)) for count in counts}
    except MissingToolError as missing:
        sys.exit(f"Kafka cannot be run, so nothing was measured: {missing}")
    print_table(
        [
            "baskets",
            "share of a core",
            "MB",
            "peak MB",
            "first tick: CPU s",
            "peak MB",
            "delay p50, ms",
            "worst",
        ],
        [
            [f"{count:,}", f"{cores:.3f}", f"{now:.0f}", f"{peak:.0f}", f"{start:.1f}", f"{start_peak:.0f}"]
            + [f"{ms:.0f}" for ms in np.percentile(delays_ms, (50, 100))]
            for count, (start, cores, now, peak, start_peak, delays_ms) in results.items()
        ],
    )


if __name__ == "__main__":
    main()
