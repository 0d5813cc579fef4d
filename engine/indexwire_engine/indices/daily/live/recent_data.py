"""The data that live daily indices keep: recent closes and rates, all actions and holdings, and last trades."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import date
from typing import TypeVar

import numpy as np

from indexwire_engine.indices.daily.market_data import LastTrades, MarketData
from indexwire_engine.model.messages import Status
from indexwire_engine.model.reference_data import Action, ActionKind, Disruption, Holding, ReferenceData, Series

_Points = dict[str, dict[int, float]]  # By symbol, then the day's ordinal.
_Day = TypeVar("_Day")
_Value = TypeVar("_Value")
_Row = TypeVar("_Row", Action, Holding)

# Two equal actions this close together are more likely one whose date was corrected. Some funds pay weekly.
_MOVED_DAYS = 60
_MOVED_DIVIDEND_DAYS = 6
# Closes are kept for so many days before the frozen one: an action may need one from within a run of holidays.
_MARGIN_DAYS = 14


@dataclass
class RecentData:
    prices: _Points = field(default_factory=dict)
    rates: _Points = field(default_factory=dict)
    actions: list[Action] = field(default_factory=list)
    holdings: list[Holding] = field(default_factory=list)
    disruptions: list[Disruption] = field(default_factory=list)
    marks: dict[int, LastTrades] = field(default_factory=dict)
    settled: dict[str, dict[date, tuple[float, Status]]] = field(default_factory=dict)
    lost: list[tuple[int, int]] = field(default_factory=list)  # The first and last second of each loss of input.
    interest: _Points = field(default_factory=dict)
    anchors: dict[str, list[tuple[int, float]]] = field(default_factory=dict)  # As in `MarketData`.

    def copy(self) -> "RecentData":
        """With its own of all that is changed in place."""
        return replace(
            self,
            prices=_copied(self.prices),
            rates=_copied(self.rates),
            interest=_copied(self.interest),
            settled=_copied(self.settled),
            marks=dict(self.marks),
            anchors=dict(self.anchors),
        )

    def settle(self, symbol: str, day: date, level: float, status: Status) -> None:
        """A crypto index's settlement is its close, and keeps its status."""
        self.prices.setdefault(symbol, {})[day.toordinal()] = level
        self.settled.setdefault(symbol, {})[day] = (level, status)

    def merge(self, data: ReferenceData, frozen_day: date) -> list[Action | Holding]:
        """Newer rows replace older ones. Gives the actions and holdings up to `frozen_day` that come or go."""
        for points, loaded in ((self.prices, data.prices), (self.rates, data.rates), (self.interest, data.interest)):
            for symbol, (days, values) in loaded.items():
                first = max(0, int(days.searchsorted(frozen_day.toordinal() - _MARGIN_DAYS, side="right")) - 1)
                points.setdefault(symbol, {}).update(zip(days[first:].tolist(), values[first:].tolist(), strict=True))
        self.actions, late_actions = _merged(self.actions, data.actions, frozen_day)
        # Reviews bring all their holdings anew, so any others that a rule once made are no longer its result.
        remade, dated = {row.ticker for row in data.holdings if row.fixed}, {row[:2] for row in data.holdings}
        dropped = self.forget_selections(remade, but=dated)
        self.holdings, late_holdings = _merged(self.holdings, data.holdings, frozen_day)
        late_holdings += [row for row in dropped if row.effective <= frozen_day]
        self.disruptions = sorted({*self.disruptions, *data.disruptions})
        return [*late_actions, *late_holdings]

    def forget_selections(self, tickers: Collection[str], but: Collection[object] = ()) -> list[Holding]:
        """Drop and give the holdings that the rules of these indices made, but for some dates and indices."""
        gone = [row for row in self.holdings if row.fixed and row.ticker in tickers and row[:2] not in but]
        if days := {row[:2] for row in gone}:
            self.holdings = [row for row in self.holdings if row[:2] not in days]
        return gone

    def cancel(self, actions: Collection[tuple[date, str]]) -> None:
        """By ex-date and symbol."""
        if gone := set(actions):
            self.actions = [row for row in self.actions if row[:2] not in gone]

    def withdraw(self, data: ReferenceData, symbols: set[str], tickers: set[str]) -> list[Action | Holding]:
        """Drop the rows of these symbols and indices that the folder lacks, if it has their prices or holdings."""
        symbols, holders = symbols & data.prices.keys(), tickers & {row.ticker for row in data.holdings}
        action_days, holding_days = {row[:2] for row in data.actions}, {row[:2] for row in data.holdings}
        actions = [row for row in self.actions if row.symbol in symbols and row[:2] not in action_days]
        holdings = [row for row in self.holdings if row.ticker in holders and row[:2] not in holding_days]
        gone = {*actions, *holdings}
        self.actions = [row for row in self.actions if row not in gone]
        self.holdings = [row for row in self.holdings if row not in gone]
        if symbols:
            self.disruptions = [row for row in self.disruptions if row.symbol not in symbols | tickers]
        return [*actions, *holdings]

    def moved(self, data: ReferenceData) -> list[tuple[Action, Action]]:
        """Each stored action that the folder lacks, with a new one that differs only by a little in its date."""
        stored, loaded = {row[:2] for row in self.actions}, {row[:2] for row in data.actions}
        new = {_terms(row): row for row in reversed(data.actions) if row[:2] not in stored}
        pairs = [(old, new[_terms(old)]) for old in self.actions if old[:2] not in loaded and _terms(old) in new]
        return [
            (old, row)
            for old, row in pairs
            if abs((row.ex_date - old.ex_date).days)
            <= (_MOVED_DIVIDEND_DAYS if row.kind is ActionKind.DIVIDEND else _MOVED_DAYS)
        ]

    def forget_before(self, frozen_day: date, second: int) -> None:
        """Keep what follows the frozen day, and of each series the last value before that."""
        last = frozen_day.toordinal() - _MARGIN_DAYS
        for by_day in (each for points in (self.prices, self.rates, self.interest) for each in points.values()):
            for day in sorted([day for day in by_day if day <= last])[:-1]:
                del by_day[day]
        for symbol, by_date in self.settled.items():
            self.settled[symbol] = {day: each for day, each in by_date.items() if day > frozen_day}
        for at in [at for at in self.marks if at < second]:
            del self.marks[at]  # In place, since each History shares them.

    def market_data(self, older: ReferenceData | None = None) -> MarketData:
        """With `older`, its whole series fill in before the recent values."""
        prices = _as_series(self.prices, older.prices if older else {})
        rates = _as_series(self.rates, older.rates if older else {})
        data = ReferenceData(prices, {}, rates, self.actions, self.holdings, [], self.disruptions)
        data.interest = _as_series(self.interest, older.interest if older else {})
        return self.attached(MarketData(data))

    def attached(self, market_data: MarketData) -> MarketData:
        """From now on, it sees the marks, settlements and anchors that are added here."""
        market_data.marks, market_data.settled = self.marks, self.settled
        market_data.lost, market_data.anchors = self.lost, self.anchors
        return market_data


