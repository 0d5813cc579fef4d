"""What is kept for good of each close: the index's frozen state, and the data since.

Both are at hand, and a restart would calculate the close from the same two. So a close only writes them down, and the
work of finding its own day's inputs falls to whoever asks for them.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from indexwire_engine.common.times import DAY_SECONDS
from indexwire_engine.indices.daily.basket.actions import REMOVALS
from indexwire_engine.indices.daily.basket.membership import SELECTION_LEAD
from indexwire_engine.indices.daily.live.index import LiveIndex
from indexwire_engine.indices.daily.live.loading import symbols_and_names
from indexwire_engine.indices.daily.live.recent_data import RecentData
from indexwire_engine.indices.output import Publication
from indexwire_engine.model.reference_data import Action, ActionKind, Holding

_EPOCH = date(1970, 1, 1).toordinal()


def keep_evidence(indices: Sequence[LiveIndex], store: RecentData, publication: Publication) -> None:
    """Of the closes that these have just published."""
    timetables = {each: number for number, each in enumerate(dict.fromkeys(live.timetable for live in indices))}
    own = {
        live.ticker: {
            "frozen": live.state.frozen,
            "first_day": live.state.first_day,
            "lead_in": live.state.lead_in,
            "timetable": timetables[live.timetable],
            "underlying": {live.underlying.ticker: [*live.underlying.closes]} if live.underlying else {},
        }
        for live in indices
    }
    after = min(live.state.frozen[0].day if live.state.frozen else date.min for live in indices)
    # It may be spelled some seconds later, so it gets copies of all that can change meanwhile.
    store, frozen = store.copy(), [live.state.frozen for live in indices]

    def shared() -> object:
        stand_ins = [live.stand_in(None) for live in indices]
        for stand_in, was in zip(stand_ins, frozen, strict=True):
            stand_in.state.frozen = was
        return {"data": data_after(after, stand_ins, store), "timetables": list(timetables)}

    publication.keep_evidence(shared, own)


def data_after(after: date, indices: Sequence[LiveIndex], store: RecentData) -> RecentData:
    """All that these indices can read on their way on from a close of this day. `date.min` is for one that starts."""
    store = replace(store, holdings=_holdings_from(after, store.holdings))
    symbols, names = symbols_and_names(indices, store)
    links = [(row.symbol, row.other) for row in store.actions if row.other]
    # One that joins just after a rename is priced under its old symbol.
    links += [(row.other, row.symbol) for row in store.actions if row.other and row.kind is ActionKind.RENAME]
    while linked := {other for symbol, other in links if symbol in symbols} - symbols:
        symbols |= linked
    ordinal, first_second = after.toordinal(), (after.toordinal() - _EPOCH - 1) * DAY_SECONDS
    prices = {symbol: _from(ordinal, by_day) for symbol, by_day in store.prices.items() if symbol in symbols}
    horizon = max(after, date.min + SELECTION_LEAD) - SELECTION_LEAD

    def is_needed(action: Action) -> bool:
        if action.symbol not in symbols or action.kind is ActionKind.RENAME:
            return action.symbol in symbols
        # One that joins with an old price is brought up to date by the actions since.
        priced = min(prices.get(action.symbol) or [horizon.toordinal()])
        return action.ex_date.toordinal() > min(priced, horizon.toordinal() if action.kind in REMOVALS else ordinal)

    return replace(
        store,
        prices=prices,
        rates={pair: _from(ordinal, by_day) for pair, by_day in store.rates.items()},
        interest={name: _from(ordinal, by_day) for name, by_day in store.interest.items()},
        actions=[row._replace(source="") for row in store.actions if is_needed(row)],
        holdings=[row._replace(source="") for row in store.holdings if row.ticker.upper() in names],
        disruptions=[row for row in store.disruptions if row.day > after and row.symbol in symbols | names],
        marks={
            second: {symbol: trade for symbol, trade in trades.items() if symbol in symbols or could_be_pair(symbol)}
            for second, trades in store.marks.items()
            if second >= first_second
        },
        settled={symbol: by_day for symbol, by_day in store.settled.items() if symbol in symbols},
        anchors={name: each for name, each in store.anchors.items() if name.upper() in symbols},
    )


def could_be_pair(symbol: str) -> bool:
    return len(symbol) == len("EURUSD") and symbol.isalpha()


def _from(ordinal: int, by_day: dict[int, float]) -> dict[int, float]:
    """The last value on or before a day, and all later ones."""
    first = max((day for day in by_day if day <= ordinal), default=0)
    return {day: value for day, value in by_day.items() if day >= first}


def _holdings_from(day: date, holdings: list[Holding]) -> list[Holding]:
    in_force: dict[str, date] = {}
    for row in holdings:
        if in_force.get(row.ticker, date.min) < row.effective <= day:
            in_force[row.ticker] = row.effective
    return [row for row in holdings if row.effective >= in_force.get(row.ticker, date.min)]
