"""Realised volatility: the deviation of daily log returns in local currency, adjusted for corporate actions."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from math import fsum, log, sqrt

import numpy as np

from indexwire_engine.definitions.reviews import CapitalStrengthRules
from indexwire_engine.indices.daily.basket.actions import DISTRIBUTIONS, price_after
from indexwire_engine.indices.results import MAX_QUIET_DAYS, TRADING_DAYS_A_YEAR
from indexwire_engine.model.calendars import months_before
from indexwire_engine.model.reference_data import Action, ActionKind, Series


class ShortHistoryError(ValueError):
    """The closes do not cover the months."""


def realised_volatility(
    rules: CapitalStrengthRules, series: Series | None, actions: Sequence[Action], day: date, months: int
) -> float:
    """Annualised, over the returns dated within the months that end on a day. Raises ValueError."""
    after, margin = months_before(day, months), timedelta(MAX_QUIET_DAYS)
    closes = series.between(after - 3 * margin, day) if series else {}
    steps = [(before, on) for before, on in pairwise(closes) if on > after]
    weekdays = int(np.busday_count(after + timedelta(1), day + timedelta(1)))
    needed = max(2, round(rules.min_price_coverage * weekdays))
    if not closes or min(closes) > after + margin or max(closes) < day - margin:
        found = f"run from {min(closes)} to {max(closes)}" if closes else "are missing"
        raise ShortHistoryError(f"too little price history: its closes {found}, and {after} to {day} is needed")
    if len(steps) < needed:
        raise ShortHistoryError(
            f"too little price history: {len(steps)} returns in the {months} months to {day}, minimum {needed}"
        )
    adjusting = [each for each in actions if rules.adjust_for_dividends or each.kind is not ActionKind.DIVIDEND]
    days = [steps[0][0], *(on for _, on in steps)]
    return deviation([each.toordinal() for each in days], [closes[each] for each in days], adjusting, rules.deviation)


def deviation(days: Sequence[int], closes: Sequence[float], actions: Sequence[Action], of: str = "sample") -> float:
    """Annualised, of the returns from each of these closes to the next. Raises ValueError."""
    before = list(closes[:-1])
    for action in actions:
        if 0 < (at := bisect_left(days, action.ex_date.toordinal())) < len(days):
            before[at - 1] = theoretical_price(before[at - 1], action)
    returns = [log(close / price) for close, price in zip(closes[1:], before, strict=True)]
    mean = fsum(returns) / len(returns)
    variance = fsum((each - mean) ** 2 for each in returns) / (len(returns) - (of == "sample"))
    # Rounded, so that series which differ only in their unit tie.
    return round(sqrt(variance * TRADING_DAYS_A_YEAR), 12)


def theoretical_price(price: float, action: Action) -> float:
    if action.kind in DISTRIBUTIONS and action.amount is None:
        raise ValueError(f"{action.source}: {action.symbol}'s {action.kind} needs an amount to adjust its return")
    price = price_after(action, price)
    if price <= 0:
        raise ValueError(
            f"{action.source}: {action.symbol}'s {action.kind} leaves no price; is it in the quote's unit?"
        )
    return price
