"""What each venue gave to an asset's settlement price, as messages and `explain` show it."""

from collections.abc import Iterator
from itertools import repeat

import msgspec
import numpy as np

from indexwire_engine.common.numbers import format_figure, format_figures, lasting_figure
from indexwire_engine.common.times import format_second
from indexwire_engine.indices.crypto.settlement.fixing import PENALTIES, Fixings
from indexwire_engine.indices.crypto.settlement.tally import interval_sums
from indexwire_engine.model.messages import Message
from indexwire_engine.model.wire import fragment


class _Penalties(msgspec.Struct, gc=False):
    price: str | None
    volatility: str | None
    volume: str | None


class _ByTwap(msgspec.Struct, gc=False, omit_defaults=True):
    twap: str | None
    volume: str | None
    regular_volume: str | None
    volatility: str | None
    relative_volume: str | None
    penalties: _Penalties
    weight: str | None
    held_at: str | None = None


class _ByMedian(msgspec.Struct, gc=False, omit_defaults=True):
    median: str | None
    mean_of_medians: str | None
    volume: str | None
    weight: str | None
    regular_volume: None
    volatility: None
    relative_volume: None
    penalties: dict[str, str]
    held_at: str | None = None


def venue_fields(fixings: Fixings) -> list[Message]:
    """By column. The venues are JSON already, since many indices may show them."""
    names, cells = fixings.definition.venues, iter(_cells(fixings))
    venues = [dict(zip(names, cells, strict=False)) for _ in fixings.venue_counts]
    left_out: list[dict[str, str]] = [{} for _ in venues]
    for row, column in zip(*(each.tolist() for each in (fixings.held != fixings.averages).nonzero()), strict=True):
        if (held := fixings.held.item(row, column)) > 0:
            venues[column][names[row]].held_at = format_figure(held)
        else:
            del venues[column][names[row]]
            left_out[column][names[row]] = fixings.why_left_out(row, column)[1]
    found = [{"venues": fragment(each), "left_out": out} for each, out in zip(venues, left_out, strict=True)]
    for fields, count, by_regular in zip(found, fixings.venue_counts, fixings.by_regular_volume, strict=True):
        if count:
            fields["weighting"] = "regular_volume" if by_regular else "window_volume"
    return found


def _cells(fixings: Fixings) -> Iterator[_ByTwap | _ByMedian]:
    """Each asset's venues in turn."""
    if fixings.penalties is None or fixings.relative_volumes is None:
        texts = iter(format_figures(np.array((fixings.prices, fixings.averages, fixings.volumes, fixings.weights)).T))
        return map(_ByMedian, texts, texts, texts, texts, *map(repeat, (None, None, None, {})))
    tables = fixings.prices, fixings.volumes, fixings.volatilities, fixings.relative_volumes, fixings.weights
    figures = format_figures(np.concatenate((tables, fixings.penalties.swapaxes(0, 1))).T)
    price, volume, volatility, relative, weight, *penalties = (figures[at::8] for at in range(8))
    regular = [lasting_figure(each) if each else None for each in fixings.market.regular_volumes.T.ravel().tolist()]
    return map(_ByTwap, price, volume, regular, volatility, relative, map(_Penalties, *penalties), weight)


def step_fields(fixings: Fixings, column: int) -> Message:
    """The figures of each step, which only `explain` shows."""
    spreads, intervals, span = {}, {}, fixings.tally.span
    if fixings.medians is not None and fixings.deviations is not None and fixings.venue_counts[column] >= 3:
        medians, deviations = (format_figures(each[:, column]) for each in (fixings.medians, fixings.deviations))
        found = zip(PENALTIES, medians, deviations, strict=True)
        spreads = {
            name: {"median": median, "deviation": deviation or "0"} for name, median, deviation in found if median
        }
    for venue in fixings.definition.venues:
        if len(trades := fixings.tally.trades(fixings.market.symbols[column], venue)):
            numbers = span.intervals(trades["time_ns"])
            trade_counts = np.bincount(numbers).tolist()
            intervals[venue] = [
                {
                    "start": format_second(span.start + number * span.interval_seconds),
                    "trades": trade_counts[number],
                    "volume": format_figure(size),
                    "vwap": format_figure(turnover / size),
                }
                for number, turnover, size in zip(
                    *(each.tolist() for each in interval_sums(trades, numbers)), strict=True
                )
            ]
    pooled = fixings.interval_medians.get(column, {})
    medians_by_start = {format_second(start): format_figure(price) for start, price in pooled.items()}
    return {"spreads": spreads, "intervals": intervals, "interval_medians": medians_by_start}
