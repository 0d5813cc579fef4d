"""The contents of a data folder: closes, rates, corporate actions, holdings, volumes and disruptions.

`source` is the file and line that a row came from, for messages.
"""

from dataclasses import dataclass, field
from datetime import date
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from engine.events import DailyVolume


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


class Holding(NamedTuple):
    """One member's shares, or a coin's supply. An index's rows for one date are its whole membership from then."""

    effective: date
    ticker: str  # Of the index.
    symbol: str
    shares: float
    currency: str | None = None
    country: str | None = None
    source: str = ""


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
