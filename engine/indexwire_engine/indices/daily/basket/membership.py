"""Who is in a basket, and with how many shares: by target weights, or by dated holdings."""

from collections.abc import Callable
from datetime import date, timedelta
from itertools import repeat
from math import fsum

import numpy as np

from indexwire_engine.definitions.daily import BasketDefinition
from indexwire_engine.indices.daily.basket.actions import REMOVALS, cited, removals_among, share_factor
from indexwire_engine.indices.daily.basket.positions import Positions
from indexwire_engine.indices.daily.basket.pricing import Pricing
from indexwire_engine.indices.daily.basket.state import BasketState
from indexwire_engine.indices.daily.market_data import MarketData
from indexwire_engine.indices.results import Journal
from indexwire_engine.model.reference_data import Action, ActionKind, Holding

# Members are selected at most this long before they take over, so a removal since then was not known to the selection.
SELECTION_LEAD = timedelta(62)


def holdings_for(
    ticker: str, definition: BasketDefinition, of: Callable[[str | None], dict[date, list[Holding]]]
) -> dict[date, list[Holding]]:
    """By effective date, in order. An index by rule shares only those that were loaded for its parent."""
    if definition.is_by_rule:
        loaded = {day: rows for day, rows in of(definition.holdings_of).items() if not rows[0].fixed}
        own = {day: rows for day, rows in of(ticker).items() if not (rows[0].fixed and day in loaded)}
        return dict(sorted((loaded | own).items()))
    return {} if definition.members else of(ticker) or of(definition.holdings_of)


