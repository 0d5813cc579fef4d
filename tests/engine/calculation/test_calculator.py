"""Every published number is a function of the log, whatever the log holds."""

import random
import subprocess
import sys

import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexwire_engine.calculation import control
from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.commands import Halt, Load
from indexwire_engine.calculation.control import encode_command
from indexwire_engine.formats.packed import pack
from indexwire_engine.formats.records import Record, Topic
from indexwire_engine.model.events import DailyVolume
from tests.support.generated_log import CONTROL, MARKET, deliveries, generate
from tests.support.scenario import DAY, NOON, Scenario, quotes, regular_volumes, trade

seeds = st.integers(0, 2**32)


def in_one_go(log):
    calculator = Calculator(2)
    for partition, records in log.items():
        calculator.add(partition, records)
    return [entry for output in iter(calculator.step, None) for entry in output], calculator.snapshot()


def test_the_generated_log_exercises_ticks_halts_and_a_settlement():
    entries, _ = in_one_go(generate(1))
    messages = [orjson.loads(entry.value) for entry in entries if entry.topic in (Topic.TICKS, Topic.SETTLEMENTS)]
    assert {message["status"] for message in messages} >= {"ok", "degraded", "halted"}
    assert {message.get("stage") for message in messages} == {None, "indicative", "provisional", "final"}


@settings(max_examples=30)
@given(seeds, seeds)
@pytest.mark.slow
def test_the_same_log_gives_the_same_bytes_whatever_the_batches_and_the_interleaving(log_seed, order_seed):
    log, chance = generate(log_seed), random.Random(order_seed)
    calculator, entries = Calculator(2), []
    for partition, batch in deliveries(log, calculator.offsets(), chance):
        for _ in range(chance.choice((1, 1, 2))):
            calculator.add(partition, batch)
        entries += [entry for output in iter(calculator.step, None) for entry in output]
    assert (entries, calculator.snapshot()) == in_one_go(log)


@settings(max_examples=30)
@given(seeds, seeds)
@pytest.mark.slow
def test_a_snapshot_and_restore_at_any_point_changes_nothing(log_seed, order_seed):
    log, chance = generate(log_seed), random.Random(order_seed)
    calculator, entries = Calculator(2), []
    source = deliveries(log, calculator.offsets(), chance)
    while True:
        if (output := calculator.step()) is not None:
            entries += output
        elif delivery := next(source, None):
            calculator.add(*delivery)
        else:
            break
        if chance.random() < (0.4 if output is not None else 0.02):
            calculator = Calculator(2, calculator.snapshot())
            source = deliveries(log, calculator.offsets(), chance)
    assert (entries, calculator.snapshot()) == in_one_go(log)


@pytest.mark.slow
def test_results_do_not_depend_on_hash_order():
    script = (
        "import hashlib; from tests.engine.calculation.test_calculator import generate, in_one_go;"
        "print(hashlib.sha256(repr(in_one_go(generate(3))).encode()).hexdigest())"
    )
    digests = {
        subprocess.run(
            [sys.executable, "-c", script], env={"PYTHONHASHSEED": seed}, capture_output=True, check=True
        ).stdout
        for seed in ("1", "2")
    }
    assert len(digests) == 1


GOOD_ROW = pack(quotes(NOON, kraken=500))
QUOTE = {"type": "quote", "time": "2026-03-09T13:50:00Z", "venue": "kraken", "symbol": "BTC", "bid": 500, "ask": 500}


