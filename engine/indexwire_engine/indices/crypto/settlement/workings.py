"""What each venue gave to an asset's settlement price, as messages and `explain` show it."""

import numpy as np

from indexwire_engine.common.numbers import format_figure, format_figures, lasting_figure
from indexwire_engine.common.times import format_second
from indexwire_engine.indices.crypto.consensus import counts
from indexwire_engine.indices.crypto.settlement.fixing import PENALTIES, Fixings
from indexwire_engine.indices.crypto.settlement.tally import interval_sums
from indexwire_engine.model.messages import Message


def venue_fields(fixings: Fixings) -> list[Message]:
    """By column."""
    names, is_out = fixings.definition.venues, ~counts(fixings.prices)
    cells = _median_cells(fixings) if fixings.penalties is None else _twap_cells(fixings)
    found: list[Message] = [
        {
            "venues": dict(zip(names, cells[column * len(names) : (column + 1) * len(names)], strict=True)),
            "left_out": {},
            "weighting": "regular_volume" if by_regular else "window_volume",
        }
        for column, by_regular in enumerate(fixings.by_regular_volume)
    ]
    for row, column in zip(*(each.tolist() for each in (fixings.held != fixings.averages).nonzero()), strict=True):
        fields, venue = found[column], names[row]
        if not is_out[row, column]:
            fields["venues"][venue]["held_at"] = format_figure(fixings.held.item(row, column))
            continue
        del fields["venues"][venue]
        fields["left_out"][venue] = fixings.why_left_out(row, column)[1]
        if not fields["venues"]:
            del fields["weighting"]
    return found


def _twap_cells(fixings: Fixings) -> list[Message]:
    assert fixings.penalties is not None
    assert fixings.relative_volumes is not None
    tables = fixings.prices, fixings.volumes, fixings.volatilities, fixings.relative_volumes, fixings.weights
    figures = np.concatenate((tables, fixings.penalties.swapaxes(0, 1)))
    texts = iter(format_figures(figures.T))
    return [
        {
            "twap": price,
            "volume": volume,
            "regular_volume": lasting_figure(regular) if regular else None,
            "volatility": volatility,
            "relative_volume": relative,
            "penalties": {"price": for_price, "volatility": for_volatility, "volume": for_volume},
            "weight": weight,
        }
        for regular, price, volume, volatility, relative, weight, for_price, for_volatility, for_volume in zip(
            fixings.market.regular_volumes.T.ravel().tolist(), *[texts] * len(figures), strict=True
        )
    ]


def _median_cells(fixings: Fixings) -> list[Message]:
    texts = iter(format_figures(np.array((fixings.prices, fixings.averages, fixings.volumes, fixings.weights)).T))
    unused: Message = {"regular_volume": None, "volatility": None, "relative_volume": None, "penalties": {}}
    return [
        {"median": price, "mean_of_medians": average, "volume": volume, **unused, "weight": weight}
        for price, average, volume, weight in zip(*[texts] * 4, strict=True)
    ]


def step_fields(fixings: Fixings, column: int) -> Message:
    """The figures of each step, which only `explain` shows."""
    spreads, intervals, span = {}, {}, fixings.tally.span
    if fixings.medians is not None and fixings.deviations is not None and fixings.venue_counts[column] >= 3:
        medians, deviations = (format_figures(each[:, column]) for each in (fixings.medians, fixings.deviations))
        found = zip(PENALTIES, medians, deviations, strict=True)
        spreads = {name: {"median": median, "deviation": deviation} for name, median, deviation in found if median}
    for venue in fixings.definition.venues:
        if len(trades := fixings.tally.trades(fixings.market.symbols[column], venue)):
            numbers = span.intervals(trades["time_ns"])
            trade_counts = np.bincount(numbers).tolist()
            intervals[venue] = [
                {
                    "start": format_second(span.start + int(number) * span.interval_seconds),
                    "trades": trade_counts[number],
                    "volume": format_figure(size),
                    "vwap": format_figure(turnover / size),
                }
                for number, turnover, size in zip(*interval_sums(trades, numbers), strict=True)
            ]
    pooled = fixings.interval_medians.get(column, {})
    medians_by_start = {format_second(start): format_figure(price) for start, price in pooled.items()}
    return {"spreads": spreads, "intervals": intervals, "interval_medians": medians_by_start}
