"""A correction to a day's settlements: which it bears on, what it makes of each, and whether it is plausible."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import aclosing
from datetime import date
from math import isclose
from typing import NamedTuple

from indexwire.service.administration import Signature, find_index
from indexwire.service.drafts import Draft, overlap
from indexwire.service.late_trades import logged_windows
from indexwire_engine.audit.commands import all_command_offsets, dated_commands_newest_first
from indexwire_engine.audit.held import held_finals
from indexwire_engine.audit.reading import (
    Listing,
    last_listings,
    logged_catalogue,
    published_revisions,
    revisions_by_index,
)
from indexwire_engine.calculation.commands import Restate
from indexwire_engine.common.errors import InputError
from indexwire_engine.common.numbers import format_figure
from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.times import ONE_DAY
from indexwire_engine.definitions.catalogue import Catalogue, of_kind, underlyings
from indexwire_engine.definitions.crypto import ReferenceDefinition, SettlementDefinition
from indexwire_engine.definitions.daily import DailyDefinition
from indexwire_engine.formats.packed import unpack
from indexwire_engine.indices.crypto.settlement.evidence import Settlement
from indexwire_engine.indices.crypto.settlement.tally import Execution
from indexwire_engine.log import Log
from indexwire_engine.model.events import NO_ID, Trade, trade_id
from indexwire_engine.model.messages import Message
from indexwire_engine.runtime.checkpoints import last_checkpoint, shards_of

logger = logging.getLogger(__name__)

# How many times higher or lower a stated level may be. Until an index of several assets is anchored its scale is our
# own, so that the official level may be far off; a slipped decimal point is further still.
_PLAUSIBLE_FACTOR = 1.5
_PLAUSIBLE_FACTOR_UNANCHORED = 5

_Listings = Mapping[str, Listing]


class Correction(NamedTuple):
    trades: Sequence[bytes] | None = None  # Packed. They replace the window's trades of each pair that they cover.
    excluded_venues: Sequence[str] = ()
    level: float | None = None
    from_revision: int | None = None
    excluded_trades: Sequence[str] = ()  # Each is VENUE:ID or VENUE/ASSET:ID.
    late_trades: bool = False

    @property
    def is_of_trades(self) -> bool:
        return bool(self.trades is not None or self.excluded_venues or self.excluded_trades or self.late_trades)


class Restatements(NamedTuple):
    commands: list[Restate]  # Those of the named indices come first.
    warnings: list[str]
    following: list[str]  # Daily indices that are revised by themselves.
    doubt: str | None  # Why a stated level needs to be confirmed.


async def restatements(
    log: Log, typed: Sequence[str], day: date, correction: Correction, signature: Signature, *, with_affected: bool
) -> Restatements:
    """Raises InputError if there is nothing to restate, or the correction leaves an index without a level.

    A correction is of the named indices' pairs and windows. Another index takes it for those pairs only, and so has
    nothing to pass on: any index with its window overlaps the named one too.
    """
    published_until = min([(await last_checkpoint(log, shard)).published for shard in shards_of(log)])
    listings, catalogue = await last_listings(log), await logged_catalogue(log)
    drafts = await _drafts(log, listings, of_kind(catalogue, SettlementDefinition), day)
    named = []
    for ticker, definition in dict([await find_index(log, each) for each in typed]).items():
        if not isinstance(definition, SettlementDefinition):
            raise InputError(f"{ticker} is not a settlement index; ticks are not restated")
        if ticker not in drafts:
            raise InputError(f"{ticker} has no final settlement of {day} to restate")
        named.append(drafts.pop(ticker))
    others = [*drafts.values()]
    for near in (day - ONE_DAY, day + ONE_DAY):  # In another zone, the same hour may have another date.
        others += (await _drafts(log, listings, _overlapping(catalogue, near, named), near)).values()

    takers = named + [each for each in others if with_affected and any(map(each.shared, named))]
    await _refuse_if_unread(log, takers, published_until)
    warnings = await _correct(log, correction, named, takers)
    restated = [each for each in takers if each in named or each.changed()]
    standing = {each: await _standing(log, each) for each in restated}
    for draft in restated if with_affected else ():  # The list grows.
        for each in [each for each in others if each not in restated and _is_repriced(each, draft, standing[draft])]:
            restated.append(each)
            standing[each] = await _standing(log, each)
    commands = [_restatement(each, standing[each], signature, is_named=each in named) for each in restated]

    warnings += [text for each in restated for text in _remarks(each, correction)]
    left = {each.ticker for each in others for one in named if one.changed().intersection(each.shared(one))}
    if left and not with_affected:
        warnings.append(f"left as before, though settled on what is corrected: {', '.join(sorted(left))}")
    if coming := _unsettled(listings, catalogue, named, named + others, published_until):
        warnings.append(f"not yet final, and so not corrected: {', '.join(coming)}. Halt them, and repeat this")
    following = _following(catalogue, {each.ticker for each in restated})
    doubt = _doubt(named[0], correction.level, standing[named[0]]) if correction.level else None
    return Restatements(commands, warnings, following, doubt)


async def _drafts(
    log: Log, listings: _Listings, settling: Mapping[str, SettlementDefinition], day: date
) -> dict[str, Draft]:
    def asset(ticker: str) -> str | None:
        return getattr(listings[settling[ticker].twin].definition, "asset", None)

    found = await revisions_by_index(log, settling, day) if settling else {}
    drafts = {ticker: Draft({each.terms.revision: each for each in found[ticker]}, asset(ticker)) for ticker in found}
    halted = [ticker for ticker in settling if ticker not in found and listings[ticker].halt]
    for ticker, held in (await held_finals(log, halted, day)).items():
        drafts[ticker] = Draft({0: held.as_struck, 1: held.corrected or held.as_struck}, asset(ticker), is_held=True)
    return dict(sorted(drafts.items()))


def _overlapping(catalogue: Catalogue, day: date, named: list[Draft]) -> dict[str, SettlementDefinition]:
    settling = of_kind(catalogue, SettlementDefinition).items()
    return {ticker: each for ticker, each in settling if any(overlap(each.window(day), one.span) for one in named)}


async def _refuse_if_unread(log: Log, drafts: list[Draft], published_until: int) -> None:
    """Two corrections would claim one revision, and the second would reach only some of its indices."""
    by_key = {(each.ticker, each.terms.day): each for each in drafts}
    async with aclosing(dated_commands_newest_first(log, await all_command_offsets(log))) as commands:
        async for second, command in commands:
            if second < published_until:
                return
            if isinstance(command, Restate) and (
                draft := by_key.pop((command.index, command.evidence.terms.day), None)
            ):
                terms = command.evidence.terms
                if terms != draft.terms if draft.is_held else terms.revision > draft.terms.revision:
                    raise InputError(f"no calculator has yet read the last restatement of {draft.ticker}; let one run")


async def _correct(log: Log, correction: Correction, named: list[Draft], takers: list[Draft]) -> list[str]:
    """Changes the drafts, and gives a warning for each that cannot take its part."""
    warnings: list[str] = []
    if correction.from_revision is not None:
        warnings += _go_back(correction.from_revision, named, takers)
    if correction.trades is not None:
        for source in named:
            for (pair, venue), trades in _window_trades(source, correction.trades).items():
                for each in _sharing(source, pair, takers):
                    if venue in each.venues:
                        each.replace_trades(pair, venue, trades, source.span)
    if correction.late_trades:
        await _add_late_trades(log, named, takers)
    for typed in correction.excluded_trades:
        _exclude_trade(typed, named, takers)
    for source in named:
        for venue in map(str.lower, correction.excluded_venues):
            if venue not in source.venues:
                raise InputError(f"{venue} is not one of {source.ticker}'s venues: {', '.join(source.venues)}")
            for each in takers:
                for pair in each.shared(source):
                    each.exclude_venue(pair, venue)
        if correction.level or correction.is_of_trades:
            warnings += _state(source, correction.level, takers)
    return warnings


def _sharing(source: Draft, pair: str, takers: list[Draft]) -> list[Draft]:
    return [each for each in takers if pair in each.shared(source)]


def _go_back(revision: int, named: list[Draft], takers: list[Draft]) -> Iterator[str]:
    for source in named:
        if revision not in source.revisions:
            raise InputError(f"{source.ticker} has no revision {revision} of {source.terms.day}")
        source.go_back(revision)
    for source, each in ((source, each) for source in named for each in takers):
        if source.prices_alike(each):
            for pair in each.shared(source):
                before = each.parts[pair]
                each.adopt(pair, source.parts[pair])
                if each in named and each.parts[pair] != before:
                    raise InputError(
                        f"{source.ticker} and {each.ticker} differ on {pair} in revision {revision}; name one of them"
                    )
        elif each not in named and (pairs := sorted(source.changed().intersection(each.shared(source)))):
            yield _cannot_take(each, source, f"go back with it on {', '.join(pairs)}")


def _state(source: Draft, level: float | None, takers: list[Draft]) -> Iterator[str]:
    """With no level, that of the named index comes from its trades again."""
    if not (pair := source.own_pair):
        source.stated_level = level
        return
    for each in _sharing(source, pair, takers):
        if source.prices_alike(each):
            each.change(pair, stated_price=level)
        elif level:
            yield _cannot_take(each, source, f"take the stated price of {pair}")


def _cannot_take(draft: Draft, source: Draft, what: str) -> str:
    differs = "rules differ" if draft.span == source.span else "window differs"
    return f"{draft.ticker}'s {differs} from {source.ticker}'s, so it cannot {what}. Restate it too if it is wrong"


def _window_trades(draft: Draft, packed: Iterable[bytes]) -> dict[tuple[str, str], list[Execution]]:
    """By pair and venue."""
    found: dict[tuple[str, str], list[Execution]] = {}
    for event in (event for chunk in packed for event in unpack(chunk)):
        if isinstance(event, Trade) and event.symbol in draft.parts and draft.span.holds(event.time_ns):
            execution = Execution(event.time_ns, event.price, event.size, event.id)
            found.setdefault((event.symbol, event.venue), []).append(execution)
    if not found:
        raise InputError(
            f"none of the corrected trades is of {draft.ticker}'s assets and within the window of {draft.terms.day}"
        )
    if unknown := {venue for _, venue in found} - set(draft.venues):
        raise InputError(f"the corrected trades name {min(unknown)}, which is not one of {draft.ticker}'s venues")
    return found


async def _add_late_trades(log: Log, named: list[Draft], takers: list[Draft]) -> None:
    windows, before = await logged_windows(log, {each.span for each in takers}), [dict(each.parts) for each in takers]
    for each in takers:
        for pair in sorted({pair for source in named for pair in each.shared(source)}):
            each.add_late_trades(pair, windows[each.span])
    if before == [each.parts for each in takers]:
        tickers = ", ".join(each.ticker for each in named)
        raise InputError(f"the log holds no late trades that {tickers} of {named[0].terms.day} can take")


def _exclude_trade(typed: str, named: list[Draft], takers: list[Draft]) -> None:
    where, _, text = (each.strip() for each in typed.partition(":"))
    venue, _, asset = where.lower().partition("/")
    if not (venue and text):
        raise InputError(f"--exclude-trade {typed!r} is neither VENUE:ID nor VENUE/ASSET:ID")
    places = [(each, pair) for each in named for pair in each.parts if venue in each.venues]
    if not places:
        raise InputError(f"{venue} is not one of {named[0].ticker}'s venues: {', '.join(named[0].venues)}")
    if asset := asset.upper():
        exact = [(each, pair) for each, pair in places if pair == asset]
        places = exact or [(each, pair) for each, pair in places if each.assets[pair] == asset]
    found = [(each, pair) for each, pair in places if trade_id(text) in each.parts[pair].ids(venue)]
    if not found:
        fault = f"{where} has no trade {text} in the window of {', '.join(each.ticker for each in named)}"
        if any(NO_ID in each.parts[pair].ids(venue) for each, pair in places):
            fault += ". Trades without an id cannot be named: give the right ones with --trades, or use --exclude-venue"
        raise InputError(fault)
    if len(choices := sorted({f"{venue}/{pair}:{text}" for _, pair in found})) > 1:
        raise InputError(f"{typed} names trades of several assets; give one of {', '.join(choices)}")
    for source, pair in found:
        for each in _sharing(source, pair, takers):
            if each.span == source.span or trade_id(text) in each.parts[pair].ids(venue):
                each.exclude_trade(pair, venue, text)


async def _standing(log: Log, draft: Draft) -> Message:
    """Gives its last message. Today's rules may make another of an earlier release's evidence."""
    terms = draft.terms
    if terms.release == RELEASE:
        return Settlement.from_evidence(draft.last).fields()
    return (await published_revisions(log, draft.ticker, terms.day)).get(terms.revision, {})


def _is_repriced(other: Draft, draft: Draft, standing: Message) -> bool:
    """Whether today's rules alone give a restated index another price for an asset that the other shares."""
    if RELEASE in (draft.terms.release, other.terms.release) or draft.stated_level or not draft.prices_alike(other):
        return False
    prices, was = draft.evidence().prices(), standing.get("prices", {})
    assets = [asset for pair in draft.shared(other) if (asset := draft.assets[pair]) in was]
    return any(not isclose(prices[each].price or 0, float(was[each]["price"] or 0)) for each in assets)