class Membership:
    """`priced` is always the day of the close at which the shares are set."""

    def __init__(
        self, definition: BasketDefinition, pricing: Pricing, market_data: MarketData, journal: Journal
    ) -> None:
        self._definition = definition
        self._pricing = pricing
        self._market_data = market_data
        self._journal = journal

    def rebalance(self, state: BasketState, value: float, priced: date) -> None:
        """Shares = weight x M / (price x rate), over the members that have a price."""
        positions = state.positions
        weights = {each.symbol: each.weight or 1.0 for each in self._definition.members}
        if state.renamed or state.removed:
            members = ((state.renamed.get(symbol, symbol), weight) for symbol, weight in weights.items())
            weights = {symbol: weight for symbol, weight in members if symbol not in state.removed}
        if not weights.keys() >= set(positions.symbols):
            self._keep(positions, [at for at, symbol in enumerate(positions.symbols) if symbol in weights], priced)
        unpriced = [positions.symbols[at] for at in (positions.prices == 0).nonzero()[0].tolist()]
        if len(unpriced) == len(weights):
            raise ValueError(
                f"no member has a price on or before {priced}; load their prices, or move base to a later date"
            )
        for symbol in unpriced:
            del weights[symbol]
            self._journal.warn(
                symbol, f"{symbol} has no price by {priced}, and is left out until a rebalance finds one"
            )
        self._weigh(positions, weights, value, priced)

    def take_holdings(self, state: BasketState, rows: list[Holding], value: float, priced: date) -> None:
        """The rows, whose symbols are followed already, become the whole membership. Weights are those of `value`."""
        positions = state.positions
        position = {symbol: at for at, symbol in enumerate(positions.symbols)}
        targets, countries = {}, list(positions.countries)
        since_selection = {} if rows[0].fixed else self._removed_since_selection(rows[0].effective)
        for row in rows:
            at, removed = position[row.symbol], since_selection.get(row.symbol) or state.removed.get(row.symbol)
            if removed and (row.symbol in since_selection or positions.price_days[at] <= removed.toordinal()):
                self._journal.warn(row.symbol, f"{row.source}: {row.symbol} was removed on {removed}, and stays out")
                continue
            if removed and not positions.shares[at]:
                back = f"{row.source}: {row.symbol} was removed on {removed}, has traded since, and comes back"
                self._journal.warn(f"return of {row.symbol}", back)
            countries[at] = row.country or countries[at]
            with cited(row.source):
                # A company that has just been spun off may be held before it has a price.
                if not positions.prices[at] and (row.is_weight or not positions.shares[at]):
                    raise ValueError(f"{row.symbol} has no price on or before {priced}")
                self._definition.tax_rate(row.symbol, countries[at])
                self._pricing.require_rate(positions, at, priced)
            targets[row.symbol] = row.shares
        if not targets:
            raise ValueError(f"{rows[0].source}: every member of these holdings has been removed")
        positions.countries = countries
        self._keep(positions, [position[symbol] for symbol in targets], priced)
        if rows[0].is_weight:
            self._weigh(positions, targets, value, priced)
        else:
            positions.shares = np.array(list(targets.values()), np.float64)
            if rows[0].fixed:
                positions.shares *= value / positions.value()

    def weigh_equally(self, state: BasketState, priced: date) -> None:
        positions, value = state.positions, state.positions.value()
        self._keep(positions, np.flatnonzero((positions.shares > 0) & (positions.prices > 0)).tolist(), priced)
        self._weigh(positions, dict.fromkeys(positions.symbols, 1.0), value, priced)

    def brought_forward(self, rows: list[Holding], actions: list[Action]) -> list[Holding]:
        """Holdings from before the base date, as they stand after the actions since."""
        held = {row.symbol: row for row in rows}
        for action in actions:
            if not (row := held.get(action.symbol)):
                continue
            if action.kind is ActionKind.RENAME and action.other:
                held[action.other] = held.pop(row.symbol)._replace(symbol=action.other)
            elif action.kind in REMOVALS and (row.is_weight or action.other not in held):
                del held[row.symbol]
            elif not row.is_weight and not self._leaves_shares(action):
                if not (factor := share_factor(action)):
                    with cited(action.source):
                        raise ValueError(
                            f"{row.symbol}'s {action.kind} comes between the holdings of {row.effective} and the base "
                            "date; give holdings as of the base date"
                        )
                held[row.symbol] = row._replace(shares=row.shares * factor)
        if not held:
            raise ValueError(f"{rows[0].source}: every member of these holdings has been removed")
        return list(held.values())

    def _removed_since_selection(self, effective: date) -> dict[str, date]:
        """Whether or not they were members, and even if they still have prices, as an insolvent company may."""
        recent = self._market_data.actions(effective - SELECTION_LEAD, effective)
        return {symbol: action.ex_date for symbol, action in removals_among(recent).items()}

    def _keep(self, positions: Positions, kept: list[int], priced: date) -> None:
        """The others leave at the prices that they stand at, which for a company that was spun off may be nothing."""
        if len(kept) < len(positions.symbols):
            for at in sorted(set(np.flatnonzero(positions.shares).tolist()) - set(kept)):
                symbol, price = positions.symbols[at], float(positions.prices[at])
                if not price or not self._has_closed(symbol, priced):
                    worth = f"{price:g}" if price else "nothing"
                    text = f"{symbol} leaves after {priced} at {worth}, since it has had no close; load its prices"
                    self._journal.warn(f"exit of {symbol}", text)
        positions.keep(kept)

    def _has_closed(self, symbol: str, day: date) -> bool:
        extent = self._market_data.extent([symbol])
        return extent is not None and extent[0] <= day

    def _leaves_shares(self, action: Action) -> bool:
        by_divisor = self._definition.action_method == "divisor"
        return action.kind is ActionKind.DIVIDEND or (action.kind is ActionKind.SPECIAL_DIVIDEND and by_divisor)

    def _weigh(self, positions: Positions, weights: dict[str, float], value: float, priced: date) -> None:
        shares = np.fromiter(map(weights.get, positions.symbols, repeat(0.0)), np.float64, len(positions.symbols))
        unit_values = positions.prices * positions.rate_column()
        for at in ((shares > 0) & (unit_values == 0)).nonzero()[0].tolist():
            self._pricing.require_rate(positions, at, priced)
        positions.shares = np.divide(shares / fsum(weights.values()) * value, unit_values, where=shares > 0, out=shares)
