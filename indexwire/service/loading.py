"""A data folder on its way into a running engine, where it must not change old days in silence."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from indexwire_engine.audit.corrections import LateRow, late_rows
from indexwire_engine.audit.selections import earlier_loads, with_selections
from indexwire_engine.calculation.commands import Load
from indexwire_engine.calculation.control import encode_command
from indexwire_engine.common.errors import InputError
from indexwire_engine.common.times import SECOND_NS, utc_day
from indexwire_engine.definitions.catalogue import Catalogue
from indexwire_engine.log import Log
from indexwire_engine.model.messages import MANY_INDICES
from indexwire_engine.runtime.checkpoints import last_checkpoint, shards_of

logger = logging.getLogger(__name__)

_MAX_NAMED = 20
_LEAD_SECONDS_PER_INDEX = 0.001
_RUNNING_WITHIN_SECONDS = 5


async def reviewed(log: Log, catalogue: Catalogue, load: Load) -> Load:
    """The load, with the reviews that can be made from it and from the loads before."""
    now = int(time.time())
    earlier = await earlier_loads(log, now)
    load, warnings = await asyncio.to_thread(with_selections, catalogue, load, earlier, utc_day(now))
    for text in warnings:
        logger.warning("%s", text)
    return load


async def checked(log: Log, load: Load, *, refuse: bool) -> Load:
    """The load, with a notice for each index that it leaves resting on an old row which it changes.

    With `refuse`, raises InputError if it rebuilds none of the indices that rest on such a row.
    """
    late, rebuilt = await late_rows(log, load, int(time.time())), set(load.rebuild)
    if refuse and (dropped := [row for row in late if rebuilt.isdisjoint(row.indices)]):
        raise InputError(_refusal(dropped, load.rebuild))
    causes = {ticker: row.text for row in reversed(late) for ticker in row.indices if ticker not in rebuilt}
    for ticker in sorted(causes)[:_MAX_NAMED]:
        logger.warning("%s needs `indexwire load --rebuild %s`: %s", ticker, ticker, causes[ticker])
    outdated = {ticker: f"a change came too late to be applied: {causes[ticker]}" for ticker in sorted(causes)}
    return load.model_copy(update={"outdated": outdated})


async def log_load(
    log: Log,
    load: Load,
    indices: int,
    is_wanted: Callable[[], Awaitable[bool]] | None = None,
    clock_ns: Callable[[], int] = time.time_ns,
) -> bool:
    """Log it, for an engine of so many indices. False if it was no longer wanted by the time that it could apply.

    Many indices take seconds to calculate again. So their calculators are shown the load first, and work it out between
    their ticks. It applies when its commit record follows.
    """
    lead_seconds = await _lead_seconds(log, indices, clock_ns() / SECOND_NS)
    entries = await asyncio.to_thread(encode_command, load, in_parts=lead_seconds > 0)
    if lead_seconds:
        logger.info("the calculators get %.0f s to prepare for this load", lead_seconds)
        await log.append(entries[:-1])
        await asyncio.sleep(lead_seconds)
        if is_wanted and not await is_wanted():
            return False
        del entries[:-1]
    await log.append(entries)
    return True


async def _lead_seconds(log: Log, indices: int, now: float) -> float:
    shards = shards_of(log)
    if (each := indices / len(shards)) <= MANY_INDICES:
        return 0
    is_running = now - (await last_checkpoint(log, shards[0])).published < _RUNNING_WITHIN_SECONDS
    return 1 + each * _LEAD_SECONDS_PER_INDEX if is_running else 0


def _refusal(rows: list[LateRow], rebuild: list[str]) -> str:
    tickers = sorted({*rebuild, *(ticker for row in rows for ticker in row.indices)})
    options = " ".join(f"--rebuild {ticker}" for ticker in tickers[:_MAX_NAMED])
    more = [f"and {len(rows) - _MAX_NAMED:,} more rows"] if len(rows) > _MAX_NAMED else []
    advice = (
        "nothing is loaded, since those days are no longer open to revision. "
        f"Take the rows out, or load the whole history with {options}{' ...' * (len(tickers) > _MAX_NAMED)}"
    )
    return "\n".join([*(row.text for row in rows[:_MAX_NAMED]), *more, advice])
