"""Calculates the level of an evidence file again, by the engine's own rules and from nothing but the file."""

from collections.abc import Callable
from typing import Any, NamedTuple

import orjson
from pydantic import TypeAdapter

from indexwire_engine.audit.comparison import compare
from indexwire_engine.audit.evidence.daily import daily_close, daily_inputs
from indexwire_engine.audit.evidence.quarter import quarter_close, quarter_inputs
from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.validation import as_refusal, first_cause
from indexwire_engine.indices.crypto.settlement.evidence import Evidence, Settlement
from indexwire_engine.indices.daily.live.family import DailyFamily
from indexwire_engine.indices.kinds import KINDS, AnyDefinition
from indexwire_engine.indices.private_capital.family import PrivateCapitalFamily
from indexwire_engine.model.messages import Message
from indexwire_engine.model.wire import as_read

VERSION = 1

_DEFINITION: TypeAdapter[Any] = TypeAdapter(AnyDefinition)
# These say when a message went out, and no rule gives them. Only the file's digest and signature cover them.
_ENVELOPE = ("type", "time", "seq", "close_seq", "tick_seq", "v", "simulated")


class CloseEvidence(NamedTuple):
    inputs: Callable[[Message, Any, Message, Message], Message]  # From what the family kept, to a file's inputs.
    close: Callable[[Message, Any, Message], Message]  # From those to the close.


CLOSES: dict[object, CloseEvidence] = {
    DailyFamily: CloseEvidence(daily_inputs, daily_close),
    PrivateCapitalFamily: CloseEvidence(quarter_inputs, quarter_close),
}


def recalculated(evidence: Message) -> Message:
    """The message that the inputs give, without its envelope. Raises ValueError if they give none."""
    with as_refusal():
        message, inputs = evidence["message"], evidence["inputs"]
        if message["type"] == "close":
            definition = _DEFINITION.validate_python(evidence["definition"])
            fields = CLOSES[KINDS[definition.kind].family].close(message, definition, inputs)
            fields |= {"index": message["index"], "revision": message["revision"]}
        else:
            terms = inputs["terms"] | {"definition": evidence["definition"]}
            fields = struck(Evidence.model_validate_json(orjson.dumps(inputs | {"terms": terms})))
    return as_read(fields)


def struck(evidence: Evidence) -> Message:
    """The same, of a settlement's evidence as the log keeps it."""
    with as_refusal():
        return {
            "index": evidence.terms.ticker,
            "stage": evidence.terms.stage,
            **Settlement.from_evidence(evidence).fields(),
        }


def release_of(evidence: Message) -> str:
    """The release that calculated a file. Only 0.2.0 made files that do not say."""
    return str(evidence.get("release", "0.2.0"))


def differences(evidence: Message) -> list[str]:
    """Between a file's published message and the one that today's rules make of its inputs."""
    return disagreements(evidence.get("message", {}), release_of(evidence), lambda: recalculated(evidence))


def disagreements(message: Message, release: str, calculate: Callable[[], Message]) -> list[str]:
    """Between a message that this release published and its recalculation, which may raise ValueError."""
    try:
        fields = calculate()
    except ValueError as error:
        return [f"its inputs give no level: {first_cause(error)}"]
    published = {name: value for name, value in message.items() if name not in _ENVELOPE}
    return compare(published, fields, across_releases=release != RELEASE)
