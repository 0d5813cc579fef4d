"""Scripted servers on loopback, and ways to wait on them."""

import asyncio
import json
import time
from contextlib import asynccontextmanager, suppress
from urllib.parse import parse_qsl, urlsplit

from prometheus_client import REGISTRY
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed


@asynccontextmanager
async def server(script=None, rest=None, tls=None):
    """Yields HOST:PORT. `rest(path, query)` returns a body, or (status, body, headers)."""

    def answer(connection, request):
        if script and "Upgrade" in request.headers:
            return None
        parts = urlsplit(request.path)
        reply = rest(parts.path, dict(parse_qsl(parts.query))) if rest else (503, "none", {})
        status, body, headers = reply if isinstance(reply, tuple) else (200, reply, {})
        response = connection.respond(status, body if isinstance(body, str) else json.dumps(body))
        for name, value in headers.items():
            response.headers.pop(name, None)
            response.headers[name] = value
        return response

    async def converse(socket):
        with suppress(ConnectionClosed):
            await script(socket)
            await socket.wait_closed()

    options = {"ssl": tls, "compression": None, "ping_interval": None, "open_timeout": 3, "close_timeout": 0.2}
    async with serve(converse, "127.0.0.1", 0, process_request=answer, **options) as served:
        yield f"127.0.0.1:{served.sockets[0].getsockname()[1]}"


@asynccontextmanager
async def running(loop):
    task = asyncio.create_task(loop)
    try:
        yield task
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


async def until(condition, timeout_seconds=60):
    deadline = time.monotonic() + timeout_seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.01)


def metric(name, **labels):
    return REGISTRY.get_sample_value(f"indexwire_feed_{name}", labels) or 0


def union(spans):
    """Complete or Lost events as sorted, merged (start, end) pairs."""
    merged = []
    for start, end in sorted((span.start_ns, span.end_ns) for span in spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged
