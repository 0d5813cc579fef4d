"""The settlement prices of some assets from a window's trades, by either method. Arrays are of venues by assets."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from indexwire_engine.common.numbers import Flags, Floats, Integers, format_figure
from indexwire_engine.common.times import DAY_SECONDS
from indexwire_engine.definitions.crypto import SettlementDefinition
from indexwire_engine.indices.crypto import consensus
from indexwire_engine.indices.crypto.consensus import NOISE, LeftOut, Screen, counts, extremes, leave_out, total
from indexwire_engine.indices.crypto.settlement.medians import interval_medians, mean, weighted_median
from indexwire_engine.indices.crypto.settlement.tally import ROUNDING, Tally

PENALTIES = ("price", "volatility", "volume")


class Market(NamedTuple):
    """What is known of the assets before their trades are read."""

    symbols: Sequence[str]
    cells: Integers
    regular_volumes: Floats  # 0 where there is none.
    excluded: Flags | None = None


@dataclass
class Fixings:
    tally: Tally
    market: Market
    definition: SettlementDefinition
    prices: Floats  # The TWAP, or under the median method the venue's own weighted median. NaN if it is out.
    volumes: Floats
    volatilities: Floats
    left_out: list[LeftOut]
    # What the method finds.
    averages: Floats = field(init=False)  # The figures that the hold applies to.
    held: Floats = field(init=False)
    weights: Floats = field(init=False)
    values: list[float] = field(init=False)  # Meaningless where no venue remains.
    by_regular_volume: list[bool] = field(init=False)
    venue_counts: list[int] = field(init=False)
    disagreements: dict[int, str] = field(default_factory=dict)
    relative_volumes: Floats | None = None
    penalties: Floats | None = None  # By venue, kind of penalty and asset.
    medians: Floats | None = None  # By kind of penalty and asset, as are the deviations, which are NaN if none.
    deviations: Floats | None = None
    interval_medians: dict[int, dict[int, float]] = field(default_factory=dict)  # By column.

    def why_left_out(self, row: int, column: int) -> tuple[Screen, str]:
        for screen, venues, cause in self.left_out:
            if venues[row, column]:
                return screen, cause(row, column)
        return Screen.NO_TRADES, "no trades"


@np.errstate(all="ignore")  # NaN stands for a venue that does not count.
def fix_prices(tally: Tally, market: Market, definition: SettlementDefinition, second: int | None = None) -> Fixings:
    """At a `second` within the window, or else for the whole of it."""
    span, left_out, by_median = tally.span, list[LeftOut](), definition.method == "median"
    prices, volumes, volatilities = tally.figures(market.cells, exact=second is None)
    if by_median:
        for row, column in np.argwhere(volumes).tolist():
            prices[row, column] = weighted_median(tally.trades(market.symbols[column], definition.venues[row]))
    if market.excluded is not None:
        prices = leave_out(prices, LeftOut(Screen.EXCLUDED, market.excluded, _by_an_administrator), left_out)
    seconds = (second or span.end) - span.start
    prices = leave_out(prices, _dust(volumes, market.regular_volumes, seconds, definition.dust_limit), left_out)
    if not by_median and np.count_nonzero(market.regular_volumes) < market.regular_volumes.size:
        lacking = consensus.without_volume(prices, market.regular_volumes, definition.min_venues)
        prices = leave_out(prices, lacking, left_out)
    if (width := consensus.width(*extremes(prices))) > definition.outlier_limit:
        prices = leave_out(prices, consensus.outliers(prices, definition.outlier_limit), left_out)
        prices = leave_out(prices, consensus.two_apart(prices, definition.outlier_limit), left_out)
    fixings = Fixings(tally, market, definition, prices, volumes, volatilities, left_out)
    fixings.averages = fixings.held = prices
    if by_median:
        _fix_by_median(fixings)
    else:
        if width > min(definition.hold_limit, definition.disagreement_limit):
            _hold(fixings)
        _fix_by_twap(fixings)
    return fixings


def _by_an_administrator(*_: int) -> str:
    return "an administrator excluded it"


def _dust(volumes: Floats, regular_volumes: Floats, seconds: int, limit: float) -> LeftOut:
    """A few coins must not carry a venue's whole weight."""
    least = regular_volumes * (seconds / DAY_SECONDS * limit * (1 - NOISE))

    def cause(row: int, column: int) -> str:
        volume = format_figure(volumes.item(row, column))
        return f"its volume of {volume} is dust: under {limit:.2%} of its regular volume for so long a time"

    return LeftOut(Screen.DUST, (volumes < least) & (volumes > 0), cause)


def _fix_by_twap(fixings: Fixings) -> None:
    prices, regular_volumes = fixings.prices, fixings.market.regular_volumes
    counted = counts(prices)
    count, by_regular = np.add.reduce(counted), consensus.all_have_volume(counted, regular_volumes)
    # Where a venue has no regular volume, volume in the window stands in, and earns no penalty.
    fixings.relative_volumes = np.where(counted & by_regular, fixings.volumes / regular_volumes, np.nan)
    volatilities = np.where(counted, fixings.volatilities, np.nan)
    figures = np.concatenate((prices, volatilities, fixings.relative_volumes), axis=1).reshape(len(prices), 3, -1)
    medians = fixings.medians = consensus.median(figures.reshape(len(prices), -1)).reshape(len(PENALTIES), -1)
    squares = np.square(figures - total(figures) / count)
    deviations = np.sqrt(total(squares) / (count - (fixings.definition.deviation == "sample")))
    # A penalty depends on no scale, so mere rounding would set apart venues that are truly equal.
    noise = medians * ROUNDING
    noise[1] = np.sqrt(medians[1]) * ROUNDING
    deviations = fixings.deviations = np.where((deviations > noise) & (count >= 3), deviations, np.nan)
    fixings.penalties = penalties = penalty(figures, medians, deviations)

    weights = np.where(by_regular, regular_volumes, fixings.volumes) * counted * product(penalties)
    weights = fixings.weights = weights / total(weights)
    fixings.values = total(weights * fixings.held).tolist()
    fixings.by_regular_volume, fixings.venue_counts = by_regular.tolist(), count.tolist()


def penalty(figures: Floats, medians: Floats, deviations: Floats) -> Floats:
    """1 within one deviation of the median, and falling in proportion to the distance beyond it."""
    penalties: Floats = np.fmin(deviations / np.abs(figures - medians), 1.0)
    return penalties


def product(penalties: Floats) -> Floats:
    return penalties[:, 0] * penalties[:, 1] * penalties[:, 2]


def _fix_by_median(fixings: Fixings) -> None:
    """The trades are pooled, so it is their result that is held, by the venues' own means of interval medians."""
    tally, counted = fixings.tally, counts(fixings.prices)
    averages, values = np.full(counted.shape, np.nan), np.full(counted.shape[1], np.nan)
    for column, symbol in enumerate(fixings.market.symbols):
        rows = counted[:, column].nonzero()[0]
        if trades := [tally.trades(symbol, fixings.definition.venues[row]) for row in rows]:
            averages[rows, column] = [mean(interval_medians(each, tally.span)) for each in trades]
            fixings.interval_medians[column] = interval_medians(np.concatenate(trades), tally.span)
            values[column] = mean(fixings.interval_medians[column])
    fixings.averages = averages
    values = consensus.within(values, *_hold(fixings))
    # A venue can lift the result by the intervals in which it has most of the volume, and offset that in its own mean.
    span = extremes(np.vstack((fixings.held, values)))
    fixings.disagreements = consensus.disagreements(*span, fixings.definition.disagreement_limit)
    fixings.values = values.tolist()
    fixings.weights = fixings.volumes / total(fixings.volumes * counted)
    fixings.by_regular_volume, fixings.venue_counts = [False] * len(values), counted.sum(axis=0).tolist()


def _hold(fixings: Fixings) -> tuple[Floats, Floats]:
    """Gives the bounds within which the venues are held."""
    bounds = consensus.hold_bounds(fixings.averages, fixings.definition.hold_limit)
    fixings.held = consensus.within(fixings.averages, *bounds)
    fixings.disagreements = consensus.disagreements(*extremes(fixings.held), fixings.definition.disagreement_limit)
    return bounds
