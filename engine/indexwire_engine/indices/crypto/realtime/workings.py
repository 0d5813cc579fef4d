"""What each venue gave to an asset's real-time price, as constituents and `explain` show it."""

from collections.abc import Collection
from math import fsum, isfinite

from indexwire_engine.common.numbers import format_figure
from indexwire_engine.common.times import SECOND_NS, format_time
from indexwire_engine.definitions.crypto import ReferenceDefinition
from indexwire_engine.indices.crypto.realtime.pricer import Priced, Weighting
from indexwire_engine.indices.crypto.realtime.venues import NO_QUOTE
from indexwire_engine.model.messages import Message


def venue_workings(
    priced: Priced, definition: ReferenceDefinition, unlisted: Collection[str], second: int, *, is_used: bool
) -> Message:
    screen, weighting = priced.screen, priced.weighting
    weights, fresh_since_ns = (
        weighting.weights if is_used else {},
        (second - definition.max_quote_age_seconds) * SECOND_NS,
    )
    venues = {}
    for venue in definition.venues:
        fields: Message = {}
        volume, penalty, weight = weighting.figures.get(venue) or _figures(weighting, venue)
        if quote := screen.quotes.get(venue):
            received_ns, bid, ask = quote.received_ns, quote.bid, quote.ask
            if venue in unlisted and (quote.down or received_ns < fresh_since_ns):
                venues[venue] = {"left_out": NO_QUOTE}  # What an earlier feed last said of it no longer holds.
                continue
            if not quote.down:
                spell = format_figure if isfinite(mid := (bid + ask) / 2) else _if_finite
                fields = {
                    "bid": spell(bid),
                    "ask": spell(ask),
                    "mid": spell(mid),
                    "received": format_time(received_ns),
                    "age_seconds": "%.3f" % (second - received_ns / SECOND_NS),  # The quicker way.
                    "regular_volume": volume,
                    "penalty": penalty,
                }
        if venue in weights:
            fields["weight"] = weight
        else:
            fields["left_out"] = screen.left_out.get(venue, f"fewer than {definition.min_venues} venues remain")
        venues[venue] = fields
    by = "volume" if weights.keys() <= weighting.regular_volumes.keys() else "equal"
    return {"weighting": by if weights else None, "venues": venues}


def _figures(weighting: Weighting, venue: str) -> tuple[str | None, str, str]:
    volume, weights = weighting.regular_volumes.get(venue), weighting.weights
    weight = format_figure(weights[venue] / fsum(weights.values())) if venue in weights else ""
    figures = None if volume is None else _if_finite(volume), format_figure(weighting.penalties.get(venue, 1.0)), weight
    return weighting.figures.setdefault(venue, figures)


def _if_finite(value: float) -> str | None:
    return format_figure(value) if isfinite(value) else None
