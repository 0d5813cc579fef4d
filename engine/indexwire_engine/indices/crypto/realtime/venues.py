"""The real-time price of one asset: which venues count, what each weighs, and their weighted mean."""

from collections.abc import Collection, Mapping
from math import fsum, isnan
from operator import mul
from statistics import median
from typing import NamedTuple

import msgspec

from indexwire_engine.common.times import SECOND_NS, format_second
from indexwire_engine.indices.crypto.quotes import Stand
from indexwire_engine.indices.crypto.volumes import NO_REGULAR_VOLUME, without_volume
from indexwire_engine.model.events import MAX_AMOUNT, MIN_AMOUNT, is_amount
from indexwire_engine.sequencing.batch import HeldQuote

NO_QUOTE = "no quote"

# In binary, 110 / 100 - 1 is a hair above 10%. A distance must pass its limit by more than this to count.
_NOISE = 1e-12
_ABSENT = HeldQuote(0, 0, 0.0, 0.0, down=True)


class Rules(NamedTuple):
    venues: tuple[str, ...]
    max_quote_age_ns: int
    outlier_limit: float
    outlier_return: float
    min_with_volume: int = 0  # With so many that have a regular volume, the others are out. 0 if they never are.
    max_still_seconds: int = 0
    still_limit: float = 0.0


class Screen(msgspec.Struct, gc=False):
    """The venues of one asset in one second."""

    quotes: Mapping[str, HeldQuote]
    mids: dict[str, float]  # Of the venues that count.
    left_out: dict[str, str]  # Why each other venue does not.
    outliers: list[str]  # To be carried to the next second.


def screen_venues(
    quotes: Mapping[str, HeldQuote],
    now_ns: int,
    rules: Rules,
    outliers: Collection[str],
    regular_volumes: Mapping[str, float],
    stands: Mapping[str, Stand],
) -> Screen:
    mids: dict[str, float] = {}
    left_out: dict[str, str] = {}
    fresh_since_ns = now_ns - rules.max_quote_age_ns
    for venue in rules.venues:
        quote = quotes.get(venue, _ABSENT)
        bid, ask = quote.bid, quote.ask
        if MIN_AMOUNT <= bid <= ask <= MAX_AMOUNT and quote.received_ns >= fresh_since_ns and not quote.down:
            mids[venue] = (bid + ask) * 0.5
        else:
            left_out[venue] = _quote_fault(quotes.get(venue), now_ns, rules)

    if rules.min_with_volume and not mids.keys() <= regular_volumes.keys():
        for venue in without_volume(mids, regular_volumes, rules.min_with_volume):
            left_out[venue] = NO_REGULAR_VOLUME
            del mids[venue]
    ranked = sorted(mids.values())
    if ranked and not outliers and (width := ranked[-1] - ranked[0]) <= ranked[0] * rules.outlier_limit:
        # None is too far from any other, and so none from the median.
        if rules.max_still_seconds and width > ranked[0] * rules.still_limit:
            _leave_out_still(mids, left_out, stands, now_ns, rules)
        return Screen(quotes, mids, left_out, [])
    far = _far_venues(mids, rules, outliers)
    carried = [venue for venue in outliers if venue not in mids]
    left_out |= far
    mids = {venue: mid for venue, mid in mids.items() if venue not in far}
    if len(mids) == 2 and (gap := _distance(max(mids.values()), min(mids.values()))) > rules.outlier_limit + _NOISE:
        left_out |= dict.fromkeys(mids, f"the two venues are {gap:.2%} apart, limit {rules.outlier_limit:.2%}")
        mids = {}
    if rules.max_still_seconds:
        _leave_out_still(mids, left_out, stands, now_ns, rules)
    return Screen(quotes, mids, left_out, sorted([*carried, *far]))


def venue_weights(
    mids: Mapping[str, float], regular_volumes: Mapping[str, float], penalties: Mapping[str, float]
) -> dict[str, float]:
    """Regular volume times the last settlement's penalties, not yet scaled to 1; equal if a venue has no volume."""
    if mids.keys() <= regular_volumes.keys():
        return {venue: regular_volumes[venue] * penalties.get(venue, 1.0) for venue in mids}
    return dict.fromkeys(mids, 1.0)


def weighted_mean(mids: Collection[float], weights: Collection[float]) -> float:
    mean, ranked = fsum(map(mul, weights, mids)) / fsum(weights), sorted(mids)
    # Rounding must not take it outside the mids.
    return mean if ranked[0] <= mean <= ranked[-1] else min(max(mean, ranked[0]), ranked[-1])


def _quote_fault(quote: HeldQuote | None, now_ns: int, rules: Rules) -> str:
    if quote is None:
        return NO_QUOTE
    if quote.down:
        return "its feed is down"
    if (age_ns := now_ns - quote.received_ns) > rules.max_quote_age_ns:
        return f"its quote is {age_ns / SECOND_NS:.3f} s old, limit {rules.max_quote_age_ns / SECOND_NS:g} s"
    if isnan(quote.bid) or isnan(quote.ask):
        return "its quote is one-sided"
    if not (is_amount(quote.bid) and is_amount(quote.ask)):
        return "its quote is not positive"
    return "its quote is crossed"


def _leave_out_still(
    mids: dict[str, float], left_out: dict[str, str], stands: Mapping[str, Stand], now_ns: int, rules: Rules
) -> None:
    """A book that matches no orders keeps its last quote. Unless at least as many others move, the market is quiet."""
    latest_second = now_ns // SECOND_NS - rules.max_still_seconds
    still = [
        venue
        for venue, mid in mids.items()
        if (stand := stands.get(venue)) and stand[0] == mid and stand[1] <= latest_second
    ]
    if still and 2 * len(still) <= len(mids):
        centre = median(mid for venue, mid in mids.items() if venue not in still)
        for venue in still:
            if (distance := _distance(mids[venue], centre)) > rules.still_limit + _NOISE:
                since = format_second(stands[venue][1])
                left_out[venue] = f"its quote has stood still since {since}, and is {distance:.2%} from those that move"
                del mids[venue]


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