def _restatement(draft: Draft, standing: Message, signature: Signature, *, is_named: bool) -> Restate:
    ticker, evidence = draft.ticker, draft.evidence(**signature._asdict())
    settlement = Settlement.from_evidence(evidence)
    if settlement.level is None:
        first = f"first state its level with `restate {ticker} --level`, or leave it as it is with --alone"
        advice = "state a level with --level" if is_named else first
        raise InputError(f"that leaves no price for {', '.join(settlement.unpriced)} in {ticker}; {advice}")
    try:
        settlement.require_valid()
    except ValueError as error:
        raise InputError(f"{ticker} cannot be restated so: {error}") from None
    where = "and is held back" if draft.is_held else f"in revision {draft.terms.revision}"
    logger.info("%s of %s stands at %s, %s", ticker, draft.terms.day, standing.get("level") or "no level", where)
    return Restate(index=ticker, evidence=evidence, **signature._asdict())


def _remarks(draft: Draft, correction: Correction) -> Iterator[str]:
    ticker, changed = draft.ticker, draft.changed()
    if draft.base.release != RELEASE:
        yield f"release {draft.base.release} calculated {ticker}; restating it applies today's rules to all its assets"
    if draft.stated_level and draft.stated_level != correction.level and changed and correction.from_revision is None:
        yield f"{ticker} keeps its stated level of {format_figure(draft.stated_level)}; name it to calculate it again"
    for pair in sorted(changed) if correction.is_of_trades else ():
        if (price := draft.parts[pair].terms.stated_price) and price != correction.level:
            yield f"{pair} keeps its stated price of {format_figure(price)} in {ticker}"


