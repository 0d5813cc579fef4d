"""An exception costs one index and those built on it, or one second's events, and nothing else."""

import random
from collections import defaultdict
from datetime import timedelta

import orjson
import pytest

from indexwire_engine.audit.explain import explain_second
from indexwire_engine.audit.verify import verify
from indexwire_engine.calculation import calculator as calculator_module
from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.commands import FetchedVolumes
from indexwire_engine.calculation.offline import define
from indexwire_engine.formats.records import Topic
from indexwire_engine.indices.crypto.quotes import QuoteBoard
from indexwire_engine.indices.crypto.realtime.index import ReferenceIndex
from indexwire_engine.indices.crypto.settlement.windows import Windows
from indexwire_engine.indices.crypto.volumes import Volumes
from indexwire_engine.indices.daily.live.guard import Guard
from indexwire_engine.indices.daily.live.index import LiveIndex
from indexwire_engine.indices.daily.live.recent_data import RecentData
from indexwire_engine.model.events import DailyVolume
from tests.engine.calculation import fuzz
from tests.support.daily import MON, Live, at, basket, by_day, folder, weekdays
from tests.support.driven import Driven, DrivenClock, sqlite_log
from tests.support.failures import (
    BUILT_ON,
    RESUMED,
    STAGES,
    TICKERS,
    TOML,
    InjectedError,
    every_family,
    inject,
    loading,
    resuming,
)
from tests.support.generated_log import END, MARKET, START
from tests.support.scenario import DAY, NOON, Scenario, catalogue_of, quotes


def run(log, before_step=lambda second: None, restoring=False):
    """The messages of each index, and the calculator."""
    calculator, messages = Calculator(len(MARKET)), defaultdict(list)
    while calculator.second < END:
        before_step(calculator.second + 1 if calculator.second else START)
        if restoring:
            calculator = Calculator(len(MARKET), calculator.snapshot())
        for partition, records in log.items() if restoring or not calculator.second else ():
            calculator.add(partition, records)
        for entry in calculator.step():
            if entry.topic in (Topic.TICKS, Topic.SETTLEMENTS, Topic.CATALOGUE):
                messages[entry.key].append(orjson.loads(entry.value))
    return messages, calculator


def levels(messages):
    return [each for each in messages if each["type"] != "listing"]


@pytest.fixture(scope="module")
def sound():
    messages, calculator = run(every_family())
    assert all(levels(messages[ticker]) for ticker in TICKERS)
    assert not calculator.aside
    return messages


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.slow
def test_a_failure_costs_that_index_and_those_built_on_it_until_it_is_brought_back(stage, sound, monkeypatch):
    *_, failing = STAGES[stage]
    affected, seen = {failing, *BUILT_ON.get(failing, ())}, []

    def mend_in_time(second):
        if second == START:
            inject(monkeypatch, *STAGES[stage])
        elif second == RESUMED:
            monkeypatch.undo()

    log = every_family([resuming(index=failing), loading()])
    messages, calculator = run(log, mend_in_time)
    assert run(log, mend_in_time, restoring=True)[0] == messages
    assert not calculator.aside
    for ticker in TICKERS:
        seen += [(ticker, each["set_aside"]["index"]) for each in messages[ticker] if "set_aside" in each]
        found, expected = levels(messages[ticker]), levels(sound[ticker])
        if ticker not in affected:
            assert found == expected
            continue
        for counter in ("seq", "close_seq"):
            numbers = [each[counter] for each in found if counter in each]
            assert numbers == list(range(1, len(numbers) + 1))
        ticks = {each["time"]: each["level"] for each in expected if each["type"] == "tick"}
        fresh = [each for each in found if each["type"] == "tick" and each["status"] == "ok"]
        if stage not in ("a reference is defined", "a reference is priced"):  # It then starts later, at other prices.
            assert all(each["level"] == ticks[each["time"]] for each in fresh)
            assert last_official(found) == last_official(expected) or stage in NO_TRADES
            assert stage not in NO_TRADES or "ok" not in last_official(found)
    assert set(seen) == {(ticker, failing) for ticker in affected}


# Its trades were never collected, so its status is not `ok`.
NO_TRADES = ("a settlement is defined", "a window opens", "a daily index is defined")


def last_official(messages):
    struck = (each for each in messages if each["type"] == "close" or each.get("stage") == "final")
    return max(((each["date"], each["level"], each["status"]) for each in struck), default=())


def test_its_subscribers_get_one_halted_tick_and_its_listing_says_why(monkeypatch):
    def fail_later(second):
        if second == START + 5:
            inject(monkeypatch, ReferenceIndex, "price", "PAIR")

    messages, calculator = run(every_family(), fail_later)
    for ticker in ("PAIR", "PD"):
        *_, last, halted = (each for each in messages[ticker] if each["type"] == "tick")
        assert (halted["seq"], halted["level"], halted["status"]) == (6, last["level"], "halted")
    assert "set aside, since PAIR failed with InjectedError: price" in calculator.waiting()["PD"][0]
    (problem,) = (each for each in calculator.problems if each.reason == "set_aside")
    assert "failures.py" in problem.detail


