"""A record that is nested as deeply as the stack costs that record, wherever it lies and whoever reads it."""

import orjson
import pytest

from indexwire_engine.audit.explain import explain_second
from indexwire_engine.audit.verify import verify
from indexwire_engine.common.times import format_second
from indexwire_engine.formats.cuts import encode_cut
from indexwire_engine.formats.packed import Kind, kinds
from indexwire_engine.formats.records import Entry, Partition, Record, Topic
from indexwire_engine.sequencing import partitions
from indexwire_engine.sequencing.sequencer import Sequencer, SequencerState
from tests.support.driven import Driven, DrivenClock, sqlite_log
from tests.support.scenario import NOON, ns, quotes

T = NOON
TIME = format_second(T)
TRADE = {"type": "trade", "v": 1, "time": TIME, "received": TIME, "venue": "a", "symbol": "B", "price": 1, "size": 1}
SAMPLES = [
    TRADE | {"id": 1, "feed": "f"},
    {"type": "cut", "v": 1, "time": TIME},
    {"type": "halt", "v": 1, "index": "NQBTC", "by": "a", "why": "b"},
    {"type": "progress", "v": 1, "second": T, "snapshot": None},
    {"type": "listing", "index": "NQBTC", "definition": None, "assets": []},
    {"type": "settlement", "index": "A", "time": TIME, "stage": "final", "date": "2026-03-09", "revision": 1},
]


def nested(fields, name, depth):
    return orjson.dumps(fields | {name: "HERE"}).replace(b'"HERE"', b"[" * depth + b"]" * depth)


def events_taken(value, stack_depth=0):
    if stack_depth:
        return events_taken(value, stack_depth - 1)
    sequencer = Sequencer(SequencerState(), 1, problems := [])
    sequencer.add(Partition(Topic.CONTROL), [Record(0, ns(T), None, encode_cut(T))])
    sequencer.add(Partition(Topic.MARKET), [Record(0, ns(T), None, value), Record(1, ns(T), None, encode_cut(T))])
    return kinds(sequencer.next_second(1).events).tolist().count(Kind.TRADE), len(problems)


@pytest.mark.parametrize("name", [*SAMPLES[0], "unknown"])
def test_the_verdict_does_not_depend_on_the_depth_of_the_stack(name):
    for depth in (9, 500, 900, 1000, 1020):
        verdicts = {events_taken(nested(SAMPLES[0], name, depth), stack_depth) for stack_depth in (0, 700)}
        assert verdicts == {(1, 0) if name == "unknown" else (0, 1)}


def test_an_exception_that_nobody_foresaw_costs_one_record(monkeypatch):
    monkeypatch.setattr(partitions, "parse_event", lambda fields: fields["no such field"])
    assert events_taken(orjson.dumps(TRADE)) == (0, 1)


async def test_a_log_that_holds_them_on_every_topic_is_calculated_and_audited(tmp_path):
    values = [nested(fields, name, 1010) for fields in SAMPLES for name in fields]
    clock = DrivenClock(T)
    async with Driven(sqlite_log(tmp_path, clock), clock) as engine:
        await engine.define("NQBTC")
        await engine.add(*quotes(T, coinbase=100, kraken=100))
        await engine.run_to(T)
        await engine.kill()
        await engine.log.append([Entry(topic, value, "progress") for topic in Topic for value in values])
        engine.start()
        await engine.run_to(T + 2)
        verdict = await verify(engine.log)
        assert (await explain_second(engine.log, "NQBTC", T + 2))["published"] == "100.00"
    assert verdict.messages == 3
    assert {difference.partition(":")[0] for difference in verdict.differences} <= {"a record that is no message"}
