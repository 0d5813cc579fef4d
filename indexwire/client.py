"""The stream's client: typed messages, in order and each once, across lost connections."""

import asyncio
import logging
import random
import sys
import threading
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Mapping, Sequence
from contextlib import aclosing, closing, suppress
from ssl import PROTOCOL_TLS_CLIENT, SSLCertVerificationError, SSLContext, SSLError
from typing import Any, Generic, Literal, Self, TypedDict, Unpack, overload
from urllib.parse import urlsplit
from weakref import WeakSet

import orjson
import websockets
from typing_extensions import TypeVar
from websockets.asyncio.client import ClientConnection
from websockets.uri import parse_uri

from indexwire_engine.common.errors import InputError
from indexwire_engine.model.messages import Close, Message, Notice, Update
from indexwire_engine.model.wire import read_notice, read_update

logger = logging.getLogger(__name__)

M = TypeVar("M", bound=Update | Notice, default=Update, covariant=True)

LOOPBACK = ("localhost", "127.0.0.1", "::1")

_HANDSHAKE_SECONDS = 2.0
_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 5.0
_FIRST_REPLY_SECONDS = 60.0
_MISSED_HEARTBEATS = 3
_MAX_MESSAGE_BYTES = 16 * 2**20
_PASSING_ERRORS = ("slow_client", "unavailable", "rate_limited")
_PASSING_STATUSES = (408, 429)

# Below this level the library logs headers, with the key.
_library_logger = logging.getLogger(f"{__name__}.websockets")
_library_logger.setLevel(logging.WARNING)


