"""What each format version stored still opens, whole, and goes on. The figures follow from the folder's inputs."""

import shutil
import signal
import sqlite3
from contextlib import closing
from datetime import date
from pathlib import Path

import orjson
import pytest

from indexwire_engine.audit.decisions import decisions
from indexwire_engine.audit.evidence.finding import evidence_of
from indexwire_engine.audit.evidence.recalculation import differences
from indexwire_engine.audit.explain import explain_close, explain_second, explain_settlement
from indexwire_engine.audit.reading import logged_catalogue
from indexwire_engine.audit.verify import verify
from indexwire_engine.calculation.commands import Resume
from indexwire_engine.calculation.offline import define
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.common.errors import InputError
from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.signing import sealed
from indexwire_engine.common.times import format_second, parse_time
from indexwire_engine.formats.blobs import open_blob
from indexwire_engine.formats.records import Topic
from indexwire_engine.log.interface import closed_after
from indexwire_engine.log.reading import records_of
from indexwire_engine.runtime.checkpoints import Checkpoints, last_checkpoint
from tests.stored.write import LAST, trades
from tests.support.commands import FREE_PORTS, indexwire, indexwire_aside, running, settings_file
from tests.support.driven import Driven, DrivenClock, sqlite_log
from tests.support.scenario import WINDOW_END

RELEASES = {"version-1": "0.1.0", "version-2": "0.2.0", "version-3": "0.3.0"}
LEEWAY = 0.0025  # A release may price crypto a little differently.
LEVELS = {
    "PAIR": "1000.00",
    "TWO": "1150.00",  # 50 shares of A became 100 at 6, and B is up a tenth.
    "TWOCAP": "108.1600",  # Two days at the cap.
    "TWODEC": "1145.95",  # (1100 - 1) * 1150 / 1100 - 3.
}


@pytest.fixture(params=sorted(path.name for path in Path(__file__).parent.glob("version-*")))
def version(request):
    return request.param


@pytest.fixture
def folder(version, tmp_path):
    return copied(version, tmp_path)


@pytest.fixture
def earlier(version):
    """The release that wrote the folder, unless it is this one."""
    return None if RELEASES[version] == RELEASE else RELEASES[version]


def copied(name, tmp_path):
    return shutil.copytree(Path(__file__).parent / name, tmp_path / "stored")


async def assert_numbered_without_gaps(engine):
    numbers = {}
    for topic in (Topic.TICKS, Topic.SETTLEMENTS, Topic.NOTICES):
        for message in await engine.messages(topic):
            counter = next(name for name in ("seq", "close_seq", "notice_seq") if name in message)
            numbers.setdefault((message["index"], counter), []).append(message[counter])
    assert numbers == {series: list(range(1, len(found) + 1)) for series, found in numbers.items()}


def test_its_settings_definitions_and_data_are_read(folder):
    closes = indexwire("backtest", "TWO", "--config", folder / "settings.toml", "--data", folder / "data").stdout
    assert closes.splitlines()[1:] == ["2026-03-05,TWO,1000.00", "2026-03-06,TWO,1100.00"]


def test_verify_checks_its_log_or_names_the_release_that_can(folder, earlier):
    options = ("verify", "--config", folder / "settings.toml")
    verdict, text = orjson.loads(indexwire(*options, "--json").stdout), indexwire(*options).stdout
    assert (verdict["differences"], verdict["settlements"] + len(verdict["unchecked"])) == ([], 2)
    if earlier:
        assert verdict["earlier"] == [{"release": earlier, "after": None, "until": "2026-03-09T20:00:08Z"}]
        assert (verdict["messages"], verdict["last_second"]) == (0, None)
        assert f"Not checked: the messages up to 2026-03-09T20:00:08Z, which need release {earlier}." in text
    else:
        assert (verdict["earlier"], verdict["unchecked"], verdict["messages"] > 70) == ([], {}, True)


