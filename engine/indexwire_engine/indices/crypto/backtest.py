"""A crypto index's daily closes from daily prices, by the same supplies and divisor as live."""

from collections.abc import Callable, Collection, Iterator
from datetime import date, timedelta
from functools import partial
from itertools import count

from indexwire_engine.common.numbers import denoised, round_half_up
from indexwire_engine.common.times import ONE_DAY, utc_day
from indexwire_engine.definitions.crypto import ReferenceDefinition, SettlementDefinition
from indexwire_engine.indices.crypto.supplies import Prices, Supplies
from indexwire_engine.indices.family import Past
from indexwire_engine.indices.results import MAX_QUIET_DAYS, Close, DivisorChange, Journal
from indexwire_engine.model.calendars import WEEKDAYS, Calendar, exchange_calendar, month_end
from indexwire_engine.model.messages import Status, combined_status
from indexwire_engine.model.reference_data import ReferenceData, Series

_REBALANCE_MONTHS = (3, 6, 9, 12)


def crypto_closes(past: Past, ticker: str, journal: Journal) -> list[Close]:
    """Raises ValueError if it cannot start."""
    # As an underlying, the user's series of its closes stands in, as it does for a live start.
    is_given = ticker.upper() in past.data.prices
    if is_given and ticker not in past.asked:
        return []
    catalogue, definition = past.catalogue, past.catalogue[ticker]
    twin = definition.twin if isinstance(definition, SettlementDefinition) else ticker
    reference = catalogue[twin]
    assert isinstance(reference, ReferenceDefinition)
    names = {name.upper() for name, each in catalogue.items() if twin in (name, getattr(each, "twin", None))}
    settlement = catalogue.get(reference.settlement or "")
    calendar = exchange_calendar(WEEKDAYS)
    if isinstance(settlement, SettlementDefinition):
        calendar = settlement.amended(exchange_calendar(settlement.calendar))
    closes = _closes(names, reference, definition.places, past.data, calendar, past.until, journal)
    if isinstance(definition, SettlementDefinition) and definition.days == "business":
        own = definition.amended(past.calendars[definition.calendar])
        closes = [close for close in closes if own.is_open(close.day)]
    if closes and not is_given:
        past.closes[ticker] = closes
    return closes


def unused_actions(assets: Collection[str], data: ReferenceData) -> list[str]:
    return [
        f"{action.source}: {action.symbol}'s {action.kind} is not applied: a crypto index changes by its supplies alone"
        for action in data.actions
        if action.symbol in assets
    ][:1]


def _closes(
    names: set[str],
    definition: ReferenceDefinition,
    places: Callable[[float], int],
    data: ReferenceData,
    calendar: Calendar,
    until: date,
    journal: Journal,
) -> list[Close]:
    """`names` are the upper-case tickers of both twins. Raises ValueError if it cannot start."""
    run = partial(_levels, names, data, calendar)
    if anchor := definition.anchor:
        day, base = utc_day(anchor.second), definition.base
        definition = definition.model_copy(update={"anchor": None})
        if level := {each: level for each, level, _ in run(definition, day, Journal())}.get(day):
            base = base.model_copy(update={"level": base.level * anchor.level / level})
            definition = definition.model_copy(update={"base": base})
        else:
            journal.warnings["anchor"] = (
                f"there is no close on its anchor's date, {day}, so it starts at its base level"
            )
    return [
        Close(day, round_half_up(denoised(level), places(level)), status)
        for day, level, status in run(definition, until, journal)
    ]


