"""The whole service: scripted venues on loopback, and a real log."""

import asyncio
import json
import re
import sqlite3
import time
from contextlib import asynccontextmanager, closing, suppress
from functools import partial

import pytest

from engine.events import Complete, Down, Lost, Quote, Trade, Unlisted
from engine.log.sqlite import SqliteLog
from engine.packed import unpack
from engine.records import Partition, Topic
from feeds import service as service_module
from feeds.outbox import Outbox
from feeds.service import FeedService
from feeds.settings import VENUE_NAMES, VenueSettings
from tests.feeds import wires
from tests.feeds.histories import HISTORIES
from tests.feeds.loopback import metric, running, server, union, until
from tests.feeds.wires import INCREMENTAL, REFUSING, SECOND, T0, WIRES, encode

QUICK = {"backoff_min_seconds": 0.01, "backoff_max_seconds": 0.05, "messages_per_second": 200}


class Scene:
    """One venue, the service, and what has reached the log. Time moves only in `advance`."""

    def __init__(self, wire, folder):
        self.wire, self.folder, self.now_ns = wire(), folder, T0
        self.wire.requests = []
        self.sockets, self.tape, self.logged = [], [], []
        self.bids = [("100", "1")]
        self.mute = self.rest_down = False

    async def script(self, socket):
        if socket.request.path == "/executiondata":
            self.executions = socket
            return
        self.sockets.append(socket)
        if self.wire.venue == "itbit":
            await self.answer("BTC")
        async for request in socket:
            self.wire.requests.append(request)
            found = re.search(r"(BTC|ETH|ADA)[-/]?USD", request.upper())
            if found and "unsubscribe" not in request and "order_book_" not in request and '"trade"' not in request:
                await self.answer(found[1])

    async def answer(self, asset):
        if asset == "ADA":
            await self.send(self.wire.refusal(asset) if hasattr(self.wire, "refusal") else self.wire.ack(asset))
        else:
            await self.send(self.wire.ack(asset) + self.wire.book(asset, self.bids, [("101", "1")], self.now_ns))

    async def send(self, frames, socket=None):
        for frame in [] if self.mute else frames:
            with suppress(Exception):
                await (socket or self.sockets[-1]).send(encode(frame))

    def rest(self, path, query):
        if self.rest_down or re.search("candles|ohlc", path.lower()):
            return 503, "", {}
        return (404, "", {}) if "ada" in path else HISTORIES[self.wire.venue](self.tape, query, self.now_ns)

    @asynccontextmanager
    async def run(self, assets=("BTC",), catch_up=(), reachable=True, **settings):
        self.log = SqliteLog(self.folder / "log.db", timeout_seconds=0.2)
        await self.log.open()
        async with server(self.script, self.rest) as address, server(lambda socket: socket.close()) as unwilling:
            venues = dict.fromkeys(VENUE_NAMES, VenueSettings(enabled=False))
            urls = (
                {"url": f"ws://{address}"}
                if reachable
                else {"url": f"wss://{unwilling}", "rest_url": f"http://{address}"}
            )
            settings = {"idle_seconds": 600, "rest_requests_per_second": 200, **QUICK, **urls, **settings}
            venues[self.wire.venue] = VenueSettings(enabled=True, api=self.wire.api, **settings)
            self.service = FeedService(self.log, venues, assets, catch_up=catch_up, clock_ns=lambda: self.now_ns)
            async with running(self.follow()), running(self.service.run()):
                yield
        market = Partition(Topic.MARKET)
        self.logged = [e async for batch in self.log.scan(market) for record in batch for e in unpack(record.value)]
        await self.log.close()

    async def follow(self):
        reader = await self.log.reader({Partition(Topic.MARKET): 0})
        while True:
            for records in (await reader.poll(1)).values():
                self.logged += [event for record in records for event in unpack(record.value)]

    async def advance(self, condition, trading=False, delivered=True):
        """A second at a time, with a sign of life and perhaps a trade in each."""
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, "the condition never came true"
            self.now_ns += SECOND
            if trading:
                self.tape.append((len(self.tape) + 1, self.now_ns, "100.5", "0.25"))
                if delivered:
                    socket = self.executions if self.wire.venue == "itbit" else None
                    await self.send(self.wire.trades("BTC", self.tape[-1:]), socket)
            if delivered and self.sockets:
                await self.send(self.wire.heartbeat("BTC", self.now_ns, len(self.tape)))
            await asyncio.sleep(0.02)

    def events(self, kind, asset="BTC"):
        return [e for e in self.logged if isinstance(e, kind) and (e.venue, e.symbol) == (self.wire.venue, asset)]

    def covers(self, kind, start_ns, end_ns, asset="BTC"):
        return any(start <= start_ns and end_ns <= end for start, end in union(self.events(kind, asset)))

    def check_promises(self):
        seen = set()
        for event in self.events(Trade | Complete):
            if isinstance(event, Trade):
                seen.add(event.id)
            else:
                assert {i for i, t, *_ in self.tape if event.start_ns <= t < event.end_ns} <= seen


