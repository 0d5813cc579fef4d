"""Commands that prove published numbers from the log."""

import asyncio
from dataclasses import asdict
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal
from zoneinfo import ZoneInfo

import typer

from indexwire.cli.options import Index, Json, command, parse_day, parse_day_or_second
from indexwire_engine.common.errors import InputError
from indexwire_engine.common.times import format_second
from indexwire_engine.model.messages import Message

if TYPE_CHECKING:
    from indexwire.settings import Settings
    from indexwire_engine.audit.decisions import Decision
    from indexwire_engine.audit.verify import Verdict

_PANEL = "Audit"
_MAX_NAMED = 100


@command(_PANEL)
def explain(
    settings: "Settings",
    index: Index,
    at: Annotated[str, typer.Option(metavar="TIME", help="A tick's time, or the date of a settlement or close.")],
    revision: Annotated[int | None, typer.Option(help="An earlier revision of a settlement or close.")] = None,
    as_json: Json = False,
) -> None:
    """Show the inputs behind one number, enough to redo it by hand."""
    from indexwire.cli.tables import print_line, show

    explained = asyncio.run(_explain(settings, index, parse_day_or_second("--at", at), revision))
    show(explained, as_json=as_json)
    if "release" in explained and not as_json:
        print_line(f"Release {explained['release']} calculated this, so it is shown as it was published.", "yellow")


async def _explain(settings: "Settings", typed: str, at: date | int, revision: int | None) -> Message:
    from indexwire.service.administration import find_index
    from indexwire.service.storage import opened_log
    from indexwire_engine.audit.explain import explain_close, explain_second, explain_settlement
    from indexwire_engine.definitions.crypto import ReferenceDefinition, SettlementDefinition

    async with opened_log(settings) as log:
        ticker, definition = await find_index(log, typed)
        if isinstance(at, date) and not isinstance(definition, ReferenceDefinition | SettlementDefinition):
            return await explain_close(log, ticker, at, revision)
        if definition.kind == "private_capital":
            raise InputError(f"{ticker} has a level for each quarter: give --at its last day, such as 2025-06-30")
        if not isinstance(definition, SettlementDefinition):
            if isinstance(at, date) or revision is not None:
                raise InputError(
                    f"{ticker} ticks every second: give --at a time such as 2026-03-09T19:50:01Z, and no revision"
                )
            return await explain_second(log, ticker, at)
        if isinstance(at, date):
            return await explain_settlement(log, ticker, at, revision)
        start, end = definition.window(definition.next_day(at))
        if start <= at < end and revision is None:
            return await explain_second(log, ticker, at)
        # The final of a window that ends near midnight comes on the next day.
        just_ended = definition.next_day(at - definition.final_after_seconds - 1)
        day = min(just_ended, datetime.fromtimestamp(at, ZoneInfo(definition.zone)).date())
        return await explain_settlement(log, ticker, day, revision)


@command(_PANEL)
def decisions(
    settings: "Settings",
    index: Annotated[list[str] | None, typer.Argument(metavar="[INDEX]...", help="Only those that name one.")] = None,
    kind: Annotated[
        Literal["halt", "resume", "restate", "anchor", "load", "define"] | None,
        typer.Option(help="Only halt, resume, restate, anchor, load or define."),
    ] = None,
    first: Annotated[str | None, typer.Option("--from", metavar="YYYY-MM-DD", help="The first day, in UTC.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="YYYY-MM-DD", help="The last.")] = None,
    as_json: Json = False,
) -> None:
    """List every halt, resumption, restatement, anchor, load and change of definitions: when, who and why."""
    from indexwire.cli.tables import print_json, print_line, print_table

    start, end = parse_day("--from", first) if first else date.min, parse_day("--to", last) if last else date.max
    found, names = asyncio.run(_decisions(settings)), {each.upper() for each in index or ()}
    if unknown := names - {ticker.upper() for each in found for ticker in each.indices}:
        raise InputError(f"this log has never had an index {min(unknown)}")
    found = [
        each
        for each in found
        if kind in (None, each.kind)
        and start.isoformat() <= each.time[:10] <= end.isoformat()
        and (not names or names.intersection(map(str.upper, each.indices)))
    ]
    if as_json:
        for each in found:
            print_json(each._asdict())
    elif found:
        rows = [(each.time, each.kind, each.by, each.what, each.why) for each in found]
        print_table(("when", "decision", "who", "what", "why"), rows, 5)
    else:
        print_line("There is no such decision.")


async def _decisions(settings: "Settings") -> "list[Decision]":
    from indexwire.service.storage import opened_log
    from indexwire_engine.audit.decisions import decisions as logged_decisions

    async with opened_log(settings) as log:
        return await logged_decisions(log)


@command(_PANEL)
def verify(
    settings: "Settings",
    file: Annotated[Path | None, typer.Argument(help="Downloaded evidence, or a signed end-of-day file.")] = None,
    public_key: Annotated[Path | None, typer.Option(metavar="FILE", help="Require this key's signature.")] = None,
    as_json: Json = False,
) -> None:
    """Recalculate the log, or one file of evidence, and compare with what was published. Exits 1 if they differ."""
    from indexwire.cli.tables import print_json, print_line

    if file:
        from indexwire.cli.proof import verify_file

        raise typer.Exit(0 if verify_file(file, public_key, as_json=as_json) else 1)
    if public_key:
        raise InputError("--public-key checks a downloaded file: name one, as in `indexwire verify FILE`")
    verdict = asyncio.run(_verify(settings))
    if not (verdict.last_second or verdict.settlements or verdict.difference_count or verdict.earlier):
        raise InputError("there is nothing to verify: this log holds no calculated second")
    covered = [format_second(second) if second else None for second in (verdict.first_second, verdict.last_second)]
    earlier = [
        {"release": release, "after": format_second(after) if after else None, "until": format_second(until)}
        for release, after, until in verdict.earlier
    ]
    if as_json:
        print_json(asdict(verdict) | {"first_second": covered[0], "last_second": covered[1], "earlier": earlier})
    else:
        for difference in verdict.differences:
            print_line(difference)
        for first, last in verdict.lost:
            print_line(f"Market data from {first} to {last} was lost before it was calculated.")
        for each in earlier:
            since = f"after {each['after']} and " if each["after"] else ""
            print_line(f"Not checked: the messages {since}up to {each['until']}, which need release {each['release']}.")
        for key, release in list(verdict.unchecked.items())[:_MAX_NAMED]:
            print_line(f"Not checked: settlement {key}, which needs release {release}.")
        if (more := len(verdict.unchecked) - _MAX_NAMED) > 0:
            print_line(f"Not checked: {more:,} more such settlements, which --json names.")
        span = f" from {covered[0]} to {covered[1]}" if verdict.last_second else ""
        outcome = f"{verdict.difference_count:,} DIFFER" if verdict.difference_count else "no differences"
        print_line(
            f"Recalculated {verdict.messages:,} messages{span}, "
            f"and {verdict.settlements:,} settlements from their evidence: {outcome}."
        )
    if verdict.difference_count:
        raise typer.Exit(1)


async def _verify(settings: "Settings") -> "Verdict":
    from indexwire.cli.tables import progress_bar
    from indexwire.service.storage import opened_log
    from indexwire_engine.audit.verify import verify as verify_log

    async with opened_log(settings) as log:
        with progress_bar("Recalculating") as on_progress:
            return await verify_log(log, on_progress)
