"""Writing to one client: frames that are encoded once for all, and a buffer with a limit."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from functools import lru_cache

from websockets.asyncio.server import ServerConnection
from websockets.frames import CloseCode, Frame, Opcode
from websockets.protocol import State

from indexwire_publishers import metrics
from indexwire_publishers.serving.errors import RefusalError
from indexwire_publishers.settings import PublisherSettings

logger = logging.getLogger(__name__)

_ROOM_POLL_SECONDS = 0.01
_OPEN = State.OPEN


def frame(message: bytes) -> bytes:
    """A server's frames are not masked and ours are not compressed, so the same bytes suit every client."""
    return _frame_header(len(message)) + message


@lru_cache(maxsize=1024)
def _frame_header(length: int) -> bytes:
    return Frame(Opcode.TEXT, bytes(length)).serialize(mask=False)[: -length or None]


def gap_frame(ticker: str, kind: str, after: int, number: int) -> bytes:
    """The warning that must precede this message if it does not follow `after`; else nothing."""
    # Of settlements, only indicative ones expire. No notice does, and the first client would take its gap for a tick's.
    if number == after + 1 or kind in ("settlement", "notice"):
        return b""
    text = f"history no longer has the {kind}s of {ticker} from {after + 1} to {number - 1}"
    return frame(RefusalError("gap", text, index=ticker, missing=kind, first=after + 1, last=number - 1).body)


class Outlet:
    # A thousand of these are visited each second, and every object that one touches is a miss of the processor's cache.
    __slots__ = (
        "_connection",
        "_has_ended",
        "_limit_bytes",
        "_patience_seconds",
        "_protocol",
        "_transport",
        "ending",
        "shown",
        "written_at",
    )

    def __init__(
        self, connection: ServerConnection, settings: PublisherSettings, shown: Callable[[bytes], bytes]
    ) -> None:
        self.shown = shown  # What of a close this client may read.
        self.written_at = time.monotonic()
        self.ending: asyncio.Future[tuple[CloseCode, str]] = asyncio.get_running_loop().create_future()
        self._has_ended = False
        self._connection, self._protocol, self._transport = connection, connection.protocol, connection.transport
        self._limit_bytes = settings.client_buffer_bytes
        self._patience_seconds = settings.slow_client_seconds

    def write(self, frames: bytes) -> None:
        write_each([(self, frames)])

    def refuse(self, refusal: RefusalError) -> None:
        metrics.REFUSALS.labels("stream", refusal.code).inc()
        self.write(frame(refusal.body))

    def end(self, refusal: RefusalError) -> None:
        """Say why, after everything already written, and write no more."""
        if not self._has_ended:
            self._has_ended = True
            if self._protocol.state is _OPEN and not self._transport.is_closing():
                self._transport.write(frame(refusal.body))
            self.ending.set_result((CloseCode.TRY_AGAIN_LATER, refusal.code))

    async def room(self) -> None:
        """Wait until half the buffer is free, which leaves space for live messages beside a replay."""
        deadline = time.monotonic() + self._patience_seconds
        while self._transport.get_write_buffer_size() > self._limit_bytes // 2:
            if time.monotonic() > deadline:
                self._evict(f"its buffer did not drain in {self._patience_seconds:g} s")
            await asyncio.sleep(_ROOM_POLL_SECONDS)

    def _evict(self, cause: str) -> None:
        if not self._has_ended:
            metrics.EVICTIONS.inc()
            logger.warning("%s: closed the slow client %s: %s", "stream", self._connection.remote_address, cause)
            self.end(RefusalError("slow_client", f"this client is too slow: {cause}; connect again with since"))


def write_each(pending: Iterable[tuple[Outlet, bytes]]) -> None:
    """Never waits. A client whose buffer is full is closed, so it holds at most the limit and one write."""
    now = time.monotonic()
    for outlet, frames in pending:
        transport = outlet._transport
        if transport.get_write_buffer_size() > outlet._limit_bytes:
            outlet._evict(f"more than {outlet._limit_bytes} bytes were waiting to be read")
        elif outlet._protocol.state is _OPEN and not (outlet._has_ended or transport.is_closing()):
            transport.write(frames)
            outlet.written_at = now
