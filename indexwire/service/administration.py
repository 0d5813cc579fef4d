"""An administrator's decisions: checked against the log, written to its control topic, and awaited."""

import asyncio
import logging
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from indexwire.service.loading import log_load
from indexwire_engine.audit.explain import explain_second, explain_settlement
from indexwire_engine.audit.reading import last_listings, logged_catalogue, revisions
from indexwire_engine.audit.recalculation import logged_placement
from indexwire_engine.calculation.commands import Command, Define, Halt, Load, Rescale, Resume
from indexwire_engine.calculation.control import encode_command
from indexwire_engine.calculation.shards import place
from indexwire_engine.common.errors import InputError
from indexwire_engine.common.numbers import format_figure
from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.definitions.base import Definition
from indexwire_engine.definitions.crypto import ReferenceDefinition, SettlementDefinition
from indexwire_engine.definitions.resolve import find_ticker
from indexwire_engine.formats.records import Partition, Topic
from indexwire_engine.indices.crypto.settlement.evidence import Settlement
from indexwire_engine.log import Log
from indexwire_engine.log.reading import first_record, records_of
from indexwire_engine.runtime.checkpoints import last_checkpoint, shards_of

logger = logging.getLogger(__name__)

_CONFIRM_SECONDS = 10


class Signature(NamedTuple):
    by: str
    why: str


async def check_placement(log: Log, command: Define) -> None:
    """Raises InputError if the calculators would refuse these definitions for joining two shards."""
    try:
        place(command.definitions, await logged_placement(log), len(shards_of(log)))
    except ValueError as error:
        raise InputError(str(error)) from None


async def find_index(log: Log, typed: str) -> tuple[str, Definition]:
    catalogue = await logged_catalogue(log)
    if not catalogue:
        raise InputError("no calculator has run on this log yet")
    ticker = find_ticker(catalogue, typed)
    return ticker, catalogue[ticker]


async def submit(log: Log, commands: Sequence[Command]) -> bool:
    """Log the commands, and say whether every shard read past them within a few seconds."""
    if len(commands) == 1 and isinstance(commands[0], Load):
        await log_load(log, commands[0], len({record.key async for record in records_of(log, Topic.CATALOGUE)}))
    else:
        await log.append([entry for command in commands for entry in encode_command(command)])
    control = Partition(Topic.CONTROL)
    last = await first_record(log, control, (await log.bounds(control)).end - 1)
    written_second = last.appended_ns // SECOND_NS if last else 0
    for _ in range(_CONFIRM_SECONDS * 2):
        published = min([(await last_checkpoint(log, shard)).published for shard in shards_of(log)])
        behind_seconds = written_second - published
        if not 0 <= behind_seconds <= _CONFIRM_SECONDS:
            return behind_seconds < 0
        await asyncio.sleep(0.5)
    return False


async def switches(log: Log, kind: type[Halt | Resume], typed: Sequence[str], signature: Signature) -> list[Command]:
    """Halts or resumptions. A doubtful one is only warned of, since an earlier decision may still be unread."""
    definitions = dict([await find_index(log, each) for each in typed])
    commands: list[Command] = [kind(index=ticker, **signature._asdict()) for ticker in definitions]
    halted = {ticker for ticker, listing in (await last_listings(log)).items() if listing.halt or listing.set_aside}
    for ticker, definition in definitions.items():
        if kind is Resume and ticker not in halted:
            logger.warning("%s is not listed as halted; halted now: %s", ticker, ", ".join(sorted(halted)) or "none")
        twin = definition.settlement if isinstance(definition, ReferenceDefinition) else None
        if kind is Halt and twin and twin not in {*definitions, *halted}:
            logger.warning("%s still settles: halt it too if %s's settlement should be held back", twin, ticker)
    return commands


async def anchoring(log: Log, typed: str, at: date | int, level: float, signature: Signature) -> Rescale:
    """`at` is a settlement's day, or a tick's second."""
    ticker, definition = await find_index(log, typed)
    twin, twin_definition = await find_index(
        log, definition.twin if isinstance(definition, SettlementDefinition) else ticker
    )
    if not isinstance(twin_definition, ReferenceDefinition) or twin_definition.asset:
        raise InputError(f"{ticker} cannot be anchored: only a crypto index of several assets can")
    if isinstance(definition, SettlementDefinition):
        if not isinstance(at, date):
            raise InputError(f"{ticker} is anchored at a day's settlement: give --at a date, such as 2026-03-09")
        second, was = await _level_from_prices(log, ticker, at)
    elif isinstance(at, date):
        raise InputError(f"{ticker} is anchored at a tick: give --at a time, or anchor its settlement index at a date")
    else:
        second, was = at, (await explain_second(log, ticker, at))["unrounded_level"]
    return Rescale(index=twin, second=second, level=level, was=float(was), **signature._asdict())


async def _level_from_prices(log: Log, ticker: str, day: date) -> tuple[int, str]:
    """Gives when it was struck, and its level. A stated price went through the divisor, but a stated level did not."""
    for evidence in reversed(await revisions(log, ticker, day)):
        terms = evidence.terms
        if terms.release == RELEASE:
            if level := Settlement(terms.model_copy(update={"stated_level": None}), evidence.prices()).level:
                return terms.struck, format_figure(level)
        elif terms.revision and terms.stated_level is None:
            return terms.struck, (await explain_settlement(log, ticker, day, terms.revision))["unrounded_level"]
    raise InputError(f"{ticker} has no final settlement of {day} that was calculated from prices")
