"""What a data folder does to live indices: it starts those that lack their history, and tells of what came too late."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date
from itertools import takewhile
from typing import NamedTuple

from indexwire_engine.common.problems import Problem
from indexwire_engine.definitions.daily import BasketDefinition, CappedDefinition, OverlayDefinition
from indexwire_engine.indices.containment import Containment
from indexwire_engine.indices.daily.basket.state import BasketState
from indexwire_engine.indices.daily.live.index import LiveIndex
from indexwire_engine.indices.daily.live.recent_data import RecentData
from indexwire_engine.indices.daily.market_data import MarketData
from indexwire_engine.indices.results import MAX_QUIET_DAYS, Close
from indexwire_engine.model.fx import route_currencies
from indexwire_engine.model.messages import Status
from indexwire_engine.model.reference_data import Action, Holding, ReferenceData


class FrozenInputs(NamedTuple):
    """What a running index took from the days that are no longer open to revision."""

    first_day: date
    last_day: date
    symbols: set[str]
    currencies: set[str]  # Those that it converts from, into or through; none if it needs no rate.
    disruptions: set[str]  # The names under which its own are filed.
    cash_rate: str | None


def frozen_inputs(live: LiveIndex, store: RecentData, frozen_day: date) -> FrozenInputs:
    definition = live.definition
    symbols, names = symbols_and_names([live], store, frozen_day)
    held = (row.currency for row in store.holdings if row.ticker.upper() in names)
    own = {*held, *(member.currency for member in getattr(definition, "members", ()))}
    own |= {each for row in store.actions if row.symbol in symbols for each in (row.currency, row.amount_currency)}
    own.add(getattr(definition, "underlying_currency", None))
    currencies = route_currencies([currency for currency in own if currency], definition.currency)
    disruptions = symbols | names if isinstance(definition, CappedDefinition) else set()
    first_day = live.state.first_day or date.min
    if live.state.first_day and isinstance(definition, OverlayDefinition) and not live.underlying:
        first_day = live.timetable.days_before(first_day, definition.lead_days)
    symbols, cash_rate = set() if live.underlying else symbols, getattr(definition, "cash_rate", None)
    return FrozenInputs(first_day, frozen_day, symbols, currencies, disruptions, cash_rate)


def take_up(
    data: ReferenceData,
    rebuild: Collection[str],
    store: RecentData,
    indices: Mapping[str, LiveIndex],
    frozen_day: date,
    containment: Containment,
) -> list[Problem]:
    """`indices` come each after its underlying. An index that stands on a rebuilt one is rebuilt too."""
    rebuilt = {
        ticker for ticker, live in indices.items() if rebuild and any(each.ticker in rebuild for each in live.chain())
    }
    withdrawn = (
        store.withdraw(data, *symbols_and_names([indices[ticker] for ticker in rebuilt], store)) if rebuilt else []
    )
    problems = [Problem("withdrawn", f"{_name(row)} is withdrawn, since the folder lacks it") for row in withdrawn]
    moved = [(new, f"{_name(new)} looks like that of {old.ex_date}, and both apply") for old, new in store.moved(data)]
    problems += [Problem("repeated_action", text) for _, text in moved]
    late = [row for row in withdrawn if row[0] <= frozen_day] + store.merge(data, frozen_day)
    _give_notice(indices, [(row, f"the change to {_name(row)} came too late to be applied") for row in late])

    starting = [live for live in indices.values() if live.ticker in rebuilt or live.state.frozen is None]
    needed = {each.ticker for live in starting for each in live.chain()}
    if needed and (data.prices or rebuilt):
        market_data = store.market_data(data)
        containment.each(
            {ticker: live for ticker, live in indices.items() if ticker in needed},
            lambda live: problems.extend(_run(live, market_data, data, frozen_day, is_rebuilt=live.ticker in rebuilt)),
        )
    _give_notice(indices, moved)
    return problems


def _give_notice(indices: Mapping[str, LiveIndex], doubts: Sequence[tuple[Action | Holding, str]]) -> None:
    for live in indices.values() if doubts else ():
        definition = live.definition
        if not isinstance(definition, BasketDefinition) or not (live.state.frozen or live.state.published):
            continue
        symbols, names = set(_symbols(live)), set() if definition.fixed_members else live.names()
        base = definition.base.date or date.min
        for row, cause in doubts:
            is_own = row.ticker in names if isinstance(row, Holding) else row.symbol in symbols and row.ex_date > base
            if is_own:
                live.ask_for_rebuild(cause)
                break


def _run(
    live: LiveIndex, market_data: MarketData, data: ReferenceData, frozen_day: date, *, is_rebuilt: bool
) -> list[Problem]:
    """Run it from its start to the frozen day. If it is running already, that is only for those that stand on it."""
    state, index = live.state, live.new_index(market_data)
    starts = is_rebuilt or state.frozen is None
    if is_rebuilt:
        index.lead_in = {}
    market_data.closes[live.ticker] = []
    try:
        closes = market_data.closes[live.ticker] = live.run_history(
            index, frozen_day, data.prices, is_rebuilt=is_rebuilt
        )
        if live.underlying and closes:
            _check_agreement(live.underlying, market_data.closes[live.underlying.ticker][-1])
        if is_rebuilt and state.frozen and not closes:
            raise ValueError(f"this one has nothing on or before {frozen_day}")
    except (ValueError, ArithmeticError) as error:
        if starts and (is_rebuilt or index.extent()):
            state.notice = f"a load that it can start from: {error}"
        return []
    if starts and closes:
        live.keep(index)
        live.history = closes
        state.first_day, state.notice = closes[0].day, None
        _check_for_gap(live, closes)
    elif starts:  # It begins after the frozen day, so every close is still open to revision.
        state.first_day, state.notice = None, None if is_rebuilt else state.notice
        live.keep_lead_in(index, frozen_day)
    return live.take_warnings(index) if starts else []


def _check_for_gap(live: LiveIndex, closes: list[Close]) -> None:
    """Rebalances and resets in a long gap were at old prices, which every later level inherits."""
    stale = list(takewhile(lambda close: close.status is Status.STALE, reversed(closes)))
    if stale and (stale[0].day - stale[-1].day).days > MAX_QUIET_DAYS:
        live.ask_for_rebuild(f"its history has no prices from {stale[-1].day} to {stale[0].day}")


def _check_agreement(underlying: LiveIndex, close: Close) -> None:
    if underlying.state.frozen and (stored := underlying.state.frozen[0]).level != close.level:
        name = underlying.ticker
        # With no levels, since a key that does not cover the underlying reads this too.
        raise ValueError(f"it gives {name} another level on {stored.day} than it had; rebuild {name}")


def symbols_and_names(
    indices: Sequence[LiveIndex], store: RecentData, until: date = date.max
) -> tuple[set[str], set[str]]:
    """The symbols that these indices have ever followed, and the names under which their own rows may be filed."""
    names = {name for live in indices for name in live.names()}
    symbols = {row.symbol for row in store.holdings if row.ticker.upper() in names and row.effective <= until}
    for live in indices:
        symbols.update(_symbols(live), (link.ticker.upper() for link in live.definition.links().values()))
    return symbols | {row.other for row in store.actions if row.other and row.symbol in symbols}, names


def _symbols(live: LiveIndex) -> list[str]:
    frozen = live.state.frozen[1] if live.state.frozen else None
    followed = [*frozen.positions.symbols, *frozen.removed, *frozen.renamed] if isinstance(frozen, BasketState) else []
    return followed + [member.symbol for member in getattr(live.definition, "members", ())]


def _name(row: Action | Holding) -> str:
    what = f"{row.symbol}'s {row.kind}" if isinstance(row, Action) else f"{row.ticker}'s holding of {row.symbol}"
    return f"{what} of {row[0]}" + (f" ({row.source})" if row.source else "")