@pytest.mark.parametrize("wire", WIRES)
async def test_trades_missed_over_a_reconnect_are_back_filled_or_reported_lost(wire, tmp_path):
    scene = Scene(wire, tmp_path)
    async with scene.run():
        await until(lambda: scene.events(Quote))
        await scene.advance(lambda: len(scene.tape) >= 10, trading=True)
        scene.mute = True
        await scene.advance(lambda: len(scene.tape) >= 14, trading=True, delivered=False)
        scene.mute = False
        await scene.sockets[-1].close()
        await until(lambda: scene.events(Down) and scene.service.ready)
        end_ns = scene.now_ns + 10 * SECOND
        await scene.advance(lambda: scene.covers(Complete | Lost, T0, end_ns), trading=True)
        if wire.venue in HISTORIES:
            await scene.advance(lambda: scene.covers(Complete, T0, end_ns), trading=True)
        else:
            assert scene.covers(Lost, T0 + 11 * SECOND, T0 + 15 * SECOND)
            await scene.advance(lambda: scene.covers(Complete, end_ns, end_ns + SECOND), trading=True)
    scene.check_promises()


@pytest.mark.parametrize("wire", [wire for wire in INCREMENTAL if wire is not wires.Kraken] + [wires.Bitstamp])
async def test_a_snapshot_of_six_megabytes_is_accepted(wire, tmp_path):
    scene = Scene(wire, tmp_path)
    scene.bids = [(f"{100 - n / 2000:.40f}", f"{1:.20f}") for n in range(85_000)]
    assert len(encode(scene.wire.book("BTC", scene.bids, [], T0)[0])) > 6_000_000
    async with scene.run():
        await until(lambda: scene.events(Quote))
    assert scene.events(Quote)[0][4:] == (100, 101)


@pytest.mark.parametrize("wire", REFUSING)
async def test_a_refused_pair_is_logged_counted_and_unlisted(wire, tmp_path, caplog):
    before = metric("pair_faults_total", venue=wire.venue, fault="unlisted")
    scene = Scene(wire, tmp_path)
    async with scene.run(["BTC", "ADA", "ETH"]):
        await until(lambda: scene.events(Unlisted, "ADA") and scene.events(Quote) and scene.events(Quote, "ETH"))
    assert re.search(rf"{wire.venue} ADA: not listed: .*(valid|support)", caplog.text, re.IGNORECASE)
    assert metric("pair_faults_total", venue=wire.venue, fault="unlisted") > before
    assert not scene.events(Unlisted) + scene.events(Unlisted, "ETH")


async def test_a_silent_pair_is_logged_counted_and_looked_up_over_rest(tmp_path, caplog):
    before = metric("pair_faults_total", venue="bitstamp", fault="silent")
    scene = Scene(wires.Bitstamp, tmp_path)
    async with scene.run(["BTC", "ADA"], idle_seconds=20):
        await scene.advance(lambda: scene.events(Unlisted, "ADA") and "bitstamp ADA: silent" in caplog.text)
    assert metric("pair_faults_total", venue="bitstamp", fault="silent") > before
    assert scene.events(Quote)
    assert not scene.events(Complete, "ADA")


@pytest.mark.parametrize("wire", WIRES)
async def test_a_socket_that_stays_open_and_sends_nothing_is_replaced(wire, tmp_path, caplog):
    scene = Scene(wire, tmp_path)
    scene.mute = True
    async with scene.run(idle_seconds=0.15):
        await until(lambda: len(scene.sockets) >= 2 and f"{wire.venue}: connection ended (nothing" in caplog.text)
        assert not scene.service.ready


