"""A correction to a day's settlements: what it makes of each, which others it bears on, and whether it is plausible."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from indexwire.service.administration import Signature, find_index
from indexwire_engine.audit.held import held_finals
from indexwire_engine.audit.reading import last_listings, logged_catalogue, revisions_by_index
from indexwire_engine.calculation.commands import Restate
from indexwire_engine.common.errors import InputError
from indexwire_engine.common.numbers import format_figure
from indexwire_engine.common.release import RELEASE
from indexwire_engine.definitions.catalogue import Catalogue, of_kind, underlyings
from indexwire_engine.definitions.crypto import ReferenceDefinition, SettlementDefinition
from indexwire_engine.definitions.daily import DailyDefinition
from indexwire_engine.formats.packed import unpack
from indexwire_engine.indices.crypto.settlement.evidence import Evidence, Settlement, Terms
from indexwire_engine.indices.crypto.settlement.tally import Execution
from indexwire_engine.log import Log
from indexwire_engine.model.events import Trade

logger = logging.getLogger(__name__)

# How many times higher or lower a stated level may be. Until an index of several assets is anchored its scale is our
# own, so that the official level may be far off; a slipped decimal point is further still.
_PLAUSIBLE_FACTOR = 1.5
_PLAUSIBLE_FACTOR_UNANCHORED = 5

_Trades = dict[str, dict[str, list[Execution]]]  # By asset and venue.


class Correction(NamedTuple):
    trades: Sequence[bytes] | None = None  # Packed. They replace the window's trades of each pair that they cover.
    excluded_venues: Sequence[str] = ()
    level: float | None = None
    from_revision: int | None = None


class Restatements(NamedTuple):
    commands: list[Restate]
    affected: list[str]  # Settlement indices that are left as they are, though they rest on what is corrected.
    following: list[str]  # Daily indices that are revised by themselves.
    doubt: str | None  # Why a stated level needs to be confirmed.


class _Day(NamedTuple):
    """One index's revisions of a day. If its final is held, 0 is that as it was struck, and 1 as it would go out."""

    revisions: dict[int, Evidence]
    is_held: bool = False

    @property
    def last(self) -> Evidence:
        return self.revisions[max(self.revisions)]


async def restatements(
    log: Log, typed: Sequence[str], day: date, correction: Correction, signature: Signature, *, with_affected: bool
) -> Restatements:
    """Raises InputError if there is nothing to restate, or the correction leaves no level."""
    named = dict([await find_index(log, each) for each in typed])
    days = await _days(log, day)
    for ticker, definition in named.items():
        if not isinstance(definition, SettlementDefinition):
            raise InputError(f"{ticker} is not a settlement index; ticks are not restated")
        if ticker not in days:
            raise InputError(f"{ticker} has no final settlement of {day} to restate")
    corrections = dict.fromkeys(named, correction)
    standing = {ticker: each.last for ticker, each in days.items()}
    if with_affected:
        corrections |= _affected(standing, list(named), correction)
    affected = _affected(standing, list(corrections), correction)
    commands = [_restatement(days[ticker], each, signature) for ticker, each in corrections.items()]
    following = _following(await logged_catalogue(log), set(corrections))
    doubt = _doubt(commands[0].evidence, days[commands[0].index].last) if correction.level else None
    return Restatements(commands, sorted(affected), following, doubt)


async def _days(log: Log, day: date) -> dict[str, _Day]:
    listings = await last_listings(log)
    settling = {ticker for ticker, each in listings.items() if isinstance(each.definition, SettlementDefinition)}
    days = {
        ticker: _Day({each.terms.revision: each for each in found})
        for ticker, found in (await revisions_by_index(log, settling, day)).items()
    }
    halted = [ticker for ticker in settling - days.keys() if listings[ticker].halt]
    for ticker, held in (await held_finals(log, halted, day)).items():
        days[ticker] = _Day({0: held.as_struck, 1: held.corrected or held.as_struck}, is_held=True)
    return days


def _affected(standing: Mapping[str, Evidence], named: list[str], correction: Correction) -> dict[str, Correction]:
    """The other indices that took the same trades, each with the part of the correction that bears on it."""
    excluded, affected = {venue.lower() for venue in correction.excluded_venues}, {}
    for ticker, evidence in standing.items():
        terms = evidence.terms
        shared = {asset for each in named for asset in _shared_assets(terms, standing[each].terms)}
        if ticker in named or not shared:
            continue
        used = {venue for asset in shared for venue in evidence.trades.get(asset, {})} - set(terms.excluded_venues)
        venues = sorted(excluded & used & set(terms.definition.venues))
        corrected = _window_trades(terms, correction.trades or ())
        has_trades = any(
            evidence.trades.get(a, {}) | corrected[a] != evidence.trades.get(a) for a in shared & {*corrected}
        )
        if venues or has_trades or correction.level or correction.from_revision is not None:
            affected[ticker] = Correction(correction.trades if has_trades else None, venues)
    return affected


def _following(catalogue: Catalogue, restated: set[str]) -> list[str]:
    """A daily index that is built on a real-time one closes on that one's settlement."""
    twins = {ticker for ticker, each in of_kind(catalogue, ReferenceDefinition).items() if each.settlement in restated}
    daily = of_kind(catalogue, DailyDefinition)
    return sorted(ticker for ticker in daily if (restated | twins).intersection(underlyings(catalogue, ticker)))


