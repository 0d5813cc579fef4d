"""Divisor baskets: level = M / D, where M is the sum of shares x price x rate."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from copy import deepcopy
from datetime import date
from math import isfinite

from indexwire_engine.common.numbers import Floats, denoised, round_float, round_half_up
from indexwire_engine.common.times import ONE_DAY
from indexwire_engine.definitions.daily import BasketDefinition
from indexwire_engine.definitions.members import Member
from indexwire_engine.indices.daily.basket.actions import DISTRIBUTIONS, REMOVALS, Actions, cited
from indexwire_engine.indices.daily.basket.contributions import Contributions
from indexwire_engine.indices.daily.basket.membership import Membership, holdings_for
from indexwire_engine.indices.daily.basket.pricing import Pricing
from indexwire_engine.indices.daily.basket.state import START_DIVISOR, BasketState
from indexwire_engine.indices.daily.index import DailyIndex
from indexwire_engine.indices.daily.market_data import Days, MarketData
from indexwire_engine.indices.daily.timetable import Timetable
from indexwire_engine.indices.results import Close, DivisorChange, Journal
from indexwire_engine.model.calendars import third_friday
from indexwire_engine.model.messages import Message, Status
from indexwire_engine.model.reference_data import Action, ActionKind, Holding


class Basket(DailyIndex[BasketDefinition, BasketState]):
    def __init__(
        self, ticker: str, definition: BasketDefinition, timetable: Timetable, market_data: MarketData, journal: Journal
    ) -> None:
        super().__init__(ticker, definition, timetable, market_data, journal)
        self._pricing = Pricing(definition, timetable, market_data, journal)
        self._membership = Membership(definition, self._pricing, market_data, journal)
        self._contributions = Contributions(self._pricing)
        self._holdings = holdings_for(ticker, definition, market_data.holdings)
        self._effective_dates = list(self._holdings)
        self._shown: BasketState | None = None  # A close's workings will read it, so only a copy may change.

    def base_day(self) -> date | None:
        return self.definition.base.date

    def symbols(self) -> list[str]:
        held = (holding.symbol for rows in self._holdings.values() for holding in rows)
        return self.market_data.with_later_symbols([*(member.symbol for member in self.definition.members), *held])

    def extent(self) -> tuple[date, date] | None:
        return self.market_data.extent(self.symbols())

    def closing_fields(self) -> Message:
        return self.state.closing_fields()

    def closing_workings(self) -> Callable[[], Message]:
        self._shown = self.state
        return self.state.closing_fields  # Spelling out the members takes several times as long as the close.

    def overdue_review(self) -> date | None:
        due = self.state.unreviewed if self.last else None
        return due if due and self.last and (self.opened or self.last.day) > due else None

    def finish_journal(self) -> None:
        if self.last and (rows := self._holdings.get(self.last.day + ONE_DAY)) and rows[0].fixed:
            self.journal.outgoing = self._weights()
            self._take_selection(rows, self.last.day)
        positions, journal = self.state.positions, self.journal
        journal.weights, journal.shares, journal.divisor = positions.weights(), positions.held(), self.state.divisor
        journal.contributions = self._contributions.points()

    def opening_prices(self) -> tuple[Floats, Days]:
        """The prices that the open day carries, and their days. A member may have closed on the index's holiday."""
        assert self.opened is not None
        positions, eve = self.state.positions, self.opened - ONE_DAY
        if self.timetable.is_day(eve):
            return positions.prices, positions.price_days
        return self._pricing.latest(positions, eve)[:2]

    def _start(self, day: date) -> Close:
        definition = self.definition
        self.state = state = BasketState()
        value = definition.base.level * START_DIVISOR
        if definition.fixed_members:
            state.renamed = self.market_data.renamed([each.symbol for each in definition.members], day)
            members = definition.members
            if state.renamed:
                named = {state.renamed.get(each.symbol, each.symbol): each for each in members}
                members = tuple(Member(new, each.currency, each.country) for new, each in named.items())
            self._join(members, day)
            self._membership.rebalance(state, value, day)
        else:
            rows = self._first_holdings(day)
            self._follow(rows, day)
            self._membership.take_holdings(state, rows, value, day)
            if not rows[0].fixed:
                state.divisor = self._rounded_divisor(state.positions.value() / definition.base.level)
        self._note_weights(day, "start", {})
        _, status = self._pricing.mark(state.positions, day)
        return Close(day, round_half_up(denoised(definition.base.level), definition.decimals), status)

    def _open(self, previous: Close, day: date) -> None:
        """What takes effect on a date does so at each member's last close before it, even one of a holiday."""
        self._contributions.is_counting = self.journal.detailed and previous.day >= self.journal.since
        dates = self._effective_dates
        effective = dates[bisect_right(dates, previous.day) : bisect_right(dates, day)]
        equal_from = self._equal_weights_due(previous.day, day)
        ex_dates = self.market_data.ex_dates(previous.day, day)
        if not (ex_dates or effective or equal_from):
            return
        self._own_state()
        for due in sorted(ex_dates.union(effective, filter(None, [equal_from]))):
            if (eve := due - ONE_DAY) > previous.day:
                with self._contributions.of_prices(self.state):
                    self._pricing.take_official_closes(self.state.positions, eve)
            self._take_effect(eve, due, due if due in effective else None)
            if due == equal_from:
                if (self._last_effective(day) or date.min) < eve.replace(day=1):
                    self.state.unreviewed = self.state.unreviewed or eve
                weights = self._weights()
                self._membership.weigh_equally(self.state, eve)
                self._note_weights(day, "rebalance", weights)

    def _equal_weights_due(self, previous: date, day: date) -> date | None:
        """A reviewed basket with no new selection is still set to equal weights, after the third Friday's close.

        Its review is then overdue, unless it has had holdings since the reference date.
        """
        review = None if self.definition.members or self.definition.is_by_rule else self.definition.review
        if review is None or previous.month not in review.months:
            return None
        friday = third_friday(previous.year, previous.month)
        if not previous <= friday < day or (self._last_effective(day) or friday) > friday:
            return None
        self.journal.warn(
            f"selection {friday}", f"it has no new holdings for {day}, so its members are weighed equally"
        )
        return friday + ONE_DAY

    def _take_effect(self, priced: date, until: date, effective: date | None) -> None:
        """The actions and new holdings after a day's closes. Holdings are as after the actions of their date."""
        day = self.timetable.next_day(until - ONE_DAY)
        if effective:
            self.state.unreviewed = None
        if effective and self._holdings[effective][0].fixed:
            self._take_selection(self._holdings[effective], priced)
            effective = None
        if effective is None:
            self._apply(self.market_data.actions(priced, until), day, priced)
            return
        rows, actions = (
            self._as_named_on(self._holdings[effective], effective),
            self.market_data.actions(priced, effective),
        )
        # One that is spun off now is left to join by its action, which gives it its parent's currency.
        spun_off = {action.other for action in actions if action.kind in DISTRIBUTIONS}
        # One that is renamed now still has its price under its old symbol.
        renames = (each for each in actions if each.kind is ActionKind.RENAME)
        old = {each.other: each.symbol for each in renames if self.market_data.has_closes(each.symbol)}
        joining = (row for row in rows if row.currency or row.symbol not in spun_off)
        self._follow([row._replace(symbol=old.get(row.symbol, row.symbol)) for row in joining], priced)
        self._apply(actions, day, priced)
        self._follow(rows, priced)
        self._change_holdings(rows, day, priced)
        self._apply(self.market_data.actions(effective, until), day, priced)

    def _take_selection(self, rows: list[Holding], priced: date) -> None:
        if priced != self.base_day():  # It has started with those.
            self._follow(rows, priced)
            weights = self._weights()
            self._membership.take_holdings(self.state, rows, self.state.positions.value(), priced)
            self._note_weights(priced, "rebalance", weights)

    def _own_state(self) -> None:
        if self._shown is self.state:
            self.state = deepcopy(self.state)
        self._shown = None

    def _close(self, previous: Close, day: date) -> Close:
        self._own_state()
        state, schedule = self.state, self.definition.rebalance
        if self._contributions.is_counting:
            with self._contributions.of_prices(state):
                value, status = self._pricing.mark(state.positions, day)
        else:
            value, status = self._pricing.mark(state.positions, day)
        level = state.level(value)
        if not (isfinite(level) and value > 0 and level < 1e30):
            raise ValueError(f"its level on {day} would be {level:g}")
        if state.dividends:  # TR' = TR x (PR' + dividend points) / PR.
            state.reinvested, state.dividends = state.reinvested * (value + state.dividends) / value, 0.0
        if state.unreviewed:
            self.journal.warn("review", f"it keeps its members after {state.unreviewed}, since that review is not made")
            status = Status.DEGRADED if status is Status.OK else status
        if schedule and schedule.falls_on(day, previous.day, self.timetable.next_day):
            if self.definition.is_by_rule:
                state.unreviewed = state.unreviewed or day
            else:
                weights = self._weights()
                self._membership.rebalance(state, value, day)
                self._note_weights(day, "rebalance", weights)
        return Close(day, round_half_up(denoised(level), self.definition.decimals), status)

    def _last_effective(self, day: date) -> date | None:
        count = bisect_right(self._effective_dates, day)
        return self._effective_dates[count - 1] if count else None

    def _first_holdings(self, day: date) -> list[Holding]:
        # Holdings that take effect at the next open are priced at this close, so they can start the index.
        effective = self._last_effective(day) or self._last_effective(self.timetable.next_day(day))
        if effective is None:
            dated = self._effective_dates
            first = f"its first are of {dated[0]}" if dated else "give it members, or rows in holdings.csv"
            first = "load its candidates' closes up to that day" if self.definition.is_by_rule else first
            raise ValueError(f"it has no holdings at its base date {day}: {first}")
        rows = self._as_named_on(self._holdings[effective], min(effective, day))
        return self._membership.brought_forward(rows, self.market_data.actions(effective, day))

    def _as_named_on(self, rows: list[Holding], day: date) -> list[Holding]:
        """A list of members may have been drawn up before one of them was renamed."""
        named = {self.market_data.symbol_on(row.symbol, day): row for row in rows}
        return [row if row.symbol == symbol else row._replace(symbol=symbol) for symbol, row in named.items()]

    def _change_holdings(self, rows: list[Holding], day: date, priced: date) -> None:
        state = self.state
        before, weights = state.positions.value(), self._weights()
        self._membership.take_holdings(state, rows, before, priced)
        self._note_weights(day, "new holdings", weights)
        growth = 1.0 if rows[0].is_weight else state.positions.value() / before
        state.dividends *= growth  # They were earned by the old holdings, so their points stay.
        self._set_divisor(day, "new holdings", state.divisor * growth)

    def _follow(self, rows: list[Holding], day: date) -> None:
        """Add those that are not followed yet, with no shares, at their prices as of a day's close."""
        positions = self.state.positions
        known = dict(zip(positions.symbols, positions.currencies, strict=True))
        for row in rows:
            if row.currency and known.get(row.symbol, row.currency) != row.currency:
                raise ValueError(f"{row.source}: {row.symbol} is in {row.currency}, but was in {known[row.symbol]}")
        self._join([Member(row.symbol, row.currency, row.country) for row in rows if row.symbol not in known], day)

    def _join(self, members: Sequence[Member], day: date) -> None:
        positions, symbols = self.state.positions, [each.symbol for each in members]
        count, old_names = len(positions.symbols), self.market_data.old_names(symbols, day)
        if old_names:  # One with no close since it was renamed joins under its old symbol.
            taken = {*positions.symbols, *symbols}
            old_names = {symbol: names for symbol, names in old_names.items() if names[-1] not in taken}
            members = [
                Member(old_names.get(each.symbol, [each.symbol])[-1], each.currency, each.country) for each in members
            ]
        self._pricing.add(positions, members, day)
        # A price from before an action is brought up to date by it.
        ordinals = positions.price_days[count:].tolist()
        oldest = date.fromordinal(min(filter(None, ordinals), default=day.toordinal()))
        if missed := self.market_data.actions(oldest, day):
            added = zip(([symbol, *old_names.get(symbol, ())] for symbol in symbols), ordinals, strict=True)
            priced = {name: date.fromordinal(ordinal) for names, ordinal in added if ordinal for name in names}
            self._apply([action for action in missed if action.ex_date > priced.get(action.symbol, day)], day, day)

    def _apply(self, actions: list[Action], day: date, priced: date) -> None:
        """One batch, before the open, at the closes of `priced`: D' = D x M' / M."""
        state, positions = self.state, self.state.positions
        if not actions or {action.symbol for action in actions}.isdisjoint(positions.symbols):
            return

        def join(symbol: str, currency: str, country: str | None) -> int:
            if symbol not in positions.symbols:
                self._pricing.add(positions, [Member(symbol, currency, country)], priced)
            self._pricing.require_rate(positions, at := positions.symbols.index(symbol), priced)
            return at

        applier, divisor = Actions(self.definition, positions, join), state.divisor
        before = after = positions.value() + state.dividends
        for action in actions:
            if action.symbol not in positions.symbols:
                continue
            at = positions.symbols.index(action.symbol)
            with self._contributions.of_action(state, action):
                with cited(action.source, f"{action.symbol}'s {action.kind}"):
                    effect = applier.apply(self._pricing.in_quote_unit(action, positions.currencies[at]), at)
                    if action.kind is ActionKind.RENAME:
                        state.note_rename(action.symbol, action.other or "")
                    if action.kind in REMOVALS:
                        state.removed[action.symbol] = action.ex_date
                        if effect.compensated and not positions.value():
                            raise ValueError("it leaves no member")
                before, after = before + effect.borne, after + effect.compensated
                state.dividends += effect.dividend
                if effect.compensated or effect.borne:
                    self._set_divisor(day, f"{action.symbol} {action.kind.replace('_', ' ')}", divisor * after / before)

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
            self.journal.reweigh(day, cause, before, self._weights(), self.state.positions.held())
