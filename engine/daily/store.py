"""The data that live daily indices keep: recent closes and rates, all actions and holdings, and last trades."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np

from engine.daily.history import History, LastTrades
from engine.reference_data import Action, Disruption, Holding, ReferenceData, Series

_Points = dict[str, dict[int, float]]  # By symbol, then the day's ordinal.


@dataclass
class Store:
    prices: _Points = field(default_factory=dict)
    rates: _Points = field(default_factory=dict)
    actions: list[Action] = field(default_factory=list)
    holdings: list[Holding] = field(default_factory=list)
    disruptions: list[Disruption] = field(default_factory=list)
    marks: dict[int, LastTrades] = field(default_factory=dict)

    def merge(self, data: ReferenceData, frozen_day: date) -> list[Action | Holding]:
        """Newer rows replace older ones. Gives the actions and holdings that are new but no later than `frozen_day`."""
        for points, loaded in ((self.prices, data.prices), (self.rates, data.rates)):
            for symbol, (days, values) in loaded.items():
                first = max(0, int(days.searchsorted(frozen_day.toordinal(), side="right")) - 1)
                points.setdefault(symbol, {}).update(zip(days[first:].tolist(), values[first:].tolist(), strict=True))
        held: list[Action | Holding] = [*self.actions, *self.holdings]
        known = {row._replace(source="") for row in held}
        rows: list[Action | Holding] = [*data.actions, *data.holdings]
        late = [row for row in rows if row[0] <= frozen_day and row._replace(source="") not in known]

        # All of a symbol's actions of one day are replaced together, so that one of the wrong kind can be corrected.
        replaced = {row[:2] for row in rows}
        self.actions = [action for action in self.actions if action[:2] not in replaced] + data.actions
        self.holdings = [holding for holding in self.holdings if holding[:2] not in replaced] + data.holdings
        self.disruptions = sorted({*self.disruptions, *data.disruptions})
        return late

    def forget_before(self, frozen_day: date, second: int) -> None:
        """Keep what follows the frozen day, and of each series the last value before that."""
        for points in (self.prices, self.rates):
            for symbol, by_day in points.items():
                first = max((day for day in by_day if day <= frozen_day.toordinal()), default=0)
                points[symbol] = {day: value for day, value in by_day.items() if day >= first}
        self.marks = {at: trades for at, trades in self.marks.items() if at >= second}

    def history(self, older: ReferenceData | None = None) -> History:
        """With `older`, its whole series lie beneath the recent values."""
        prices = _as_series(self.prices, older.prices if older else {})
        rates = _as_series(self.rates, older.rates if older else {})
        data = ReferenceData(prices, {}, rates, self.actions, self.holdings, [], self.disruptions)
        return History(data, self.marks)


def _as_series(points: _Points, older: dict[str, Series]) -> dict[str, Series]:
    merged = {}
    for symbol, by_day in points.items():
        days = np.array(sorted(by_day), np.int32)
        values = np.array([by_day[day] for day in sorted(by_day)], np.float64)
        if symbol in older:
            earlier = ~np.isin(older[symbol].days, days)
            days, values = (
                np.append(older[symbol].days[earlier], days),
                np.append(older[symbol].values[earlier], values),
            )
            order = days.argsort(kind="stable")
            days, values = days[order], values[order]
        merged[symbol] = Series(days, values)
    return merged
