"""The contents of a data folder: closes, rates, corporate actions, holdings, volumes and disruptions.

`source` is the file and line that a row came from, for messages.
"""

from dataclasses import dataclass, field
from datetime import date
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from engine.events import MAX_AMOUNT, DailyVolume, is_amount


class Series(NamedTuple):
    """Positive values by day. `days` are `date.toordinal()` numbers, strictly rising."""

    days: npt.NDArray[np.int32]
    values: npt.NDArray[np.float64]


class ActionKind(StrEnum):
    DIVIDEND = "dividend"
    SPECIAL_DIVIDEND = "special_dividend"
    SPLIT = "split"
    STOCK_DIVIDEND = "stock_dividend"
    RIGHTS = "rights"
    REPURCHASE = "repurchase"
    SPIN_OFF = "spin_off"
    STOCK_DISTRIBUTION = "stock_distribution"
    TAKEOVER = "takeover"
    DELISTING = "delisting"
    NATIONALISATION = "nationalisation"
    INSOLVENCY = "insolvency"


class Action(NamedTuple):
    """`amount` is in the member's quote unit. `currency` and `country` describe `other`, if not as its parent's."""

    ex_date: date
    symbol: str
    kind: ActionKind
    amount: float | None = None
    ratio: float | None = None
    other: str | None = None
    currency: str | None = None
    country: str | None = None
    source: str = ""


# What each kind needs, and what else it may have.
ACTION_FIELDS = {
    ActionKind.DIVIDEND: ("amount", ""),
    ActionKind.SPECIAL_DIVIDEND: ("amount", ""),
    ActionKind.SPLIT: ("ratio", ""),
    ActionKind.STOCK_DIVIDEND: ("ratio", ""),
    ActionKind.RIGHTS: ("amount ratio", ""),
    ActionKind.REPURCHASE: ("amount ratio", ""),
    ActionKind.SPIN_OFF: ("ratio other", "amount"),
    ActionKind.STOCK_DISTRIBUTION: ("ratio other", "amount"),
    ActionKind.TAKEOVER: ("", "amount ratio other"),
    ActionKind.DELISTING: ("", "amount"),
    ActionKind.NATIONALISATION: ("", "amount"),
    ActionKind.INSOLVENCY: ("", "amount"),
}


def action_fault(action: Action) -> str | None:
    """Why an action cannot be applied as it stands, if it cannot."""
    kind = action.kind
    needed, allowed = (names.split() for names in ACTION_FIELDS[kind])
    if kind is ActionKind.TAKEOVER and (action.ratio or action.other):
        needed = ["ratio", "other"]
    for name in ("amount", "ratio", "other"):
        value = getattr(action, name)
        if value is None and name in needed:
            return f"{name} is missing, and {kind} needs {' and '.join(needed)}"
        if value is not None and name not in needed + allowed:
            return f"{kind} takes no {name}"
        if isinstance(value, float) and not is_amount(value) and (value != 0 or name in needed):
            return f"{name} {value:g} must be above zero and at most {MAX_AMOUNT:g}"
    if kind is ActionKind.REPURCHASE and (action.ratio or 0) >= 1:
        return "the ratio of a repurchase is below 1: the fraction of shares bought back"
    return "other is the symbol itself" if action.other == action.symbol else None


class Holding(NamedTuple):
    """One member's shares, or a coin's supply. An index's rows for one date are its whole membership from then.

    With `is_weight`, `shares` is a weight instead, to be turned into shares at the close before that date.
    """

    effective: date
    ticker: str  # Of the index.
    symbol: str
    shares: float
    currency: str | None = None
    country: str | None = None
    source: str = ""
    is_weight: bool = False


class Disruption(NamedTuple):
    day: date
    symbol: str


@dataclass
class ReferenceData:
    """Symbols, tickers, pairs, currencies and countries are upper case; venues are lower case."""

    prices: dict[str, Series] = field(default_factory=dict)
    market_caps: dict[str, Series] = field(default_factory=dict)
    rates: dict[str, Series] = field(default_factory=dict)  # EURUSD is dollars per euro.
    actions: list[Action] = field(default_factory=list)
    holdings: list[Holding] = field(default_factory=list)
    volumes: list[DailyVolume] = field(default_factory=list)
    disruptions: list[Disruption] = field(default_factory=list)