def test_its_settlements_closes_and_decisions_are_explained(folder, earlier):
    config, day = ("--config", folder / "settings.toml"), ("PAIRS", "--at", "2026-03-09")
    explained = orjson.loads(indexwire("explain", *day, *config, "--json").stdout)
    assert [each["level"] for each in explained["revisions"]] == ["1030.00", "1031.00"]
    assert explained.get("release") == earlier
    text = indexwire("explain", *day, "--revision", 1, *config).stdout
    assert "BTC  104  ok" in text
    assert "Level = sum(supply x price) / 1000000 = 1030" in text
    assert (f"Release {earlier} calculated this" in text) == bool(earlier)
    assert "1100.00" in indexwire("explain", "TWO", "--at", "2026-03-06", *config).stdout
    indexwire("anchor", *day, "--level", 2060, "--by", "ops", "--why", "a test", *config)
    decided = indexwire("decisions", *config).stdout
    assert "PAIRS of 2026-03-09 to 1031.00, revision 2" in decided
    assert "PAIR to 2060, from 1030 at" in decided
    tick = indexwire("explain", "PAIR", "--at", format_second(LAST), *config, status=2 if earlier else 0)
    assert (f"release {earlier} calculated this log" in tick.stderr) == bool(earlier)


async def test_a_calculator_goes_on_from_its_checkpoint(folder, earlier):
    clock = DrivenClock(LAST)
    async with Driven(sqlite_log(folder / "state", clock), clock) as engine:
        await engine.command(Resume(index="HELD", by="operator", why="a test"))
        await engine.add(*trades(LAST + 2, 112))
        await engine.run_to(WINDOW_END + 21)
        for ticker, level in (LEVELS | {"HELD": "110.00"}).items():
            ticks = await engine.messages(Topic.TICKS, ticker)
            assert [tick["seq"] for tick in ticks] == list(range(1, 29))
            assert float(ticks[-1]["level"]) == pytest.approx(float(level), rel=LEEWAY if ticker == "PAIR" else 0)
        (final,) = await engine.messages(Topic.SETTLEMENTS, "LATER", stage="final")
        # BTC is at the mean of 108, from the checkpoint, and 112. Either alone would be 15 points off.
        assert float(final["level"]) == pytest.approx(1075, rel=LEEWAY)
        await assert_numbered_without_gaps(engine)
        verdict = await verify(engine.log)
        assert (verdict.differences, verdict.last_second) == ([], WINDOW_END + 21)
        assert verdict.earlier == ([(earlier, 0, LAST)] if earlier else [])
        assert (verdict.first_second == LAST + 1) == bool(earlier)
        tick = await explain_second(engine.log, "PAIR", LAST + 1)
        assert tick["level"] == tick["published"]


async def test_its_finals_have_evidence_and_so_have_its_closes_from_now_on(folder, version):
    clock = DrivenClock(LAST)
    async with Driven(sqlite_log(folder / "state", clock), clock) as engine:
        stored = await engine.messages(Topic.SETTLEMENTS, "TWO")
        explained = await explain_close(engine.log, "TWO", date.fromisoformat(stored[0]["date"]))
        assert explained["level"] == "1100.00"
        assert "inputs" in explained or "release 0.1.0 kept none" in explained["no_evidence"]
        await engine.run_to(LAST + 12 * 3600)
        closes = [(await engine.messages(Topic.SETTLEMENTS, ticker))[-1] for ticker in ("TWO", "TWOCAP", "TWODEC")]
        assert closes[0] not in stored
        settlements = [each for each in await engine.messages(Topic.SETTLEMENTS, "PAIRS") if each["revision"]]
        files = [await evidence_of(engine.log, each) for each in (*closes, *settlements)]
    assert [each["release"] for each in files] == [RELEASE] * 3 + [RELEASES[version]] * 2
    assert [differences(each) for each in files[:3]] == [[]] * 3


async def test_evidence_of_release_0_2_0_is_downloaded_as_it_was_stored_and_its_closes_still_pass(tmp_path):
    async with closed_after(sqlite_log(copied("version-2/state", tmp_path), DrivenClock(LAST))) as log:
        await log.open()
        messages = [orjson.loads(record.value) async for record in records_of(log, Topic.SETTLEMENTS)]
        *closes, final, _ = [await evidence_of(log, each) for each in messages if each["revision"]]
        (blob,) = [each.value async for each in records_of(log, Topic.EVIDENCE) if each.key == "PAIRS/2026-03-09/1"]
    stored = orjson.loads(open_blob(blob[12:]))
    assert final["definition"] == stored["terms"].pop("definition")
    assert final["inputs"] == {"terms": stored["terms"], "trades": stored["trades"]}
    found = [(each["release"], each["definition"]["edition"], differences(each)) for each in closes]
    assert found == [("0.2.0", 2, [])] * 12


