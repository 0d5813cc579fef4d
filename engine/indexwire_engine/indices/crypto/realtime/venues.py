"""The real-time prices of one second: which venues count, what each weighs, and their weighted mean."""

from math import isnan
from typing import NamedTuple

import msgspec
import numpy as np

from indexwire_engine.common.numbers import Flags, Floats, Integers
from indexwire_engine.common.times import SECOND_NS, format_second
from indexwire_engine.definitions.crypto import ReferenceDefinition
from indexwire_engine.indices.crypto import consensus
from indexwire_engine.indices.crypto.consensus import (
    NOISE,
    LeftOut,
    Screen,
    counts,
    extremes,
    hold_bounds,
    leave_out,
    total,
)
from indexwire_engine.indices.crypto.quotes import QuoteBoard, Quotes
from indexwire_engine.model.events import MAX_AMOUNT, MIN_AMOUNT, is_amount

NO_QUOTE = "no quote"


class Rules(NamedTuple):
    """All that a definition says of an asset's price. Earlier snapshots lack the fields that have defaults."""

    venues: tuple[str, ...]
    max_quote_age_ns: int
    outlier_limit: float
    outlier_return: float
    min_venues: int = 2
    max_still_seconds: int = 60
    still_limit: float = 0.002
    max_late_ns: int = 30 * SECOND_NS
    spread_limit: float = 0.02
    hold_limit: float = 0.0025
    disagreement_limit: float = 0.01

    @classmethod
    def of(cls, definition: ReferenceDefinition) -> "Rules":
        return cls(
            max_quote_age_ns=round(definition.max_quote_age_seconds * SECOND_NS),
            max_late_ns=round(definition.max_late_seconds * SECOND_NS),
            **{name: getattr(definition, name) for name in cls._fields if not name.endswith("_ns")},
        )


class Weighting(NamedTuple):
    """It stays the same from second to second, until a venue comes or goes."""

    weights: Floats  # Not scaled to 1.
    totals: Floats  # NaN where too few venues count.
    by_volume: Flags
    unpriced: list[int]


class Venues:
    """The venues of some assets, with what they have for a whole day."""

    def __init__(self, rules: Rules, places: Integers, regular_volumes: Floats, penalties: Floats) -> None:
        self.rules, self.places = rules, places
        self.regular_volumes, self.penalties = regular_volumes, penalties
        self.lack_volumes = bool(np.count_nonzero((regular_volumes == 0) & (places > 0)))
        self._last: tuple[bytes, Weighting] | None = None

    def weighting(self, counted: Flags) -> Weighting:
        """Regular volume times the last settlement's penalties; equal if a venue has no volume."""
        if self._last is None or self._last[0] != counted.tobytes():
            by_volume = consensus.all_have_volume(counted, self.regular_volumes)
            weights = np.where(by_volume, self.regular_volumes * self.penalties, 1.0) * counted
            too_few = counted.sum(axis=0) < self.rules.min_venues
            totals = np.where(too_few, np.nan, total(weights))
            self._last = counted.tobytes(), Weighting(weights, totals, by_volume, too_few.nonzero()[0].tolist())
        return self._last[1]


class Prices(msgspec.Struct):
    quotes: Quotes
    mids: Floats  # Of the venues that count.
    held: Floats  # The same, as they count.
    left_out: list[LeftOut]  # Those with a usable quote.
    outliers: Flags | None  # To be carried to the next second.
    weighting: Weighting
    values: list[float]  # NaN where too few venues count.
    disagreements: dict[int, str]


@np.errstate(all="ignore")  # A quote may hold any number.
def price_assets(board: QuoteBoard, venues: Venues, now_ns: int, outliers: Flags | None) -> Prices:
    rules, left_out = venues.rules, list[LeftOut]()
    quotes = board.latest(venues.places, now_ns - rules.max_quote_age_ns, rules.max_late_ns)
    counted, usable = _usable_mids(quotes, now_ns, rules)
    mids = usable
    if venues.lack_volumes:
        mids = leave_out(mids, consensus.without_volume(mids, venues.regular_volumes, rules.min_venues), left_out)

    lowest, highest = extremes(mids)
    width = consensus.width(lowest, highest)
    if outliers is not None or width > rules.outlier_limit:
        mids, outliers = _without_outliers(mids, rules, outliers, left_out)
    with_still = mids
    if width > rules.still_limit:
        mids = leave_out(mids, _still(mids, board, venues, now_ns), left_out)
    held = mids
    if width > rules.hold_limit:
        # A false quote counts among those that move, and must not end the hold by tipping others out as still.
        held = consensus.within(
            mids, *hold_bounds(np.where(consensus.count(mids) < 3, with_still, mids), rules.hold_limit)
        )
    if held is not usable:
        counted, (lowest, highest) = counts(held), extremes(held)
    disputed = consensus.disagreements(lowest, highest, limit) if width > (limit := rules.disagreement_limit) else {}

    weighting = venues.weighting(counted)
    # Rounding must not take a mean outside its mids.
    means = consensus.within(total(weighting.weights * held) / weighting.totals, lowest, highest)
    return Prices(quotes, mids, held, left_out, outliers, weighting, means.tolist(), disputed)