def _levels(
    names: set[str],
    data: ReferenceData,
    calendar: Calendar,
    definition: ReferenceDefinition,
    until: date,
    journal: Journal,
) -> Iterator[tuple[date, float, Status]]:
    """To `until`, but at least the first."""
    supplies = Supplies()
    for holding in data.holdings:
        if holding.ticker in names:
            supplies.holdings.setdefault(holding.effective, {})[holding.symbol] = holding.shares
    assets = supplies.assets(definition)
    pairs = {asset: definition.pair(asset) for asset in assets}
    by_day = _by_day({asset: data.prices[pair] for asset, pair in pairs.items() if pair in data.prices})
    circulating = not supplies.holdings and not definition.asset and data.market_caps.keys() >= {*pairs.values()}
    caps_by_day = _by_day({asset: data.market_caps[pair] for asset, pair in pairs.items()}) if circulating else {}
    first = definition.base.date or min(supplies.holdings, default=date.min + ONE_DAY) - ONE_DAY
    if not definition.asset and not supplies.holdings:
        source = "circulating supply, from the market caps" if circulating else "its definition's weights at the start"
        journal.warnings["supplies"] = f"holdings.csv has no supplies for it, so it is weighted by {source}"

    elif not definition.asset and min(supplies.holdings) > first + ONE_DAY:
        journal.warn("supplies", f"it is weighted by its definition's weights until {min(supplies.holdings)}")
    for text in unused_actions(assets, data):
        journal.warn("actions", text)
    started = is_waiting = False
    prices: dict[str, float] = {}
    priced: dict[str, date] = {}
    coins: dict[str, float] = {}
    days = list(by_day)
    # Prices may skip weekends, so supplies are taken up for the next day that has any.
    for day, following in zip(days, [*days[1:], *(last + ONE_DAY for last in days[-1:])], strict=True):
        if day > until and started:
            break
        fresh = by_day[day]
        prices |= fresh
        priced |= dict.fromkeys(fresh, day)
        coins |= {asset: cap / fresh[asset] for asset, cap in caps_by_day.get(day, {}).items() if asset in fresh}
        if day < first:
            continue
        if (
            circulating
            and len(coins) == len(assets)
            and (not started or _next_review(day, _REBALANCE_MONTHS, calendar) <= following)
        ):
            supplies.holdings[day + ONE_DAY] = dict(sorted(coins.items()))
        if not started:
            lacking = [asset for asset in supplies.members(definition, day + ONE_DAY) if asset not in fresh]
            uncapped = [asset for asset in assets if asset not in coins] if circulating else []
            if definition.base.date and (lacking or uncapped or day > first):
                what = "price" if lacking or day > first else "market cap"
                who = "any member" if day > first else ", ".join(lacking or uncapped)
                raise ValueError(f"there is no {what} of {who} on its base date {first}")
            if lacking or uncapped:
                continue
            if not definition.asset:
                supplies.start(definition, day + ONE_DAY, prices)
                journal.reweigh(day, "start", {}, _weights(supplies, prices))
            started = True
        basis = supplies.current(definition)
        assert basis is not None
        for asset in basis.supplies:
            if (day - priced[asset]).days > MAX_QUIET_DAYS:
                journal.warn(asset, f"{asset}'s price of {priced[asset]} is still carried on {day}")
        status = combined_status({Status.OK if asset in fresh else Status.STALE for asset in basis.supplies})
        is_behind = is_waiting or (not circulating and _is_overtaken(definition, supplies, day, calendar))
        yield day, basis.level(prices), Status.DEGRADED if is_behind and status is Status.OK else status
        leavers = supplies.leavers(definition, following)
        firm = fresh | {asset: prices[asset] for asset in leavers if (day - priced[asset]).days > MAX_QUIET_DAYS}
        is_waiting = _switch(supplies, day, following, prices, firm, journal)
    if not started:
        members = map(definition.pair, supplies.members(definition, first + ONE_DAY))
        missing = [pair for pair in members if pair not in data.prices]
        raise ValueError(
            f"there are no prices of {', '.join(missing)}" if missing else f"the prices end before {first}"
        )
    journal.weights = _weights(supplies, prices)


def _switch(supplies: Supplies, day: date, following: date, prices: Prices, firm: Prices, journal: Journal) -> bool:
    """Says whether it must wait, since only the prices in `firm` may be used."""
    before = supplies.basis
    weights = _weights(supplies, prices)
    lacking = supplies.switch(following, firm)
    if unpriced := [asset for asset in lacking if asset not in prices]:
        raise ValueError(f"its supplies of {following} need a price of {', '.join(unpriced)} on or before {day}")
    if lacking:
        journal.warn("switch", f"its supplies of {following} wait for a close of {', '.join(lacking)}")
    if before and supplies.basis and supplies.basis is not before:
        journal.divisor_changes.append(DivisorChange(day, "new supplies", before.divisor, supplies.basis.divisor))
        journal.reweigh(day, "new supplies", weights, _weights(supplies, prices))
    return bool(lacking)


def _weights(supplies: Supplies, prices: Prices) -> dict[str, float]:
    if supplies.basis is None:
        return {}
    value = supplies.basis.value(prices)
    return {asset: supply * prices[asset] / value for asset, supply in supplies.basis.supplies.items()}


def _is_overtaken(definition: ReferenceDefinition, supplies: Supplies, day: date, calendar: Calendar) -> bool:
    """Whether a review has taken effect since the supplies' date. Those from after its determination are its result."""
    if not (definition.weights and (rules := definition.review)):
        return False
    dated = max((each for each in supplies.holdings if each <= day), default=None)
    since = definition.weights_date if supplies.weights else dated and dated + timedelta(rules.determination_days - 1)
    return since is not None and _next_review(since, rules.months, calendar) <= day


def _next_review(after: date, months: Collection[int], calendar: Calendar) -> date:
    """The first business day of the next of these months."""
    month_ends = (month_end(after, ahead - 1) for ahead in count())
    firsts = (calendar.shift(each, 1) for each in month_ends if each.month % 12 + 1 in months)
    return next(each for each in firsts if each > after)


def _by_day(series: dict[str, Series]) -> dict[date, dict[str, float]]:
    by_ordinal: dict[int, dict[str, float]] = {}
    for asset, (days, values) in series.items():
        for ordinal, value in zip(days.tolist(), values.tolist(), strict=True):
            by_ordinal.setdefault(ordinal, {})[asset] = value
    return {date.fromordinal(ordinal): by_ordinal[ordinal] for ordinal in sorted(by_ordinal)}
