"""The contract that every registered kind of index keeps. A new kind needs a line in SAMPLES, and nothing else."""

from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal

import orjson
import pytest

from indexwire.inputs import load_command
from indexwire_engine.audit.evidence.finding import evidence_of
from indexwire_engine.audit.evidence.recalculation import differences
from indexwire_engine.audit.explain import explain_close, explain_second, explain_settlement
from indexwire_engine.audit.selections import with_selections
from indexwire_engine.calculation.backtest import backtest
from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.control import encode_command
from indexwire_engine.calculation.offline import define
from indexwire_engine.calculation.snapshot import read_snapshot
from indexwire_engine.common.times import LATEST_NS
from indexwire_engine.formats.cuts import encode_cut
from indexwire_engine.formats.packed import pack
from indexwire_engine.formats.records import Partition, Record, Topic
from indexwire_engine.indices import kinds
from indexwire_engine.indices.daily.live.family import DailyFamily
from indexwire_engine.indices.kinds import KINDS
from tests.support.daily import at, basket, folder, prices, series, table, weekdays
from tests.support.driven import Driven, DrivenClock, sqlite_log
from tests.support.evidence import inputs_that_matter, log_of
from tests.support.funds import fund
from tests.support.scenario import catalogue_of, quotes, regular_volumes, trade

BASE = {"date": date(2026, 1, 5), "level": 100}
SAMPLES = {
    "reference": '[index.X]\nextends = "NQBTC"',
    "settlement": '[index.X]\nextends = "NQBTCS"',
    "basket": basket(base=BASE["date"], rebalance={"day": 20}),
    "decrement": table("X", "decrement", underlying="A", rate=0.05, base=BASE),
    "capped": table("X", "capped", underlying="A", cap_rate=0.02, tranches=3, base=BASE),
    "leveraged": table("X", "leveraged", underlying="A", leverage=-2, cash_rate="R", base=BASE),
    "volatility_target": table("X", "volatility_target", underlying="A", target=0.5, windows=[3, 5], cash_rate="R"),
    "converted": table("X", "converted", underlying="A", currency="EUR"),
    "basket by rule": basket(
        "A B",
        base=BASE["date"],
        rebalance={"day": 28, "fix_days_before": 2},
        selection={"rank_by": "price", "count": 2},
        weighting={"by": "price", "cap": 0.6},
    ),
    "private_capital": '[index.X]\nextends = "NPCPC"\nbase = { date = 2024-06-30 }',
}

# Ten days are history, and fifteen are lived through, which is long enough for some to be frozen in the snapshot.
DAYS = weekdays(BASE["date"], 25)
LIVE_DAYS = DAYS[10:]
CLOSES = {
    symbol: [first + number * step % 7 for number in range(len(DAYS))]
    for symbol, first, step in (("A", 50, 3), ("B", 20, 2), ("BTC", 900, 5))
}
FUNDS = fund("One", 100, 110, 99, 120, 130, first=date(2024, 6, 30))

every_kind = pytest.mark.parametrize("kind", SAMPLES)


def data_up_to(day):
    count = DAYS.index(day) + 1
    rates = {"EURUSD": [1 + number / 100 for number in range(count)]}
    data = folder(DAYS[0], rates, **{symbol: closes[:count] for symbol, closes in CLOSES.items()})
    return replace(data, funds=FUNDS, interest={"R": series(range(-1, count - 1), DAYS[0])})


def loading(day, catalogue):
    return with_selections(catalogue, load_command(data_up_to(day))).load


def fixing_second(day):
    return at(day, "15:55", "America/New_York")


def script(kind):
    """Each second that is calculated, with the commands and events that lead up to it."""
    catalogue = catalogue_of("X", toml=SAMPLES[kind])
    yield at(LIVE_DAYS[0], "00:00"), [define(catalogue, max_fill_seconds=1), loading(DAYS[9], catalogue)], []
    for day in LIVE_DAYS:
        second, (a, b, btc) = fixing_second(day), (closes[DAYS.index(day)] for closes in CLOSES.values())
        yield second - 600, [regular_volumes(day=day, kraken=5, coinbase=9)], []
        trades = [trade(second, venue, btc) for venue in ("kraken", "coinbase")]
        yield second, [], [*prices(second, A=a, B=b, EURUSD=1.2), *quotes(second, kraken=btc, coinbase=btc), *trades]
        yield second + 600, [loading(day, catalogue)], []
        yield at(day, "23:59:59"), [], []


def run(kind, *, restoring=False):
    """Its entries, and the last snapshot. With `restoring`, a newly restored calculator takes each second."""
    calculator, entries, log = Calculator(), [], {Topic.CONTROL: [], Topic.MARKET: []}
    for second, commands, events in script(kind):
        log[Topic.CONTROL] += [entry.value for command in commands for entry in encode_command(command)]
        log[Topic.MARKET] += [pack(events)] if events else []
        if restoring:
            calculator = Calculator(snapshot=calculator.snapshot())
        for topic, values in log.items():
            values.append(encode_cut(second))
            first = calculator.offsets()[Partition(topic)]
            calculator.add(Partition(topic), [Record(n, LATEST_NS, None, values[n]) for n in range(first, len(values))])
        entries += [entry for output in iter(calculator.step, None) for entry in output]
    return entries, calculator.snapshot()


