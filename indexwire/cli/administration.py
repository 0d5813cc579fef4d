"""Commands that write to the control topic."""

import asyncio
import getpass
import logging
import os
import sys
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from indexwire.cli.options import Index, Strict, command, parse_day, parse_day_or_second
from indexwire_engine.common.errors import InputError
from indexwire_engine.log import Log

if TYPE_CHECKING:
    from indexwire.service.administration import Signature
    from indexwire.settings import Settings
    from indexwire_engine.calculation.commands import Command, Halt, Resume

logger = logging.getLogger(__name__)

_PANEL = "Administration"

_Indices = Annotated[list[str], typer.Argument(metavar="INDEX...", help="The indices' tickers.")]
_Why = Annotated[str, typer.Option("--why", "--reason", help="The reason, which is logged and published.")]
_By = Annotated[str | None, typer.Option("--by", "--who", help="Who decides; your login name by default.")]


class _Prepared(NamedTuple):
    commands: Sequence["Command"]
    report: Callable[[], None] = lambda: None  # Called once they are logged: printing can end the process.


@command(_PANEL)
def load(
    settings: "Settings",
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The data folder to load.")],
    rebuild: Annotated[
        list[str] | None, typer.Option(metavar="INDEX", help="Start this daily index again from the folder's history.")
    ] = None,
    strict: Strict = False,
    why: Annotated[str | None, typer.Option("--why", "--reason", help="The reason, which is logged.")] = None,
    by: _By = None,
) -> None:
    """Check a data folder and write it to the log, whole or not at all."""
    from indexwire.checks.contents import describe
    from indexwire.inputs import load_command, read_catalogue, read_data, with_simulated_weights
    from indexwire.service.administration import check_placement
    from indexwire.service.loading import checked, reviewed
    from indexwire_engine.audit.reading import logged_catalogue
    from indexwire_engine.calculation.offline import define
    from indexwire_engine.definitions.catalogue import with_inputs
    from indexwire_engine.definitions.resolve import find_ticker

    own, shipped = read_catalogue(settings.indices), read_catalogue()
    if settings.simulated:
        own, shipped = with_simulated_weights(own), with_simulated_weights(shipped)

    async def prepare(log: Log) -> _Prepared:
        logged = await logged_catalogue(log)
        catalogue = {**own, **logged}
        for ticker, definition in own.items():
            if definition not in (shipped.get(ticker), catalogue[ticker]):
                raise InputError(
                    f"{ticker} differs from its definition in the log; restart the calculator to change it"
                )
        data = read_data(folder, settings.files, catalogue, strict=strict)
        # Data counts only for the indices that are defined when it arrives.
        new = with_inputs(catalogue, [ticker for ticker in own if ticker not in logged])
        loading = load_command(data, [find_ticker(catalogue, each) for each in rebuild or []])
        loading = await checked(log, await reviewed(log, catalogue, loading), refuse=True)
        definitions = [define(new, partial=True)] if new else []
        for each in definitions:
            await check_placement(log, each)
        who = by or _login_name()
        commands: list[Command] = [*(each.signed(who, why) for each in definitions), loading.signed(who, why)]
        return _Prepared(commands, lambda: print(f"{folder}: {describe(data)}."))

    _decide(settings, prepare, create=True)


@command(_PANEL)
def halt(settings: "Settings", index: _Indices, why: _Why, by: _By = None) -> None:
    """Freeze indices: ticks repeat the last level as halted, and a settlement is held back."""
    from indexwire_engine.calculation.commands import Halt

    _switch(settings, Halt, index, why, by)


@command(_PANEL)
def resume(settings: "Settings", index: _Indices, why: _Why, by: _By = None) -> None:
    """End a halt."""
    from indexwire_engine.calculation.commands import Resume

    _switch(settings, Resume, index, why, by)


