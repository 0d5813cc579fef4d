"""Short ways to write a daily index and its data, and to run them as a back-test or live."""

from datetime import date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np

from indexwire_engine.calculation.backtest import backtest
from indexwire_engine.calculation.commands import Load
from indexwire_engine.formats.records import Topic
from indexwire_engine.model.events import Price
from indexwire_engine.model.reference_data import Action, ActionKind, Holding, ReferenceData, Series
from tests.support.scenario import Scenario, catalogue_of, ns

MON, TUE, WED, THU, FRI, SAT, SUN = (date(2026, 2, 2) + timedelta(number) for number in range(7))
WEEK = timedelta(7)
UNGUARDED = {"max_price_move": 1e6, "max_rate_move": 1e6}  # For sums that are plainer with large moves.


def weekdays(first, count):
    days = (first + timedelta(number) for number in range(2 * count + 7))
    return [day for day in days if day.weekday() < 5][:count]


def series(values, first=MON):
    """From {date: value}, or from a value for each weekday, where None is a day without one."""
    if not isinstance(values, dict):
        values = dict(zip(weekdays(first, len(values)), values, strict=True))
    days = sorted(day for day, value in values.items() if value is not None)
    return Series(np.array([day.toordinal() for day in days], np.int32), np.array([float(values[d]) for d in days]))


def action(ex_date, symbol, kind, amount=None, ratio=None, other=None, **more):
    amount, ratio = (None if number is None else float(number) for number in (amount, ratio))
    return Action(ex_date, symbol, ActionKind(kind), amount, ratio, other, **more)


def holdings(effective, ticker="X", **shares):
    return [Holding(effective, ticker, symbol, float(count)) for symbol, count in shares.items()]


def folder(first=MON, rates=None, actions=(), holdings=(), disruptions=(), **prices):
    return ReferenceData(
        prices={symbol: series(values, first) for symbol, values in prices.items()},
        rates={pair: series(values, first) for pair, values in (rates or {}).items()},
        actions=list(actions),
        holdings=list(holdings),
        disruptions=list(disruptions),
    )


def load(data, rebuild=()):
    tables = {
        name: getattr(data, name) for name in ("prices", "rates", "actions", "holdings", "disruptions", "interest")
    }
    return Load(rebuild=list(rebuild), **tables)


def table(ticker, kind, **fields):
    """A definition as TOML. `return_` stands for return, and a field that is None is left out."""
    lines = (f"{name.rstrip('_')} = {_toml(value)}\n" for name, value in fields.items() if value is not None)
    return f'[index.{ticker}]\nkind = "{kind}"\n{"".join(lines)}'


def basket(members="A B", ticker="X", base=MON, level=1000, **fields):
    """Members are the symbols of equally weighted US shares, or whole tables."""
    if isinstance(members, str):
        members = [{"symbol": symbol, "country": "US"} for symbol in members.split()]
    return table(ticker, "basket", base={"date": base, "level": level}, members=members or None, **fields)


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name} = {_toml(each)}" for name, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return f'"{value}"' if isinstance(value, str) else str(value)


def result_of(toml, data, ticker="X", to=None):
    return backtest(catalogue_of(ticker, toml=toml), [ticker], data, to)[ticker]


def levels_of(toml, data, ticker="X", to=None):
    return [close.level for close in result_of(toml, data, ticker, to).closes]


def by_day(toml, data, ticker="X", to=None):
    return {close.day: close.level for close in result_of(toml, data, ticker, to).closes}


def decimals(text):
    return [Decimal(each) for each in text.split()]


def at(day, time_of_day="12:00", zone="UTC"):
    return int(datetime.fromisoformat(f"{day}T{time_of_day}").replace(tzinfo=ZoneInfo(zone)).timestamp())


def prices(second, **by_symbol):
    return [Price(symbol, ns(second), ns(second), float(price)) for symbol, price in by_symbol.items()]


class Live(Scenario):
    """A calculator that starts at a second with a data folder loaded."""

    def __init__(self, toml, data, start, tickers="X"):
        super().__init__(*tickers.split(), toml=toml, start=start - 1)
        self.load(data)

    def load(self, data, rebuild=()):
        return self.command(load(data, rebuild)).run_to(self.calculator.second + 1)

    def trade(self, second, **by_symbol):
        return self.add(*prices(second, **by_symbol)).run_to(second)

    def tick(self, second, ticker="X", **by_symbol):
        return self.tick_at(second, ticker, *prices(second, **by_symbol))

    def closes(self, ticker="X", day=None):
        """Every revision as (level, status), in order."""
        found = self.settlements(ticker, type="close", **({"date": day.isoformat()} if day else {}))
        return [(message["level"], message["status"]) for message in found]

    def last_revisions(self, ticker="X"):
        found = self.messages(Topic.SETTLEMENTS, ticker, type="close")
        return {date.fromisoformat(message["date"]): Decimal(message["level"]) for message in found}

    def waiting(self, ticker="X"):
        return "; ".join(self.calculator.waiting().get(ticker, []))