def standing_levels(entries):
    """The last close or settlement of each day; for an index that has neither, its tick in the fixing."""
    messages = [orjson.loads(entry.value) for entry in entries if entry.key == "X"]
    struck = [each for each in messages if each["type"] == "close" or each.get("stage") == "final"]
    if struck:
        return {date.fromisoformat(each["date"]): each for each in struck if each["status"] == "ok"}
    fresh = [each for each in messages if each["type"] == "tick" and each["status"] == "ok"]
    return {date.fromisoformat(each["time"][:10]): each for each in fresh}


def test_every_kind_has_a_sample():
    assert {kind: catalogue_of("X", toml=SAMPLES[kind])["X"].kind for kind in KINDS} == {k: k for k in KINDS}


@every_kind
@pytest.mark.slow
def test_live_closes_equal_the_back_test(kind):
    catalogue = catalogue_of("X", toml=SAMPLES[kind])
    closes = {close.day: close.level for close in backtest(catalogue, ["X"], data_up_to(DAYS[-1]))["X"].closes}
    live = {day: Decimal(message["level"]) for day, message in standing_levels(run(kind)[0]).items()}
    assert max(live) == max(closes)
    assert len(set(live.values())) >= 3
    assert live == {day: level for day, level in closes.items() if day >= min(live)}


@every_kind
@pytest.mark.slow
def test_a_snapshot_of_any_second_restores_to_the_same_output(kind):
    assert run(kind, restoring=True) == run(kind)


@every_kind
@pytest.mark.slow
async def test_explain_answers(kind, tmp_path):
    clock = DrivenClock(0)
    async with Driven(sqlite_log(tmp_path, clock, retention_seconds=10**8), clock) as engine:
        for second, commands, events in list(script(kind))[:9]:
            clock.second = second - 1
            await engine.command(*commands)
            if events:
                await engine.add(*events)
            await engine.run_to(second)
        if ticks := await engine.messages(Topic.TICKS, "X", status="ok"):
            published, explained = ticks[-1], await explain_second(engine.log, "X", fixing_second(LIVE_DAYS[1]))
        else:
            published = (await engine.messages(Topic.SETTLEMENTS, "X"))[-1]
            explain = explain_close if published["type"] == "close" else explain_settlement
            explained = await explain(engine.log, "X", date.fromisoformat(published["date"]))
    assert explained["level"] == published["level"]
    assert explained.get("constituents") or explained["prices"]


@pytest.mark.parametrize("kind", [kind for kind in SAMPLES if kind != "reference"])  # Its twin settles it.
@pytest.mark.slow
async def test_every_revision_is_recalculated_from_its_evidence_alone(kind, tmp_path):
    async with log_of(run(kind)[0], tmp_path) as (log, official):
        files = [await evidence_of(log, message) for message in official if message["index"] == "X"]
    assert len(files) >= 3
    assert [differences(each) for each in files] == [[]] * len(files)
    needed = {
        "settlement": {"trades", "terms"},
        "private_capital": {"previous", "reports"},
        "leveraged": {"previous", "prices", "interest"},
        "volatility_target": {"previous", "prices", "interest"},
        "converted": {"previous", "prices", "rates"},
    }
    assert inputs_that_matter(files[-1]) >= needed.get(kind, {"previous", "prices"})
    files[-1]["message"]["level"] += "1"
    assert differences(files[-1])[0].startswith("level was published as")


@pytest.mark.parametrize("kind", [name for name, kind in KINDS.items() if kind.family is DailyFamily])
def test_a_daily_state_is_stored_under_its_tag(kind):
    snapshot = orjson.loads(run(kind)[1])
    stored = snapshot["daily"]["indices"]["X"]["frozen"][1]
    assert (snapshot["v"], stored["kind"]) == (3, kind)
    assert type(read_snapshot(orjson.dumps(snapshot)).daily.indices["X"].frozen[1]) is KINDS[kind].state
    stored["kind"] = "of a later release"
    with pytest.raises(ValueError, match="of a later release"):
        read_snapshot(orjson.dumps(snapshot))


@pytest.mark.parametrize("kind", ["basket", "decrement", "capped"])
def test_a_state_of_version_1_has_no_tag_and_is_known_by_its_fields(kind):
    tagged = run(kind)[1]
    snapshot = orjson.loads(tagged) | {"v": 1}
    del snapshot["daily"]["indices"]["X"]["frozen"][1]["kind"]
    assert (
        orjson.loads(Calculator(snapshot=orjson.dumps(snapshot)).snapshot())["daily"] == orjson.loads(tagged)["daily"]
    )


def test_a_kind_whose_state_has_no_tag_is_refused(monkeypatch):
    @dataclass
    class Bare:
        level: float = 0

    monkeypatch.setitem(KINDS, "capped", KINDS["capped"]._replace(state=Bare))
    with pytest.raises(TypeError, match=r'Bare needs the field kind: Literal\["capped"\]'):
        kinds._family_states()