async def test_bitstamps_request_to_reconnect_is_followed(tmp_path):
    scene = Scene(wires.Bitstamp, tmp_path)
    async with scene.run():
        await until(lambda: scene.events(Quote))
        await scene.send([{"event": "bts:request_reconnect", "channel": "", "data": None}])
        await until(lambda: len(scene.events(Quote)) == 2)
    assert len(scene.sockets) == 2


@pytest.mark.parametrize(
    ("wire", "rest_down", "kind"),
    [(wires.Kraken, False, Complete), (wires.Kraken, True, Lost), (wires.Lmax, False, Lost)],
)
async def test_time_is_accounted_for_even_if_the_socket_is_never_reached(wire, rest_down, kind, tmp_path, caplog):
    scene = Scene(wire, tmp_path)
    scene.rest_down = rest_down
    async with scene.run(reachable=False):
        await scene.advance(lambda: scene.covers(kind, T0, T0 + 45 * SECOND), trading=True, delivered=False)
        await until(lambda: f"{wire.venue}: cannot reach wss://127.0.0.1" in caplog.text)
    assert kind is Complete or not scene.events(Complete)
    scene.check_promises()


async def test_catch_up_fetches_old_spans_and_joins_a_recent_one_to_the_stream(tmp_path):
    scene = Scene(wires.Coinbase, tmp_path)
    scene.tape = [(n + 1, T0 + (n - 300) * 10 * SECOND, "100", "1") for n in range(300)]
    old, recent = (T0 - 2000 * SECOND, T0 - 1400 * SECOND), (T0 - 600 * SECOND, T0 - 30 * SECOND)
    async with scene.run(catch_up=[old, recent]):
        await scene.advance(lambda: scene.covers(Complete, *old) and scene.covers(Complete, recent[0], T0 + 9 * SECOND))
    assert [start for start, _ in union(scene.events(Complete))] == [old[0], recent[0]]
    scene.check_promises()


async def test_assets_can_be_added_and_stopping_withdraws_every_quote(tmp_path, caplog):
    scene = Scene(wires.Kraken, tmp_path)
    async with scene.run():
        await until(lambda: scene.service.ready)
        scene.service.add_assets(["ETH", "BTC", "../x"])
        await until(lambda: scene.events(Quote, "ETH"))
    assert all(isinstance(scene.events(Quote | Down, asset)[-1], Down) for asset in ("BTC", "ETH"))
    assert sum("BTC/USD" in json.loads(request)["params"].get("symbol", ()) for request in scene.wire.requests) == 2
    assert "'../x' gets no prices" in caplog.text
    assert {(e.venue, e.symbol) for e in scene.logged if isinstance(e, Unlisted)} == {
        (venue, asset) for venue in VENUE_NAMES if venue != "kraken" for asset in ("BTC", "ETH")
    }


async def test_loopback_bypasses_a_proxy_in_the_environment(tmp_path, monkeypatch):
    scene = Scene(wires.GeminiV2, tmp_path)
    async with server() as proxy:
        for name in ("http", "https", "ws", "all"):
            monkeypatch.setenv(f"{name}_proxy", f"http://{proxy}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        async with scene.run(catch_up=[(T0 - 900 * SECOND, T0 - 800 * SECOND)]):
            await until(lambda: scene.events(Quote) and scene.events(Complete))


@pytest.mark.parametrize(("wire", "kind"), [(wires.GeminiV2, Complete), (wires.Lmax, Lost)])
async def test_trades_that_overflow_in_a_log_outage_become_a_gap(wire, kind, tmp_path, monkeypatch):
    monkeypatch.setattr(service_module, "Outbox", partial(Outbox, capacity=12))
    before = metric("drops_total", venue=wire.venue, reason="outbox_full")
    scene = Scene(wire, tmp_path)
    async with scene.run():
        await until(lambda: scene.service.ready and scene.events(Quote))
        with closing(sqlite3.connect(tmp_path / "log.db", isolation_level=None)) as other:
            other.execute("BEGIN IMMEDIATE")
            await scene.advance(
                lambda: metric("drops_total", venue=wire.venue, reason="outbox_full") > before + 5, trading=True
            )
            await until(lambda: not scene.service.ready)
            refused_ns = scene.tape[-3][1]
        await scene.advance(lambda: scene.service.ready and scene.covers(kind, refused_ns, refused_ns + 1))
        await scene.advance(lambda: scene.covers(Complete | Lost, T0, refused_ns + 10 * SECOND))
    scene.check_promises()