@pytest.mark.parametrize(
    ("partition", "value", "reason"),
    [
        (MARKET[0], b"", "malformed"),
        (MARKET[0], b"\xff\xfe", "malformed"),
        (MARKET[0], b"[1]", "malformed"),
        (MARKET[0], b"[" * 100_000, "malformed"),
        (MARKET[0], orjson.dumps(QUOTE | {"time": "0001-01-01T00:00:00Z"}), "malformed"),
        (MARKET[0], orjson.dumps(QUOTE | {"bid": "NaN"}), "malformed"),
        (MARKET[0], orjson.dumps(QUOTE | {"symbol": "B" * 100}), "malformed"),
        (MARKET[0], orjson.dumps(QUOTE | {"feed": ["a list of names"]}), "malformed"),
        (MARKET[0], b'{"type":"cut","v":1,"time":null}', "malformed"),
        (MARKET[0], GOOD_ROW[:-1], "malformed"),
        (MARKET[0], GOOD_ROW[:1] + b"\x02" + GOOD_ROW[2:], "malformed"),
        (MARKET[0], GOOD_ROW[:2] + b"\x63" + GOOD_ROW[3:], "malformed"),
        (MARKET[0], pack([trade(NOON, "kraken", float("nan"))]), "bad_price"),
        (MARKET[0], pack([trade(NOON, "kraken", 100, -1)]), "bad_price"),
        (CONTROL, b"halt", "malformed"),
        (CONTROL, b'{"type":"explode","v":1}', "refused_command"),
        (CONTROL, b'{"type":"halt","v":2,"index":"NQBTC","by":"a","why":"b"}', "refused_command"),
        (CONTROL, b'{"type":"halt","index":"NOPE","by":"a","why":"b"}', "refused_command"),
        (
            CONTROL,
            b'{"type":"anchor","index":"NQBTC","by":"a","why":"b","second":1,"level":1,"was":2}',
            "refused_command",
        ),
        (CONTROL, b'{"type":"commit","digest":"00"}', "refused_command"),
        (CONTROL, b'{"type":"volumes","volumes":[["2026-03-08","kraken","BTC",-1]]}', "refused_command"),
        (CONTROL, b'{"type":"load","prices":{"A":[[2,1],[1,1]]}}', "refused_command"),
        (
            CONTROL,
            b'{"type":"define","calendars":{},"definitions":{"A":{"kind":"settlement","twin":"B"}}}',
            "refused_command",
        ),
    ],
    ids=lambda value: repr(value[:30]) if isinstance(value, bytes) else "",
)
def test_a_malformed_record_is_counted_and_skipped(partition, value, reason):
    scenario = Scenario("NQBTC").add(*quotes(NOON - 0.5, coinbase=100.6, kraken=101.4))
    scenario.raw(partition.topic, value)
    assert scenario.tick_at(NOON, "NQBTC") == ("101.00", "ok")
    assert scenario.problems() == [reason]


@settings(max_examples=40)
@given(seeds)
@pytest.mark.slow
def test_no_damaged_record_stops_the_calculator_or_its_restart(seed):
    log, chance = generate(seed), random.Random(seed)
    for records in log.values():
        for at in chance.sample(range(1, len(records) - 1), len(records) // 4):
            value = bytearray(records[at].value)
            for _ in range(chance.randint(1, 4)):
                value[chance.randrange(len(value))] = chance.choice((0, 0x7F, 0xFF, 0x39, chance.randrange(256)))
            records[at] = Record(records[at].offset, records[at].appended_ns, None, bytes(value))
    entries, snapshot = in_one_go(log)
    assert Calculator(2, snapshot).snapshot() == snapshot
    assert any(entry.topic is Topic.TICKS for entry in entries)


def test_a_large_load_applies_whole_at_its_commit_or_not_at_all():
    filler = [DailyVolume(DAY, "kraken", f"COIN{number}", 1) for number in range(40_000)]
    *parts, commit = encode_command(Load(volumes=regular_volumes(coinbase=3, kraken=1).volumes + filler))
    assert len(parts) > 1
    scenario = Scenario("NQBTC", lenient=True).add(*quotes(NOON, coinbase=100, kraken=104))
    for entry in (*parts[:-1], commit, *parts):
        scenario.raw(Topic.CONTROL, entry.value)
    assert scenario.tick_at(NOON, "NQBTC") == ("102.00", "ok")
    assert scenario.raw(Topic.CONTROL, commit.value).tick_at(NOON + 1, "NQBTC") == ("101.00", "ok")


def test_who_and_why_are_required_and_are_one_line():
    for by, why in (("", "reason"), ("ops", " "), ("ops", "two\nlines"), ("\x1b[2J", "reason")):
        with pytest.raises(ValueError, match="validation error"):
            Halt(index="NCI", by=by, why=why)


def test_a_snapshot_of_a_later_version_is_refused():
    with pytest.raises(ValueError, match="Input should be 1, 2 or 3"):
        Calculator(1, Calculator().snapshot().replace(b'"v":3', b'"v":4', 1))


def test_a_large_command_that_is_never_finished_is_reported(monkeypatch):
    monkeypatch.setattr(control, "MAX_RECORD_BYTES", 10)
    monkeypatch.setattr(control, "_PART_CHARACTERS", 10)
    first_part, *_ = control.encode_command(Load())
    scenario = Scenario("NQBTC").raw(Topic.CONTROL, first_part.value).run_to(NOON)
    assert scenario.problems() == []
    assert scenario.run_to(NOON + 3600).problems() == ["refused_command"]
