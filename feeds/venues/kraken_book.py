"""Kraken's ten-level book and its checksum."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from decimal import Decimal
from itertools import product
from typing import Any, NamedTuple
from zlib import crc32

from engine.events import MAX_AMOUNT, MIN_AMOUNT

DEPTH = 10
MAX_PLACES = 12


class Precision(NamedTuple):
    """Decimal places. The checksum spells each number with exactly this many."""

    price: int
    quantity: int


class KrakenBook:
    """Each side is a list of sort keys, best first, beside each level's share of the checksum's text."""

    __slots__ = ("_asks", "_bids", "_price_scale", "_quantity_scale")

    def __init__(self, precision: Precision) -> None:
        self._price_scale = 10**precision.price
        self._quantity_scale = 10**precision.quantity
        self._bids: tuple[list[float], list[bytes]] = ([], [])
        self._asks: tuple[list[float], list[bytes]] = ([], [])

    def best(self) -> tuple[float, float]:
        """Bid and ask; 0 for an empty side."""
        bids, asks = self._bids[0], self._asks[0]
        return -bids[0] if bids else 0.0, asks[0] if asks else 0.0

    def apply(self, data: dict[str, Any], on_bad_price: Callable[[Any], None]) -> bool:
        """Returns whether the book now has the checksum that came with the levels. Applying twice does no harm."""
        if levels := data["bids"]:
            self._change(self._bids, levels, -1.0, on_bad_price)
        if levels := data["asks"]:
            self._change(self._asks, levels, 1.0, on_bad_price)
        matches: bool = crc32(b"".join(self._asks[1] + self._bids[1])) == data["checksum"]
        return matches

    def _change(
        self, side: tuple[list[float], list[bytes]], levels: Any, sign: float, on_bad_price: Callable[[Any], None]
    ) -> None:
        keys, texts = side
        for level in levels:
            price, quantity = level["price"], level["qty"]
            value = float(price)
            if not MIN_AMOUNT <= value <= MAX_AMOUNT:
                on_bad_price(price)
                continue
            key = sign * value
            place = bisect_left(keys, key)
            is_there = place < len(keys) and keys[place] == key
            if quantity > 0:
                # Scaling to a whole number drops the point and the leading zeros.
                text = b"%d%d" % (round(value * self._price_scale), round(quantity * self._quantity_scale))
                if is_there:
                    texts[place] = text
                else:
                    keys.insert(place, key)
                    texts.insert(place, text)
            elif is_there:
                del keys[place], texts[place]
        if len(keys) > DEPTH:
            del keys[DEPTH:], texts[DEPTH:]  # Kraken sends no deletion for a level that is pushed out.


def possible_precisions(snapshot: dict[str, Any]) -> Iterator[Precision]:
    """Every precision that could spell the snapshot's numbers, which JSON may have stripped of trailing zeros."""
    levels = [*snapshot["bids"], *snapshot["asks"]][: 2 * DEPTH]
    least = (max((_places(level[field]) for level in levels), default=0) for field in ("price", "qty"))
    return map(Precision._make, product(*(range(places, MAX_PLACES + 1) for places in least)))


def _places(value: Any) -> int:
    exponent = Decimal(str(value)).normalize().as_tuple().exponent
    return max(0, -exponent) if isinstance(exponent, int) else 0
