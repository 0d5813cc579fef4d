"""What a live price is compared with: the last accepted price or official close, after the actions since."""

from collections.abc import Collection
from math import inf
from typing import NamedTuple

from indexwire_engine.common.times import SECOND_NS, local_day
from indexwire_engine.indices.daily.basket.actions import is_clear_split, price_after
from indexwire_engine.indices.daily.basket.positions import ANY_TRADE, new_share_prices
from indexwire_engine.indices.daily.live.recent_data import RecentData
from indexwire_engine.indices.daily.market_data import LastTrades
from indexwire_engine.model.fx import PairLookup, Rate, convert
from indexwire_engine.model.reference_data import Action, ActionKind


class Reference(NamedTuple):
    price: float
    credible: tuple[float, float] = ANY_TRADE  # Outside these bounds, a print is taken for one from before a split.

    def admits(self, price: float) -> bool:
        return self.credible[0] < price < self.credible[1]


def day_of(time_ns: int, zone: str) -> int:
    return local_day(time_ns // SECOND_NS, zone).toordinal()


class References:
    """It is good until the actions change. Days are ordinals, and `is_rate` says that a symbol is a pair."""

    def __init__(self, store: RecentData, trades: LastTrades, symbols: Collection[str]) -> None:
        self._store = store
        self._trades = trades
        self._actions: dict[str, list[tuple[int, Action]]] = {}  # With their turns. A rename is its new symbol's.
        own = (action for action in store.actions if action.symbol in symbols)
        for turn, action in enumerate(sorted(own, key=lambda action: action.ex_date)):
            symbol = action.other if action.kind is ActionKind.RENAME else action.symbol
            self._actions.setdefault(symbol or "", []).append((turn, action))

    def on(self, symbol: str, day: int, zone: str, *, is_rate: bool) -> Reference | None:
        """Gives the reference for a print of this day."""
        if not is_rate:
            return self._adjusted(symbol, day, zone, inf)
        rate = _by_any_route(symbol, lambda pair: self._latest(pair, day, zone))
        return Reference(rate) if rate else None

    def close(self, symbol: str, day: int, *, is_rate: bool) -> float | None:
        """Gives the official close of this very day."""

        def official(name: str) -> Rate | None:
            return Rate(value, day) if (value := self._closes(name).get(day)) else None

        return _by_any_route(symbol, official) if is_rate else self._closes(symbol).get(day)

    def _adjusted(self, symbol: str, day: int, zone: str, before_turn: float) -> Reference | None:
        latest = self._latest(symbol, day, zone)
        reference, priced = (Reference(latest.value), latest.stamp // 2) if latest else (None, 0)
        for turn, action in self._actions.get(symbol, ()):
            if turn >= before_turn or not priced < (ex_day := action.ex_date.toordinal()) <= day:
                continue
            if action.kind is ActionKind.RENAME:  # Until then, this symbol may have been another company's.
                reference = self._adjusted(action.symbol, ex_day, zone, turn) or reference
            # Only a basket knows a member's currency, so an amount in a named one cannot be converted here.
            elif reference and not action.amount_currency and (after := price_after(action, reference.price)) > 0:
                reference = Reference(
                    after, new_share_prices(reference.price, after) if is_clear_split(action) else reference.credible
                )
        return reference

    def _latest(self, symbol: str, day: int, zone: str) -> Rate | None:
        """Its stamp counts half days, since a day's close comes after that day's trades."""
        closes, trade = self._closes(symbol), self._trades.get(symbol)
        closed = day - 1 if day - 1 in closes else max((each for each in closes if each < day), default=0)
        if trade and closed < (traded := day_of(trade[0], zone)) <= day:
            return Rate(trade[1], 2 * traded)
        return Rate(closes[closed], 2 * closed + 1) if closed else None

    def _closes(self, symbol: str) -> dict[int, float]:
        return self._store.prices.get(symbol) or self._store.rates.get(symbol, {})


def _by_any_route(pair: str, lookup: PairLookup) -> float | None:
    rate = convert(lookup, pair[:3], pair[3:], None)
    return rate.value if rate else None
