"""Scenarios for the calculator: events at given seconds in, published messages out, on a driven clock."""

import tomllib
from datetime import date, timedelta
from functools import partial

import orjson

from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.commands import Load
from indexwire_engine.calculation.offline import OfflineCalculator, define
from indexwire_engine.common.times import parse_time
from indexwire_engine.definitions.catalogue import with_inputs
from indexwire_engine.formats.packed import pack
from indexwire_engine.formats.records import Topic
from indexwire_engine.indices.kinds import resolve
from indexwire_engine.model.events import Complete, DailyVolume, Lost, Quote, Trade

DAY = date(2026, 3, 9)
WINDOW_START = parse_time("2026-03-09T19:50:00Z") // 10**9  # 15:50 in New York, on summer time since the day before.
WINDOW_END = WINDOW_START + 600
FINAL = WINDOW_END + 300
NOON = WINDOW_START - 6 * 3600


def ns(second):
    whole = int(second)
    return whole * 10**9 + round((second - whole) * 1000) * 10**6


def quote(second, venue, mid, symbol="BTC", half_spread=0.0):
    return Quote(venue, symbol, ns(second), ns(second), mid - half_spread, mid + half_spread)


def quotes(second, symbol="BTC", **mids):
    return [quote(second, venue, mid, symbol) for venue, mid in mids.items()]


def trade(second, venue, price, size=1.0, symbol="BTC", number=None, received=None):
    return Trade(venue, symbol, ns(second), ns(received or second), price, size, number or ns(second))


def complete(second, venue, start, end, symbol="BTC"):
    return Complete(venue, symbol, ns(second), ns(start), ns(end))


def lost(second, venue, start, end, symbol="BTC"):
    return Lost(venue, symbol, ns(second), ns(start), ns(end))


def regular_volumes(symbol="BTC", day=DAY, **volumes):
    return Load(volumes=[DailyVolume(day - timedelta(1), venue, symbol, size) for venue, size in volumes.items()])


def catalogue_of(*tickers, toml="", lenient=False):
    """`lenient` lets round prices far apart, and a few coins of volume, stand for a test of something else."""
    catalogue = with_inputs(resolve([("test.toml", tomllib.loads(toml))] if toml else []), list(tickers))
    limits = {"hold_limit": 1, "disagreement_limit": 1, "spread_limit": 1, "dust_limit": 0} if lenient else {}
    return {
        ticker: each.model_copy(update={name: limits[name] for name in limits if hasattr(each, name)})
        for ticker, each in catalogue.items()
    }


class Scenario:
    """Seconds more than ten apart are skipped, as after a long stop, which keeps whole days quick."""

    def __init__(self, *tickers, toml="", start=NOON - 1, max_fill_seconds=10, lenient=False):
        self.engine = OfflineCalculator()
        self.calculator = self.engine.calculator
        self.entries = []
        self.command(define(catalogue_of(*tickers, toml=toml, lenient=lenient), max_fill_seconds=max_fill_seconds))
        self.run_to(start)

    def command(self, *commands):
        for command in commands:
            self.engine.command(command)
        return self

    def add(self, *events, feed=""):
        self.engine.events(pack(events, feed))
        return self

    def raw(self, topic, value):
        self.engine.add(topic, value)
        return self

    def run_to(self, second):
        for output in self.engine.cut(second):
            self.entries += output
        return self

    def restore(self):
        """Go on with a calculator that is restored from a snapshot."""
        self.calculator = self.engine.calculator = Calculator(snapshot=self.calculator.snapshot())
        return self

    def step_to(self, second):
        """Second by second, as a running clock would."""
        for each in range(self.calculator.second + 1, second + 1):
            self.run_to(each)
        return self

    def messages(self, topic, ticker, **fields):
        found = (orjson.loads(entry.value) for entry in self.entries if (entry.topic, entry.key) == (topic, ticker))
        return [message for message in found if fields.items() <= message.items()]

    def ticks(self, ticker):
        return self.messages(Topic.TICKS, ticker)

    def tick_at(self, second, ticker, *events):
        """The level and status at a second, after these events."""
        self.add(*events).run_to(second)
        last = self.ticks(ticker)[-1]
        assert parse_time(last["time"]) == ns(second)
        return last["level"], last["status"]

    def settlements(self, ticker, **fields):
        return self.messages(Topic.SETTLEMENTS, ticker, **fields)

    def final(self, ticker, day=DAY):
        (message,) = self.settlements(ticker, stage="final", date=day.isoformat())
        return message

    def problems(self):
        return [problem.reason for problem in self.calculator.problems]


lenient = partial(Scenario, lenient=True)