def _usable_mids(quotes: Quotes, now_ns: int, rules: Rules) -> tuple[Flags, Floats]:
    received_ns, bid, ask, late_ns, down = quotes
    mids = (bid + ask) * 0.5
    usable = received_ns >= now_ns - rules.max_quote_age_ns
    usable &= np.logical_not(down)
    usable &= bid >= MIN_AMOUNT
    usable &= bid <= ask
    usable &= ask <= MAX_AMOUNT
    usable &= late_ns <= rules.max_late_ns
    usable &= ask - bid <= mids * (rules.spread_limit + NOISE)
    return usable, np.where(usable, mids, np.nan)


def why_left_out(prices: Prices, row: int, column: int, now_ns: int, rules: Rules) -> tuple[Screen, str]:
    """For a venue that does not count."""
    for screen, venues, cause in prices.left_out:
        if venues[row, column]:
            return screen, cause(row, column)
    received_ns, bid, ask, late_ns, down = (each.item(row, column) for each in prices.quotes)
    if not received_ns:
        return Screen.NO_QUOTE, NO_QUOTE
    if down:
        return Screen.DOWN, "its feed is down"
    if (age_ns := now_ns - received_ns) > rules.max_quote_age_ns:
        return (
            Screen.OLD,
            f"its quote is {age_ns / SECOND_NS:.3f} s old, limit {rules.max_quote_age_ns / SECOND_NS:g} s",
        )
    if isnan(bid) or isnan(ask):
        return Screen.INVALID, "its quote is one-sided"
    if not (is_amount(bid) and is_amount(ask)):
        return Screen.INVALID, "its quote is not positive"
    if bid > ask:
        return Screen.INVALID, "its quote is crossed"
    if late_ns > rules.max_late_ns:
        return (
            Screen.LATE,
            f"its quote came {late_ns / SECOND_NS:.3f} s late, limit {rules.max_late_ns / SECOND_NS:g} s",
        )
    return (
        Screen.SPREAD,
        f"its spread is {2 * (ask - bid) / (ask + bid):.2%} of its mid, limit {rules.spread_limit:.2%}",
    )


def _without_outliers(
    mids: Floats, rules: Rules, before: Flags | None, left_out: list[LeftOut]
) -> tuple[Floats, Flags | None]:
    """Also gives the outliers from now on. One that has no usable quote stays one."""
    before = np.zeros(mids.shape, np.bool_) if before is None else before
    far = consensus.outliers(mids, np.where(before, rules.outlier_return, rules.outlier_limit))
    # With no median to return to, an outlier stays out until the one other venue agrees with it.
    lowest, highest = extremes(mids)
    others, count = np.where(mids == lowest, highest, lowest), consensus.count(mids)
    is_back = (count == 2) & (np.abs(mids - others) / others <= rules.outlier_return + NOISE)
    cause = f"it was an outlier and is not back within {rules.outlier_return:.2%} of another venue"
    alone = LeftOut(Screen.OUTLIER, before & counts(mids) & (count < 3) & ~is_back, lambda *_: cause)
    after = far.venues | alone.venues | before & ~counts(mids)
    mids = leave_out(leave_out(mids, far, left_out), alone, left_out)
    return leave_out(mids, consensus.two_apart(mids, rules.outlier_limit), left_out), after if after.any() else None


def _still(mids: Floats, board: QuoteBoard, venues: Venues, now_ns: int) -> LeftOut:
    """A book that matches no orders keeps its last quote. Unless at least as many others move, the market is quiet."""
    since, rules = board.stand_seconds.take(venues.places), venues.rules
    still = (board.stand_mids.take(venues.places) == mids) & (since <= now_ns // SECOND_NS - rules.max_still_seconds)
    if np.count_nonzero(still):
        # From their range, and not their median, with which one false quote could push out a true one.
        nearest = consensus.within(mids, *extremes(np.where(still, np.nan, mids)))
        distances = np.abs(mids - nearest) / nearest
        still &= (2 * still.sum(axis=0) <= consensus.count(mids)) & (distances > rules.still_limit + NOISE)

    def cause(row: int, column: int) -> str:
        time, distance = format_second(since.item(row, column)), distances[row, column]
        return f"its quote has stood still since {time}, and is {distance:.2%} from those that move"

    return LeftOut(Screen.STILL, still, cause)