def _shared_assets(terms: Terms, other: Terms) -> list[str]:
    if terms.span.end <= other.span.start or other.span.end <= terms.span.start:
        return []
    pairs = {other.definition.pair(asset) for asset, each in other.assets.items() if each.supply}
    return [asset for asset, each in terms.assets.items() if each.supply and terms.definition.pair(asset) in pairs]


def _restatement(day: _Day, correction: Correction, signature: Signature) -> Restate:
    ticker, last = day.last.terms.ticker, Settlement.from_evidence(day.last).fields()
    base = day.last if correction.from_revision is None else day.revisions.get(correction.from_revision)
    if base is None:
        raise InputError(f"{ticker} has no revision {correction.from_revision} of {last['date']}")
    excluded = {venue.lower() for venue in correction.excluded_venues}
    if unknown := excluded - set(base.terms.definition.venues):
        raise InputError(f"{min(unknown)} is not one of {ticker}'s venues: {', '.join(base.terms.definition.venues)}")

    evidence = _with_trades(base, correction.trades) if correction.trades is not None else base
    is_recalculated = correction.trades is not None or excluded
    terms = evidence.terms.model_dump() | signature._asdict()
    terms |= {
        "revision": 1 if day.is_held else max(day.revisions) + 1,
        "held": day.is_held,
        "release": RELEASE,
        "excluded_venues": sorted(excluded | set(base.terms.excluded_venues)),
        "stated_level": correction.level or (None if is_recalculated else base.terms.stated_level),
    }
    evidence = Evidence.model_validate({"terms": terms, "trades": evidence.trades})
    settlement = Settlement.from_evidence(evidence)
    if settlement.level is None:
        lacking = ", ".join(settlement.unpriced)
        raise InputError(f"that leaves no price for {lacking} in {ticker}; state a level with --level")
    try:
        settlement.require_valid()
    except ValueError as error:
        raise InputError(f"{ticker} cannot be restated so: {error}") from None
    where = "and is held back" if day.is_held else f"in revision {last['revision']}"
    logger.info("%s of %s stands at %s, %s", ticker, last["date"], last["level"], where)
    return Restate(index=ticker, evidence=evidence, **signature._asdict())


def _doubt(stated: Evidence, last: Evidence) -> str | None:
    """The day's own level may be the very thing that is wrong, so it is enough to be near that of the day before."""
    terms, members = stated.terms, [each for each in stated.terms.assets.values() if each.supply]
    level = terms.stated_level or 0
    values = [(each.supply or 0) * (each.previous_price or 0) for each in members]
    unstated = stated.model_copy(update={"terms": terms.model_copy(update={"stated_level": None})})
    known = {
        "its present level": Settlement.from_evidence(last).level,
        "the level from its trades": Settlement.from_evidence(unstated).level,
        "its level at the previous settlement's prices": sum(values) / terms.divisor if all(values) else None,
    }
    limit = _PLAUSIBLE_FACTOR if len(members) == 1 or terms.scale else _PLAUSIBLE_FACTOR_UNANCHORED
    ratios = {name: level / each for name, each in known.items() if each}
    if not ratios or any(1 / limit <= ratio <= limit for ratio in ratios.values()):
        return None
    name, ratio = next(iter(ratios.items()))
    return f"{format_figure(level)} for {terms.ticker} is {ratio:.3g} times {name}, {level / ratio:.8g}"


def _window_trades(terms: Terms, packed: Iterable[bytes]) -> _Trades:
    found: _Trades = {}
    asset_of = {terms.definition.pair(asset): asset for asset in terms.assets}
    for event in (event for chunk in packed for event in unpack(chunk)):
        if isinstance(event, Trade) and event.symbol in asset_of and terms.span.holds(event.time_ns):
            execution = Execution(event.time_ns, event.price, event.size, event.id)
            found.setdefault(asset_of[event.symbol], {}).setdefault(event.venue, []).append(execution)
    return found


def _with_trades(base: Evidence, packed: Iterable[bytes]) -> Evidence:
    terms = base.terms
    if not (corrected := _window_trades(terms, packed)):
        raise InputError(
            f"none of the corrected trades is of {terms.ticker}'s assets and within the window of {terms.day}"
        )
    if unknown := {venue for by_venue in corrected.values() for venue in by_venue} - set(terms.definition.venues):
        raise InputError(f"the corrected trades name {min(unknown)}, which is not one of {terms.ticker}'s venues")
    trades, assets = dict(base.trades), dict(terms.assets)
    for asset, by_venue in corrected.items():
        for venue, executions in by_venue.items():
            before = len(trades.get(asset, {}).get(venue, []))
            logger.info("%s %s: %d trades replace the window's %d", venue, asset, len(executions), before)
        trades[asset] = trades.get(asset, {}) | by_venue
        incomplete = {venue: cause for venue, cause in assets[asset].incomplete.items() if venue not in by_venue}
        assets[asset] = assets[asset].model_copy(update={"incomplete": incomplete})
    return Evidence.model_construct(terms=terms.model_copy(update={"assets": assets}), trades=trades)
