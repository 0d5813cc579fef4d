"""One venue's REST API: its rate limit, shared by all who use it, and its ways of saying no."""

import asyncio
import time
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from typing import Any

import httpx
import orjson

from engine.times import SECOND_NS, to_ns
from feeds import metrics
from feeds.addresses import is_loopback
from feeds.backoff import Backoff
from feeds.dialogue import Limits
from feeds.venues.history import History, NotListedError, Request, RestError, ThrottledError

REQUEST_SECONDS = 20
MAX_BODY_BYTES = 64 * 2**20
MAX_RETRY_AFTER_SECONDS = 3600
MAX_CREDIBLE_SKEW_NS = 300 * SECOND_NS


class RestClient:
    def __init__(self, venue: str, url: str, history: History, limits: Limits, clock_ns: Callable[[], int]) -> None:
        self.history = history
        self.has_answered = False  # So the address is right, and "not found" is about the pair.
        self.behind_ns = 0  # How far the last answer's date was behind our clock.
        self._venue = venue
        self._url = url
        self._clock_ns = clock_ns
        self._interval_seconds = 1 / limits.rest_requests_per_second
        self._throttled = Backoff(2 * limits.backoff_min_seconds, 2 * limits.backoff_max_seconds)
        self._free_at = 0.0
        self._turn = asyncio.Lock()
        self._client: httpx.AsyncClient | None = None

    async def get(self, request: Request) -> Any:
        """One attempt, when the rate limit allows. Returns the decoded body or raises RestError."""
        async with self._turn:
            await asyncio.sleep(self._free_at - time.monotonic())
            self._free_at = time.monotonic() + self._interval_seconds
            try:
                body = self._decode(*await self._fetch(request))
            except RestError as error:
                throttled = isinstance(error, ThrottledError)
                if throttled:
                    self._pause(self._throttled.next_seconds())
                metrics.REST_REQUESTS.labels(self._venue, "throttled" if throttled else "failed").inc()
                raise
        metrics.REST_REQUESTS.labels(self._venue, "ok").inc()
        self._throttled.reset()
        self.has_answered = True
        return body

    async def close(self) -> None:
        if self._client is not None:
            await self._client.aclose()
            self._client = None

    async def _fetch(self, request: Request) -> tuple[int, bytes]:
        content = bytearray()
        try:
            if self._client is None:
                self._client = httpx.AsyncClient(base_url=self._url, trust_env=not is_loopback(self._url), timeout=None)
            asked_ns = self._clock_ns()
            async with (
                asyncio.timeout(REQUEST_SECONDS),
                self._client.stream("GET", request.path, params=request.params) as response,
            ):
                async for chunk in response.aiter_bytes():
                    content += chunk
                    if len(content) > MAX_BODY_BYTES:
                        raise ValueError(f"the answer is longer than {MAX_BODY_BYTES} bytes")
        except Exception as error:  # Resolvers, TLS and proxies each have their own kinds.
            raise RestError(f"{type(error).__name__}: {error}") from error
        self._read_headers(response.headers, asked_ns)
        return response.status_code, bytes(content)

    def _read_headers(self, headers: httpx.Headers, asked_ns: int) -> None:
        dated_ns = _http_time(headers.get("Date", ""))
        if dated_ns is not None and abs(asked_ns - dated_ns) < MAX_CREDIBLE_SKEW_NS:
            self.behind_ns = max(0, asked_ns - dated_ns - SECOND_NS)  # The header has whole seconds.
        retry_after = headers.get("Retry-After", "")
        if (retry_ns := _http_time(retry_after)) is not None:
            self._pause((retry_ns - (dated_ns or asked_ns)) / SECOND_NS)
        elif retry_after.replace(".", "", 1).isdecimal():
            self._pause(float(retry_after))

    def _pause(self, seconds: float) -> None:
        self._free_at = max(self._free_at, time.monotonic() + min(seconds, MAX_RETRY_AFTER_SECONDS))

    def _decode(self, status: int, content: bytes) -> Any:
        answer = f"HTTP {status} {content[:120]!r}"
        if status == httpx.codes.TOO_MANY_REQUESTS:
            raise ThrottledError(answer)
        if self.history.is_not_listed(status, content):
            raise NotListedError(answer)
        if status != httpx.codes.OK:
            raise RestError(answer)
        try:
            body = orjson.loads(content)
        except orjson.JSONDecodeError:
            raise RestError(f"not JSON: {answer}") from None
        self.history.check(body)
        return body


def _http_time(text: str) -> int | None:
    try:
        return to_ns(parsedate_to_datetime(text))
    except (ValueError, TypeError, OverflowError):
        return None
