"""What a basket carries from one day to the next, and how it is shown."""

from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from math import fsum
from typing import Literal

from indexwire_engine.common.numbers import Floats, format_divisor, format_figure
from indexwire_engine.indices.daily.basket.positions import Positions
from indexwire_engine.model.messages import Message

START_DIVISOR = 1_000_000.0

_MAX_LISTED_MEMBERS = 4000
_format_quote = lru_cache(maxsize=2**13)(format_figure)  # Many baskets show the same prices and rates.


def for_one_record(fields: Message) -> Message:
    """Without the list of members if it is too long, so that the rest is still published."""
    return fields | {"constituents": []} if len(fields["constituents"]) > _MAX_LISTED_MEMBERS else fields


@dataclass
class BasketState:
    positions: Positions = field(default_factory=Positions)
    divisor: float = START_DIVISOR
    removed: dict[str, date] = field(default_factory=dict)
    # Under the non-market-cap method: total return over price return so far, and the day's dividends.
    reinvested: float = 1.0
    dividends: float = 0.0
    kind: Literal["basket"] = "basket"
    renamed: dict[str, str] = field(default_factory=dict)  # What each first symbol has become. Replaced, never changed.
    unreviewed: date | None = None  # The first rebalance day whose review it has yet to take up.

    def __deepcopy__(self, _: object) -> "BasketState":
        return BasketState(**vars(self) | {"positions": self.positions.copy(), "removed": dict(self.removed)})

    def note_rename(self, old: str, new: str) -> None:
        if old in self.removed:
            self.removed[new] = self.removed[old]
        self.renamed = {old: new} | {first: new if last == old else last for first, last in self.renamed.items()}

    def level(self, value: float) -> float:
        return self.reinvested * (value + self.dividends) / self.divisor

    def closing_fields(self) -> Message:
        return for_one_record(self.constituents(self.positions.prices, self.positions.rate_column()))

    def constituents(self, prices: Floats, rates: Floats) -> Message:
        """The members at these prices and rates, which have a value for each position."""
        positions = self.positions
        values = (positions.shares * prices * rates).tolist()
        total = fsum(values)
        fields: Message = {"unrounded_level": format_figure(self.level(total)), "divisor": format_divisor(self.divisor)}
        if self.reinvested != 1 or self.dividends:
            fields |= {"reinvested": format_figure(self.reinvested), "dividends": format_figure(self.dividends)}
        numbers = positions.shares.tolist(), prices.tolist(), rates.tolist(), values
        fields["constituents"] = [
            {
                "symbol": symbol,
                "shares": format_figure(shares),
                "price": _format_quote(price),
                "currency": currency,
                "rate": _format_quote(rate),
                "weight": format_figure(value / total),
            }
            for symbol, currency, shares, price, rate, value in zip(
                positions.symbols, positions.currencies, *numbers, strict=True
            )
            if shares
        ]
        return fields
