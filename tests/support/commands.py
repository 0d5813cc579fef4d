"""Running the `indexwire` command as a user does."""

import asyncio
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from tempfile import NamedTemporaryFile

import httpx
import orjson
from prometheus_client.parser import text_string_to_metric_families
from websockets.asyncio.client import connect

from indexwire_feeds.settings import VENUE_NAMES
from tests.support import quick
from tests.support.forked import ForkedProcess, can_fork, run_forked

COMMAND = (sys.executable, "-m", "indexwire")
FREE_PORTS = ("--port", "0", "--stream-port", "0")


def environment(**variables):
    return {name: value for name, value in os.environ.items() if not name.startswith("INDEXWIRE_")} | variables


def indexwire(*arguments, status=0, input=None, cwd=None, **variables):
    arguments, options = list(map(str, arguments)), {"cwd": cwd, "env": environment(**variables), "timeout": 180}
    if input is None and can_fork(variables):
        done = run_forked(arguments, **options)
    else:
        done = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, input=input, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


async def indexwire_aside(*arguments, **options):
    """The same, leaving the event loop free."""
    return await asyncio.to_thread(indexwire, *arguments, **options)


def soon_after_a_start(processes=1):
    """A second by which processes started now should be running, however loaded the machine is."""
    quick.leave_out("a running engine")
    began = time.time()
    subprocess.run([*COMMAND, "check"], env=environment(), capture_output=True, check=True)
    return int(time.time() + 2 + (2 + 1.5 * processes) * (time.time() - began))


def settings_file(tmp_path, urls, more="", for_each_venue=""):
    """Venues without a loopback address are switched off."""
    venues = [
        f"[venues.{name}]\n" + (f'url = "{urls[name]}"\n{for_each_venue}' if name in urls else "enabled = false")
        for name in VENUE_NAMES
    ]
    (tmp_path / "settings.toml").write_text("\n".join([more, *venues]))
    return "--config", tmp_path / "settings.toml", "--state", tmp_path / "state", *FREE_PORTS


def json_lines(text):
    return [orjson.loads(line) for line in text.splitlines()]


class Process:
    def __init__(self, process):
        self.process = process
        self.stderr = ""
        self._reading = asyncio.create_task(self._read())

    async def _read(self):
        while chunk := await self.process.stderr.read(65536):
            self.stderr += chunk.decode(errors="replace")

    async def logged(self, pattern, timeout=90):
        """Wait for a log line, and give its match."""
        for _ in range(timeout * 20):
            ended = self._reading.done()
            if found := re.search(pattern, self.stderr):
                return found
            if ended:
                break
            await asyncio.sleep(0.05)
        raise AssertionError(f"{pattern!r} was not logged:\n{self.stderr}")

    async def http_url(self):
        return (await self.logged(r"(?:HTTP|probes) at (https?://[^\s,]+)"))[1].rstrip("/")

    async def stream_url(self):
        return (await self.logged(r"stream at (wss?://\S+)\n"))[1]

    async def get(self, path):
        assert self.process.returncode is None, f"the process has ended:\n{self.stderr}"
        # Loading the system's certificates for each request would take longer than the request.
        async with httpx.AsyncClient(trust_env=False, timeout=60, verify=False) as client:
            return await client.get(await self.http_url() + path)

    async def is_ready(self):
        return (await self.get("/readyz")).status_code == 200

    async def metric(self, name):
        """The sum of its series."""
        families = text_string_to_metric_families((await self.get("/metrics")).text)
        return sum(sample.value for family in families for sample in family.samples if sample.name == name)

    async def stop(self, signal_number):
        self.process.send_signal(signal_number)
        return await self.ended()

    async def ended(self, timeout=60):
        status = await asyncio.wait_for(self.process.wait(), timeout)
        await self._reading
        assert "Traceback" not in self.stderr, self.stderr
        return status


@asynccontextmanager
async def running(*arguments, command=COMMAND, cwd=None, stdout=Path(os.devnull), **variables):
    """A long-running command, which is killed at the end if the test has not stopped it."""
    quick.leave_out("a running engine")
    arguments, options = list(map(str, arguments)), {"cwd": cwd, "env": environment(**variables)}
    if command == COMMAND and can_fork(variables):
        process = await ForkedProcess.started(arguments, stdout=stdout, **options)
    else:
        with stdout.open("w") as output:
            streams = {"stderr": subprocess.PIPE, "stdout": output}
            process = await asyncio.create_subprocess_exec(*command, *arguments, **streams, **options)
    try:
        yield Process(process)
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


async def watched_until(text, *arguments):
    """What `indexwire watch` prints, if it is stopped with Ctrl-C once it has shown the text."""
    with NamedTemporaryFile("r") as output:
        async with running("watch", *arguments, stdout=Path(output.name)) as watcher, asyncio.timeout(90):
            shown = ""
            while text not in (shown := shown + output.read()):
                assert watcher.process.returncode is None, watcher.stderr
                await asyncio.sleep(0.05)
            assert await watcher.stop(signal.SIGINT) == 0
        return shown + output.read()


@asynccontextmanager
async def subscribed(url, *indices, **fields):
    async with connect(url, proxy=None, open_timeout=60, max_size=None, max_queue=None) as socket:
        await socket.send(orjson.dumps({"op": "subscribe", "indices": indices, **fields}).decode())
        while (answer := orjson.loads(await socket.recv()))["type"] == "heartbeat":  # While the publisher catches up.
            pass
        assert answer["type"] == "subscribed", answer
        yield socket


async def receive_until(socket, is_last, timeout=120):
    """The ticks, settlements and closes up to and including the one that `is_last` picks."""
    messages = []
    async with asyncio.timeout(timeout):
        while not messages or not is_last(messages[-1]):
            message = orjson.loads(await socket.recv())
            assert message["type"] != "error", message
            if message["type"] in ("tick", "settlement", "close"):
                messages.append(message)
    return messages
