"""The stream's port: who is let in, and how it shuts."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from weakref import WeakKeyDictionary, WeakSet

from websockets.asyncio.server import ServerConnection, serve
from websockets.http11 import Request, Response
from websockets.protocol import State
from websockets.typing import Subprotocol

from indexwire_publishers import metrics
from indexwire_publishers.serving.access import Access, Entitlement, bearer
from indexwire_publishers.serving.errors import RefusalError
from indexwire_publishers.serving.sockets import BACKLOG
from indexwire_publishers.stream.connection import GuardedConnection, Pinger
from indexwire_publishers.stream.session import Session
from indexwire_publishers.stream.subscriptions import Sources

PATH = "/v1/stream"

# A browser cannot set headers, so it offers the subprotocols "indexwire" and "key.KEY".
_SUBPROTOCOL = Subprotocol("indexwire")
_KEY_PREFIX = "key."
_KERNEL_BUFFER_BYTES = 256 * 1024  # Left alone, the kernel would hold megabytes for each client that does not read.
_STOP_SECONDS = 1.0
_PING_SECONDS = 20.0
# `Outlet` limits the buffer. Over a limit of its own, the library would wait to answer a ping or to close.
_NO_WRITE_LIMIT = 2**40

# Below this level the library logs every connection, and its headers with their keys.
_library_logger = logging.getLogger(f"{__name__}.websockets")
_library_logger.setLevel(logging.WARNING)


class _Door:
    def __init__(self, access: Access, sources: Sources) -> None:
        self._access = access
        self._sources = sources
        self._admitted: WeakKeyDictionary[ServerConnection, Entitlement] = WeakKeyDictionary()

    def admit(self, connection: ServerConnection, request: Request) -> Response | None:
        try:
            self._admitted[connection] = self._entitlement(request)
        except RefusalError as refusal:
            metrics.REFUSALS.labels("stream", refusal.code).inc()
            response = connection.respond(refusal.status, refusal.body.decode())
            del response.headers["Content-Type"]
            response.headers.update({"Content-Type": "application/json", **refusal.headers})
            return response
        return None

    async def attend(self, connection: ServerConnection) -> None:
        session = Session(connection, self._admitted[connection], self._sources)

        def check_key() -> None:
            if refusal := self._access.withdrawal(self._admitted[connection]):
                session.end(refusal)

        self._access.on_new_keys.add(check_key)
        try:
            check_key()  # The keys may have changed during the handshake.
            with metrics.CLIENTS.track_inprogress():
                await session.run()
        finally:
            self._access.on_new_keys.discard(check_key)
            del self._admitted[connection]

    def _entitlement(self, request: Request) -> Entitlement:
        def header(name: str) -> str | None:
            return ", ".join(request.headers.get_all(name)) or None

        if request.path.partition("?")[0].rstrip("/") != PATH:
            raise RefusalError("not_found", f"the stream is at {PATH}")
        self._access.check_page(header("Origin"), header("Host"))
        offered = [each.strip() for each in (header("Sec-WebSocket-Protocol") or "").split(",")]
        keys = [each.removeprefix(_KEY_PREFIX) for each in offered if each.startswith(_KEY_PREFIX)]
        entitlement = self._access.entitlement(keys[0] if keys else bearer(header("Authorization")))
        limit = self._sources.settings.max_clients
        # One whose handshake failed after it was admitted stays here until it is collected.
        if len(self._admitted) >= limit and sum(each.state is not State.CLOSED for each in self._admitted) >= limit:
            raise RefusalError("too_many_clients", f"the limit is {limit} connections")
        return entitlement


def _subprotocol(connection: ServerConnection, offered: Sequence[Subprotocol]) -> Subprotocol | None:
    return _SUBPROTOCOL if _SUBPROTOCOL in offered else None


@asynccontextmanager
async def serve_stream(
    listener: socket.socket, tls: ssl.SSLContext | None, access: Access, sources: Sources
) -> AsyncIterator[None]:
    settings, door = sources.settings, _Door(access, sources)
    connections: WeakSet[ServerConnection] = WeakSet()
    pinger = Pinger(_PING_SECONDS, 3 * settings.slow_client_seconds)

    class Connection(GuardedConnection):
        def connection_made(self, transport: asyncio.BaseTransport) -> None:
            super().connection_made(transport)
            connections.add(self)
            pinger.add(self)

    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, min(_KERNEL_BUFFER_BYTES, settings.client_buffer_bytes))
    server = await serve(
        door.attend,
        sock=listener,
        ssl=tls,
        backlog=BACKLOG,
        compression=None,
        process_request=door.admit,
        select_subprotocol=_subprotocol,
        server_header=None,
        max_size=settings.max_request_bytes,
        max_queue=2,
        write_limit=_NO_WRITE_LIMIT,
        ping_interval=None,
        close_timeout=settings.slow_client_seconds,
        logger=_library_logger,
        create_connection=Connection,
    )
    pinging = asyncio.create_task(pinger.run())
    try:
        yield
    finally:
        pinging.cancel()
        server.close()
        closed = asyncio.ensure_future(server.wait_closed())
        await asyncio.wait([closed], timeout=_STOP_SECONDS)
        for connection in list(connections):
            connection.transport.abort()
        await closed
