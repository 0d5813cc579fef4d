"""The messages that later ticks may overtake."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import msgspec

from indexwire_engine.definitions.base import Definition
from indexwire_engine.formats.close_evidence import evidence_entries
from indexwire_engine.formats.records import Entry, Topic, history_key
from indexwire_engine.indices.results import Close
from indexwire_engine.indices.series import SeriesState
from indexwire_engine.model.messages import Message
from indexwire_engine.model.wire import write_message

_HISTORY_CLOSES = 10_000  # So many fit in one record.
_LONG_EVIDENCE_INDICES = 200


class Deferred(msgspec.Struct, frozen=True, gc=False):
    """What it says is settled, and `spell` only writes it out.

    Whether it is spelled at once, later or twice, the bytes are the same.
    """

    topic: Topic
    spell: Callable[[], list[Entry]]
    is_long: bool = False  # Spelling it may take most of a second.
    is_urgent: bool = False  # No tick may overtake it.


class Envelope(msgspec.Struct, frozen=True, gc=False):
    ticker: str
    time: str
    simulated: bool

    def entries(self, topic: Topic, kind: str, fields: Message, key: str | None = None) -> list[Entry]:
        return [Entry(topic, write_message(kind, self.ticker, self.time, self.simulated, fields), key or self.ticker)]


def close(envelope: Envelope, head: Message, workings: Callable[[], Message]) -> Deferred:
    return Deferred(Topic.SETTLEMENTS, lambda: envelope.entries(Topic.SETTLEMENTS, "close", head | workings()))


def evidence(time: str, shared: Callable[[], object], own: Mapping[str, tuple[int, object]]) -> Deferred:
    is_long = len(own) > _LONG_EVIDENCE_INDICES
    return Deferred(Topic.EVIDENCE, partial(evidence_entries, time, shared, own), is_long=is_long)


def notice(ticker: str, message: bytes) -> Deferred:
    return Deferred(Topic.NOTICES, lambda: [Entry(Topic.NOTICES, message, ticker)])


def listing(envelope: Envelope, definition: Definition | None, series: SeriesState, *, is_urgent: bool) -> Deferred:
    standing = {
        "assets": series.assets,
        "waiting_for": series.waiting_for,
        "halt": series.halt,
        **({"set_aside": series.set_aside} if series.set_aside else {}),
        **(series.outlook if definition else {}),
    }

    def spell() -> list[Entry]:
        fields = {"definition": definition and definition.model_dump(mode="json")} | standing
        return envelope.entries(Topic.CATALOGUE, "listing", fields)

    return Deferred(Topic.CATALOGUE, spell, is_urgent=is_urgent)


def history(envelope: Envelope, closes: Sequence[Close], *, whole: bool) -> list[Deferred]:
    stretches = (closes[start : start + _HISTORY_CLOSES] for start in range(0, len(closes), _HISTORY_CLOSES))
    return [Deferred(Topic.CONSTITUENTS, partial(_spell_history, envelope, each, whole)) for each in stretches]


def _spell_history(envelope: Envelope, closes: Sequence[Close], whole: bool) -> list[Entry]:
    rows = [(each.day.isoformat(), f"{each.level:f}", each.status) for each in closes]
    key = history_key(envelope.ticker, rows[0][0])
    return envelope.entries(Topic.CONSTITUENTS, "history", {"whole": whole, "closes": rows}, key)
