"""The real feeds against the simulated venues. The two sides were written apart, so each checks the other.

Back-fill waits on the wall clock, so the scenarios run once, a few side by side, and the tests read their logs.
"""

import asyncio
import json
import time
from collections import defaultdict
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import date
from typing import NamedTuple

import pytest

from indexwire_engine.formats.packed import unpack
from indexwire_engine.formats.records import Partition, Topic
from indexwire_engine.log.sqlite.log import SqliteLog
from indexwire_engine.model.events import Complete, Lost, Quote, Trade, Unlisted
from indexwire_feeds import metrics
from indexwire_feeds.service import FeedService
from indexwire_feeds.settings import VenueSettings
from indexwire_feeds.simulated import Fault, SimulatedVenues
from indexwire_feeds.simulated.faults import Schedule
from indexwire_feeds.simulated.market import COIN, Market
from indexwire_feeds.venues.backfill import fetcher as backfill
from tests.feeds.loopback import running

pytestmark = pytest.mark.slow

SECOND = 10**9
MINUTE = 60 * SECOND
DEADLINE_SECONDS = 150
AT_A_TIME = 3  # All at once fill a core, and on a busy machine they fall behind the clock for good.
FEEDS = ("coinbase", "kraken", "bitstamp", "gemini", "gemini-current", "lmax", "itbit")
WITH_HISTORY = FEEDS[:5]
WITH_CONSECUTIVE_IDS = FEEDS[:2]
ALL_ASSETS = ("BTC", "ETH", "XRP", "SOL", "ADA", "LINK", "LTC", "XLM", "UNI", "AVAX", "DOGE")


class Scenario(NamedTuple):
    faults: tuple = ()  # (kind, seconds), all from the same moment. The first is the outage.
    feeds: tuple = FEEDS
    assets: tuple = ("BTC", "LTC")
    idle_seconds: float | None = None
    catch_up_minutes_ago: tuple = ()
    fillable: tuple = WITH_HISTORY  # The feeds that must end up with every trade.
    in_window: bool = False


SCENARIOS = {
    "calm": Scenario(assets=ALL_ASSETS),
    "spike": Scenario((("spike", 2),)),
    "drop": Scenario((("drop", 2),)),
    "brief stall": Scenario((("stall", 2),)),
    "stall": Scenario((("stall", 5),), idle_seconds=3),
    # Outside a window, only consecutive ids give a skipped trade away, and on Kraken only once the next has come.
    "skip": Scenario((("skip", 1.5),), feeds=WITH_CONSECUTIVE_IDS, assets=("BTC",)),
    "skip in a window": Scenario((("skip", 3),), feeds=WITH_HISTORY, in_window=True),
    "long skip in a window": Scenario((("skip", 10),), feeds=WITH_HISTORY, in_window=True),
    "garble": Scenario((("garble", 2),)),
    "throttle": Scenario((("drop", 2), ("throttle", 12)), feeds=WITH_HISTORY),
    "rest_down": Scenario((("drop", 2), ("rest_down", 600)), feeds=WITH_HISTORY, fillable=()),
    "catch_up": Scenario(assets=("BTC",), catch_up_minutes_ago=((50, 38), (12, 0))),
}
CASES = [(name, feed) for name, scenario in SCENARIOS.items() for feed in scenario.feeds]


def venue_of(feed):
    return feed.partition("-")[0]


def covers(events, kinds, start_ns, end_ns):
    for span in sorted((event for event in events if isinstance(event, kinds)), key=lambda span: span.start_ns):
        if span.start_ns <= start_ns:
            start_ns = max(start_ns, span.end_ns)
    return start_ns >= end_ns


