"""One second's events, sorted by what the index families do with them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from engine.events import MAX_AMOUNT, MIN_AMOUNT
from engine.packed import NO_ROWS, Kind, Rows, Stream, kinds, unpack_stream
from engine.problems import Problem


class Row(NamedTuple):
    stream: Stream
    time_ns: int
    received_ns: int
    first: float
    second: float
    id: int


@dataclass
class Market:
    quotes: list[Row] = field(default_factory=list)  # The last quote and withdrawal of each stream, in order.
    prices: list[Row] = field(default_factory=list)  # The last price of each stream, in order.
    spans: list[Row] = field(default_factory=list)  # Every statement on how complete a venue's trades are.
    trades: Rows = field(default_factory=lambda: NO_ROWS)


def sort_events(events: Rows, problems: list[Problem]) -> Market:
    market = Market()
    if not len(events):
        return market
    kind = kinds(events)
    is_trade = kind == Kind.TRADE
    valid = (kind != Kind.PRICE) & ~is_trade
    valid |= _is_amount(events["first"]) & (~is_trade | _is_amount(events["second"]))
    if not valid.all():
        problems.append(Problem("bad_price", "prices or sizes are not positive numbers", int((~valid).sum())))
    market.trades = events[is_trade & valid]

    is_span = kind >= Kind.COMPLETE
    market.spans = decode_rows(events[is_span], problems)
    conflated = np.flatnonzero(valid & ~is_trade & ~is_span)
    last = dict(zip(events["stream"][conflated].tolist(), conflated.tolist(), strict=True))
    for row in decode_rows(events.take(sorted(last.values())), problems):
        (market.prices if row.stream.kind is Kind.PRICE else market.quotes).append(row)
    return market


def decode_rows(rows: Rows, problems: list[Problem]) -> list[Row]:
    decoded = [Row(stream, *rest) for head, *rest in rows.tolist() if (stream := unpack_stream(head))]
    if len(decoded) < len(rows):
        problems.append(Problem("malformed", "packed events are of no known version or kind", len(rows) - len(decoded)))
    return decoded


def _is_amount(numbers: npt.NDArray[Any]) -> npt.NDArray[np.bool_]:
    return (numbers >= MIN_AMOUNT) & (numbers <= MAX_AMOUNT)
