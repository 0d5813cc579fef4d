"""A silence where there had been a flow of trades. Where no feed vouches for a pair, it is the only sign of a loss."""

from collections.abc import Iterator, Mapping

import numpy as np

from indexwire_engine.common.numbers import Integers
from indexwire_engine.common.times import SECOND_NS, format_second
from indexwire_engine.definitions.crypto import SettlementDefinition
from indexwire_engine.indices.crypto.settlement.tally import Span, Tally

LEAD_IN_SECONDS = 60

# How many seconds with trades make a flow. A thin venue's trades come in bursts, which those of several even out.
_FLOW_AT_A_VENUE, _FLOW_AT_ALL = 10, 8
_BEFORE_ANY_FLOW = 3  # How many times longer one venue may be silent before its first trade.


def silences(tally: Tally, symbol: str, lead_ins: Mapping[str, int], definition: SettlementDefinition) -> Iterator[str]:
    """`lead_ins` holds, for each venue to look at, how many seconds of the minute before the window had trades."""
    seconds = {venue: np.unique(tally.trades(symbol, venue)["time_ns"] // SECOND_NS) for venue in lead_ins}
    flowing = [venue for venue in lead_ins if lead_ins[venue] or len(seconds[venue])]
    pooled = np.unique(np.concatenate([np.empty(0, np.int64), *seconds.values()]))
    if flowing[1:] and (when := _silence(pooled, max(lead_ins.values()), _FLOW_AT_ALL, tally.span, definition)):
        yield f"{', '.join(flowing)} are incomplete: {when}"
        return
    for venue in flowing:
        if when := _silence(seconds[venue], lead_ins[venue], _FLOW_AT_A_VENUE, tally.span, definition):
            yield f"{venue} is incomplete: {when}"


def _silence(seconds: Integers, lead_in: int, flow: int, span: Span, definition: SettlementDefinition) -> str | None:
    edges = np.concatenate(([span.start - 1], seconds, [span.end]))
    longest = np.diff(edges).argmax()
    start, end = edges.item(longest) + 1, edges.item(longest + 1)
    active, others = len(seconds) + lead_in, span.end - span.start - (end - start) + LEAD_IN_SECONDS * bool(lead_in)
    is_first = flow == _FLOW_AT_A_VENUE and longest == lead_in == 0
    factor = definition.silence_factor * (_BEFORE_ANY_FLOW if is_first else 1)
    if active < flow or end - start < max(definition.silence_seconds, factor * others / active):
        return None
    return f"no trades came from {format_second(start)} to {format_second(end)}, where there had been a flow"
