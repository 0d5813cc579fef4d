"""Every open basket's level at one second, in one vectorised step."""

from collections.abc import Iterable

import numpy as np

from indexwire_engine.common.numbers import round_floats
from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.indices.daily.basket.index import Basket
from indexwire_engine.indices.daily.board import Board, trade_columns
from indexwire_engine.indices.daily.live.shared_quotes import Conversion, Quotes, shared_quotes
from indexwire_engine.indices.daily.market_data import FRESH
from indexwire_engine.model.fx import needs_rate
from indexwire_engine.model.messages import Message, Status

_STATUSES = (Status.STALE, Status.DEGRADED, Status.OK)


class Valuation:
    """Good until a basket opens or closes. `update` must be told of changes to the board's trades."""

    def __init__(self, baskets: list[Basket], board: Board, earlier: "Valuation | None" = None) -> None:
        self.baskets = baskets
        self._board = board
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
        self._held_pairs: dict[Conversion, list[str]] = {}
        self.update_all()

    def update(self, symbols: Iterable[str]) -> None:
        board = self._quotes.board
        if used := list(filter(board.__contains__, symbols)):
            at = np.fromiter(map(board.__getitem__, used), np.intp, len(used))
            self._times_ns[at], self._last[at] = trade_columns(self._board.trades, used)

    def update_all(self) -> None:
        self.update(self._quotes.board)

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
        if self._board.doubts:
            price_fresh &= ~np.isin(quotes.on_board, [quotes.board.get(each, -1) for each in self._board.doubts])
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
        slots = slots[basket.state.positions.shares > 0]
        for member, slot, fresh in zip(fields["constituents"], slots, self._fresh[slots], strict=True):
            member["status"] = Status.OK if fresh else Status.STALE
            if not fresh and self._board.doubts:
                pairs = self._held_pairs.get(self._conversions[self._quotes.conversion[slot]], ())
                if reasons := self._board.reasons([member["symbol"], *pairs]):
                    member["held"] = reasons
        return fields

    def _rate(self, conversion: Conversion, now_ns: int) -> tuple[float, bool, bool]:
        """The rate; whether it is a live one; and whether it is as fresh as it needs to be."""
        currency, into, decimals, carried, newer_ns, max_age_ns = conversion
        if not needs_rate(currency, into):
            return carried, False, True
        held = self._held_pairs[conversion] = self._board.held_pairs(currency, into, now_ns - max_age_ns)
        try:
            spot = self._board.spot_rate(currency, into, decimals, now_ns - max_age_ns)
        except ValueError:  # A print so small that it rounds to nothing.
            spot = None
        if spot is None or spot.stamp < newer_ns:
            return carried, False, False
        fresh = spot.stamp == FRESH and not held
        return spot.value, fresh, fresh
