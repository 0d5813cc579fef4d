"""The inputs behind one published number."""

from contextlib import aclosing
from datetime import date
from decimal import Decimal

import orjson

from indexwire_engine.audit.evidence.finding import evidence_of
from indexwire_engine.audit.evidence.recalculation import recalculated, release_of
from indexwire_engine.audit.held import held_finals
from indexwire_engine.audit.reading import last_listings, published_revisions, revisions, simulation_label
from indexwire_engine.audit.recalculation import earlier_stretches, logged_placement, recalculate, start_before
from indexwire_engine.common.errors import InputError
from indexwire_engine.common.numbers import format_figure
from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.times import format_second
from indexwire_engine.formats.records import Partition, Topic
from indexwire_engine.indices.crypto.settlement.evidence import Evidence, Settlement
from indexwire_engine.log import Log
from indexwire_engine.log.reading import offset_before, read_message, records_of
from indexwire_engine.model.messages import Message
from indexwire_engine.runtime.checkpoints import last_checkpoint, shards_of


async def explain_second(log: Log, ticker: str, second: int) -> Message:
    """The tick or indicative settlement of one second, calculated again, with its inputs.

    `published` is the level that the log holds for it, which differs only if the log was altered.
    """
    time = format_second(second)
    shard = shards_of(log)[(await logged_placement(log)).get(ticker, 0)]
    checkpoint = await last_checkpoint(log, shard)
    if second > (published := checkpoint.published):
        reached = f"has reached {format_second(published)}" if published else "has published nothing yet"
        raise InputError(f"{time} has not been calculated: the calculator {reached}")
    for release, _, until in await earlier_stretches(log, shard, checkpoint):
        if second <= until:
            raise InputError(
                f"release {release} calculated this log up to {format_second(until)}, and only that release can "
                f"explain {time}; its settlements and closes are explained by their dates"
            )
    calculator = await start_before(log, shard, second)
    output = []
    async for output in recalculate(log, calculator, second):  # noqa: B007 - only the last second matters.
        pass
    if calculator.second != second or ticker not in calculator.catalogue:
        raise InputError(f"{ticker} was not being calculated at {time}")
    for entry in output:
        if entry.key == ticker and entry.topic in (Topic.TICKS, Topic.SETTLEMENTS):
            message: Message = orjson.loads(entry.value)
            if message["type"] != "close":
                stored = await _published_level(log, entry.topic, message, second)
                return calculator.workings(ticker) | message | {"published": stored}
    waiting_for = "; ".join(calculator.waiting().get(ticker, []))
    raise InputError(f"{ticker} published nothing at {time}" + (waiting_for and f": it was waiting for {waiting_for}"))


async def explain_settlement(log: Log, ticker: str, day: date, revision: int | None = None) -> Message:
    """A day's settlement, struck again from its evidence: the last revision, unless another is asked for.

    One that another release calculated is given as it was published, with that `release`. A final that a halt holds
    back is given as it would go out, or as revision 0 without its correction.
    """
    settlements, found = {}, await revisions(log, ticker, day)
    published = await published_revisions(log, ticker, day) if any(e.terms.release != RELEASE for e in found) else {}
    for each in found:
        if each.terms.release == RELEASE:
            settlements[each.terms.revision] = _struck(each)
        elif message := published.get(each.terms.revision):
            settlements[each.terms.revision] = _as_published(message, each.terms.release)
    head: Message = {"type": "settlement", "index": ticker}
    listing = None if settlements else (await last_listings(log)).get(ticker)
    if listing and listing.halt and (held := (await held_finals(log, [ticker], day)).get(ticker)):
        evidence = held.as_struck if revision == 0 else held.corrected or held.as_struck
        settlements = {0 if revision == 0 else 1: _struck(evidence)}
        head["held"] = listing.halt
    if not settlements:
        raise InputError(f"{ticker} has no final settlement of {day}")
    revision = max(settlements) if revision is None else revision
    if revision not in settlements:
        raise InputError(f"{ticker} has no revision {revision} of {day}; it has {', '.join(map(str, settlements))}")
    history = [
        {name: fields[name] for name in ("revision", "level", "status", "stated", "by", "why") if name in fields}
        for fields in settlements.values()
    ]
    return head | settlements[revision] | {"revisions": history} | await simulation_label(log)


def _struck(evidence: Evidence) -> Message:
    return {"stage": evidence.terms.stage} | Settlement.from_evidence(evidence).fields(workings=True)


def _as_published(message: Message, release: str) -> Message:
    if message["method"] == "stated":
        return message | {"release": release}
    value = sum(Decimal(each["supply"]) * Decimal(each["price"]) for each in message["prices"].values())
    return message | {"unrounded_level": format_figure(value / Decimal(message["divisor"])), "release": release}


async def explain_close(log: Log, ticker: str, day: date, revision: int | None = None) -> Message:
    """A close, calculated again from its evidence: the last revision, unless another is asked for.

    One that another `release` calculated is given as it was published. So is one of which there is `no_evidence`.
    """
    closes = await published_revisions(log, ticker, day)
    if not closes:
        raise InputError(f"{ticker} has published no close of {day}")
    if revision is not None and revision not in closes:
        raise InputError(f"{ticker} has no revision {revision} of {day}; it has {', '.join(map(str, closes))}")
    message = closes[revision or max(closes)]
    history = [{name: each.get(name) for name in ("revision", "level", "status", "time")} for each in closes.values()]
    try:
        evidence = await evidence_of(log, message)
        workings = recalculated(evidence) if (release := release_of(evidence)) == RELEASE else {"release": release}
        workings |= {"published": message["level"], "inputs": evidence["inputs"]}
    except (InputError, ValueError) as error:
        workings = {"no_evidence": str(error)}
    return message | workings | {"revisions": history}


async def _published_level(log: Log, topic: Topic, message: Message, second: int) -> str | None:
    async with aclosing(records_of(log, topic, await offset_before(log, Partition(topic), second))) as records:
        async for record in records:
            stored = read_message(record)
            if all(stored.get(name) == message[name] for name in ("index", "time", "seq")):
                return stored.get("level")
            # Only one index's messages are in order of time: another shard may be ahead.
            if stored.get("index") == message["index"] and str(stored.get("time")) > message["time"]:
                break
    return None
