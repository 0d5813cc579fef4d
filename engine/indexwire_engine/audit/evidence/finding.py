"""From a published message to its evidence file, by way of the log."""

import asyncio
from contextlib import aclosing
from datetime import date

import orjson

from indexwire_engine.audit.evidence.recalculation import CLOSES, VERSION
from indexwire_engine.audit.reading import open_evidence, packed_evidence, read_listing
from indexwire_engine.common.errors import InputError
from indexwire_engine.common.times import SECOND_NS, parse_time
from indexwire_engine.common.validation import as_refusal, first_cause
from indexwire_engine.formats.blobs import open_blob
from indexwire_engine.formats.close_evidence import KEY_PREFIX, inputs_in
from indexwire_engine.formats.records import Partition, Record, Topic
from indexwire_engine.indices.crypto.settlement.index import evidence_key
from indexwire_engine.indices.kinds import KINDS
from indexwire_engine.log import Log
from indexwire_engine.log.reading import offset_before, read_message, records_of
from indexwire_engine.model.messages import Message

# Evidence is written with its message or before it, though perhaps to a broker whose clock differs.
_APART_SECONDS = 300


async def evidence_of(log: Log, message: Message) -> Message:
    """The file of a final, a restatement or a close, not yet sealed. Raises InputError, saying why there is none."""
    ticker, what = message["index"], f"revision {message['revision']} of {message['index']} on {message['date']}"
    is_close = message["type"] == "close"
    key = f"{KEY_PREFIX}{message['time']}/"
    if not is_close:
        key = evidence_key(ticker, date.fromisoformat(message["date"]), message["revision"])
    listing = await _listing_then(log, message) if is_close else None
    if (written := await _second_written(log, message)) is None or (is_close and not listing):
        raise InputError(f"the log does not hold {what}")
    earliest = min(written, parse_time(message["time"]) // SECOND_NS) if is_close else written
    start = await offset_before(log, Partition(Topic.EVIDENCE), earliest - _APART_SECONDS)
    async with aclosing(packed_evidence(log, start)) as pieces:
        async for record, packed in pieces:
            if record.appended_ns // SECOND_NS > written + _APART_SECONDS:
                break
            if not (record.key == key or (is_close and (record.key or "").startswith(key))):
                continue
            try:
                if content := await asyncio.to_thread(_content, message, listing, packed):
                    return {"type": "evidence", "v": VERSION, "message": message, **content}
            except ValueError as error:
                raise InputError(f"the evidence of {what} cannot be read: {first_cause(error)}") from None
    if not is_close:
        raise InputError(f"the log lacks the evidence of {what}")
    raise InputError(f"the log has no evidence of {what}: release 0.1.0 kept none of a close")


def _content(message: Message, listing: Record | None, packed: bytes) -> Message | None:
    """Definitions and terms are given as they were stored, so that the release which stored them can check the file."""
    if listing is None:
        release, inputs = open_evidence(packed).terms.release, orjson.loads(open_blob(packed))
        inputs.pop("v", None)
        return {"release": release, "definition": inputs["terms"].pop("definition"), "inputs": inputs}
    if (kept := inputs_in(packed, message["index"], message["close_seq"])) is None:
        return None
    (release, shared, own), listed = kept, read_listing(listing)
    assert listed is not None
    assert listed.definition is not None
    with as_refusal():
        inputs = CLOSES[KINDS[listed.definition.kind].family].inputs(message, listed.definition, shared, own)
    return {"release": release, "definition": read_message(listing)["definition"], "inputs": inputs}


async def _second_written(log: Log, message: Message) -> int | None:
    """By the log's clock, which is later than the message's time while a backlog is worked off."""
    start = await offset_before(log, Partition(Topic.SETTLEMENTS), parse_time(message["time"]) // SECOND_NS)
    async with aclosing(records_of(log, Topic.SETTLEMENTS, start)) as records:
        async for record in records:
            if record.key == message["index"] and read_message(record) == message:
                return record.appended_ns // SECOND_NS
    return None


async def _listing_then(log: Log, message: Message) -> Record | None:
    own = [record async for record in records_of(log, Topic.CATALOGUE) if record.key == message["index"]]
    earlier = (record for record in reversed(own) if str(read_message(record).get("time")) <= message["time"])
    return next((record for record in earlier if (each := read_listing(record)) and each.definition), None)
