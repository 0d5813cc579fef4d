"""Every open basket's level at one second, in one vectorised step."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from indexwire_engine.common.numbers import round_floats
from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.indices.daily.basket.index import Basket
from indexwire_engine.indices.daily.live.shared_quotes import Conversion, Quotes, shared_quotes
from indexwire_engine.indices.daily.market_data import FRESH, LastTrades, spot_rate
from indexwire_engine.model.fx import convert, needs_rate
from indexwire_engine.model.messages import Message, Status

_STATUSES = (Status.STALE, Status.DEGRADED, Status.OK)


class Valuation:
    """Good until a basket opens or closes. `trades` is the live board, of whose changes `update` must be told."""

    def __init__(self, baskets: list[Basket], trades: LastTrades, earlier: "Valuation | None" = None) -> None:
        self.baskets = baskets
        self._trades = trades
        quotes = shared_quotes(baskets, earlier._quotes if earlier else None)
        self._all_slots, self._starts, self._conversions = quotes.slots, quotes.starts, quotes.conversions
        self.numbers = {basket.ticker: number for number, basket in enumerate(baskets)}
        self.decimals = [basket.definition.decimals for basket in baskets]

        shares = np.concatenate([np.zeros(0), *(basket.state.positions.shares for basket in baskets)])
        held = shares > 0
        self._slots, self._shares = self._all_slots[held], shares[held]
        self._owners = np.repeat(np.arange(len(baskets)), np.diff(self._starts))[held]
        self._firsts = self._owners.searchsorted(np.arange(len(baskets)))  # Each basket holds something.

        self._is_reviewed = np.array([not each.overdue_review() for each in baskets], np.bool_)
        terms = [(each.state.reinvested, each.state.dividends, each.state.divisor) for each in baskets]
        self._reinvested, self._dividends, self._divisors = np.array(terms, np.float64).reshape(-1, 3).T

        self._quotes: Quotes = quotes
        self._times_ns, self._last = np.full(len(quotes.board), -1, np.int64), np.zeros(len(quotes.board))
        self._prices = self._rates = quotes.carried
        self._fresh = np.zeros(len(quotes.carried), np.bool_)
        self.update_all()

    def update(self, symbols: Iterable[str]) -> None:
        for symbol in symbols:
            if (at := self._quotes.board.get(symbol)) is not None:
                self._times_ns[at], self._last[at] = self._trades[symbol]

    def update_all(self) -> None:
        trades = [self._trades.get(symbol, (-1, 0.0)) for symbol in self._quotes.board]
        self._times_ns[:], self._last[:] = [trade[0] for trade in trades], [trade[1] for trade in trades]

    def levels(self, second: int) -> tuple[list[float], list[Status]]:
        """In the order of the baskets."""
        if not self.baskets:
            return [], []
        now_ns, quotes = second * SECOND_NS, self._quotes
        times_ns, prices = self._times_ns[quotes.on_board], self._last[quotes.on_board]
        for decimals, rounded in quotes.rounded.items():
            prices = np.where(rounded, round_floats(prices, decimals), prices)
        traded = (times_ns >= quotes.newer_ns) & (prices > quotes.low) & (prices < quotes.high)
        rates, rate_moves, rate_fresh = np.array([self._rate(each, now_ns) for each in self._conversions]).T
        self._prices, self._rates = np.where(traded, prices, quotes.carried), rates[quotes.conversion]
        price_fresh = traded & (now_ns - times_ns <= quotes.max_age_ns)
        self._fresh = price_fresh & (rate_fresh[quotes.conversion] > 0)
        moving = price_fresh | (rate_moves[quotes.conversion] > 0)

        # bincount adds in order, so the sum is the same on every processor.
        values = np.bincount(self._owners, self._shares * (self._prices * self._rates).take(self._slots))
        ok = np.logical_and.reduceat(self._fresh.take(self._slots), self._firsts) & self._is_reviewed
        alive = np.logical_or.reduceat(moving.take(self._slots), self._firsts)
        levels = self._reinvested * (values + self._dividends) / self._divisors  # As BasketState.level does.
        return levels.tolist(), [_STATUSES[rank] for rank in np.add(ok, alive, dtype=np.int8).tolist()]

    def workings(self, ticker: str) -> Message:
        """A basket's members as `levels` last valued them."""
        basket = self.baskets[number := self.numbers[ticker]]
        slots = self._all_slots[self._starts[number] : self._starts[number + 1]]
        fields = basket.state.constituents(self._prices[slots], self._rates[slots])
        for member, fresh in zip(
            fields["constituents"], self._fresh[slots[basket.state.positions.shares > 0]], strict=True
        ):
            member["status"] = Status.OK if fresh else Status.STALE
        return fields

    def _rate(self, conversion: Conversion, now_ns: int) -> tuple[float, bool, bool]:
        """The rate; whether it is a live one; and whether it is as fresh as it needs to be."""
        currency, into, decimals, carried, newer_ns, max_age_ns = conversion
        if not needs_rate(currency, into):
            return carried, False, True
        try:
            spot = convert(partial(spot_rate, self._trades, now_ns - max_age_ns), currency, into, decimals)
        except ValueError:  # A print so small that it rounds to nothing.
            spot = None
        if spot is None or spot.stamp < newer_ns:
            return carried, False, False
        fresh = spot.stamp == FRESH
        return spot.value, fresh, fresh
