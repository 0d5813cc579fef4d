"""The settlement price of one asset from a window's trades, in decimal, by either method."""

from collections.abc import Iterable, Mapping
from decimal import Context, Decimal, localcontext
from statistics import median

import msgspec

from indexwire_engine.common.numbers import EXACT, PRECISE, as_written
from indexwire_engine.definitions.crypto import SettlementDefinition
from indexwire_engine.indices.crypto.settlement.logarithm import logarithm
from indexwire_engine.indices.crypto.settlement.tally import Interval, Sums, Tally

ZERO, ONE, _TWO = Decimal(0), Decimal(1), Decimal(2)

# A penalty depends on no scale, so rounding in the 40th digit would set apart venues that are truly equal.
_COMPARED = Context(prec=24)
_compared = _COMPARED.plus
_NO_PENALTIES = {"price": ONE, "volatility": ONE, "volume": ONE}
_NO_SUMS = Sums(ZERO, ZERO, ZERO, None)


class Spread(msgspec.Struct, gc=False):
    median: Decimal
    deviation: Decimal


class VenueFigures(msgspec.Struct, gc=False):
    price: Decimal  # The TWAP, or under the median method the venue's own weighted median.
    volume: Decimal
    regular_volume: Decimal | None = None
    volatility: Decimal | None = None
    relative_volume: Decimal | None = None
    penalties: dict[str, Decimal] = {}
    weight: Decimal = ZERO

    def penalty(self) -> Decimal:
        product = ONE
        for factor in self.penalties.values():
            product = product if factor is ONE else PRECISE.multiply(product, factor)
        return product


class Fixing(msgspec.Struct):
    price: Decimal | None = None  # None if no venue remains.
    venues: dict[str, VenueFigures] = {}
    left_out: dict[str, str] = {}
    doubts: list[str] = []  # Why the price is degraded, if it is.
    spreads: dict[str, Spread] = {}
    interval_medians: dict[int, Decimal] = {}


def fix_price(
    tallies: Mapping[str, Tally], regular_volumes: Mapping[str, Decimal], definition: SettlementDefinition
) -> Fixing:
    """`tallies` holds the venues that have trades and that no one has excluded."""
    fixing = Fixing()
    limit, by_median = as_written(definition.outlier_limit), definition.method == "median"
    with localcontext(PRECISE):
        for venue in sorted(tallies):
            by_start = tallies[venue].intervals
            intervals = list(map(by_start.__getitem__, sorted(by_start)))
            if by_median:
                volume = sum((interval.size for interval in intervals), ZERO)
                fixing.venues[venue] = VenueFigures(weighted_median(intervals), volume)
            else:
                sums = _sums(intervals)
                price, volatility = twap(sums.vwaps, len(intervals)), _compared(sums.squared_returns)
                fixing.venues[venue] = VenueFigures(price, sums.volume, regular_volumes.get(venue), volatility)
        _leave_out_outliers(fixing, limit)
        if fixing.venues:
            if by_median:
                _fix_by_median(fixing, [tallies[venue] for venue in fixing.venues])
            else:
                _fix_by_twap(fixing, sample=definition.deviation == "sample")
            _note_doubts(fixing, definition.min_venues, limit)
    return fixing


def vwap(interval: Interval) -> Decimal:
    return PRECISE.divide(interval.turnover, interval.size)


def twap(total: Decimal, intervals: int) -> Decimal:
    return _compared(total / intervals)


def spread(figures: list[Decimal], *, sample: bool) -> Spread:
    mean = sum(figures, ZERO) / len(figures)
    squares = sum([(figure - mean) ** _TWO for figure in figures], ZERO)
    return Spread(median(figures), (squares / (len(figures) - 1 if sample else len(figures))).sqrt())


def penalty(figure: Decimal, among: Spread) -> Decimal:
    """1 within one deviation of the median, and falling in proportion to the distance beyond it."""
    distance = abs(figure - among.median)
    return ONE / (distance / among.deviation) if distance > among.deviation > ZERO else ONE