@command(_PANEL)
def restate(
    settings: "Settings",
    index: _Indices,
    date: Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="The settlement's day.")],
    why: _Why,
    by: _By = None,
    trades: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The whole window's trades, for each pair to correct.")
    ] = None,
    exclude_venue: Annotated[
        list[str] | None, typer.Option(metavar="VENUE", help="Leave this venue out; may be repeated.")
    ] = None,
    exclude_trade: Annotated[
        list[str] | None,
        typer.Option(metavar="VENUE:ID", help="Strike out this trade, or VENUE/ASSET:ID; may be repeated."),
    ] = None,
    late_trades: Annotated[
        bool, typer.Option("--late-trades", help="Add the window's trades that reached the log after the final.")
    ] = False,
    level: Annotated[float | None, typer.Option("--level", "--value", help="State the level outright.")] = None,
    from_revision: Annotated[int | None, typer.Option(help="Start from this revision, not the last.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the result and log nothing.")] = False,
    with_affected: Annotated[
        bool,
        typer.Option(
            "--with-affected/--alone", help="Also restate the others that settled on the asset (the default), or not."
        ),
    ] = True,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Confirm a stated level that looks implausible.")] = False,
) -> None:
    """Publish a new revision of a settlement. Earlier ones stay readable. A held final is corrected in place."""
    from indexwire.cli.tables import show
    from indexwire.service.restating import Correction, restatements
    from indexwire_engine.audit.reading import simulation_label
    from indexwire_engine.calculation.commands import Together
    from indexwire_engine.indices.crypto.settlement.evidence import Settlement
    from indexwire_engine.model.events import is_amount
    from indexwire_feeds.files.events.reader import read_events

    if not (trades or exclude_venue or exclude_trade or late_trades) and level is None and from_revision is None:
        raise InputError(
            "say what changes: --exclude-trade VENUE:ID, --exclude-venue VENUE, --late-trades, --trades FILE, "
            "--level LEVEL or --from-revision N"
        )
    if level is not None and len(index) > 1:
        raise InputError("--level states one index's level; name one index")
    if level is not None and not is_amount(level):
        raise InputError("--level must be above zero, and in the range of a price")
    day, signature = parse_day("--date", date), _signature(by, why)
    corrected = list(read_events(trades, settings.files)) if trades else None
    correction = Correction(corrected, exclude_venue or (), level, from_revision, exclude_trade or (), late_trades)

    async def prepare(log: Log) -> _Prepared:
        plan = await restatements(log, index, day, correction, signature, with_affected=with_affected)
        if plan.doubt and dry_run:
            logger.warning("%s, and will need to be confirmed", plan.doubt)
        elif plan.doubt and not yes:
            _confirm(plan.doubt)
        label = await simulation_label(log)

        def report() -> None:
            if dry_run:
                print("A dry run: this is what would be published.")
            for each in plan.commands:
                terms, fields = each.evidence.terms, Settlement.from_evidence(each.evidence).fields()
                show({"type": "settlement", "index": each.index, "stage": terms.stage} | fields | label, as_json=False)
                if terms.held:
                    print(f"{each.index} is still halted. This goes out as its final when it is resumed.")
            if plan.following:
                print(f"Closes that are open to revision follow by themselves: {', '.join(plan.following)}.")

        for warning in plan.warnings:
            logger.warning("%s", warning)
        logged = [Together(commands=plan.commands)] if plan.commands[1:] else plan.commands
        return _Prepared([] if dry_run else logged, report)

    _decide(settings, prepare)


@command(_PANEL)
def anchor(
    settings: "Settings",
    index: Index,
    level: Annotated[float, typer.Option(help="The known level.")],
    at: Annotated[str, typer.Option(metavar="TIME", help="A past tick's time, or a settlement's date.")],
    why: _Why,
    by: _By = None,
) -> None:
    """Rescale a crypto index and its twin from now on, as if it had stood at a known level at a past time."""
    from indexwire.service.administration import anchoring

    moment, signature = parse_day_or_second("--at", at), _signature(by, why)

    async def prepare(log: Log) -> _Prepared:
        rescale = await anchoring(log, index, moment, level, signature)
        text = (
            f"It stood at {rescale.was:.12g} then. {rescale.index} and its twin go on as if it had been {level:.12g}."
        )
        return _Prepared([rescale], lambda: print(text))

    _decide(settings, prepare)


def _switch(settings: "Settings", kind: "type[Halt | Resume]", typed: list[str], why: str, by: str | None) -> None:
    from indexwire.service.administration import switches

    async def prepare(log: Log) -> _Prepared:
        return _Prepared(await switches(log, kind, typed, _signature(by, why)))

    _decide(settings, prepare)


def _signature(by: str | None, why: str) -> "Signature":
    from indexwire.service.administration import Signature

    return Signature(by or _login_name(), why)


def _login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return f"user {os.getuid()}"


def _confirm(doubt: str) -> None:
    if sys.stdin.isatty():  # Typer's own prompt writes to standard output too, which may be a pipe.
        print(f"{doubt}. Publish it? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() in ("y", "yes"):
            return
    raise InputError(f"{doubt}. Nothing is logged; add --yes if that is meant")


def _decide(settings: "Settings", prepare: Callable[[Log], Awaitable[_Prepared]], *, create: bool = False) -> None:
    from pydantic import ValidationError

    from indexwire.service.administration import submit
    from indexwire.service.storage import opened_log
    from indexwire_engine.common.validation import first_cause

    async def decide() -> tuple[_Prepared, bool]:
        async with opened_log(settings, create=create) as log:
            try:
                prepared = await prepare(log)
            except ValidationError as error:
                raise InputError(first_cause(error)) from None
            return prepared, bool(prepared.commands) and await submit(log, prepared.commands)

    prepared, is_in_force = asyncio.run(decide())
    prepared.report()
    if not prepared.commands:
        print("Nothing was logged.")
    elif is_in_force:
        print("Logged, and in force.")
    else:
        print("Logged. No calculator has answered; it takes effect when one runs.")