def _unsettled(
    listings: _Listings, catalogue: Catalogue, named: list[Draft], drafts: list[Draft], published_until: int
) -> list[str]:
    """The indices that may yet settle on what is corrected."""
    done, pairs = {(each.ticker, each.terms.day) for each in drafts}, {p for each in named for p in each.changed()}
    return [
        ticker
        for day in (named[0].terms.day + ONE_DAY * step for step in (-1, 0, 1))
        for ticker, each in _overlapping(catalogue, day, named).items()
        if (ticker, day) not in done
        and pairs.intersection(listings[each.twin].assets)
        and published_until <= each.window(day)[1] + each.final_after_seconds + each.max_wait_seconds
    ]


def _following(catalogue: Catalogue, restated: set[str]) -> list[str]:
    """A daily index that is built on a real-time one closes on that one's settlement."""
    twins = {ticker for ticker, each in of_kind(catalogue, ReferenceDefinition).items() if each.settlement in restated}
    daily = of_kind(catalogue, DailyDefinition)
    return sorted(ticker for ticker in daily if (restated | twins).intersection(underlyings(catalogue, ticker)))


def _doubt(draft: Draft, level: float, standing: Message) -> str | None:
    """The day's own level may be the very thing that is wrong, so it is enough to be near that of the day before."""
    terms, members = draft.terms, [each for each in draft.terms.assets.values() if each.supply]
    values = [(each.supply or 0) * (each.previous_price or 0) for each in members]
    unstated = draft.evidence(stated_level=None)
    if draft.own_pair:
        assets = {name: own.model_copy(update={"stated_price": None}) for name, own in unstated.terms.assets.items()}
        unstated = unstated.model_copy(update={"terms": unstated.terms.model_copy(update={"assets": assets})})
    known = {
        "its present level": float(standing.get("level") or 0),
        "the level from its trades": Settlement.from_evidence(unstated).level,
        "its level at the previous settlement's prices": sum(values) / terms.divisor if all(values) else None,
    }
    limit = _PLAUSIBLE_FACTOR if len(members) == 1 or terms.scale else _PLAUSIBLE_FACTOR_UNANCHORED
    ratios = {name: level / each for name, each in known.items() if each}
    if not ratios or any(1 / limit <= ratio <= limit for ratio in ratios.values()):
        return None
    name, ratio = next(iter(ratios.items()))
    return f"{format_figure(level)} for {terms.ticker} is {ratio:.3g} times {name}, {level / ratio:.8g}"
