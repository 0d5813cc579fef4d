"""One connection: its requests, its heartbeats and its end."""

import asyncio
import time
from contextlib import suppress
from functools import partial
from typing import Any

import orjson
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from indexwire_engine.common.times import format_second
from indexwire_engine.model.messages import MANY_INDICES, MAX_OVERTAKING_SECONDS, Message
from indexwire_publishers import metrics
from indexwire_publishers.history import queries
from indexwire_publishers.serving.access import Entitlement
from indexwire_publishers.serving.errors import RefusalError, about_indices
from indexwire_publishers.serving.rate_limit import RateLimit
from indexwire_publishers.settings import ALL
from indexwire_publishers.state.published import Counter, Series
from indexwire_publishers.stream.outlet import Outlet, frame
from indexwire_publishers.stream.requests import Request, read_request
from indexwire_publishers.stream.subscriptions import Sources, Subscriptions

_BYTES_PER_REQUEST = 64 * 1024  # A large request counts as several, since it takes as long to read.


class Session:
    def __init__(self, connection: ServerConnection, entitlement: Entitlement, sources: Sources) -> None:
        self._connection = connection
        self._entitlement = entitlement
        self._settings, self._latest, self._hub, self._live, self._recorder = sources
        self._outlet = Outlet(connection, self._settings, partial(entitlement.shown, published=self._latest.standings))
        self._subscriptions = Subscriptions(self._outlet, sources)
        self._rate = RateLimit(self._settings.stream_requests_per_second)

    async def run(self) -> None:
        ending = self._outlet.ending
        try:
            async with asyncio.TaskGroup() as group:
                jobs = [self._answer_requests(), self._subscriptions.catch_up(), self._beat()]
                if not self._latest.has_catalogue:
                    jobs.append(self._report_unlisted())
                tasks = [group.create_task(job) for job in jobs]
                closed = group.create_task(self._connection.wait_closed())
                either: list[asyncio.Future[Any]] = [closed, ending]
                await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
                for task in (closed, *tasks):
                    task.cancel()
        finally:
            self._stop_all()
        if ending.done():
            await self._close(*ending.result())
        elif (sent := self._connection.protocol.close_sent) and sent.code == CloseCode.MESSAGE_TOO_BIG:
            metrics.REFUSALS.labels("stream", "request_too_large").inc()

    def end(self, refusal: RefusalError) -> None:
        self._outlet.end(refusal)

    async def _close(self, code: CloseCode, reason: str) -> None:
        """The reason lies behind whatever the client has not read, so it gets some time to reach it."""
        with suppress(TimeoutError):
            async with asyncio.timeout(self._settings.slow_client_seconds):
                await self._connection.close(code, reason)
        self._connection.transport.abort()

    async def _answer_requests(self) -> None:
        with suppress(ConnectionClosed):
            async for text in self._connection:
                try:
                    self._rate.take(1 + len(text) // _BYTES_PER_REQUEST)
                    request = read_request(text)
                    if request.op == "subscribe":
                        await self._subscribe(request)
                    else:
                        self._unsubscribe(request)
                except RefusalError as refusal:
                    self._outlet.refuse(refusal)
                await asyncio.sleep(0)  # Requests that have piled up must not hold up other clients.

    async def _beat(self) -> None:
        period_seconds = self._settings.heartbeat_seconds
        while True:
            quiet_seconds = time.monotonic() - self._outlet.written_at
            if quiet_seconds >= period_seconds:
                self._send({"type": "heartbeat", "time": format_second(int(time.time()))})
                quiet_seconds = 0
            await asyncio.sleep(period_seconds - quiet_seconds)

    async def _report_unlisted(self) -> None:
        """Names that were taken on trust are checked once there is a catalogue. They stay subscribed."""
        await self._hub.listed.wait()
        if self._unknown(self._subscriptions.tickers):
            await self._live.reach_end()
            if unknown := self._unknown(self._subscriptions.tickers):
                self._outlet.refuse(about_indices("unknown_index", "there is no index", unknown))

    async def _subscribe(self, request: Request) -> None:
        everything = ALL in request.indices
        named = set(request.indices) - {ALL}
        resumed = {name for given in request.positions.values() for name in given} - {ALL}
        self._entitlement.require(named | resumed)
        if not everything and (stray := sorted(resumed - named)):
            raise about_indices("bad_request", "since names what indices does not:", stray)
        if any(given.get(ALL) for given in request.positions.values()):
            raise RefusalError("bad_request", 'in since, "*" can only be 0: each index counts for itself')

        await self._live.caught_up.wait()
        if self._unknown(named) or self._ahead(request):
            await self._live.reach_end()  # The client may come from a replica that has read further.
        since = {counter: await self._implied(request, counter) for counter in (Counter.CLOSE_SEQ, Counter.NOTICE_SEQ)}

        if self._latest.has_catalogue and (unknown := self._unknown(named)):
            raise about_indices("unknown_index", "there is no index", unknown)
        if ahead := self._ahead(request):
            raise about_indices("since_ahead", "since is beyond the end of the series, in this log, of", ahead)
        tickers = named | (set(filter(self._entitlement.covers, self._latest.standings)) if everything else set())
        if len(tickers | self._subscriptions.tickers) > (limit := self._settings.max_subscriptions):
            raise RefusalError("too_many_subscriptions", f"the limit is {limit} indices a connection")
        self._start(sorted(tickers), named, {Counter.SEQ: request.since} | since)
        if everything:
            self._hub.on_new_index.add(self._offer)

    def _start(self, tickers: list[str], named: set[str], since: dict[Counter, dict[str, int]]) -> None:
        standings = self._latest.standings
        # "*" leaves out the last level of an index that was removed, though not what follows if it comes back.
        retired = {ticker for ticker in tickers if ticker not in named and standings[ticker].removed}
        positions: dict[Series, int] = {}
        for counter, given in since.items():
            for ticker in tickers:
                tail = self._latest.tail((ticker, counter))
                if (position := given.get(ticker, given.get(ALL))) is not None:
                    positions[ticker, counter] = position
                elif ticker not in self._subscriptions.tickers:
                    latest = None if ticker in retired or counter is Counter.NOTICE_SEQ else tail.current
                    positions[ticker, counter] = latest.number - 1 if latest else tail.number
        starts = {
            counter: {ticker: at for (ticker, each), at in positions.items() if each is counter and at}
            for counter in Counter
        }
        shown = [ticker for ticker in tickers if ticker not in retired]
        waiting = {
            each: inputs for each in shown if each in standings and (inputs := standings[each].listed("waiting_for"))
        }
        self._send(
            {
                "type": "subscribed",
                "indices": shown,
                "since": starts[Counter.SEQ],
                "since_close": starts[Counter.CLOSE_SEQ],
                "since_notice": starts[Counter.NOTICE_SEQ],
                "waiting_for": waiting,
                "heartbeat_seconds": self._settings.heartbeat_seconds,
            }
        )
        self._subscriptions.start(positions)

    def _unsubscribe(self, request: Request) -> None:
        if ALL in request.indices:
            self._stop_all()
        else:
            self._subscriptions.stop(request.indices)
        self._send({"type": "unsubscribed", "indices": request.indices})

    def _stop_all(self) -> None:
        self._hub.on_new_index.discard(self._offer)
        self._subscriptions.stop(self._subscriptions.tickers)

    def _offer(self, ticker: str) -> None:
        if self._entitlement.covers(ticker):
            self._subscriptions.start_live(ticker)

    def _unknown(self, tickers: set[str]) -> list[str]:
        return sorted(ticker for ticker in tickers if ticker not in self._latest.standings)

    def _ahead(self, request: Request) -> list[str]:
        given = request.positions.items()
        tail = self._latest.tail
        return sorted(
            {name for counter, since in given for name, at in since.items() if at > tail((name, counter)).number}
        )

    async def _implied(self, request: Request, counter: Counter) -> dict[str, int]:
        """With no position in its closes or notices, a client gets all those published after its last tick."""
        given = request.positions[counter]
        if ALL in given:
            return given
        implied, unsure = {}, {}
        overtaking = MAX_OVERTAKING_SECONDS if len(self._latest.standings) > MANY_INDICES else 0
        for ticker, last_tick in request.since.items():
            if ticker not in given:
                seq = last_tick - overtaking
                recent = self._latest.tail((ticker, counter)).recent
                if recent and recent[-1].tick_seq >= seq:
                    unsure[ticker] = seq
                else:
                    implied[ticker] = recent[-1].number if recent else 0
        if unsure:
            found = await self._recorder.replay(partial(queries.last_before_ticks, counter=counter, ticks=unsure))
            implied |= {name: min(at, self._latest.tail((name, counter)).number) for name, at in found.items()}
        return implied | given

    def _send(self, message: Message) -> None:
        self._outlet.write(frame(orjson.dumps(message | ({"simulated": True} if self._latest.simulated else {}))))
