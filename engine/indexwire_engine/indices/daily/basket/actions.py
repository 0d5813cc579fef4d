"""Corporate actions: what each does to a member's shares and price, and what the divisor must make up for."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from indexwire_engine.definitions.daily import BasketDefinition
from indexwire_engine.indices.daily.basket.positions import Positions, Unsplit
from indexwire_engine.model.reference_data import Action, ActionKind

REMOVALS = (ActionKind.TAKEOVER, ActionKind.DELISTING, ActionKind.NATIONALISATION, ActionKind.INSOLVENCY)
DISTRIBUTIONS = (ActionKind.SPIN_OFF, ActionKind.STOCK_DISTRIBUTION)

_CLEAR_SPLIT = 1.2  # A smaller step in the price could be the market's own.


@contextmanager
def cited(*places: str) -> Iterator[None]:
    """Begins a ValueError's message with where its cause lies."""
    try:
        yield
    except ValueError as error:
        raise ValueError(": ".join([*filter(None, places), str(error)])) from None


def share_factor(action: Action) -> float | None:
    """New shares for each old one, if the action does nothing but divide them."""
    ratio = action.ratio or 0.0
    return {ActionKind.SPLIT: ratio, ActionKind.STOCK_DIVIDEND: 1 + ratio}.get(action.kind)


def is_clear_split(action: Action) -> bool:
    factor = share_factor(action) or 1.0
    return max(factor, 1 / factor) >= _CLEAR_SPLIT


def price_after(action: Action, price: float) -> float:
    """Gives the theoretical price on the ex-date. The action's amount must be in the price's unit."""
    amount, ratio = action.amount or 0.0, action.ratio or 0.0
    match action.kind:
        case ActionKind.DIVIDEND | ActionKind.SPECIAL_DIVIDEND:
            return price - amount
        case ActionKind.RIGHTS if amount < price:
            return (price + ratio * amount) / (1 + ratio)
        case ActionKind.REPURCHASE if amount > price:
            return (price - ratio * amount) / (1 - ratio)
        case ActionKind.SPIN_OFF | ActionKind.STOCK_DISTRIBUTION:
            return price - ratio * amount
    return price / (share_factor(action) or 1.0)


def removals_among(actions: Iterable[Action]) -> dict[str, Action]:
    """By symbol, and by any that it is renamed to afterwards, as an insolvent company's often is."""
    found = {}
    for action in actions:
        if action.kind in REMOVALS:
            found[action.symbol] = action
        elif action.kind is ActionKind.RENAME and action.other:
            found.pop(action.other, None)  # That was another company's.
            if action.symbol in found and found[action.symbol].kind is not ActionKind.TAKEOVER:
                found[action.other] = found[action.symbol]
    return found


class Effect(NamedTuple):
    """In the index's currency, at the previous closes."""

    compensated: float = 0.0  # The change in M that the divisor follows.
    borne: float = 0.0  # The step to an exit price, which the level bears.
    dividend: float = 0.0  # Cash that is reinvested at the close, under the non-market-cap method.


