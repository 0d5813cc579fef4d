"""One client's frames, below its requests: limits on them, and pings."""

import asyncio
import secrets
import time
from collections import deque
from weakref import ref

from websockets.asyncio.server import ServerConnection
from websockets.frames import DATA_OPCODES, CloseCode, Frame, Opcode
from websockets.protocol import Event, State

from indexwire_publishers import metrics
from indexwire_publishers.serving.errors import RefusalError
from indexwire_publishers.serving.rate_limit import RateLimit

_FRAMES_PER_SECOND = 1000
_MAX_FRAGMENTS = 2000
_ROUNDS_PER_INTERVAL = 20


class GuardedConnection(ServerConnection):
    """The library buffers an answer to every ping, read or not, and keeps any number of empty fragments."""

    ping_sent: tuple[bytes, float] | None = None  # Its payload and its time, until it is answered.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._rate = RateLimit(_FRAMES_PER_SECOND)
        self._fragments = 0

    def process_event(self, event: Event) -> None:
        if self.transport.is_closing() and isinstance(event, Frame) and event.opcode is not Opcode.CLOSE:
            return
        if isinstance(event, Frame) and self._floods(event):
            metrics.REFUSALS.labels("stream", "too_many_frames").inc()
            self.drop(CloseCode.POLICY_VIOLATION, "too_many_frames")
        elif isinstance(event, Frame) and event.opcode is Opcode.PONG:
            self.ping_sent = None if self.ping_sent and event.data == self.ping_sent[0] else self.ping_sent
        else:
            super().process_event(event)

    def drop(self, code: CloseCode, reason: str) -> None:
        self.protocol.fail(code, reason)
        self.send_data()
        self.transport.abort()

    def _floods(self, frame: Frame) -> bool:
        if frame.opcode in DATA_OPCODES:
            self._fragments = self._fragments + 1 if frame.opcode is Opcode.CONT else 1
        try:
            self._rate.take()
        except RefusalError:
            return True
        return self._fragments > _MAX_FRAGMENTS


class Pinger:
    """One task for all connections. The library's task and two timers for each cost a tenth as much as their ticks."""

    def __init__(self, interval_seconds: float, patience_seconds: float) -> None:
        self._interval_seconds = interval_seconds
        self._patience_seconds = patience_seconds
        self._turns: deque[tuple[float, ref[GuardedConnection]]] = deque()

    def add(self, connection: GuardedConnection) -> None:
        self._turns.append((time.monotonic() + self._interval_seconds, ref(connection)))

    async def run(self) -> None:
        while True:
            await asyncio.sleep(self._interval_seconds / _ROUNDS_PER_INTERVAL)
            now, payload = time.monotonic(), secrets.token_bytes(4)
            while self._turns and self._turns[0][0] <= now:
                if (connection := self._turns.popleft()[1]()) and not connection.transport.is_closing():
                    self._ping(connection, payload, now)
                    self.add(connection)

    def _ping(self, connection: GuardedConnection, payload: bytes, now: float) -> None:
        if connection.protocol.state is not State.OPEN:
            return
        if connection.ping_sent is None:
            connection.ping_sent = payload, now
            connection.protocol.send_ping(payload)
            connection.send_data()
        elif now - connection.ping_sent[1] >= self._patience_seconds:
            connection.drop(CloseCode.INTERNAL_ERROR, "keepalive ping timeout")
