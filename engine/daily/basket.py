"""Divisor baskets: level = M / D, where M is the sum of shares x price x rate."""

from dataclasses import dataclass, field, replace
from datetime import date
from math import fsum, isfinite

import numpy as np

from engine.daily.actions import REMOVALS, Actions
from engine.daily.definitions import BasketDefinition
from engine.daily.history import Close
from engine.daily.index import MAX_QUIET_DAYS, DailyIndex, DivisorChange
from engine.daily.positions import Positions
from engine.daily.rates import convert, needs_rate, pair_name
from engine.daily.timetable import Timetable, local_second
from engine.messages import Message, Status
from engine.numbers import Floats, denoised, format_figure, round_float, round_floats, round_half_up
from engine.reference_data import Action, Holding

START_DIVISOR = 1_000_000.0


@dataclass
class BasketState:
    positions: Positions = field(default_factory=Positions)
    divisor: float = START_DIVISOR
    removed: dict[str, date] = field(default_factory=dict)
    # Under the non-market-cap method: total return over price return so far, and the day's dividends.
    reinvested: float = 1.0
    dividends: float = 0.0

    def __deepcopy__(self, _: object) -> "BasketState":
        return replace(self, positions=self.positions.copy(), removed=dict(self.removed))

    def level(self, value: float) -> float:
        return self.reinvested * (value + self.dividends) / self.divisor


def spot_second(definition: BasketDefinition, timetable: Timetable, day: date) -> int | None:
    """When the feed's spot rates are taken for a day's close, if the definition asks for that."""
    if definition.closing_rates != "spot":
        return None
    return min(local_second(day, definition.rates_time, definition.rates_zone), timetable.end(day))


