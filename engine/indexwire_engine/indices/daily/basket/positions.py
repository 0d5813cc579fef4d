"""A basket's members as columns, with the prices and rates at which it last stood."""

from dataclasses import dataclass, field
from math import fsum, inf, sqrt
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from indexwire_engine.common.numbers import Floats
from indexwire_engine.indices.daily.market_data import Days

ANY_TRADE = (0.0, inf)


def _stored_as(dtype: str) -> GetPydanticSchema:
    """In a snapshot a column is its little-endian bytes. In evidence it is a list of numbers."""

    def schema(*_: Any) -> core_schema.CoreSchema:
        to_bytes = core_schema.plain_serializer_function_ser_schema(
            lambda column: column.astype(dtype).tobytes(), return_schema=core_schema.bytes_schema()
        )
        numbers = core_schema.list_schema(core_schema.float_schema())
        either = core_schema.union_schema([core_schema.bytes_schema(), numbers], mode="left_to_right")
        return core_schema.no_info_after_validator_function(read, either, serialization=to_bytes)

    def read(stored: bytes | list[float]) -> Any:
        return np.array(np.frombuffer(stored, dtype) if isinstance(stored, bytes) else stored, dtype)

    return GetPydanticSchema(schema)


def new_share_prices(before: float, after: float) -> tuple[float, float]:
    """Gives the bounds of a trade in the new shares, from the prices on either side of a split.

    The ex-date may begin in the index's zone while the exchange is still trading the old shares. So a trade that is
    nearer to the price before a split than to the price after it is taken for one of the day before.
    """
    return (0.0, sqrt(before * after)) if after < before else (sqrt(before * after), inf)


class Unsplit(NamedTuple):
    """A split that no price has followed yet."""

    day: int  # The position's price day at the time.
    before: float
    after: float


@dataclass
class Positions:
    """A symbol with no shares is only followed: it has not been listed yet, or is about to join."""

    symbols: list[str] = field(default_factory=list)
    currencies: list[str] = field(default_factory=list)
    countries: list[str | None] = field(default_factory=list)
    shares: Annotated[Floats, _stored_as("<f8")] = field(default_factory=lambda: np.zeros(0))
    prices: Annotated[Floats, _stored_as("<f8")] = field(default_factory=lambda: np.zeros(0))
    # The day up to which each price is good, as an ordinal; 0 if there has been none. Only a later one replaces it.
    price_days: Annotated[Days, _stored_as("<i4")] = field(default_factory=lambda: np.zeros(0, np.int32))
    rates: dict[str, tuple[float, int]] = field(default_factory=dict)  # Into the index's currency, with their days.
    unsplit: dict[str, Unsplit] = field(default_factory=dict)

    def add(self, symbols: list[str], currencies: list[str], countries: list[str | None]) -> None:
        self.symbols, self.currencies, self.countries = (
            self.symbols + symbols,
            self.currencies + currencies,
            self.countries + countries,
        )
        self.shares, self.prices, self.price_days = (
            np.concatenate((column, np.zeros(len(symbols), column.dtype)))
            for column in (self.shares, self.prices, self.price_days)
        )

    def keep(self, kept: list[int]) -> None:
        if kept == list(range(len(self.symbols))):
            return
        self.symbols, self.currencies = [self.symbols[n] for n in kept], [self.currencies[n] for n in kept]
        self.countries = [self.countries[n] for n in kept]
        self.shares, self.prices, self.price_days = self.shares[kept], self.prices[kept], self.price_days[kept]

    def copy(self) -> "Positions":
        # The three lists are replaced, never changed, so they can be shared.
        columns = self.shares.copy(), self.prices.copy(), self.price_days.copy()
        return Positions(self.symbols, self.currencies, self.countries, *columns, dict(self.rates), dict(self.unsplit))

    def credible_trades(self, symbol: str) -> tuple[float, float]:
        """The bounds of a trade that can replace the price."""
        split = self.unsplit.get(symbol)
        return new_share_prices(split.before, split.after) if split else ANY_TRADE

    def forget_traded_splits(self) -> None:
        days = dict(zip(self.symbols, self.price_days.tolist(), strict=True))
        self.unsplit = {symbol: each for symbol, each in self.unsplit.items() if days.get(symbol) == each.day}

    def rate(self, position: int) -> float:
        return self.rates[self.currencies[position]][0]

    def rate_column(self) -> Floats:
        """0 where there is none, which only a symbol without shares can have."""
        by_currency = {currency: self.rates.get(currency, (0.0, 0))[0] for currency in set(self.currencies)}
        if len(by_currency) == 1:
            return np.full(len(self.currencies), by_currency[self.currencies[0]], np.float64)
        return np.array([by_currency[currency] for currency in self.currencies])

    def values(self) -> Floats:
        return self.shares * self.prices * self.rate_column()

    def value(self) -> float:
        """M: the sum of shares x price x rate."""
        return fsum(self.values().data)

    def held(self) -> dict[str, float]:
        return {symbol: shares for symbol, shares in zip(self.symbols, self.shares.tolist(), strict=True) if shares}

    def weights(self) -> dict[str, float]:
        values = self.values().tolist()
        total = fsum(values)
        return {
            symbol: value / total
            for symbol, value, shares in zip(self.symbols, values, self.shares.tolist(), strict=True)
            if shares
        }
