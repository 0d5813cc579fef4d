"""Ports, certificates, and an HTTP server that shares the application's event loop."""

import asyncio
import os
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from indexwire_engine.common.errors import InputError
from indexwire_publishers.settings import TlsSettings

BACKLOG = 2048  # After a restart, all clients come back at once.

_STOP_SECONDS = 1.0


def bind(host: str, port: int, purpose: str) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"the port for {purpose} must be between 0 and 65535, not {port}")
    try:
        addresses = socket.getaddrinfo(host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
        family, _, protocol, _, address = min(addresses, key=lambda each: each[0])  # IPv4, if the name has both.
        listener = socket.create_server(address[:2] if family == socket.AF_INET else address, family=family)
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else error
        raise InputError(f"cannot listen for {purpose} on {host} port {port}: {cause}") from None
    # asyncio turns Nagle's algorithm off only on sockets that name their protocol.
    return socket.socket(family, socket.SOCK_STREAM, protocol, listener.detach())


def url_of(listener: socket.socket, scheme: str) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def tls_context(tls: TlsSettings) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(tls.certificate, tls.private_key, password="")  # Or OpenSSL would prompt for one.
    except OSError as error:
        cause = error.strerror
        if isinstance(error, ssl.SSLError):
            cause = "they must be PEM files that belong together, and the key must have no passphrase"
        raise InputError(f"cannot use the certificate {tls.certificate} with {tls.private_key}: {cause}") from None
    return context


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are the application's."""
        yield

    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self._stopping = asyncio.Event()

    def stop(self) -> None:
        self.should_exit = True
        self._stopping.set()

    async def main_loop(self) -> None:
        """uvicorn's own wakes ten times a second to see whether it should stop. The Date header needs only one."""
        while not await self.on_tick(0):
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), 1)


def _impatient_protocol(patience_seconds: float) -> type[H11Protocol]:
    class Impatient(H11Protocol):
        """uvicorn waits for ever for a request to arrive, or an answer to be read, while the caller holds a place."""

        _deadline: asyncio.TimerHandle

        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            self._deadline = self.loop.call_later(patience_seconds, self._give_up)

        def on_response_complete(self) -> None:
            self._wait_anew()
            super().on_response_complete()

        def resume_writing(self) -> None:
            self._wait_anew()  # A long download is fine while it is being read.
            super().resume_writing()

        def _wait_anew(self) -> None:
            self._deadline.cancel()
            self._deadline = self.loop.call_later(patience_seconds, self._give_up)

        def _give_up(self) -> None:
            is_streaming = self.cycle and self.cycle.response_started and not self.cycle.response_complete
            if is_streaming and not self.flow.write_paused:  # The wait is for us.
                self._wait_anew()
            else:
                self.transport.abort()

        def connection_lost(self, exc: Exception | None) -> None:
            self._deadline.cancel()
            super().connection_lost(exc)

    return Impatient


@asynccontextmanager
async def serve_http(
    app: ASGIApp,
    listener: socket.socket,
    tls: ssl.SSLContext | None = None,
    max_connections: int = 100,
    patience_seconds: float = 30,
) -> AsyncIterator[None]:
    config = uvicorn.Config(
        app,
        http=_impatient_protocol(patience_seconds),
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        backlog=BACKLOG,
        limit_concurrency=max_connections + 1,  # It counts the connection that asks.
    )
    config.load()
    config.ssl = tls
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    try:
        yield
    finally:
        server.stop()
        await asyncio.wait([serving], timeout=_STOP_SECONDS)
        server.force_exit = True
        for connection in list(server.server_state.connections):
            connection.transport.abort()
        await serving