class Basket(DailyIndex[BasketDefinition, BasketState]):
    _layout_of: list[str] | None = None  # The list of symbols for which the three below were worked out.

    def base_day(self) -> date | None:
        return self.definition.base.date

    def extent(self) -> tuple[date, date] | None:
        held = (holding.symbol for rows in self._holdings().values() for holding in rows)
        return self.history.extent([*(member.symbol for member in self.definition.members), *held])

    def closing_fields(self) -> Message:
        positions = self.state.positions
        return self.constituents(positions.prices, positions.rate_column())

    def constituents(self, prices: Floats, rates: Floats) -> Message:
        """The members at these prices and rates, which have a value for each position."""
        state, positions = self.state, self.state.positions
        values = (positions.shares * prices * rates).tolist()
        total = fsum(values)
        columns = (
            positions.symbols,
            positions.currencies,
            positions.shares.tolist(),
            prices.tolist(),
            rates.tolist(),
            values,
        )
        fields: Message = {
            "unrounded_level": format_figure(state.level(total)),
            "divisor": format_figure(state.divisor),
        }
        if state.reinvested != 1 or state.dividends:
            fields |= {"reinvested": format_figure(state.reinvested), "dividends": format_figure(state.dividends)}
        fields["constituents"] = [
            {
                "symbol": symbol,
                "shares": format_figure(shares),
                "price": format_figure(price),
                "currency": currency,
                "rate": format_figure(rate),
                "weight": format_figure(value / total),
            }
            for symbol, currency, shares, price, rate, value in zip(*columns, strict=True)
            if shares
        ]
        return fields

    def _start(self, day: date) -> Close:
        definition = self.definition
        self.state = state = BasketState()
        rows = [Holding(day, self.ticker, each.symbol, 0, each.currency, each.country) for each in definition.members]
        if not rows:
            # Holdings that take effect at the next open are priced at this close, so they can start the index.
            dated = self._holdings()
            due = [each for each in dated if each <= day] or [
                each for each in dated if each <= self.timetable.next_day(day)
            ]
            if not due:
                first = f"its first are of {min(dated)}" if dated else "give it members, or rows in holdings.csv"
                raise ValueError(f"it has no holdings at its base date {day}: {first}")
            rows = dated[due[-1]]
        self._follow(rows, day)
        value = definition.base.level * START_DIVISOR
        if definition.members:
            self._rebalance(day, "start", value)
        else:
            self._take_holdings(rows, day, "start", value)
            state.divisor = self._rounded_divisor(state.positions.value() / definition.base.level)
        _, status = self._mark(day)
        return Close(day, round_half_up(denoised(definition.base.level), definition.decimals), status)

    def _open(self, previous: Close, day: date) -> None:
        state, dated = self.state, self._holdings()
        due = [effective for effective in dated if previous.day < effective <= day]
        rows = dated[due[-1]] if due else []
        if rows:
            self._follow(rows, previous.day)
        if actions := self.history.actions(previous.day, day):
            self._apply(actions, day, previous.day)
        if rows:
            before = state.positions.value()
            self._take_holdings(rows, day, "new holdings", before, previous.day)
            growth = 1.0 if rows[0].is_weight else state.positions.value() / before
            state.dividends *= growth
            self._set_divisor(day, "new holdings", state.divisor * growth)

    def _close(self, previous: Close, day: date) -> Close:
        state, schedule = self.state, self.definition.rebalance
        value, status = self._mark(day)
        level = state.level(value)
        if not (isfinite(level) and 0 < level < 1e30):
            raise ValueError(f"its level on {day} would be {level:g}")
        if state.dividends:  # TR' = TR x (PR' + dividend points) / PR.
            state.reinvested, state.dividends = state.reinvested * (value + state.dividends) / value, 0.0
        if schedule and self.timetable.rebalances(schedule, previous.day, day):
            self._rebalance(day, "rebalance", value)
        return Close(day, round_half_up(denoised(level), self.definition.decimals), status)

    def _holdings(self) -> dict[date, list[Holding]]:
        if self.definition.members:
            return {}
        return self.history.holdings(self.ticker) or self.history.holdings(self.definition.holdings_of)

    def _lay_out(self) -> None:
        positions = self.state.positions
        if self._layout_of is not positions.symbols:
            self._layout_of, self._columns = positions.symbols, self.history.columns(positions.symbols)
            self._currencies = sorted(set(positions.currencies))
            self._currency_codes = np.searchsorted(self._currencies, positions.currencies)

    def _mark(self, day: date) -> tuple[float, Status]:
        """Take up the day's closes and rates; a missing one is the last known. Gives M."""
        positions, today = self.state.positions, day.toordinal()
        self._lay_out()
        values, days, unofficial = self.history.prices(positions.symbols, self._columns, day, self.timetable)
        newer = days > positions.price_days
        np.copyto(positions.prices, round_floats(values, self.definition.price_decimals), where=newer)
        np.copyto(positions.price_days, days, where=newer)
        self._update_rates(self._currencies, day)

        rates = [positions.rates.get(currency, (0.0, today)) for currency in self._currencies]
        rate_column = np.array([rate for rate, _ in rates]).take(self._currency_codes)
        value = fsum((positions.shares * positions.prices * rate_column).tolist())
        if not unofficial and days.min() == today and all(rate_day >= today for _, rate_day in rates):
            return value, Status.OK
        return value, self._status(day, unofficial)

    def _status(self, day: date, unofficial: list[int]) -> Status:
        positions, today = self.state.positions, day.toordinal()
        held = positions.shares > 0
        ages = np.where(held, today - positions.price_days, 0)
        for at in np.flatnonzero(ages > MAX_QUIET_DAYS).tolist():
            symbol, since = positions.symbols[at], date.fromordinal(int(positions.price_days[at]))
            self.warn(symbol, f"{symbol}'s price of {since} is still carried on {day}")
        rate_ages = {
            c: today - positions.rates[c][1] for c, is_held in zip(positions.currencies, held, strict=True) if is_held
        }
        for currency, age in rate_ages.items():
            if age > MAX_QUIET_DAYS:
                self.warn(f"rate {currency}", f"the rate of {currency} is {age} days old on {day}")
        if (ages[held] > 0).all() and 0 not in rate_ages.values():
            return Status.STALE
        return Status.DEGRADED if ages.any() or held[unofficial].any() or max(rate_ages.values()) > 0 else Status.OK

    def _update_rates(self, currencies: list[str], day: date) -> None:
        definition, rates = self.definition, self.state.positions.rates
        fixing = spot_second(definition, self.timetable, day)
        for currency in currencies:
            if currency in rates and not needs_rate(currency, definition.currency):
                continue
            rate = convert(
                lambda pair: self.history.rate(pair, day, self.timetable, fixing),
                currency,
                definition.currency,
                definition.rate_decimals,
            )
            if rate and rate.stamp >= rates.get(currency, rate)[1]:
                rates[currency] = (rate.value, rate.stamp)

    def _require_rate(self, at: int, day: date) -> None:
        positions = self.state.positions
        if positions.currencies[at] not in positions.rates:
            pair = pair_name(positions.currencies[at], self.definition.currency)
            raise ValueError(f"{positions.symbols[at]} needs a {pair} rate on or before {day}, and fx.csv has none")

    def _follow(self, rows: list[Holding], day: date) -> None:
        """Add those that are not followed yet, with no shares, at their prices as of a day's close."""
        positions, currency = self.state.positions, self.definition.currency
        known = dict(zip(positions.symbols, positions.currencies, strict=True))
        for row in rows:
            if row.currency and known.get(row.symbol, row.currency) != row.currency:
                raise ValueError(f"{row.source}: {row.symbol} is in {row.currency}, but was in {known[row.symbol]}")
        new, first = [row for row in rows if row.symbol not in known], len(known)
        symbols = [row.symbol for row in new]
        positions.add(symbols, [row.currency or currency for row in new], [row.country for row in new])
        values, days, _ = self.history.prices(symbols, self.history.columns(symbols), day, self.timetable)
        positions.prices[first:], positions.price_days[first:] = (
            round_floats(values, self.definition.price_decimals),
            days,
        )
        self._update_rates(sorted(set(positions.currencies)), day)
        # A price from before an action is brought up to date by it.
        priced = {
            symbol: date.fromordinal(ordinal) for symbol, ordinal in zip(symbols, days.tolist(), strict=True) if ordinal
        }
        missed = self.history.actions(min(priced.values(), default=day), day)
        self._apply([action for action in missed if action.ex_date > priced.get(action.symbol, day)], day, day)

    def _apply(self, actions: list[Action], day: date, priced: date) -> None:
        """Before the open, at the closes of `priced`: D' = D x M' / M."""
        state, positions = self.state, self.state.positions

        def join(symbol: str, currency: str, country: str | None) -> int:
            if symbol not in positions.symbols:
                positions.add([symbol], [currency], [country])
                self._update_rates([currency], priced)
            self._require_rate(positions.symbols.index(symbol), priced)
            return positions.symbols.index(symbol)

        applier, divisor = Actions(self.definition, positions, join), state.divisor
        before = after = None
        for action in actions:
            if action.symbol not in positions.symbols:
                continue
            if before is None or after is None:
                before = after = positions.value()
            try:
                effect = applier.apply(action, positions.symbols.index(action.symbol))
                if action.kind in REMOVALS:
                    state.removed[action.symbol] = action.ex_date
                    if effect.compensated and not positions.value():
                        raise ValueError("it leaves no member")
            except ValueError as error:
                raise ValueError(
                    f"{action.source}: {action.symbol}'s {action.kind}: {error}".removeprefix(": ")
                ) from None
            before, after = before + effect.borne, after + effect.compensated
            state.dividends += effect.dividend
            if effect.compensated or effect.borne:
                changed = state.divisor
                self._set_divisor(day, f"{action.symbol} {action.kind.replace('_', ' ')}", divisor * after / before)
                state.dividends *= state.divisor / changed

    def _rebalance(self, day: date, cause: str, value: float) -> None:
        """Shares = weight x M / (price x rate), over the members that have a price."""
        state = self.state
        weights = {
            each.symbol: each.weight or 1.0 for each in self.definition.members if each.symbol not in state.removed
        }
        before = self._weights()
        state.positions.keep([at for at, symbol in enumerate(state.positions.symbols) if symbol in weights])
        priced = [
            symbol for symbol, price in zip(state.positions.symbols, state.positions.prices, strict=True) if price
        ]
        if not priced:
            raise ValueError(
                f"no member has a price on or before {day}; load their prices, or move base to a later date"
            )
        for symbol in weights.keys() - set(priced):
            self.warn(symbol, f"{symbol} has no price by {day}, and is left out until a rebalance finds one")
        self._set_shares({symbol: weights[symbol] for symbol in priced}, day, value)
        self._note_weights(day, cause, before)

    def _take_holdings(
        self, rows: list[Holding], day: date, cause: str, value: float, priced: date | None = None
    ) -> None:
        state, positions, before = self.state, self.state.positions, self._weights()
        position = {symbol: at for at, symbol in enumerate(positions.symbols)}
        targets = {}
        for row in rows:
            at = position[row.symbol]
            if row.symbol in state.removed and positions.price_days[at] <= state.removed[row.symbol].toordinal():
                self.warn(
                    row.symbol, f"{row.source}: {row.symbol} was removed on {state.removed[row.symbol]}, and stays out"
                )
                continue
            try:
                if not positions.prices[at]:
                    raise ValueError(f"{row.symbol} has no price on or before {priced or day}")
                self.definition.tax_rate(row.symbol, positions.countries[at])
                self._require_rate(at, priced or day)
            except ValueError as error:
                raise ValueError(f"{row.source}: {error}".removeprefix(": ")) from None
            targets[row.symbol] = row.shares
        if not targets:
            raise ValueError(f"{rows[0].source}: every member of these holdings has been removed")
        positions.keep([position[symbol] for symbol in targets])
        self._set_shares(targets, priced or day, value if rows[0].is_weight else None)
        self._note_weights(day, cause, before)

    def _set_shares(self, targets: dict[str, float], day: date, value: float | None) -> None:
        """The targets are weights of `value`, or without it numbers of shares."""
        positions = self.state.positions
        shares = np.array([targets.get(symbol, 0.0) for symbol in positions.symbols])
        if value is not None:
            unit_values = positions.prices * positions.rate_column()
            for at in np.flatnonzero((shares > 0) & (unit_values == 0)).tolist():
                self._require_rate(at, day)
            shares = np.divide(shares / fsum(targets.values()) * value, unit_values, where=shares > 0, out=shares)
        positions.shares = shares

    def _set_divisor(self, day: date, cause: str, divisor: float) -> None:
        before, self.state.divisor = self.state.divisor, self._rounded_divisor(divisor)
        if self.journal.detailed and abs(self.state.divisor / before - 1) > 1e-14:
            self.journal.divisor_changes.append(DivisorChange(day, cause, before, self.state.divisor))

    def _rounded_divisor(self, divisor: float) -> float:
        rounded = round_float(divisor, self.definition.divisor_decimals) if 0 < divisor < 1e100 else 0
        if not rounded:
            raise ValueError(f"its divisor would be {divisor:g}")
        return rounded

    def _weights(self) -> dict[str, float]:
        return self.state.positions.weights() if self.journal.detailed else {}

    def _note_weights(self, day: date, cause: str, before: dict[str, float]) -> None:
        if self.journal.detailed:
            self.journal.reweigh(day, cause, before, self._weights())
