"""Every decision in a log: when it was made, by whom, and why."""

from collections.abc import Iterable
from contextlib import aclosing
from typing import NamedTuple

from indexwire_engine.audit.commands import all_command_offsets, dated_commands_newest_first
from indexwire_engine.audit.reading import published_revisions
from indexwire_engine.calculation.commands import Command, Define, Halt, Load, Rescale, Restate, Resume
from indexwire_engine.common.numbers import format_figure
from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.times import format_second
from indexwire_engine.definitions.catalogue import Catalogue
from indexwire_engine.indices.crypto.settlement.evidence import Settlement
from indexwire_engine.log import Log
from indexwire_engine.runtime.breaks import WHY_HALTED, logged_breaks
from indexwire_engine.runtime.checkpoints import shards_of

_NAMED_INDICES = 5
_TABLES = ("actions", "holdings", "volumes", "disruptions", "funds")


class Decision(NamedTuple):
    time: str  # When it was logged.
    kind: str
    indices: list[str]
    by: str | None  # Release 0.1.0 logged neither for loads and definitions.
    why: str | None
    what: str


async def decisions(log: Log) -> list[Decision]:
    """Oldest first."""
    found: list[tuple[str, Decision | Define]] = []
    async with aclosing(dated_commands_newest_first(log, await all_command_offsets(log))) as commands:
        async for second, command in commands:
            time = format_second(second)
            if each := command if isinstance(command, Define) else await _described(log, time, command):
                found.append((time, each))
    listed = []
    catalogue: Catalogue = {}
    for time, each in reversed(found):
        if isinstance(each, Define):
            before, catalogue = catalogue, {**each.definitions, **catalogue} if each.partial else each.definitions
            each = _redefinition(time, each, before, catalogue)
        listed.append(each)
    for shard in shards_of(log):
        listed += [
            Decision(format_second(each.second), "halt", [], "indexwire", WHY_HALTED, f"all of shard {shard.number}")
            for each in await logged_breaks(log, shard)
            if each.halted
        ]
    return sorted(listed, key=lambda decision: decision.time)


async def _described(log: Log, time: str, command: Command) -> Decision | None:
    match command:
        case Load():
            return Decision(time, "load", command.rebuild, command.by, command.why, _contents(command))
        case Halt() | Resume():
            what = command.index
        case Rescale():
            level, was = format_figure(command.level), format_figure(command.was)
            what = f"{command.index} to {level}, from {was} at {format_second(command.second)}"
        case Restate():
            what = await _restatement(log, command)
        case _:
            return None
    return Decision(time, command.type, [command.index], command.by, command.why, what)


async def _restatement(log: Log, command: Restate) -> str:
    terms = command.evidence.terms
    if terms.release == RELEASE:
        level = Settlement.from_evidence(command.evidence).fields()["level"]
    else:  # Only its message tells what that release made of it, and one that was refused or replaced has none.
        message = (await published_revisions(log, command.index, terms.day)).get(terms.revision, {})
        level = message.get("level") if (message.get("by"), message.get("why")) == (terms.by, terms.why) else None
    subject = f"{command.index} of {terms.day}" + (f" to {level}" if level else "")
    remarks = [
        "corrected while held" if terms.held else "",
        "stated" if terms.stated_level is not None else "",
        f"without {', '.join(terms.excluded_venues)}" if terms.excluded_venues else "",
    ]
    return ", ".join(filter(None, [subject, f"revision {terms.revision}", *remarks]))


def _contents(load: Load) -> str:
    series = {"closes": load.prices, "rates": load.rates, "interest rates": load.interest}
    counts = {name: sum(len(each.days) for each in table.values()) for name, table in series.items()}
    counts |= {name: len(getattr(load, name)) for name in _TABLES}
    counts["candidates"] = sum(len(each.symbols) for each in load.candidates.values())
    contents = ", ".join(f"{name}: {count:,}" for name, count in counts.items() if count) or "no rows"
    return contents + (f"; rebuilds {_named(load.rebuild)}" if load.rebuild else "")


def _redefinition(time: str, command: Define, before: Catalogue, after: Catalogue) -> Decision:
    groups = {
        "adds": after.keys() - before.keys(),
        "changes": {ticker for ticker in after.keys() & before.keys() if after[ticker] != before[ticker]},
        "removes": before.keys() - after.keys(),
    }
    what = "; ".join(f"{verb} {_named(tickers)}" for verb, tickers in groups.items() if tickers) or "changes no index"
    return Decision(time, "define", sorted(set().union(*groups.values())), command.by, command.why, what)


def _named(tickers: Iterable[str]) -> str:
    names = sorted(tickers)
    more = len(names) - _NAMED_INDICES
    return ", ".join(names[:_NAMED_INDICES]) + (f" and {more:,} more" if more > 0 else "")
