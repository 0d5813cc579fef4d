"""Finding things in a log: records by time, listings, and the evidence of settlements."""

import logging
from collections import defaultdict
from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing
from datetime import date
from typing import Literal

from pydantic import BaseModel

from indexwire_engine.common.times import DAY_SECONDS
from indexwire_engine.common.validation import as_refusal, first_cause
from indexwire_engine.definitions.catalogue import Catalogue
from indexwire_engine.formats.blobs import BlobJoiner, open_blob
from indexwire_engine.formats.records import Partition, Record, Topic
from indexwire_engine.indices.crypto.settlement.evidence import Evidence
from indexwire_engine.indices.crypto.settlement.index import evidence_key
from indexwire_engine.indices.kinds import AnyDefinition
from indexwire_engine.log import Log
from indexwire_engine.log.reading import offset_before, read_message, records_of
from indexwire_engine.model.messages import Message

logger = logging.getLogger(__name__)

_EPOCH_DAY = date(1970, 1, 1)


class Listing(BaseModel):
    type: Literal["listing"]
    index: str
    definition: AnyDefinition | None  # None once the index is removed.
    assets: list[str]
    halt: dict[str, str] | None = None
    set_aside: dict[str, str] | None = None
    simulated: bool = False


def read_listing(record: Record) -> Listing | None:
    try:
        return Listing.model_validate_json(record.value)
    except Exception:  # Whatever a stray record raises, it costs only that record.
        return None


async def last_listings(log: Log) -> dict[str, Listing]:
    return {each.index: each async for record in records_of(log, Topic.CATALOGUE) if (each := read_listing(record))}


async def logged_catalogue(log: Log) -> Catalogue:
    """The definitions in force, whatever files this process was given."""
    return {ticker: listing.definition for ticker, listing in (await last_listings(log)).items() if listing.definition}


async def simulation_label(log: Log) -> Message:
    """For a message that is made from evidence, which does not say whether its prices are real."""
    return {"simulated": True} if any(each.simulated for each in (await last_listings(log)).values()) else {}


async def packed_evidence(log: Log, start: int = 0) -> AsyncGenerator[tuple[Record, bytes], None]:
    """Each piece of evidence, for `open_evidence`, with its last record."""
    joiners: dict[str | None, BlobJoiner] = defaultdict(BlobJoiner)  # Several shards may be writing at once.
    async with aclosing(records_of(log, Topic.EVIDENCE, start)) as records:
        async for record in records:
            if packed := joiners[record.key].add(record.value):
                del joiners[record.key]
                yield record, packed


def open_evidence(packed: bytes) -> Evidence:
    """Raises ValueError if it is damaged."""
    with as_refusal():
        return Evidence.model_validate_json(open_blob(packed))


async def revisions(log: Log, ticker: str, day: date) -> list[Evidence]:
    """The evidence of each revision of one settlement, oldest first."""
    return (await revisions_by_index(log, [ticker], day)).get(ticker, [])


async def revisions_by_index(log: Log, tickers: Collection[str], day: date) -> dict[str, list[Evidence]]:
    start = await _offset_of_day(log, Topic.EVIDENCE, day)
    by_prefix = {evidence_key(ticker, day, 0).removesuffix("/0"): ticker for ticker in tickers}
    found: dict[str, list[Evidence]] = {}
    async for record, packed in packed_evidence(log, start):
        if ticker := by_prefix.get((record.key or "").rpartition("/")[0]):
            try:
                found[ticker] = [*found.get(ticker, []), open_evidence(packed)]
            except ValueError as error:
                logger.error("the evidence %s cannot be read: %s", record.key, first_cause(error))
    return found


async def published_revisions(log: Log, ticker: str, day: date) -> dict[int, Message]:
    """Gives the messages of a day's closes, or of its final and restatements, by revision."""
    start = await _offset_of_day(log, Topic.SETTLEMENTS, day)
    messages = [read_message(each) async for each in records_of(log, Topic.SETTLEMENTS, start) if each.key == ticker]
    numbered = [message for message in messages if isinstance(message.get("revision"), int) and message["revision"]]
    return {message["revision"]: message for message in numbered if message.get("date") == day.isoformat()}


async def _offset_of_day(log: Log, topic: Topic, day: date) -> int:
    """In the zones furthest east, a day starts 14 hours before it does in UTC."""
    return await offset_before(log, Partition(topic), ((day - _EPOCH_DAY).days - 1) * DAY_SECONDS)