class StreamError(InputError):
    """A refusal that trying again would not change. `code` is the server's, such as `unknown_index`."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class GapError(StreamError):
    """Messages are lost for good. To accept that, iterate over the stream again: it goes on after them."""


class Stream(Generic[M]):
    """Made by `connect`. Save `since`, `since_close` and `since_notice` to go on from there in another process."""

    def __init__(
        self,
        url: str,
        indices: Sequence[str],
        since: Mapping[str, int],
        since_close: Mapping[str, int],
        options: Mapping[str, Any],
        gapless: bool,
        since_notice: Mapping[str, int] | None = None,
    ) -> None:
        """Without `since_notice`, it yields no notices."""
        self.url = url
        self.since = dict(since)
        self.since_close = dict(since_close)
        self.since_notice = dict(since_notice or {})
        self.connected = False
        self.problem: str | None = None  # Why it is not connected, once an attempt has failed.
        self.simulated = False
        self.waiting_for: dict[str, list[str]] = {}  # What each index lacked when it was subscribed to.
        self._indices = list(indices)
        self._options = options
        self._gapless = gapless
        self._yields_notices = since_notice is not None
        self._updates: AsyncGenerator[M, None] | None = None  # For `anext`.
        self._loops: WeakSet[AsyncGenerator[M, None]] = WeakSet()

    def __aiter__(self) -> AsyncIterator[M]:
        """The loop alone holds the connection, so that leaving the loop closes it."""
        updates, self._updates = self._updates or self._follow(), None
        self._loops.add(updates)
        return updates

    def __iter__(self) -> Iterator[M]:
        """The blocking form. Its event loop has a thread of its own, so it also works in a notebook."""
        loop, updates = asyncio.new_event_loop(), self._follow()
        thread = threading.Thread(target=loop.run_forever, name="indexwire-stream", daemon=True)
        thread.start()
        taking: set[Any] = set()

        async def take() -> M:
            taking.add(task := asyncio.current_task())
            try:
                return await anext(updates)
            finally:
                taking.discard(task)

        async def finish() -> None:
            for task in list(taking):  # After Ctrl-C.
                task.cancel()
                await asyncio.wait([task])
            await updates.aclose()

        try:
            while True:
                yield asyncio.run_coroutine_threadsafe(take(), loop).result()
        finally:
            if not sys.is_finalizing():  # By then the thread no longer runs.
                asyncio.run_coroutine_threadsafe(finish(), loop).result()
                loop.call_soon_threadsafe(loop.stop)
                thread.join()
                loop.close()

    async def __anext__(self) -> M:
        self._updates = self._updates or self._follow()
        try:
            return await anext(self._updates)
        except BaseException:
            self._updates = None  # After a gap or a timeout, the next call connects again and loses nothing.
            raise

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        for updates in filter(None, [self._updates, *self._loops]):
            await updates.aclose()
        self._updates = None

    async def _follow(self) -> AsyncGenerator[M, None]:
        pause_seconds = _FIRST_PAUSE_SECONDS
        while True:
            try:
                async with (
                    websockets.connect(self.url, **self._options) as connection,
                    aclosing(self._receive(connection)) as updates,
                ):
                    async for update in updates:
                        pause_seconds = _FIRST_PAUSE_SECONDS
                        yield update
            except (OSError, EOFError, websockets.WebSocketException) as error:
                if refusal := _lasting_refusal(error, self.url) or await _wrong_scheme(error, self.url):
                    raise refusal from None
                problem = "the server does not answer" if isinstance(error, TimeoutError) else str(error)
                if problem != self.problem:
                    logger.info("%s: not connected, and trying again: %s", self.url, problem)
                self.problem = problem
            finally:
                self.connected = False
            await asyncio.sleep(pause_seconds * random.uniform(0.5, 1))
            pause_seconds = min(2 * pause_seconds, _LONGEST_PAUSE_SECONDS)

    async def _receive(self, connection: ClientConnection) -> AsyncGenerator[Any, None]:
        request = {"op": "subscribe", "indices": self._indices, "since": self.since, "since_close": self.since_close}
        await connection.send(orjson.dumps(request | {"since_notice": self.since_notice}), text=True)
        silence_seconds = _FIRST_REPLY_SECONDS
        while True:
            async with asyncio.timeout(silence_seconds):
                text = await connection.recv(decode=False)
            try:
                message = orjson.loads(text)
                is_notice = self._yields_notices and message["type"] == "notice"
                update = read_notice(message) if is_notice else read_update(message)
            except (ArithmeticError, KeyError, TypeError, ValueError):
                raise StreamError(
                    "bad_message", f"{self.url} sent what is no Indexwire message: {text[:200]!r}"
                ) from None
            self.simulated |= message.get("simulated") is True
            if update:
                if isinstance(update, Close):
                    self._advance(self.since_close, {update.index: update.close_seq})
                elif isinstance(update, Notice):
                    self._advance(self.since_notice, {update.index: update.notice_seq})
                else:
                    self._advance(self.since, {update.index: update.seq})
                yield update
            elif message["type"] == "subscribed":
                silence_seconds = _MISSED_HEARTBEATS * message["heartbeat_seconds"] + 1
                self.connected, self.problem, self.waiting_for = True, None, message["waiting_for"]
                # From now on, a series that has no position has had no message, and all that it gets is new.
                self._advance(self.since, message["since"] | {"*": 0})
                self._advance(self.since_close, message["since_close"] | {"*": 0})
                if self._yields_notices:
                    self._advance(self.since_notice, message["since_notice"] | {"*": 0})
            elif message["type"] == "error":
                self._heed(message)

    def _advance(self, positions: dict[str, int], reached: Mapping[str, int]) -> None:
        if self._gapless:
            positions.update(reached)

    def _heed(self, error: Message) -> None:
        if error["code"] in _PASSING_ERRORS:
            raise ConnectionError(error["message"])
        if error["code"] != "gap":
            raise StreamError(error["code"], error["message"])
        if self._gapless:
            (self.since_close if error["missing"] == "close" else self.since)[error["index"]] = error["last"]
            raise GapError("gap", error["message"])


class _Connecting(TypedDict, total=False):
    since: Mapping[str, int] | None
    since_close: Mapping[str, int] | None
    key: str | None
    ssl: SSLContext | None
    gapless: bool


@overload
def connect(
    url: str, indices: Sequence[str], *, notices: Literal[False] = False, **options: Unpack[_Connecting]
) -> Stream[Update]: ...


@overload
def connect(
    url: str,
    indices: Sequence[str],
    *,
    notices: bool = True,
    since_notice: Mapping[str, int] | None = None,
    **options: Unpack[_Connecting],
) -> Stream[Update | Notice]: ...


def connect(
    url: str,
    indices: Sequence[str],
    *,
    since: Mapping[str, int] | None = None,
    since_close: Mapping[str, int] | None = None,
    key: str | None = None,
    ssl: SSLContext | None = None,
    gapless: bool = True,
    notices: bool = False,
    since_notice: Mapping[str, int] | None = None,
) -> Stream[Update | Notice]:
    """Follow indices, or `["*"]` for all: `async for tick in connect("ws://127.0.0.1:8081", ["NCI"])`.

    A plain `for` does the same, and blocks.
    It starts with each index's latest message, or after the seq in `since`. It connects, and connects again, for as
    long as it takes. With `gapless=False` it starts from the latest each time, which suits a display.
    With `notices=True` it also yields each `Notice` from now on; with `since_notice`, each after those numbers.
    Iterating raises StreamError for a refusal, and GapError if history no longer has what was missed.
    """
    try:
        address = parse_uri(url)
    except (websockets.InvalidURI, ValueError):
        raise InputError(f"{url!r} is not the address of a stream, such as ws://127.0.0.1:8081") from None
    if ssl and not address.secure:
        raise InputError(f"{url} is not encrypted, so it takes no ssl; use wss://")
    options: dict[str, Any] = {
        "additional_headers": authorization(key),
        "compression": None,
        "max_size": _MAX_MESSAGE_BYTES,
        "ping_interval": None,  # Heartbeats show a dead connection, and a busy consumer does not trip them.
        "close_timeout": 1,
        "logger": _library_logger,
    }
    if ssl:
        options["ssl"] = ssl
    if address.host in LOOPBACK:
        options["proxy"] = None
    if address.path in ("", "/"):
        url = urlsplit(url)._replace(path="/v1/stream").geturl()
    names = [indices] if isinstance(indices, str) else indices
    if notices and since_notice is None:
        since_notice = {}
    return Stream(url, names, since or {}, since_close or {}, options, gapless, since_notice)


def authorization(key: str | None) -> dict[str, str]:
    if key and not (key.isascii() and key.isprintable()):
        raise InputError("the API key has characters that no key has")
    return {"Authorization": f"Bearer {key.strip()}"} if key else {}


async def _wrong_scheme(error: Exception, url: str) -> StreamError | None:
    """A port hangs up on the wrong scheme just as a server that is stopping does, so the other scheme is tried."""
    if not isinstance(error, websockets.InvalidMessage | ConnectionResetError | SSLError | TimeoutError):
        return None
    address = parse_uri(url)
    trusting_none = None if address.secure else SSLContext(PROTOCOL_TLS_CLIENT)
    try:
        async with asyncio.timeout(_HANDSHAKE_SECONDS):
            reader, writer = await asyncio.open_connection(address.host, address.port, ssl=trusting_none)
            with closing(writer):
                writer.write(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")  # With no key.
                await reader.readuntil(b'{"type":"error"')
        return StreamError("not_tls", f"{url} does not speak TLS; use ws://")
    except SSLCertVerificationError:
        return StreamError("tls_required", f"{url} speaks only TLS; use wss://")
    except (OSError, EOFError, asyncio.LimitOverrunError):
        return None


def _lasting_refusal(error: Exception, url: str) -> StreamError | None:
    if isinstance(error, SSLCertVerificationError):
        return StreamError("certificate", f"the certificate of {url} is not trusted: {error.verify_message}")
    if isinstance(error, websockets.ConnectionClosed) and error.rcvd and error.rcvd.code == 1009:
        return StreamError("request_too_large", f"{url} refused the subscription as too large: {error.rcvd.reason}")
    if isinstance(error, websockets.InvalidStatus):
        status = error.response.status_code
        if status < 500 and status not in _PASSING_STATUSES:
            with suppress(KeyError, TypeError, ValueError):
                body = orjson.loads(error.response.body)
                if body["code"] != "not_found":
                    return StreamError(body["code"], f"{url} refused the connection: {body['message']}")
            return StreamError("not_found", f"there is no stream at {url} (HTTP {status}); is that the stream's port?")
    return None
