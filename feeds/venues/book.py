"""An order book reduced to what a best bid and ask need: which prices have anything resting."""

from bisect import bisect_left, insort
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from engine.events import MAX_AMOUNT, MIN_AMOUNT

MAX_LEVELS = 500_000  # On one side. A book that outgrows this fails, and is fetched afresh.


def number(value: Any) -> float:
    """NaN for what is no number."""
    try:
        return float("nan") if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return float("nan")


class Book:
    """`bid` and `ask` are 0 for an empty side. `on_bad_price` hears of each level that is left out."""

    __slots__ = ("_asks", "_bids", "_on_bad_price", "_resting", "ask", "bid")

    def __init__(self, levels: Iterable[Sequence[Any]], on_bad_price: Callable[[Any], None]) -> None:
        self.bid = self.ask = 0.0
        self._on_bad_price = on_bad_price
        # Asks are held negated, so that each side has its best price last, where a list is cheap to change.
        self._resting: set[float] = set()
        self._bids: list[float] = []
        self._asks: list[float] = []
        # Snapshots list the best first; reversed, each level is appended.
        self.apply(reversed(list(levels)))

    def apply(self, changes: Iterable[Sequence[Any]]) -> bool:
        """Take ("buy" or "sell", price, new total) rows. Returns whether the best bid or ask moved.

        Raises ValueError or TypeError on a row that makes no sense, after which the book is not to be trusted.
        """
        resting = self._resting
        for side, price, size in changes:
            key = float(price)
            if not MIN_AMOUNT <= key <= MAX_AMOUNT:
                self._on_bad_price(price)
                continue
            if side == "buy":
                keys = self._bids
            elif side == "sell":
                keys, key = self._asks, -key
            else:
                raise ValueError(f"unknown side {side!r}")
            total = float(size)
            if total > 0:
                if key not in resting:
                    resting.add(key)
                    insort(keys, key)
                    if len(keys) > MAX_LEVELS:
                        raise ValueError(f"more than {MAX_LEVELS} levels")
            elif total != 0:
                raise ValueError(f"a size of {size!r}")
            elif key in resting:
                resting.remove(key)
                del keys[bisect_left(keys, key)]
        bid = self._bids[-1] if self._bids else 0.0
        ask = -self._asks[-1] if self._asks else 0.0
        if bid == self.bid and ask == self.ask:
            return False
        self.bid, self.ask = bid, ask
        return True
