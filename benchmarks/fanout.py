"""Ticks to many WebSocket clients, in the server's CPU time, beside websockets' `broadcast` with compression off.

Both read the ticks from an embedded log. Ours is the whole publisher, which also checks each tick and records history;
the peer only routes them. Each server has a process to itself and runs at the real pace of one tick an index a second.
Every client's bytes are compared with what it should have got. Linux only.
"""

import asyncio
import gc
import random
import resource
import sys
import time
from collections import defaultdict
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from urllib.parse import urlsplit

import orjson
from websockets import ConnectionClosed
from websockets.asyncio.server import broadcast, serve

from benchmarks.measure import print_table, require_equal
from indexwire_engine.formats.records import Partition, Topic
from indexwire_engine.indices.output import Publication
from indexwire_engine.indices.series import PublicationState
from indexwire_engine.log.sqlite.log import SqliteLog
from indexwire_engine.model.messages import Status
from indexwire_publishers.service import PublisherService
from indexwire_publishers.settings import PublisherSettings
from tests.publishers.plain_client import PlainClient, allow_many_sockets, join, on_the_wire

SECONDS = 20  # One round of both servers' pings.
WARM_SECONDS = 10
OURS, PEER = "ours", "broadcast"


class Case(NamedTuple):
    clients: int
    each: int  # Indices a client.
    indices: int
    servers: tuple[str, ...] = (OURS, PEER)
    warm_seconds: int = WARM_SECONDS


CASES = (
    Case(1000, 20, 50),
    Case(1000, 1, 50),
    Case(10_000, 20, 50, (OURS,)),
    # Long enough for each index's ticks to have pages of their own in the history file.
    Case(1, 10_000, 10_000, (OURS,), warm_seconds=40),
)


class Usage(NamedTuple):
    cpu_seconds: float
    megabytes: float


async def open_log(folder):
    log = SqliteLog(folder / "log.sqlite")
    await log.open()
    return log


async def report_usage(port):
    """At each line of standard input, until it ends."""
    print(port, flush=True)
    lines = asyncio.StreamReader()
    await asyncio.get_running_loop().connect_read_pipe(lambda: asyncio.StreamReaderProtocol(lines), sys.stdin)
    async for _ in lines:
        pages = int(Path("/proc/self/statm").read_text().split()[1])  # noqa: ASYNC240 - it is in memory.
        print(time.process_time(), pages * resource.getpagesize() / 2**20, flush=True)


async def serve_ours(folder):
    log = await open_log(folder)
    # Heartbeats would fall among the ticks of the first clients, while the last are still connecting.
    # And on a busy machine those could not answer a ping in time.
    settings = PublisherSettings(max_clients=10_000, heartbeat_seconds=600, slow_client_seconds=600)
    async with PublisherService(log, settings, folder, "127.0.0.1", 0, 0, dict) as service:
        running = asyncio.create_task(service.run())
        await report_usage(urlsplit(service.stream_url).port)
        running.cancel()


async def serve_peer(folder):
    subscribers = defaultdict(set)

    async def attend(connection):
        with suppress(ConnectionClosed):
            async for request in connection:
                for index in orjson.loads(request)["indices"]:
                    subscribers[index].add(connection)
                await connection.send('{"type":"subscribed"}')

    reader = await (await open_log(folder)).reader({Partition(Topic.TICKS): 0})
    async with serve(attend, "127.0.0.1", 0, compression=None) as server:
        reporting = asyncio.create_task(report_usage(server.sockets[0].getsockname()[1]))
        while not reporting.done():
            for record in (await reader.poll(1)).get(Partition(Topic.TICKS), ()):
                broadcast(subscribers[record.key], record.value.decode())


class Contender:
    """A server's process, and its clients."""

    def __init__(self, name, interests):
        self.name = name
        self.interests = interests

    async def start(self, stack):
        folder = Path(stack.enter_context(TemporaryDirectory()))
        self.log = await open_log(folder)
        stack.push_async_callback(self.log.close)
        command = (sys.executable, "-m", "benchmarks.fanout", self.name, folder)
        pipe = asyncio.subprocess.PIPE
        self.process = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe)
        stack.push_async_callback(self.process.wait)
        stack.callback(self.process.kill)
        port = int(await self.process.stdout.readline())
        self.idle = await self.usage()
        self.clients = [stack.enter_context(PlainClient()) for _ in self.interests]
        join(self.clients, port, self.interests)

    async def usage(self):
        self.process.stdin.write(b"\n")
        return Usage(*map(float, (await self.process.stdout.readline()).split()))

    async def publish(self, entries):
        await self.log.append(entries)
        # A client that is already waiting would cost the server a wake-up for each write.
        await asyncio.sleep(0.3)
        frames = {entry.key: on_the_wire([entry]) for entry in entries}
        for client, indices in zip(self.clients, self.interests, strict=True):
            expected = b"".join(frames[index] for index in indices)
            require_equal(self.name, client.read_through(frames[indices[-1]]), expected)


async def measure(case):
    """Rows of the table. The servers take turns within each second, so that a noisy spell hits both alike."""
    chance, publication = random.Random(1), Publication(PublicationState())
    indices = [f"I{number:05}" for number in range(case.indices)]
    interests = [sorted(chance.sample(indices, case.each)) for _ in range(case.clients)]
    contenders = [Contender(name, interests) for name in case.servers]

    async def run(seconds):
        for _ in range(seconds):
            pace = asyncio.create_task(asyncio.sleep(1))
            publication.begin(int(time.time()))
            for index in indices:
                publication.tick(index, f"{chance.uniform(1000, 9000):.2f}", Status.OK)
            entries = publication.finish({})
            for contender in chance.sample(contenders, len(contenders)):  # Whichever is first finds the caches cold.
                await contender.publish(entries)
            await pace
        return [await contender.usage() for contender in contenders]

    async with AsyncExitStack() as stack:
        for contender in contenders:
            await contender.start(stack)
        befores, afters = await run(case.warm_seconds), await run(SECONDS)
    costs = [(after.cpu_seconds - before.cpu_seconds) / SECONDS for before, after in zip(befores, afters, strict=True)]
    return [
        (
            f"{case.clients:,} x {case.each:,} of {case.indices:,}",
            contender.name,
            f"{cost:.3f}",
            f"{case.clients * case.each / cost:,.0f}",
            f"{costs[1] / cost:.2f}" if PEER in case.servers else "",
            f"{contender.idle.megabytes:.0f}, {before.megabytes:.0f}, {after.megabytes:.0f}",
        )
        for contender, cost, before, after in zip(contenders, costs, befores, afters, strict=True)
    ]


def main():
    allow_many_sockets()
    if len(sys.argv) > 1:
        gc.freeze()  # As `indexwire run` does once it has started.
        asyncio.run({OURS: serve_ours, PEER: serve_peer}[sys.argv[1]](Path(sys.argv[2])))
        return
    header = ("Clients x indices", "Server", "CPU-s a second", "Deliveries a CPU-s", "Ratio", "MB idle, warm, at end")
    print_table(header, (row for case in CASES for row in asyncio.run(measure(case))))


if __name__ == "__main__":
    main()
