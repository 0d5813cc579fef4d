"""What subscribers are told of administrators' decisions and of changed definitions."""

from collections.abc import Iterable

from indexwire_engine.calculation.commands import Define, Halt, Rescale, Resume
from indexwire_engine.common.numbers import format_figure
from indexwire_engine.common.times import format_second
from indexwire_engine.definitions.base import Definition
from indexwire_engine.definitions.catalogue import Catalogue
from indexwire_engine.definitions.crypto import SettlementDefinition
from indexwire_engine.indices.output import Publication
from indexwire_engine.model.messages import NoticeKind


def announce_switch(publication: Publication, command: Halt | Resume) -> None:
    """Call it before the command is obeyed. Resuming an index that is not halted is no news."""
    ticker, signature = command.index, {"by": command.by, "why": command.why}
    if isinstance(command, Halt):
        publication.notice(ticker, NoticeKind.HALT, None, f"{ticker} is halted: {command.why}", signature)
    elif publication.series(ticker).halt:
        publication.notice(ticker, NoticeKind.RESUMPTION, None, f"{ticker} is resumed: {command.why}", signature)


def announce_anchor(publication: Publication, command: Rescale, catalogue: Catalogue) -> None:
    """To the index and to those that settle it, whose levels are rescaled too."""
    twins = [
        t for t, each in catalogue.items() if isinstance(each, SettlementDefinition) and each.twin == command.index
    ]
    level, at = format_figure(command.level), format_second(command.second)
    details = {"at": at, "level": level, "was": format_figure(command.was), "by": command.by, "why": command.why}
    for ticker in (command.index, *sorted(twins)):
        text = f"{ticker} is rescaled, and goes on as if it had stood at {level} at {at}: {command.why}"
        publication.notice(ticker, NoticeKind.ANCHOR, None, text, details)


def announce_definitions(
    publication: Publication, command: Define, changed: Iterable[str], before: Catalogue, after: Catalogue
) -> None:
    """An index's first definition is no news: nobody has followed it yet."""
    signature = command.model_dump(include={"by", "why"})
    for ticker in changed:
        if ticker not in after:
            text = f"{ticker} has ended: it is no longer defined."
            publication.notice(ticker, NoticeKind.ENDED, None, text, signature)
        elif ticker in before:
            changes = changed_fields(before[ticker], after[ticker])
            text = f"The definition of {ticker} has changed in {', '.join(changes)}."
            publication.notice(ticker, NoticeKind.DEFINITION, None, text, {"changes": changes} | signature)
        elif publication.has_given_notice(ticker):
            publication.notice(ticker, NoticeKind.BROUGHT_BACK, None, f"{ticker} is defined again.", signature)


def changed_fields(before: Definition, after: Definition) -> dict[str, dict[str, object]]:
    was, now = before.model_dump(mode="json"), after.model_dump(mode="json")
    names = sorted(name for name in was | now if was.get(name) != now.get(name))
    return {name: {"was": was.get(name), "now": now.get(name)} for name in names}
