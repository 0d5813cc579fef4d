"""The prices and rates at which a basket closes. A missing one is the last known."""

from collections.abc import Sequence
from datetime import date
from math import fsum

import numpy as np

from indexwire_engine.common.numbers import Floats, round_floats
from indexwire_engine.common.times import ONE_DAY, local_second
from indexwire_engine.definitions.daily import BasketDefinition
from indexwire_engine.definitions.members import Member
from indexwire_engine.indices.daily.basket.positions import Positions
from indexwire_engine.indices.daily.market_data import Days, MarketData
from indexwire_engine.indices.daily.timetable import Timetable
from indexwire_engine.indices.results import MAX_QUIET_DAYS, Journal
from indexwire_engine.model.fx import convert, in_quote_unit, needs_rate, pair_name
from indexwire_engine.model.messages import Status
from indexwire_engine.model.reference_data import Action


def spot_second(definition: BasketDefinition, timetable: Timetable, day: date) -> int | None:
    """When the feed's spot rates are taken for a day's close, if the definition asks for that."""
    if definition.closing_rates != "spot":
        return None
    return min(local_second(day, definition.rates_time, definition.rates_zone), timetable.end(day))


class Pricing:
    def __init__(
        self, definition: BasketDefinition, timetable: Timetable, market_data: MarketData, journal: Journal
    ) -> None:
        self._definition = definition
        self._timetable = timetable
        self._market_data = market_data
        self._journal = journal
        self._layout_of: list[str] | None = None  # The list of symbols for which `_lay_out` last ran.

    def mark(self, positions: Positions, day: date) -> tuple[float, Status]:
        """Take up the day's closes and rates. Gives M."""
        today = day.toordinal()
        positions.prices, positions.price_days, unofficial = self.latest(positions, day)
        if not (self._is_domestic and self._definition.currency in positions.rates):
            self._update_rates(positions, self._currencies, day)
        if positions.unsplit:
            positions.forget_traded_splits()

        value = fsum(self.values(positions).data)
        rates = positions.rates
        carried = not self._is_domestic and any(each in rates and rates[each][1] < today for each in self._currencies)
        if not carried and positions.price_days.item(positions.price_days.argmin()) == today:
            if not unofficial:
                return value, Status.OK
            if positions.shares.item(unofficial[0]) > 0:
                return value, Status.DEGRADED
        return value, self._status(positions, day, unofficial)

    def take_official_closes(self, positions: Positions, day: date) -> None:
        """Of a day on which the index is not calculated. A last trade could be one from after the hours of another."""
        positions.prices, positions.price_days, _ = self.latest(positions, day, official=True)
        self._update_rates(positions, self._currencies, day, official=True)

    def latest(self, positions: Positions, day: date, *, official: bool = False) -> tuple[Floats, Days, list[int]]:
        """Each price as of a day's close, its day, and the positions where a last trade stands in."""
        self._lay_out(positions)
        values, days, unofficial = self._market_data.prices(
            positions.symbols, self._columns, day, None if official else self._timetable
        )
        values = round_floats(values, self._definition.price_decimals)
        newer = days > positions.price_days
        for at in unofficial if positions.unsplit or (unofficial and not values.all()) else ():
            low, high = positions.credible_trades(positions.symbols[at])
            newer[at] &= low < values[at] < high
        if np.count_nonzero(newer) == len(newer):  # A quarter of the time of `all`.
            return values, days, unofficial
        return np.where(newer, values, positions.prices), np.where(newer, days, positions.price_days), unofficial

    def add(self, positions: Positions, rows: Sequence[Member], day: date) -> None:
        """Follow these symbols, with no shares, from their prices as of a day's close."""
        symbols, first = [row.symbol for row in rows], len(positions.symbols)
        currencies = [row.currency or self._definition.currency for row in rows]
        positions.add(symbols, currencies, [row.country for row in rows])
        self._lay_out(positions)
        values, days, _ = self._market_data.prices(symbols, self._columns[first:], day, self._timetable)
        positions.prices[first:] = round_floats(values, self._definition.price_decimals)
        positions.price_days[first:] = days
        self._update_rates(positions, sorted(set(currencies) - set(positions.currencies[:first])), day)

    def values(self, positions: Positions) -> Floats:
        """As `Positions.values`, and fast enough for every day."""
        self._lay_out(positions)
        values: Floats = positions.shares * positions.prices
        if self._is_domestic and self._definition.currency in positions.rates:
            return values
        rates = [positions.rates.get(currency, (0.0, 0))[0] for currency in self._currencies]
        values *= np.array(rates).take(self._currency_codes)
        return values

    def in_quote_unit(self, action: Action, quote: str) -> Action:
        """An amount in another currency is converted at the last rate before the ex-date."""
        if not (action.amount and action.amount_currency):
            return action
        eve = cum_day = action.ex_date - ONE_DAY
        while not self._timetable.is_day(cum_day) and (eve - cum_day).days < MAX_QUIET_DAYS:
            cum_day -= ONE_DAY
        fixing = spot_second(self._definition, self._timetable, cum_day)
        converted, rate = in_quote_unit(
            action, quote, lambda pair: self._market_data.rate(pair, eve, self._timetable, fixing)
        )
        if (age := eve.toordinal() - rate.stamp) > MAX_QUIET_DAYS:
            text = f"{action.symbol}'s {action.kind} of {action.ex_date} is converted at a rate that is {age} days old"
            self._journal.warn(f"amount of {action.symbol}", text)
        return converted

    def require_rate(self, positions: Positions, at: int, day: date) -> None:
        if positions.currencies[at] not in positions.rates:
            pair = pair_name(positions.currencies[at], self._definition.currency)
            raise ValueError(f"{positions.symbols[at]} needs a {pair} rate on or before {day}, and fx.csv has none")

    def _lay_out(self, positions: Positions) -> None:
        if self._layout_of is not positions.symbols:
            self._layout_of, self._columns = positions.symbols, self._market_data.columns(positions.symbols)
            self._currencies = sorted(set(positions.currencies))
            self._is_domestic = self._currencies == [self._definition.currency]  # So its only rate is 1.
            self._currency_codes = np.zeros(len(positions.currencies), np.int16)
            if len(self._currencies) > 1:
                self._currency_codes[:] = list(map(self._currencies.index, positions.currencies))

    def _update_rates(self, positions: Positions, currencies: list[str], day: date, *, official: bool = False) -> None:
        definition, rates = self._definition, positions.rates
        fixing = None if official else spot_second(definition, self._timetable, day)
        for currency in currencies:
            if currency in rates and not needs_rate(currency, definition.currency):
                continue
            rate = convert(
                lambda pair: self._market_data.rate(pair, day, self._timetable, fixing),
                currency,
                definition.currency,
                definition.rate_decimals,
            )
            if rate and rate.stamp >= rates.get(currency, rate)[1]:
                rates[currency] = (rate.value, rate.stamp)

    def _status(self, positions: Positions, day: date, unofficial: list[int]) -> Status:
        today, held = day.toordinal(), positions.shares > 0
        ages = np.where(held, today - positions.price_days, 0)
        for at in (ages > MAX_QUIET_DAYS).nonzero()[0].tolist():
            symbol, since = positions.symbols[at], date.fromordinal(int(positions.price_days[at]))
            self._journal.warn(symbol, f"{symbol}'s price of {since} is still carried on {day}")
        currencies = [self._currencies[code] for code in np.bincount(self._currency_codes[held]).nonzero()[0]]
        rate_ages = {currency: today - positions.rates[currency][1] for currency in currencies}
        for currency, age in rate_ages.items():
            if age > MAX_QUIET_DAYS:
                self._journal.warn(f"rate {currency}", f"the rate of {currency} is {age} days old on {day}")
        if not np.count_nonzero(ages[held] <= 0) and 0 not in rate_ages.values():
            return Status.STALE
        is_degraded = np.count_nonzero(ages) or np.count_nonzero(held[unofficial]) or max(rate_ages.values()) > 0
        return Status.DEGRADED if is_degraded else Status.OK
