"""A silence where there had been a flow of trades. Where no feed vouches for a pair, it is the only sign of a loss."""

from collections.abc import Iterator, Mapping

import numpy as np

from indexwire_engine.common.numbers import Integers
from indexwire_engine.common.times import SECOND_NS, format_second
from indexwire_engine.definitions.crypto import SettlementDefinition
from indexwire_engine.indices.crypto.settlement.tally import Span, Tally

LEAD_IN_SECONDS = 60

LeadIns = Mapping[str, list[int]]  # By venue: how long before the window each second of the lead-in with trades began.

# How many seconds with trades make a flow. A thin venue's trades come in bursts, which those of several even out.
_FLOW_AT_A_VENUE, _FLOW_AT_ALL = 10, 8
_TRADES_OF_A_FLOW = 30  # At all venues, in however few seconds.
_BEFORE_ANY_FLOW = 3  # How many times longer one venue may be silent before its first trade.


def silences(tally: Tally, symbol: str, lead_ins: LeadIns, definition: SettlementDefinition) -> Iterator[str]:
    """`lead_ins` names the venues to look at."""
    span, times = tally.span, {venue: tally.trades(symbol, venue)["time_ns"] // SECOND_NS for venue in lead_ins}
    flows = {
        venue: np.unique(np.concatenate((span.start - np.array(before, np.int64), times[venue])))
        for venue, before in lead_ins.items()
        if before or len(times[venue])
    }
    if len(flows) > 1:
        pooled = np.unique(np.concatenate(list(flows.values())))
        is_flow = len(pooled) >= _FLOW_AT_ALL or sum(map(len, times.values())) >= _TRADES_OF_A_FLOW
        if is_flow and (when := _silence(pooled, span, definition)):
            yield f"{', '.join(flows)} are incomplete: {when}"
            return
    for venue, seconds in flows.items():
        if len(seconds) >= _FLOW_AT_A_VENUE and (when := _silence(seconds, span, definition, _BEFORE_ANY_FLOW)):
            yield f"{venue} is incomplete: {when}"


def _silence(seconds: Integers, span: Span, definition: SettlementDefinition, before_any: int = 1) -> str | None:
    """`seconds` are those with trades, from the lead-in on."""
    edges = np.concatenate(([span.start - 1], seconds[seconds >= span.start], [span.end]))
    longest = np.diff(edges).argmax()
    start, end = edges.item(longest) + 1, edges.item(longest + 1)
    others = span.end - span.start - (end - start) + LEAD_IN_SECONDS * (seconds[0] < span.start)
    factor = definition.silence_factor * (before_any if seconds[0] >= end else 1)
    if end - start < max(definition.silence_seconds, factor * others / len(seconds)):
        return None
    return f"no trades came from {format_second(start)} to {format_second(end)}, where there had been a flow"