async def test_it_gives_notice_once_a_calculator_has_started_on_it_and_still_verifies(folder):
    clock = DrivenClock(LAST)
    async with Driven(sqlite_log(folder / "state", clock), clock) as engine:
        before = await engine.messages(Topic.NOTICES, "HELD")
        await engine.command(define(await logged_catalogue(engine.log)), Resume(index="HELD", by="ops", why="a test"))
        await engine.run_to(LAST + 1)
        *_, notice = await engine.messages(Topic.NOTICES, "HELD")
        assert (notice["kind"], notice["notice_seq"]) == ("resumption", len(before) + 1)
        assert (await verify(engine.log)).differences == []
        assert {"define", "load", "halt", "restate", "resume"} <= {each.kind for each in await decisions(engine.log)}


@pytest.mark.slow
async def test_a_publisher_serves_its_history(folder, tmp_path):
    stored = (folder / "settings.toml").read_text().replace("indices.toml", "stored/indices.toml")
    options = (*settings_file(tmp_path, {}, stored)[:2], "--state", folder / "state", *FREE_PORTS)
    async with running("run", "--role", "publisher", *options) as publisher:
        for ticker, level in LEVELS.items():
            ticks = (await publisher.get(f"/v1/indices/{ticker}/ticks")).json()["ticks"]
            assert [tick["level"] for tick in ticks] == [level] * 15
        quarters = (await publisher.get("/v1/indices/FUNDS/settlements")).json()["settlements"]
        assert quarters[-1]["level"] == "1050.0000"
        assert (await publisher.get("/v1/notices")).status_code == 200
        restated = (await publisher.get("/v1/indices/PAIRS/levels")).json()["levels"][-1]
        assert (restated["level"], restated["stated"]) == ("1031.00", True)
        assert await publisher.metric("indexwire_history_rebuilds_total") == 0
        assert await publisher.stop(signal.SIGTERM) == 0
    assert not list((folder / "state").glob("*set-aside*"))