class Trial:
    """One scenario: its venues, a service for each Gemini API, and what those have logged."""

    def __init__(self, scenario):
        self.scenario = scenario
        self.venues = SimulatedVenues(assets=scenario.assets)
        self.events = defaultdict(list)  # By feed and asset.
        self.volumes = defaultdict(dict)
        self.outage = None
        self._logs = {}
        self._offsets = defaultdict(int)

    def pairs(self, feed):
        listed = self.venues.symbols(venue_of(feed))
        return [(asset, self.events[feed, asset]) for asset in self.scenario.assets if asset in listed]

    def windows(self, now_ns):
        """One that ends with the outage."""
        return [(self.began_ns, self.outage[1] + SECOND // 2)] if self.outage and self.scenario.in_window else []

    def settled(self, feed):
        """Whether all the time asked for is accounted for, and quotes have come since the outage."""
        kinds = Complete if feed in self.scenario.fillable else (Complete, Lost)
        spans = [*self.catch_up, (self.began_ns, self.outage[1] + SECOND // 2)]
        return all(
            all(covers(events, kinds, *span) for span in spans)
            and any(isinstance(event, Quote) and event.time_ns > self.outage[1] for event in events)
            and (feed not in self.scenario.fillable or self.volumes[feed, asset])
            for asset, events in self.pairs(feed)
        )

    async def run(self, folder):
        scenario, now_ns = self.scenario, time.time_ns()
        self.catch_up = [tuple(now_ns - ago * MINUTE for ago in span) for span in scenario.catch_up_minutes_ago]
        async with self.venues, AsyncExitStack() as stack:
            for is_current in {feed == "gemini-current" for feed in scenario.feeds}:
                feeds = [feed for feed in scenario.feeds if (feed == "gemini-current") == is_current]
                await stack.enter_async_context(self._service(feeds, folder / f"{is_current}.db"))
            self.began_ns = time.time_ns()
            await self._read_until(lambda feed: all(Quote in map(type, events) for _, events in self.pairs(feed)))
            spells = [
                [self.venues.misbehave(Fault(kind, venue, 1.5, seconds)) for venue in self.venues.urls]
                for kind, seconds in scenario.faults
            ]
            now_ns = time.time_ns()
            self.outage = (spells[0][-1].start_ns, spells[0][0].end_ns) if spells else (now_ns, now_ns + 4 * SECOND)
            await self._read_until(self.settled)
        return self

    @asynccontextmanager
    async def _service(self, feeds, path):
        names = {venue_of(feed): feed for feed in feeds}
        current = {"url": self.venues.gemini_current_url, "api": "current"}
        settings = {
            venue: VenueSettings(
                **(current if names.get(venue) == "gemini-current" else {"url": url}),
                enabled=venue in names,
                idle_seconds=self.scenario.idle_seconds,
                backoff_min_seconds=0.2,
                backoff_max_seconds=0.5,
                messages_per_second=100,
                rest_requests_per_second=50,
            )
            for venue, url in self.venues.urls.items()
        }
        log = SqliteLog(path)
        await log.open()
        self._logs[log] = names
        service = FeedService(log, settings, self.scenario.assets, catch_up=self.catch_up, windows=self.windows)
        try:
            async with running(service.run()):
                yield
        finally:
            await log.close()

    async def _read_until(self, condition):
        """Gives up quietly, so that the tests can say what is missing."""
        deadline = time.monotonic() + DEADLINE_SECONDS
        while not all(map(condition, self.scenario.feeds)) and time.monotonic() < deadline:
            await asyncio.sleep(0.25)
            for log, names in self._logs.items():
                for event in (event for value in await self._new(log, Topic.MARKET) for event in unpack(value)):
                    self.events[names.get(event.venue), event.symbol].append(event)
                for value in await self._new(log, Topic.CONTROL):
                    for day, venue, asset, volume in json.loads(value)["volumes"]:
                        self.volumes[names[venue], asset][date.fromisoformat(day)] = volume

    async def _new(self, log, topic):
        records = [record async for batch in log.scan(Partition(topic), self._offsets[log, topic]) for record in batch]
        if records:
            self._offsets[log, topic] = records[-1].offset + 1
        return [record.value for record in records]


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    places = asyncio.Semaphore(AT_A_TIME)

    async def run(scenario):
        async with places:
            return await Trial(scenario).run(tmp_path_factory.mktemp("trial"))

    async def run_all():
        return dict(zip(SCENARIOS, await asyncio.gather(*map(run, SCENARIOS.values())), strict=True))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(backfill, "PATIENCE_NS", 4 * SECOND)  # How long REST must fail before a gap is called lost.
        return asyncio.run(run_all())


@pytest.mark.parametrize(("name", "feed"), CASES)
def test_all_time_is_accounted_for_and_quotes_resume(trials, name, feed):
    spans = [event for _, events in trials[name].pairs(feed) for event in events if isinstance(event, Complete | Lost)]
    assert trials[name].settled(feed), (trials[name].outage, spans)


@pytest.mark.parametrize(("name", "feed"), CASES)
def test_logged_trades_are_true_and_a_complete_span_follows_all_of_its_own(trials, name, feed):
    venues, venue = trials[name].venues, venue_of(feed)
    for asset, events in trials[name].pairs(feed):
        logged = set()
        for event in events:
            if isinstance(event, Trade):
                nearby = venues.trades(venue, asset, event.time_ns, event.time_ns + SECOND)
                true = {trade.id: trade for trade in nearby}[event.id]
                assert (event.price, event.size) == (true.price, true.size)
                # Bitstamp's REST has only whole seconds.
                assert event.time_ns == true.time_ns or (venue, event.time_ns % SECOND) == ("bitstamp", 0)
                logged.add(event.id)
            elif isinstance(event, Complete):
                assert {trade.id for trade in venues.trades(venue, asset, event.start_ns, event.end_ns)} <= logged
        assert logged


@pytest.mark.parametrize(("name", "feed"), CASES)
def test_logged_quotes_are_the_true_ones_in_order(trials, name, feed):
    # Gemini v2 and itBit put no time on books, and itBit moves one side at a time.
    views = {"gemini": [("bid", "ask")], "itbit": [("bid",), ("ask",)]}.get(feed, [("time_ns", "bid", "ask")])
    trial = trials[name]
    for asset, events in trial.pairs(feed):
        quotes = [event for event in events if isinstance(event, Quote)]
        for fields in views:
            truth = trial.venues.quotes(venue_of(feed), asset, trial.began_ns - 30 * SECOND, quotes[-1].received_ns)
            for quote in quotes:
                while truth and any(getattr(truth[0], field) != getattr(quote, field) for field in fields):
                    del truth[0]
                assert truth, f"{quote} was never true"
                assert truth[0].time_ns <= quote.received_ns


@pytest.mark.parametrize(
    ("name", "feed"), [("drop", "lmax"), ("drop", "itbit"), *(("rest_down", feed) for feed in WITH_HISTORY)]
)
def test_an_outage_that_cannot_be_filled_is_reported_lost(trials, name, feed):
    start_ns, end_ns = trials[name].outage
    for _, events in trials[name].pairs(feed):
        assert covers(events, Lost, start_ns, end_ns)


@pytest.mark.parametrize(("name", "feed"), [case for case in CASES if "window" in case[0]])
def test_trades_skipped_in_a_window_arrive(trials, name, feed):
    for asset, events in trials[name].pairs(feed):
        skipped = {trade.id for trade in trials[name].venues.trades(venue_of(feed), asset, *trials[name].outage)}
        assert skipped
        assert skipped <= {event.id for event in events if isinstance(event, Trade)}


@pytest.mark.parametrize("feed", ["lmax", "itbit"])
def test_a_venue_without_history_still_vouches_for_its_stream(trials, feed):
    for _, events in trials["calm"].pairs(feed):
        assert Complete in map(type, events)


@pytest.mark.parametrize("feed", WITH_HISTORY)
def test_catching_up_takes_several_pages(trials, feed):
    events = trials["catch_up"].events[feed, "BTC"]
    for start_ns, end_ns in trials["catch_up"].catch_up:
        assert len({e.id for e in events if isinstance(e, Trade) and start_ns <= e.time_ns < end_ns}) > 2000


@pytest.mark.parametrize("feed", ["gemini", "gemini-current", "lmax"])
def test_a_refused_pair_is_reported_unlisted(trials, feed):
    for asset in ("ADA", "XLM"):
        assert Unlisted in map(type, trials["calm"].events[feed, asset])
        assert {Quote, Trade, Complete}.isdisjoint(map(type, trials["calm"].events[feed, asset]))


@pytest.mark.parametrize("feed", WITH_HISTORY)
def test_thirty_whole_days_of_volume_arrive(trials, feed):
    trial = trials["calm"]
    for asset, _ in trial.pairs(feed):
        market = Market(1, venue_of(feed), asset, Schedule())
        # Two choices, in case midnight passed during the run.
        assert trial.volumes[feed, asset] in [
            {
                date.fromisoformat(time.strftime("%Y-%m-%d", time.gmtime(day.start_second))): day.volume / COIN
                for day in market.candles(31, now_ns)[:-1]
            }
            for now_ns in (trial.began_ns, time.time_ns())
        ]


@pytest.mark.parametrize("counter", [counter for counter, words in metrics.VENUE_WORDS.items() if words], ids=str)
def test_whatever_went_wrong_a_counter_has_just_the_series_that_it_started_with(trials, counter):
    labels = {tuple(sample.labels.values()) for sample in counter.collect()[0].samples}
    for venue in trials["calm"].venues.urls:
        assert {word for source, word in labels if source == venue} == set(metrics.VENUE_WORDS[counter])
