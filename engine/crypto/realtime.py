"""The real-time price of one asset: which venues count, what each weighs, and their weighted mean."""

from collections.abc import Collection, Mapping
from math import fsum, isnan
from statistics import median
from typing import NamedTuple

from engine.crypto.quotes import HeldQuote
from engine.events import is_amount
from engine.times import SECOND_NS

# In binary, 110 / 100 - 1 is a hair above 10%. A distance must pass its limit by more than this to count.
_NOISE = 1e-12


class Rules(NamedTuple):
    venues: tuple[str, ...]
    max_quote_age_ns: int
    outlier_limit: float
    outlier_return: float


class Screen(NamedTuple):
    """The venues of one asset in one second."""

    quotes: Mapping[str, HeldQuote]
    mids: dict[str, float]  # Of the venues that count.
    left_out: dict[str, str]  # Why each other venue does not.
    outliers: list[str]  # To be carried to the next second.


def screen_venues(quotes: Mapping[str, HeldQuote], now_ns: int, rules: Rules, outliers: Collection[str]) -> Screen:
    mids: dict[str, float] = {}
    left_out: dict[str, str] = {}
    for venue in rules.venues:
        quote = quotes.get(venue)
        if quote is None:
            left_out[venue] = "no quote"
        elif fault := _quote_fault(quote, now_ns, rules):
            left_out[venue] = fault
        else:
            mids[venue] = (quote.bid + quote.ask) / 2

    far = _far_venues(mids, rules, outliers)
    carried = [venue for venue in outliers if venue not in mids]
    left_out |= far
    mids = {venue: mid for venue, mid in mids.items() if venue not in far}
    if len(mids) == 2 and (gap := _distance(max(mids.values()), min(mids.values()))) > rules.outlier_limit + _NOISE:
        left_out |= dict.fromkeys(mids, f"the two venues are {gap:.2%} apart, limit {rules.outlier_limit:.2%}")
        mids = {}
    return Screen(quotes, mids, left_out, sorted([*carried, *far]))


def venue_weights(
    venues: Collection[str], regular_volumes: Mapping[str, float], penalties: Mapping[str, float]
) -> dict[str, float]:
    """Regular volume times the last settlement's penalties, not yet scaled to 1; equal if a venue has no volume."""
    if all(venue in regular_volumes for venue in venues):
        return {venue: regular_volumes[venue] * penalties.get(venue, 1.0) for venue in venues}
    return dict.fromkeys(venues, 1.0)


def weighted_mean(mids: Mapping[str, float], weights: Mapping[str, float]) -> float:
    mean = fsum([weights[venue] * mid for venue, mid in mids.items()]) / fsum(weights.values())
    return min(max(mean, min(mids.values())), max(mids.values()))  # Rounding must not take it outside the mids.


def _quote_fault(quote: HeldQuote, now_ns: int, rules: Rules) -> str | None:
    if quote.down:
        return "its feed is down"
    if (age_ns := now_ns - quote.received_ns) > rules.max_quote_age_ns:
        return f"its quote is {age_ns / SECOND_NS:.3f} s old, limit {rules.max_quote_age_ns / SECOND_NS:g} s"
    if isnan(quote.bid) or isnan(quote.ask):
        return "its quote is one-sided"
    if not (is_amount(quote.bid) and is_amount(quote.ask)):
        return "its quote is not positive"
    if quote.bid > quote.ask:
        return "its quote is crossed"
    return None


def _far_venues(mids: Mapping[str, float], rules: Rules, outliers: Collection[str]) -> dict[str, str]:
    far = {}
    if len(mids) >= 3:
        centre = median(mids.values())
        for venue, mid in mids.items():
            limit = rules.outlier_return if venue in outliers else rules.outlier_limit
            if (distance := _distance(mid, centre)) > limit + _NOISE:
                far[venue] = f"its mid is {distance:.2%} from the median {centre:.12g}, limit {limit:.2%}"
        return far
    # With no median to return to, an outlier stays out until the one other venue agrees with it.
    for venue in outliers:
        if venue in mids and not any(
            other != venue and _distance(mids[venue], mid) <= rules.outlier_return + _NOISE
            for other, mid in mids.items()
        ):
            far[venue] = f"it was an outlier and is not back within {rules.outlier_return:.2%} of another venue"
    return far


def _distance(price: float, centre: float) -> float:
    return abs(price - centre) / centre
