"""The symbols and rates whose live prices the daily indices may need, each with the limits that guard it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from itertools import permutations
from typing import NamedTuple

from indexwire_engine.definitions.catalogue import Catalogue
from indexwire_engine.definitions.daily import BasketDefinition, ConvertedDefinition, OverlayDefinition
from indexwire_engine.indices.daily.basket.actions import DISTRIBUTIONS
from indexwire_engine.indices.daily.live.index import LiveIndex
from indexwire_engine.indices.daily.live.recent_data import RecentData
from indexwire_engine.model.fx import route_currencies
from indexwire_engine.model.reference_data import ActionKind, Holding

_SUCCESSIONS = (ActionKind.RENAME, *DISTRIBUTIONS)


class Limits(NamedTuple):
    move: float
    factor: float
    confirm_seconds: float
    zones: tuple[str, ...]  # A print belongs to its date in each of these.
    is_rate: bool


class _Terms(NamedTuple):
    price_limits: Limits
    rate_limits: Limits
    currency: str


@dataclass
class _Group:
    """The indices that have the same terms, with what their definitions name."""

    baskets: list[LiveIndex] = field(default_factory=list)
    symbols: set[str] = field(default_factory=set)
    currencies: set[str | None] = field(default_factory=set)
    by_name: dict[str, list[LiveIndex]] = field(default_factory=dict)  # Under which their holdings may be filed.
    # By ticker: a basket's last list of symbols, which is replaced and never changed, and those that are not named.
    others: dict[str, tuple[object, set[str]]] = field(default_factory=dict)


class Watchlist:
    """It is good for one set of definitions, which it reads only once."""

    def __init__(self, indices: Iterable[LiveIndex], catalogue: Catalogue) -> None:
        self._groups: dict[_Terms, _Group] = {}
        for live in indices:
            rules = live.definition
            both = rules.max_price_factor, rules.confirm_seconds, (live.timetable.hours.zone,)
            limits = (
                Limits(rules.max_price_move, *both, is_rate=False),
                Limits(rules.max_rate_move, *both, is_rate=True),
            )
            group = self._groups.setdefault(_Terms(*limits, rules.currency), _Group())
            if isinstance(rules, BasketDefinition):
                group.baskets.append(live)
                for name in live.names():
                    group.by_name.setdefault(name, []).append(live)
                group.symbols.update([member.symbol for member in rules.fixed_members])
                group.currencies.update([member.currency for member in rules.members])
            elif isinstance(rules, OverlayDefinition) and rules.underlying not in catalogue:
                group.symbols.add(rules.underlying.upper())
            if isinstance(rules, ConvertedDefinition):
                group.currencies.add(rules.underlying_currency)

    def limits(self, store: RecentData) -> dict[str, Limits]:
        """Gives each symbol's limits, which are the strictest of all the indices that may need it."""
        holdings: dict[str, list[Holding]] = {}
        for row in store.holdings:
            holdings.setdefault(row.ticker.upper(), []).append(row)
        links = [(row.symbol, row.other) for row in store.actions if row.other and row.kind in _SUCCESSIONS]
        links += [(row.other, row.symbol) for row in store.actions if row.other and row.kind is ActionKind.RENAME]
        named = {(row.symbol, each) for row in store.actions for each in (row.currency, row.amount_currency) if each}

        found: dict[str, Limits] = {}
        for terms, group in self._groups.items():
            symbols, currencies = _held(group, holdings)
            while linked := {other for symbol, other in links if symbol in symbols} - symbols:
                symbols |= linked
            currencies.update(currency for symbol, currency in named if symbol in symbols)
            pairs = permutations(route_currencies(filter(None, currencies), terms.currency), 2)
            for names, limits in ((symbols, terms.price_limits), (map("".join, pairs), terms.rate_limits)):
                found.update({name: _strictest(found.get(name, limits), limits) for name in names})
        return found


def _held(group: _Group, holdings: dict[str, list[Holding]]) -> tuple[set[str], set[str | None]]:
    """Gives the symbols and currencies of a group, from the frozen day on."""
    symbols, currencies = set(group.symbols), set(group.currencies)
    for live in group.baskets:
        if frozen := live.state.frozen:
            positions, known = frozen[1].positions, group.others.get(live.ticker)
            if known is None or known[0] is not positions.symbols:
                known = group.others[live.ticker] = positions.symbols, set(positions.symbols) - group.symbols
            symbols |= known[1]
            currencies.update(positions.rates)
    coming: list[Holding] = []
    for name in holdings.keys() & group.by_name.keys():
        applied = min(live.state.frozen[0].day if live.state.frozen else date.min for live in group.by_name[name])
        coming += [row for row in holdings[name] if row.effective > applied]
    return symbols.union(row.symbol for row in coming), currencies.union(row.currency for row in coming)


@cache
def _strictest(one: Limits, other: Limits) -> Limits:
    return Limits(
        min(one.move, other.move),
        min(one.factor, other.factor),
        max(one.confirm_seconds, other.confirm_seconds),
        tuple(sorted({*one.zones, *other.zones})),
        one.is_rate or other.is_rate,
    )