def _copied(points: dict[str, dict[_Day, _Value]]) -> dict[str, dict[_Day, _Value]]:
    return {name: by_day.copy() for name, by_day in points.items()}


def _terms(action: Action) -> Action:
    return action._replace(ex_date=date.min, source="")


def _merged(stored: list[_Row], loaded: list[_Row], frozen_day: date) -> tuple[list[_Row], list[_Row]]:
    """A symbol's or an index's rows of one day are replaced together, so that a wrong kind can be put right."""
    replaced = {row[:2] for row in loaded}
    before, after = (
        {row._replace(source=""): row for row in rows if row[0] <= frozen_day and row[:2] in replaced}
        for rows in (stored, loaded)
    )
    late = [row for key, row in (after | before).items() if (key in before) != (key in after)]
    return [row for row in stored if row[:2] not in replaced] + loaded, late


def _as_series(points: _Points, older: dict[str, Series]) -> dict[str, Series]:
    merged = {}
    for symbol, by_day in points.items():
        earlier, ordinals = older.get(symbol), sorted(by_day)
        count = 0  # Of the older closes that come before all the recent ones.
        if earlier:
            count = int(earlier.days.searchsorted(ordinals[0])) if ordinals else len(earlier.days)
            if not by_day.keys() >= set(among := earlier.days[count:].tolist()):
                by_day = dict(zip(among, earlier.values[count:].tolist(), strict=True)) | by_day
                ordinals = sorted(by_day)
        days, values = np.array(ordinals, np.int32), np.array(list(map(by_day.get, ordinals)), np.float64)
        if earlier and count:
            days, values = (
                np.concatenate((earlier.days[:count], days)),
                np.concatenate((earlier.values[:count], values)),
            )
        merged[symbol] = Series(days, values)
    return merged