class Actions:
    """Applies actions to positions. `join` adds a symbol, with a currency and a country, and gives its position."""

    def __init__(
        self, definition: BasketDefinition, positions: Positions, join: Callable[[str, str, str | None], int]
    ) -> None:
        self._definition = definition
        self._positions = positions
        self._join = join
        self._keeps_weights = definition.action_method == "non_market_cap"

    def apply(self, action: Action, at: int) -> Effect:
        """`at` is the position of the action's symbol. Raises ValueError if the action cannot be right."""
        positions = self._positions
        if action.kind in REMOVALS:
            return self._removal(action, at)
        if action.kind is ActionKind.RENAME:
            self._rename(action, at, action.other or "")
            return Effect()
        if not positions.price_days[at]:
            return Effect()
        # A close from before the ex-date must not replace the theoretical price.
        positions.price_days[at] = max(positions.price_days[at], action.ex_date.toordinal() - 1)
        price, amount, ratio = float(positions.prices[at]), action.amount or 0.0, action.ratio or 0.0
        after = price_after(action, price)
        match action.kind:
            case ActionKind.DIVIDEND | ActionKind.SPECIAL_DIVIDEND:
                return self._dividend(action, at, after)
            case ActionKind.SPLIT | ActionKind.STOCK_DIVIDEND if factor := share_factor(action):
                self._set(at, factor, after)
                if price and is_clear_split(action):
                    positions.unsplit[action.symbol] = Unsplit(int(positions.price_days[at]), price, after)
            case ActionKind.RIGHTS if amount < price and self._keeps_weights:
                self._lower_price_and_raise_shares(at, after)
            case ActionKind.RIGHTS if amount < price:
                return Effect(self._set(at, 1 + ratio, after))
            case ActionKind.REPURCHASE if amount > price:
                return Effect(self._set(at, 1 - ratio, after))
            case ActionKind.SPIN_OFF | ActionKind.STOCK_DISTRIBUTION:
                return self._distribution(action, at, price, ratio)
        return Effect()

    def _dividend(self, action: Action, at: int, after: float) -> Effect:
        definition, is_special = self._definition, action.kind is ActionKind.SPECIAL_DIVIDEND
        if is_special and self._keeps_weights:
            self._lower_price_and_raise_shares(at, after)
            return Effect()
        paid = -self._set(at, 1, after)
        if not paid or (definition.return_ == "price" and not is_special):
            return Effect()
        kept = paid * (1 - definition.tax_rate(action.symbol, self._positions.countries[at]))
        return Effect(dividend=kept) if self._keeps_weights else Effect(compensated=-kept)

    def _distribution(self, action: Action, at: int, price: float, ratio: float) -> Effect:
        positions, shares, amount = self._positions, float(self._positions.shares[at]), action.amount or 0.0
        if not shares:
            self._set(at, 1, price - ratio * amount)
            return Effect()
        if self._keeps_weights:
            if not amount:
                raise ValueError("it needs an amount, the worth of one new share, since the new company does not join")
            self._lower_price_and_raise_shares(at, price - ratio * amount)
            return Effect()
        currency, country = action.currency or positions.currencies[at], action.country or positions.countries[at]
        other = self._join(action.other or "", currency, country)
        if not positions.countries[other]:
            positions.countries = [country if n == other else each for n, each in enumerate(positions.countries)]
        into_other = positions.rate(at) / positions.rate(other)
        if positions.shares[other]:  # It is a member already, and has a price of its own.
            amount = amount or float(positions.prices[other]) / into_other
        else:
            positions.prices[other], positions.price_days[other] = amount * into_other, action.ex_date.toordinal() - 1
        return Effect(self._set(at, 1, price - ratio * amount) + self._grant(other, shares * ratio))

    def _removal(self, action: Action, at: int) -> Effect:
        positions, shares = self._positions, float(self._positions.shares[at])
        if not shares:
            return Effect()
        price, rate = float(positions.prices[at]), positions.rate(at)
        positions.shares[at] = 0
        if action.kind is not ActionKind.TAKEOVER:
            exit_price = price if action.amount is None else action.amount
            return Effect(-shares * price * rate, borne=shares * (exit_price - price) * rate)
        acquirer = positions.symbols.index(action.other) if action.other in positions.symbols else None
        if acquirer is None or not positions.shares[acquirer]:
            return Effect(-shares * price * rate)
        return Effect(self._grant(acquirer, shares * (action.ratio or 0.0)) - shares * price * rate)

    def _rename(self, action: Action, at: int, new: str) -> None:
        positions = self._positions
        if action.currency not in (None, positions.currencies[at]):
            raise ValueError(f"it is quoted in {positions.currencies[at]}, and a rename cannot change that")
        spare = positions.symbols.index(new) if new in positions.symbols else None
        if spare is not None and positions.shares[spare] and positions.shares[at]:
            raise ValueError(f"{new} is a member already; is it a takeover?")
        if spare is not None and (positions.shares[spare] or not positions.price_days[at]):
            spare = at
        if positions.price_days[at]:  # Until now, the new symbol may have been another company's.
            positions.price_days[at] = max(positions.price_days[at], action.ex_date.toordinal() - 1)
        positions.symbols = [new if n == at else each for n, each in enumerate(positions.symbols)]
        positions.countries = [
            action.country or each if n == at else each for n, each in enumerate(positions.countries)
        ]
        if action.symbol in positions.unsplit:
            positions.unsplit[new] = positions.unsplit.pop(action.symbol)
        positions.keep([n for n in range(len(positions.symbols)) if n != spare])

    def _grant(self, at: int, shares: float) -> float:
        self._positions.shares[at] += shares
        return shares * float(self._positions.prices[at]) * self._positions.rate(at)

    def _lower_price_and_raise_shares(self, at: int, price: float) -> None:
        self._set(at, float(self._positions.prices[at]) / price if price > 0 else 1, price)

    def _set(self, at: int, factor: float, price: float) -> float:
        """Gives the change in the position's value."""
        positions = self._positions
        shares, before = float(positions.shares[at]), float(positions.prices[at])
        if price <= 0 < before or price < 0:
            raise ValueError(
                f"it would take the price from {before:g} to {price:g}; is the amount in the quote's unit?"
            )
        positions.shares[at], positions.prices[at] = shares * factor, price
        return shares * (factor * price - before) * positions.rate(at) if shares else 0.0