@pytest.mark.parametrize(
    ("ending", "is_back"),
    [
        (lambda: [loading()], False),
        (lambda: [loading(rebuild=["X"])], True),
        (lambda: [resuming(index="XDC")], True),
        (lambda: [resuming(index="Y")], False),
        (lambda: [define(catalogue_of(*TICKERS, toml=TOML))], False),
        (lambda: [define(catalogue_of(*TICKERS, toml=TOML.replace("[index.X]", '[index.X]\nname = "New"')))], True),
    ],
)
def test_a_corrected_definition_a_rebuild_or_a_decision_brings_it_back(monkeypatch, ending, is_back):
    inject(monkeypatch, LiveIndex, "advance", "X")
    _, calculator = run(every_family(ending()), lambda second: second == RESUMED and monkeypatch.undo())
    assert set(calculator.aside) == (set() if is_back else {"X", "XD", "XDC"})


def fail_once(monkeypatch, owner, name):
    method, calls = getattr(owner, name), []

    def failing(*arguments, **options):
        calls.append(name)
        if len(calls) == 1:
            raise InjectedError
        return method(*arguments, **options)

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize(
    "stage",
    [
        (calculator_module, "sort_events"),
        (QuoteBoard, "update"),
        (Windows, "update"),
        (Volumes, "observe"),
        (Guard, "take"),
    ],
)
def test_events_that_cannot_be_taken_up_cost_their_second(monkeypatch, stage):
    messages, calculator = run(every_family(), lambda second: second == START + 9 and fail_once(monkeypatch, *stage))
    assert (list(calculator.aside), [each.reason for each in calculator.problems].count("malformed")) == ([], 1)
    statuses = [each["status"] for each in messages["Y"] if each["type"] == "tick"]
    assert statuses == ["ok"] * 9 + ["degraded"] * (END - START - 8)
    assert [each["status"] for each in messages["PAIRS"] if each.get("stage") == "final"] == ["degraded"]


def test_a_failure_in_what_a_family_shares_costs_that_family(monkeypatch, sound):
    fail_once(monkeypatch, RecentData, "merge")
    messages, calculator = run(every_family())
    assert set(calculator.aside) == {"X", "Y", "XD", "XDC", "PD"}
    assert all(messages[ticker] == sound[ticker] for ticker in TICKERS if ticker not in calculator.aside)


def test_a_command_that_fails_costs_that_command(monkeypatch):
    fail_once(monkeypatch, Volumes, "record")
    scenario = Scenario("NQBTC").command(FetchedVolumes(volumes=[DailyVolume(DAY, "kraken", "BTC", 1)]))
    assert scenario.tick_at(NOON, "NQBTC", *quotes(NOON, coinbase=1, kraken=1)) == ("1.00", "ok")
    assert scenario.problems() == ["refused_command"]


def test_running_out_of_memory_is_not_contained_since_another_replica_might_not(monkeypatch):
    scenario = Scenario("NQBTC")
    monkeypatch.setattr(ReferenceIndex, "price", lambda *_: bytearray(2**62))
    with pytest.raises(MemoryError):
        scenario.run_to(NOON)


@pytest.mark.parametrize(("days_aside", "goes_on"), [(15, True), (25, False)])
def test_a_daily_index_that_is_back_in_time_publishes_the_closes_that_it_missed(monkeypatch, days_aside, goes_on):
    toml, start = basket("A") + basket("A", "Y"), MON + timedelta(14)
    data = folder(A=dict(zip(weekdays(MON, 40), range(100, 140), strict=True)))
    live = Live(toml, data, at(start), "X Y")
    inject(monkeypatch, LiveIndex, "advance", "X")
    for day in range(days_aside):
        live.run_to(at(start + timedelta(day), "23:59:59"))
    monkeypatch.undo()
    live.command(resuming(index="X")).run_to(live.calculator.second + 1)
    assert live.last_revisions("Y").items() <= by_day(toml, data).items()
    assert (live.last_revisions("X") == live.last_revisions("Y"), "its history" in live.waiting()) == (
        goes_on,
        not goes_on,
    )


async def test_verify_and_explain_agree_across_a_restart(tmp_path, monkeypatch):
    calculate = ReferenceIndex.calculate
    monkeypatch.setattr(ReferenceIndex, "calculate", lambda self, at: (calculate(self, at), 1 / (at % 10)))
    clock = DrivenClock(NOON + 1)
    async with Driven(sqlite_log(tmp_path, clock), clock, snapshot_seconds=4) as engine:
        await engine.define("NQBTC")
        await engine.add(*quotes(NOON + 1, coinbase=1, kraken=1))
        for second in range(NOON + 1, NOON + 14):
            await engine.run_to(second)
            if second == NOON + 10:
                await engine.kill()
                engine.start()
        assert [tick["status"] for tick in await engine.messages(Topic.TICKS)] == ["ok"] * 10 + ["halted"]
        assert (await verify(engine.log)).differences == []
        assert "ZeroDivisionError" in (await explain_second(engine.log, "NQBTC", NOON + 11))["set_aside"]["why"]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_damaged_records_need_no_containment(seed):
    chance, program = random.Random(seed), []
    for _ in range(15):
        program = fuzz.mutated(program, chance)
        fuzz.survives(seed, program)
