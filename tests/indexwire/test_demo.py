"""The demo as a real process. Its settlement is checked against the simulated market's own trades."""

import asyncio
import signal
import time
from itertools import pairwise
from pathlib import Path

import orjson
import pytest

from indexwire_engine.common.times import parse_time
from indexwire_feeds.simulated import SimulatedVenues
from tests.support.commands import (
    FREE_PORTS,
    indexwire_aside,
    receive_until,
    running,
    settings_file,
    subscribed,
    watched_until,
)
from tests.support.true_settlement import assert_settles_on_the_true_trades

EXAMPLES = Path(__file__).parents[2] / "examples"
DAILY = ("NDXPRIVA", "NQCAPSTDMEU", "SOLPES50", "SOLPESN5", "SOLPESNR", "SOLPESTR")


async def test_a_demo_that_loses_a_venue_and_is_killed_in_the_window_settles_as_if_undisturbed(tmp_path, shared_clock):
    shared_clock.hurry()
    # LMAX is off: it has no history to fill our outage from, and would rightly degrade the settlement.
    (tmp_path / "demo.toml").write_text("[venues.lmax]\nenabled = false")
    options = ("--config", tmp_path / "demo.toml", "--state", tmp_path / "state", "--seed", 5, *FREE_PORTS)
    started = time.time()
    async with running("demo", *options, "--fault", "drop:kraken@16+8") as demo:
        async with subscribed(await demo.stream_url(), "NCI", "NQBTCS") as stream:
            before = await receive_until(stream, lambda message: message["index"] == "NQBTCS" and message["seq"] >= 18)
        assert await demo.stop(signal.SIGKILL) == -signal.SIGKILL
    assert "SIMULATED" in demo.stderr
    await asyncio.sleep(2)

    resume_from = {"NCI": before[0]["seq"] - 1, "NQBTCS": 0}
    async with running("demo", *options) as demo:
        async with subscribed(await demo.stream_url(), "NCI", "NQBTCS", since=resume_from) as stream:
            after = await receive_until(stream, lambda message: message.get("stage") == "final")
        async with subscribed(await demo.stream_url(), *DAILY) as stream:
            daily = await receive_until(stream, lambda message: message["index"] == DAILY[-1])
        watched = await watched_until(" tick ", "NCI", "--url", await demo.stream_url())
        assert await demo.stop(signal.SIGINT) == 0

    for index in resume_from:
        seen, resumed = ([message for message in run if message["index"] == index] for run in (before, after))
        assert resumed[: len(seen)] == seen
        assert all(later["seq"] == earlier["seq"] + 1 for earlier, later in pairwise(resumed))
    ticks = [message for message in after if message["index"] == "NCI"]
    assert {parse_time(later["time"]) - parse_time(earlier["time"]) for earlier, later in pairwise(ticks)} == {10**9}
    assert all(message["simulated"] for message in after)
    assert (ticks[0]["status"], ticks[-1]["status"]) == ("ok", "ok")
    assert "NCI" in watched
    assert "simulated" in watched.lower()

    assert {message["index"]: message["status"] for message in daily} == dict.fromkeys(DAILY, "ok")

    final = after[-1]
    assert "Shortened demo window" in final["note"]
    assert parse_time(final["window"]["end"]) / 1e9 - started < 120
    async with SimulatedVenues(seed=5) as venues:
        assert_settles_on_the_true_trades(final, venues)

    verdict = orjson.loads((await indexwire_aside("verify", "--state", tmp_path / "state", "--json")).stdout)
    assert (verdict["differences"], verdict["messages"] > len(after)) == ([], True)
    refusal = await indexwire_aside("run", *settings_file(tmp_path, {}), status=2)
    assert "this log holds simulated prices" in refusal.stderr


async def test_indices_on_crypto_tick_at_once_and_without_a_leap(tmp_path, shared_clock):
    (tmp_path / "coin.toml").write_text(
        '[index.COIN]\nkind = "decrement"\nunderlying = "NQBTC"\nrate = 0.05\nbase = { date = 2021-01-04, level = 100 }'
    )
    options = ("--indices", EXAMPLES / "capped-nci.toml", "--indices", tmp_path / "coin.toml", *FREE_PORTS)
    async with running("demo", *options) as demo:
        for index in ("NCICAP", "COIN"):
            async with subscribed(await demo.stream_url(), index) as stream:
                tick = (await receive_until(stream, lambda message: message["type"] == "tick"))[-1]
            close = (await demo.get(f"/v1/indices/{index}/levels?order=desc")).json()["levels"][0]
            assert tick["simulated"]
            assert float(tick["level"]) == pytest.approx(float(close["level"]), rel=0.15)
