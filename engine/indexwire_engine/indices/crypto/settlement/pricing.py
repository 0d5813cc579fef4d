"""An asset's settlement price and status, from its fixing and the terms that applied."""

from collections.abc import Iterator
from typing import Annotated

import msgspec
from pydantic import Field, PlainSerializer

from indexwire_engine.common.numbers import as_written, format_figure
from indexwire_engine.indices.crypto.consensus import Screen, Screened, counts
from indexwire_engine.indices.crypto.settlement.fixing import Fixings, product
from indexwire_engine.indices.crypto.settlement.silence import LEAD_IN_SECONDS, silences
from indexwire_engine.model.events import trade_id
from indexwire_engine.model.fields import Model
from indexwire_engine.model.messages import Message, Status

# In JSON it is text, which no reader rounds.
Positive = Annotated[float, Field(gt=1e-60, lt=1e60), PlainSerializer(lambda x: str(as_written(x)), when_used="json")]


class AssetTerms(Model):
    supply: Positive | None = None  # None for an asset that is priced but is no member yet.
    regular_volumes: dict[str, Positive] = {}
    incomplete: dict[str, str] = {}  # Why each such venue's trades may be short.
    refused: dict[str, list[int]] = {}  # By venue: the ids of trades that came and could not be taken.
    # For each venue that no feed vouches for: which seconds of the minute before the window had trades, counted back.
    lead_ins: dict[str, list[Annotated[int, Field(ge=1, le=LEAD_IN_SECONDS)]]] = {}
    previous_price: Positive | None = None
    # An administrator's corrections.
    excluded_venues: tuple[str, ...] = ()
    excluded_trades: dict[str, list[str]] = {}  # By venue: their ids.
    replaced: tuple[str, ...] = ()  # The venues whose trades came from a file, and not from the log.
    stated_price: Positive | None = None


class AssetPrice(msgspec.Struct):
    price: float | None
    status: Status
    doubts: list[str]  # Why it is not `ok`.
    terms: AssetTerms
    fixings: Fixings
    column: int
    shown: Message  # In the message of each index that holds it.

    def penalties(self) -> dict[str, float]:
        """The product of the three, for each venue that counts."""
        fixings, column = self.fixings, self.column
        products = [1.0] * len(fixings.prices) if fixings.penalties is None else product(fixings.penalties)[:, column]
        found = zip(fixings.definition.venues, products, counts(fixings.prices[:, column]), strict=True)
        return {venue: float(penalty) for venue, penalty, is_counted in found if is_counted}

    def screened(self) -> Iterator[Screened]:
        """The venues that traded and do not count as they stand."""
        fixings, column = self.fixings, self.column
        symbol = fixings.market.symbols[column]
        for row, venue in enumerate(fixings.definition.venues):
            if fixings.volumes[row, column] and fixings.held[row, column] != fixings.averages[row, column]:
                is_held = counts(fixings.prices)[row, column]
                yield Screened(Screen.HELD if is_held else fixings.why_left_out(row, column)[0], venue, symbol)
        if column in fixings.disagreements:
            yield Screened(Screen.DISAGREEMENT, "", symbol)


def needed_venues(fixings: Fixings, column: int) -> list[str]:
    """Those whose trades could count. One without a regular volume cannot, while enough others do."""
    definition, (_, _, regular_volumes, excluded) = fixings.definition, fixings.market
    are_enough = fixings.by_regular_volume[column] and fixings.venue_counts[column] >= definition.min_venues
    return [
        venue
        for row, venue in enumerate(definition.venues)
        if (excluded is None or not excluded[row, column]) and (regular_volumes[row, column] or not are_enough)
    ]


def price_asset(fixings: Fixings, column: int, venue_fields: Message, terms: AssetTerms) -> AssetPrice:
    price: float | None = fixings.values[column]
    count, min_venues, doubts = fixings.venue_counts[column], fixings.definition.min_venues, []
    if 0 < count < min_venues:
        names = [venue for venue in fixings.definition.venues if venue not in venue_fields["left_out"]]
        doubts.append(f"only {' and '.join(names)} can be used, and {min_venues} venues are needed")
    if column in fixings.disagreements:
        doubts.append(fixings.disagreements[column])
    if terms.incomplete or terms.refused or terms.lead_ins or fixings.tally.conflicts:
        doubts += _doubts_of_trades(fixings, column, terms)
    status = Status.DEGRADED if doubts else Status.OK
    if terms.stated_price:
        price, status, doubts = terms.stated_price, Status.OK, []
    elif not count:
        outcome = "so the previous price repeats" if terms.previous_price else "and there is no previous price"
        apart = [
            cause(0, column)
            for screen, out, cause in fixings.left_out
            if screen is Screen.APART and out[:, column].any()
        ]
        price, status = terms.previous_price, Status.STALE
        doubts += [*apart, f"no venue can be used, {outcome}"]
    elif count < min_venues and terms.previous_price:
        doubts.append(f"the previous price repeats instead of {format_figure(fixings.values[column])}")
        price, status = terms.previous_price, Status.STALE
    shown = {"price": price and format_figure(price), "status": status, "supply": None, **venue_fields}
    if terms.stated_price:
        shown["stated"] = True
    if terms.excluded_trades:
        shown["excluded_trades"] = terms.excluded_trades
    return AssetPrice(price, status, doubts, terms, fixings, column, shown)


def _doubts_of_trades(fixings: Fixings, column: int, terms: AssetTerms) -> Iterator[str]:
    tally, symbol, venues = fixings.tally, fixings.market.symbols[column], needed_venues(fixings, column)
    for venue in venues:
        if venue in terms.incomplete:
            yield f"{venue} is incomplete: {terms.incomplete[venue]}"
        refused = set(terms.refused.get(venue, ())).difference(map(trade_id, terms.excluded_trades.get(venue, ())))
        if not all(tally.has_id(symbol, venue, number) for number in refused):
            yield f"{venue} is incomplete: some of its trades were refused"
        if ids := tally.conflicts.get(symbol, {}).get(venue):
            yield f"{venue} gave trade {next(iter(ids))} twice, with different figures"
    if lead_ins := {venue: terms.lead_ins[venue] for venue in venues if venue in terms.lead_ins}:
        yield from silences(tally, symbol, lead_ins, fixings.definition)
