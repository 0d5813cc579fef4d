"""A crypto index's daily closes from daily prices, by the same supplies and divisor as live."""

from datetime import date, timedelta

from engine.calendars import Calendar
from engine.crypto.definitions import ReferenceDefinition
from engine.crypto.supplies import Supplies
from engine.daily.history import Close
from engine.daily.index import DivisorChange, Journal
from engine.messages import Status, combined_status
from engine.numbers import denoised, round_half_up
from engine.reference_data import ReferenceData, Series

_ONE_DAY = timedelta(days=1)
_REBALANCE_MONTHS = (3, 6, 9, 12)


def crypto_closes(
    names: set[str],
    definition: ReferenceDefinition,
    decimals: int,
    data: ReferenceData,
    calendar: Calendar,
    until: date,
    journal: Journal,
) -> list[Close]:
    """`names` are the upper-case tickers of both twins. Raises ValueError if it cannot start."""
    supplies = Supplies()
    for holding in data.holdings:
        if holding.ticker in names:
            supplies.holdings.setdefault(holding.effective, {})[holding.symbol] = holding.shares
    assets = supplies.assets(definition)
    by_day = _by_day({asset: data.prices[asset] for asset in assets if asset in data.prices})
    circulating = not supplies.holdings and not definition.asset and all(asset in data.market_caps for asset in assets)
    caps_by_day = _by_day({asset: data.market_caps[asset] for asset in assets}) if circulating else {}
    first = definition.base.date or min(supplies.holdings, default=date.min + _ONE_DAY) - _ONE_DAY
    if not definition.asset and not supplies.holdings:
        source = "circulating supply, from the market caps" if circulating else "its definition's weights at the start"
        journal.warnings["supplies"] = f"holdings.csv has no supplies for it, so it is weighted by {source}"

    closes: list[Close] = []
    prices: dict[str, float] = {}
    coins: dict[str, float] = {}
    for day, fresh in by_day.items():
        prices |= fresh
        coins |= {asset: cap / fresh[asset] for asset, cap in caps_by_day.get(day, {}).items() if asset in fresh}
        if day < first:
            continue
        if day > until and closes:
            break
        if circulating and len(coins) == len(assets) and (not closes or _begins_a_quarter(day + _ONE_DAY, calendar)):
            supplies.holdings[day + _ONE_DAY] = dict(sorted(coins.items()))
        if not closes:
            unpriced = [asset for asset in supplies.members(definition, day + _ONE_DAY) if asset not in prices]
            if definition.base.date and (unpriced or day > first):
                raise ValueError(f"there is no price of {', '.join(unpriced) or 'any member'} on its base date {first}")
            if unpriced or (circulating and not supplies.holdings):
                continue
            if not definition.asset:
                supplies.start(definition, day + _ONE_DAY, prices)
                journal.reweigh(day, "start", {}, _weights(supplies, prices))
        basis = supplies.current(definition)
        assert basis is not None
        status = combined_status({Status.OK if asset in fresh else Status.STALE for asset in basis.supplies})
        closes.append(Close(day, round_half_up(denoised(basis.level(prices)), decimals), status))
        _switch(supplies, day, prices, journal)
    if not closes:
        missing = [asset for asset in assets if asset not in data.prices]
        raise ValueError(
            f"there are no prices of {', '.join(missing)}" if missing else f"the prices end before {first}"
        )
    journal.weights = _weights(supplies, prices)
    return closes


def _switch(supplies: Supplies, day: date, prices: dict[str, float], journal: Journal) -> None:
    before = supplies.basis
    weights = _weights(supplies, prices)
    if unpriced := supplies.switch(day + _ONE_DAY, prices):
        raise ValueError(f"its supplies of {day + _ONE_DAY} need a price of {', '.join(unpriced)} on or before {day}")
    if before and supplies.basis and supplies.basis is not before:
        journal.divisor_changes.append(DivisorChange(day, "new supplies", before.divisor, supplies.basis.divisor))
        journal.reweigh(day, "new supplies", weights, _weights(supplies, prices))


def _weights(supplies: Supplies, prices: dict[str, float]) -> dict[str, float]:
    if supplies.basis is None:
        return {}
    value = supplies.basis.value(prices)
    return {asset: supply * prices[asset] / value for asset, supply in supplies.basis.supplies.items()}


def _begins_a_quarter(day: date, calendar: Calendar) -> bool:
    """Whether it is the first business day of March, June, September or December."""
    earlier = (day.replace(day=number) for number in range(1, day.day))
    return day.month in _REBALANCE_MONTHS and calendar.is_open(day) and not any(map(calendar.is_open, earlier))


def _by_day(series: dict[str, Series]) -> dict[date, dict[str, float]]:
    by_ordinal: dict[int, dict[str, float]] = {}
    for asset, (days, values) in series.items():
        for ordinal, value in zip(days.tolist(), values.tolist(), strict=True):
            by_ordinal.setdefault(ordinal, {})[asset] = value
    return {date.fromordinal(ordinal): by_ordinal[ordinal] for ordinal in sorted(by_ordinal)}