def weighted_median(intervals: Iterable[Interval]) -> Decimal:
    """The price with half the volume on either side; the mean of two where the half falls exactly between them."""
    with localcontext(EXACT):
        sizes = sorted(item for interval in intervals for item in interval.sizes_by_price().items())
        remaining = sum((size for _, size in sizes), ZERO) / 2
        position = 0
        while (remaining := remaining - sizes[position][1]) > 0:
            position += 1
        upper = position + 1 if remaining == 0 else position
        return (as_written(sizes[position][0]) + as_written(sizes[upper][0])) / 2


def _sums(intervals: list[Interval]) -> Sums:
    """Added up in order, from the first that has changed. Returns are between consecutive intervals with trades."""
    sums, has_changed = _NO_SUMS, False
    for interval in intervals:
        if interval.sums is None or has_changed:
            after, squared_returns, has_changed = vwap(interval), sums.squared_returns, True
            if sums.last_vwap is not None:
                squared_returns += logarithm(after / sums.last_vwap) ** _TWO
            interval.sums = Sums(sums.volume + interval.size, sums.vwaps + after, squared_returns, after)
        sums = interval.sums
    return sums


def _leave_out_outliers(fixing: Fixing, limit: Decimal) -> None:
    if len(fixing.venues) >= 3:
        prices = sorted([figures.price for figures in fixing.venues.values()])
        if prices[-1] - prices[0] < prices[0] * limit:  # None is too far from any other.
            return
        centre = median(prices)
        for venue, figures in list(fixing.venues.items()):
            if (distance := abs(figures.price - centre) / centre) > limit:
                fixing.left_out[venue] = (
                    f"its price {figures.price:.12g} is {distance:.2%} from the median {centre:.12g}, limit {limit:.2%}"
                )
                del fixing.venues[venue]


def _fix_by_twap(fixing: Fixing, *, sample: bool) -> None:
    venues = list(fixing.venues.values())
    regular = [venue.regular_volume for venue in venues if venue.regular_volume]
    compared = {
        "price": [venue.price for venue in venues],
        "volatility": [venue.volatility or ZERO for venue in venues],
    }
    if len(regular) == len(venues):
        compared["volume"] = []
        for venue, regular_volume in zip(venues, regular, strict=True):
            venue.relative_volume = _COMPARED.divide(venue.volume, regular_volume)
            compared["volume"].append(venue.relative_volume)
    else:
        regular = [venue.volume for venue in venues]  # Window size stands in, and earns no penalty.

    for venue in venues:
        venue.penalties = _NO_PENALTIES.copy()
    if len(venues) >= 3:
        for name, figures in compared.items():
            among = fixing.spreads[name] = spread(figures, sample=sample)
            for venue, figure in zip(venues, figures, strict=True):
                venue.penalties[name] = penalty(figure, among)

    weights = [volume * venue.penalty() for venue, volume in zip(venues, regular, strict=True)]
    _share_out(venues, weights)
    fixing.price = _compared(sum([venue.weight * venue.price for venue in venues], ZERO))


def _fix_by_median(fixing: Fixing, tallies: list[Tally]) -> None:
    for start in sorted({start for tally in tallies for start in tally.intervals}):
        pooled = [tally.intervals[start] for tally in tallies if start in tally.intervals]
        fixing.interval_medians[start] = weighted_median(pooled)
    venues = list(fixing.venues.values())
    _share_out(venues, [venue.volume for venue in venues])
    fixing.price = twap(sum(fixing.interval_medians.values(), ZERO), len(fixing.interval_medians))


def _share_out(venues: list[VenueFigures], weights: list[Decimal]) -> None:
    total = sum(weights, ZERO)
    for venue, weight in zip(venues, weights, strict=True):
        venue.weight = weight / total


def _note_doubts(fixing: Fixing, min_venues: int, limit: Decimal) -> None:
    if len(fixing.venues) >= max(3, min_venues):
        return
    prices = [figures.price for figures in fixing.venues.values()]
    names = " and ".join(fixing.venues)
    if len(prices) < min_venues:
        fixing.doubts.append(f"only {names} can be used, and {min_venues} venues are needed")
    if len(prices) == 2 and (gap := max(prices) / min(prices) - 1) > limit:
        fixing.doubts.append(f"{names} are {gap:.2%} apart, limit {limit:.2%}")
