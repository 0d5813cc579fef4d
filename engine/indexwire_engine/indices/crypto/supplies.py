"""The supplies and the divisor that a real-time index shares with its settlement twin."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from math import fsum, prod

from indexwire_engine.definitions.crypto import ReferenceDefinition

START_DIVISOR = 1_000_000.0
_KEPT_BASES = 8  # For the settlements that a halt or an outage holds back.

Prices = Mapping[str, float]


@dataclass
class Basis:
    supplies: dict[str, float]
    divisor: float

    def value(self, prices: Prices) -> float:
        return fsum([supply * prices[asset] for asset, supply in self.supplies.items()])

    def level(self, prices: Prices) -> float:
        return self.value(prices) / self.divisor

    def switched(self, supplies: dict[str, float], prices: Prices) -> "Basis":
        """The basis with new supplies and the same level at these prices."""
        return Basis(supplies, self.divisor * Basis(supplies, 1).value(prices) / self.value(prices))


@dataclass
class Supplies:
    basis: Basis | None = None  # None until the index starts.
    weights: dict[str, float] | None = None  # What the basis was made from, unless from loaded holdings.
    holdings: dict[date, dict[str, float]] = field(default_factory=dict)  # By effective date.
    anchors: list[tuple[int, float]] = field(default_factory=list)  # When each applied, and its factor on the level.
    earlier: list[tuple[int, Basis]] = field(default_factory=list)  # The last few, each with the second it gave way.

    def current(self, definition: ReferenceDefinition) -> Basis | None:
        return Basis({definition.asset: 1.0}, 1.0) if definition.asset else self.basis

    def at(self, definition: ReferenceDefinition, second: int) -> Basis | None:
        """The basis that was in force in a recent second, on today's scale."""
        for until, basis in self.earlier:
            if second < until:
                return basis
        return self.current(definition)

    def members(self, definition: ReferenceDefinition, day: date) -> list[str]:
        basis = self.current(definition)
        return list(basis.supplies if basis else self.due(day) or definition.weights or ())

    def assets(self, definition: ReferenceDefinition) -> list[str]:
        """All that must be priced: the members, and those that will be."""
        if definition.asset:
            return [definition.asset]
        weighted = definition.weights if self.basis is None or self.weights else None
        groups = [self.basis.supplies if self.basis else {}, weighted or {}, *self.holdings.values()]
        return sorted({asset for group in groups for asset in group})

    def due(self, day: date) -> dict[str, float] | None:
        """The loaded supplies that should be in force on a day."""
        effective = [each for each in self.holdings if each <= day]
        return self.holdings[max(effective)] if effective else None

    def last_members(self) -> list[list[str]]:
        """Those before the last switch, if there was one. A final may still need their trades."""
        return [list(basis.supplies) for _, basis in self.earlier[-1:]]

    def leavers(self, definition: ReferenceDefinition, day: date) -> set[str]:
        """The members that the supplies or weights which should be in force on a day do not have."""
        return set(self.basis.supplies if self.basis else ()) - set(self.due(day) or definition.weights or ())

    def opening(self, definition: ReferenceDefinition, day: date, prices: Prices) -> Basis:
        """The basis on which the index would start at these prices."""
        level = definition.anchor.level if definition.anchor else definition.base.level
        if supplies := self.due(day):
            return Basis(supplies, definition.divisor or Basis(supplies, 1).value(prices) / level)
        return Basis(_from_weights(definition.weights or {}, level * START_DIVISOR, prices), START_DIVISOR)

    def start(self, definition: ReferenceDefinition, day: date, prices: Prices) -> None:
        self.basis = self.opening(definition, day, prices)
        self.weights = None if self.due(day) else definition.weights

    def switch(self, day: date, prices: Prices, now: int | None = None) -> list[str]:
        """Take up the supplies due on a day, with no jump at these prices. Returns the assets that lack one.

        With `now`, the old basis still holds for the seconds before.
        """
        supplies = self.due(day)
        if self.basis is None or supplies is None:
            return []
        if supplies != self.basis.supplies:
            if unpriced := sorted({*supplies, *self.basis.supplies} - set(prices)):
                return unpriced
            self._give_way(self.basis.switched(supplies, prices), now)
        self.weights = None
        self.holdings = {each: held for each, held in self.holdings.items() if each > day or held is supplies}
        return []

    def reweigh(self, weights: dict[str, float], prices: Prices, now: int | None = None) -> list[str]:
        """Follow a change to the definition's weights as `switch` would, unless real supplies have replaced them."""
        if self.basis and self.weights and weights != self.weights:
            if unpriced := sorted({*weights, *self.basis.supplies} - set(prices)):
                return unpriced
            self._give_way(Basis(_from_weights(weights, self.basis.value(prices), prices), self.basis.divisor), now)
            self.weights = weights
        return []

    def anchor(self, factor: float, measured: int, now: int) -> float:
        """Scale the level as if it had been multiplied by `factor` at the second `measured`. Gives the step."""
        if self.basis is None:
            raise ValueError("it has not started, or is the price of one asset")
        factor /= prod(earlier for applied, earlier in self.anchors if applied > measured)
        if not 1e-12 < factor < 1e12 or not 1e-30 < self.basis.divisor / factor < 1e30:
            raise ValueError("the level would be out of range")
        self.earlier = [(until, Basis(each.supplies, each.divisor / factor)) for until, each in self.earlier]
        self.basis = Basis(self.basis.supplies, self.basis.divisor / factor)
        self.anchors.append((now, factor))
        return factor

    def _give_way(self, basis: Basis, now: int | None) -> None:
        if self.basis and now:
            self.earlier = [*self.earlier, (now, self.basis)][-_KEPT_BASES:]
        self.basis = basis


def _from_weights(weights: Mapping[str, float], value: float, prices: Prices) -> dict[str, float]:
    total = fsum(weights.values())
    return {asset: weight / total * value / prices[asset] for asset, weight in weights.items()}