async def test_what_release_0_1_0_read_otherwise_is_explained_as_published_and_left_to_it(tmp_path):
    """It wrote this log on inputs where each of its readings and faults that have changed since shows."""
    async with closed_after(sqlite_log(copied("first-edition", tmp_path), DrivenClock(0))) as log:
        await log.open()
        verdict = await verify(log)
        days = [await explain_settlement(log, "PAIRS", date(2026, 4, day)) for day in (16, 17)]
        with pytest.raises(InputError, match=r"release 0\.1\.0 calculated this log up to 2026-04-20T23:59:59Z"):
            await explain_second(log, "PAIR", parse_time("2026-04-16T19:55:00Z") // 10**9)
        messages = [orjson.loads(record.value) async for record in records_of(log, Topic.SETTLEMENTS)]
        (final,) = [each for each in messages if (each["date"], each.get("stage")) == ("2026-04-17", "final")]
        evidence = sealed(await evidence_of(log, final), None)
    assert (verdict.differences, verdict.settlements + len(verdict.unchecked)) == ([], 5)
    assert verdict.unchecked.items() >= {"PAIRS/2026-04-16/1": "0.1.0", "PAIRS/2026-04-17/1": "0.1.0"}.items()
    # LMAX had no regular volume, so all three venues weighed the same; and next day Kraken alone set the prices.
    assert days[0]["prices"]["BTC"]["price"] == "104"
    assert (days[1]["level"], days[1]["status"]) == ("751.75", "degraded")  # 1000 x (52 + 120) / (104 + 124.8).

    text = (await indexwire_aside("verify", "--state", tmp_path / "stored")).stdout
    assert "Not checked: settlement PAIRS/2026-04-17/1, which needs release 0.1.0." in text
    (file := tmp_path / "evidence.json").write_bytes(orjson.dumps(evidence))
    assert "not checked: release 0.1.0 calculated it" in (await indexwire_aside("verify", file, status=2)).stderr
    file.write_bytes(orjson.dumps(evidence).replace(b"751.75", b"751.76"))
    assert "does not match its digest" in (await indexwire_aside("verify", file, status=1)).stdout


async def test_the_days_that_it_published_since_its_last_snapshot_stand_unless_it_misread_them(tmp_path):
    """Two finals follow that snapshot, with the closes of a decrement on them and of two misread baskets."""
    end = parse_time("2026-04-20T23:59:59Z") // 10**9
    clock = DrivenClock(end)
    async with Driven(sqlite_log(copied("first-edition", tmp_path), clock, retention_seconds=10**7), clock) as engine:
        stored = await engine.messages(Topic.SETTLEMENTS)
        await engine.run_to(end + 2)
        *kept, europe, gap = await engine.messages(Topic.SETTLEMENTS)
        assert kept == stored
        assert [(each["index"], each["revision"]) for each in (europe, gap)] == [("EU", 2), ("GAP", 2)]
        await assert_numbered_without_gaps(engine)
        assert (await verify(engine.log)).differences == []


async def test_nothing_comes_twice_if_release_0_2_0_published_all_of_it_with_no_snapshot(tmp_path):
    state, clock = copied("version-2/state", tmp_path), DrivenClock(LAST)
    with closing(sqlite3.connect(state / "log.sqlite")) as file, file:
        file.execute("DELETE FROM records WHERE key LIKE 'snapshot/%'")
    async with Driven(sqlite_log(state, clock), clock) as engine:
        stored = [await engine.messages(topic) for topic in (Topic.SETTLEMENTS, Topic.NOTICES)]
        await engine.run_to(LAST + 2)
        settlements = [each for each in await engine.messages(Topic.SETTLEMENTS) if each["index"] != "LATER"]
        assert settlements == [each for each in stored[0] if each["index"] != "LATER"]  # Its window is still open.
        assert await engine.messages(Topic.NOTICES) == stored[1]
        await assert_numbered_without_gaps(engine)
        assert (await verify(engine.log)).differences == []


async def test_every_daily_kind_goes_on_from_its_tagged_state_of_version_2(tmp_path):
    state, clock = copied("version-2/state", tmp_path), DrivenClock(LAST)
    levels = {"RULE": 1100, "RULEDEC": 1100, "RULECAP": 1040, "DOUBLE": 1200, "STEADY": 1150, "INEUR": 1100}
    async with Driven(sqlite_log(state, clock), clock) as engine:
        stored = orjson.loads(open_blob((await last_checkpoint(engine.log, Shard())).snapshot))["daily"]["indices"]
        assert len({stored[ticker]["frozen"][1]["kind"] for ticker in levels}) == len(levels)
        await engine.run_to(LAST + 1)
        ticks = await engine.messages(Topic.TICKS, time=format_second(LAST + 1))
    assert {tick["index"]: float(tick["level"]) for tick in ticks}.items() >= levels.items()


async def test_closes_that_a_crash_left_owed_come_once(tmp_path):
    """Its calculator was killed after the first of three closes. Each basket's members are up a tenth."""
    end = parse_time("2026-02-03T23:59:59Z") // 10**9
    state, clock = copied("closes-owed", tmp_path), DrivenClock(end)
    async with closed_after(sqlite_log(state, clock)) as log:
        await log.open()
        assert (await Checkpoints.read(log, Shard())).owed.sent == {Topic.EVIDENCE: 1, Topic.SETTLEMENTS: 1}
        assert (await verify(log)).differences == []
    async with Driven(sqlite_log(state, clock), clock) as engine:
        await engine.run_to(end + 2)
        closes = await engine.messages(Topic.SETTLEMENTS, date="2026-02-03")
        assert [(each["index"], each["level"]) for each in closes] == [(f"X{n}", "1100.00") for n in (1, 2, 3)]
        assert [differences(await evidence_of(engine.log, each)) for each in closes] == [[]] * 3
        await assert_numbered_without_gaps(engine)
        assert (await verify(engine.log)).differences == []
