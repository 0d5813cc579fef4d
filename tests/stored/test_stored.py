"""What each format version stored still opens, whole, and goes on. The figures follow from the folder's inputs."""

import shutil
import signal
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
from indexwire_engine.common.times import format_second, parse_time
from indexwire_engine.formats.blobs import open_blob
from indexwire_engine.formats.records import Topic
from indexwire_engine.log.interface import closed_after
from indexwire_engine.runtime.checkpoints import Checkpoints, last_checkpoint
from tests.stored.write import LAST, trades
from tests.support.commands import FREE_PORTS, indexwire, running, settings_file
from tests.support.driven import Driven, DrivenClock, sqlite_log
from tests.support.scenario import WINDOW_END

LEVELS = {
    "PAIR": "1000.00",
    "TWO": "1150.00",  # 50 shares of A became 100 at 6, and B is up a tenth.
    "TWOCAP": "108.1600",  # Two days at the cap.
    "TWODEC": "1145.95",  # (1100 - 1) * 1150 / 1100 - 3.
}


@pytest.fixture(params=sorted(Path(__file__).parent.glob("version-*")), ids=lambda path: path.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_its_settings_definitions_and_data_are_read(folder):
    closes = indexwire("backtest", "TWO", "--config", folder / "settings.toml", "--data", folder / "data").stdout
    assert closes.splitlines()[1:] == ["2026-03-05,TWO,1000.00", "2026-03-06,TWO,1100.00"]


def test_its_log_verifies_and_explains(folder):
    options = ("--config", folder / "settings.toml", "--json")
    verdict = orjson.loads(indexwire("verify", *options).stdout)
    assert (verdict["differences"], verdict["messages"] > 70) == ([], True)
    explained = orjson.loads(indexwire("explain", "PAIRS", "--at", "2026-03-09", *options).stdout)
    assert [each["level"] for each in explained["revisions"]] == ["1030.00", "1031.00"]


async def test_a_calculator_goes_on_from_its_checkpoint(folder):
    clock = DrivenClock(LAST)
    async with Driven(sqlite_log(folder / "state", clock), clock) as engine:
        await engine.command(Resume(index="HELD", by="operator", why="a test"))
        await engine.add(*trades(LAST + 2, 112))
        await engine.run_to(WINDOW_END + 21)
        for ticker, level in (LEVELS | {"HELD": "110.00"}).items():
            ticks = await engine.messages(Topic.TICKS, ticker)
            assert [tick["seq"] for tick in ticks] == list(range(1, 29))
            assert ticks[-1]["level"] == level
        (final,) = await engine.messages(Topic.SETTLEMENTS, "LATER", stage="final")
        assert final["level"] == "1075.00"  # BTC at the mean of 108, from the checkpoint, and 112.


async def test_its_finals_have_evidence_and_so_have_its_closes_from_now_on(folder):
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
        assert [differences(await evidence_of(engine.log, each)) for each in (*closes, *settlements)] == [[]] * 5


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


async def test_a_log_of_the_first_edition_still_gives_what_it_published(tmp_path):
    """Release 0.1.0 wrote this one, on inputs where each of its readings and faults that have changed since shows."""
    state = shutil.copytree(Path(__file__).parent / "first-edition", tmp_path / "state")
    async with closed_after(sqlite_log(state, DrivenClock(0))) as log:
        await log.open()
        verdict = await verify(log)
        assert (verdict.differences, verdict.settlements, verdict.messages > 50) == ([], 5, True)
        days = [await explain_settlement(log, "PAIRS", date(2026, 4, day)) for day in (16, 17)]
        tick = await explain_second(log, "PAIR", parse_time("2026-04-16T19:55:00Z") // 10**9)
    # LMAX had no regular volume, so all three venues weighed the same; and next day Kraken alone set the prices.
    assert (tick["constituents"][0]["price"], days[0]["prices"]["BTC"]["price"]) == ("104", "104")
    assert (days[1]["level"], days[1]["status"]) == ("751.75", "degraded")  # 1000 x (52 + 120) / (104 + 124.8).


async def test_every_daily_kind_goes_on_from_its_tagged_state_of_version_2(tmp_path):
    state, clock = shutil.copytree(Path(__file__).parent / "version-2/state", tmp_path / "state"), DrivenClock(LAST)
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
    state, clock = shutil.copytree(Path(__file__).parent / "closes-owed", tmp_path / "state"), DrivenClock(end)
    async with closed_after(sqlite_log(state, clock)) as log:
        await log.open()
        assert (await Checkpoints.read(log, Shard())).owed.sent == {Topic.EVIDENCE: 1, Topic.SETTLEMENTS: 1}
        assert (await verify(log)).differences == []
    async with Driven(sqlite_log(state, clock), clock) as engine:
        await engine.run_to(end + 1)
        closes = await engine.messages(Topic.SETTLEMENTS, time=format_second(end))
        assert [(each["index"], each["level"]) for each in closes] == [(f"X{n}", "1100.00") for n in (1, 2, 3)]
        assert [differences(await evidence_of(engine.log, each)) for each in closes] == [[]] * 3
        assert (await verify(engine.log)).differences == []
