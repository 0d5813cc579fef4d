"""The metrics of prices that are held or left out, from a running shard."""

import pytest

from indexwire_engine.common import metrics
from tests.support.daily import TUE, at, basket, folder, load, prices
from tests.support.driven import Driven, DrivenClock, sqlite_log
from tests.support.scenario import FINAL, NOON, WINDOW_START, quotes, regular_volumes, trade


def screened():
    (family,) = metrics.SCREENED.collect()
    return {tuple(each.labels.values())[1:]: each.value for each in family.samples}


@pytest.fixture
async def engine(tmp_path):
    metrics.SCREENED.clear()  # Another test may have left a shard open.
    clock = DrivenClock(at(TUE) - 5)
    async with Driven(sqlite_log(tmp_path, clock), clock) as engine:
        yield engine


async def test_a_held_venue_is_named_every_five_seconds_until_it_is_back_or_the_shard_is_given_up(engine):
    async def after(second, gemini):
        await engine.add(*quotes(second, coinbase=100, kraken=100, gemini=gemini))
        await engine.run_to(second)
        return screened()

    await engine.define("NQBTC", max_fill_seconds=1)
    held = {("tick", "held", "gemini", "BTC"): 1}
    assert await after(NOON, 101) == held
    assert await after(NOON + 4, 100) == held
    assert await after(NOON + 5, 100) == {}
    assert await after(NOON + 10, 150) == {("tick", "outlier", "gemini", "BTC"): 1}
    await engine.kill()
    assert screened() == {}


async def test_the_last_final_names_its_dust(engine):
    await engine.define("NQBTCS", max_fill_seconds=1)
    await engine.command(regular_volumes(coinbase=100, kraken=100, gemini=100))
    await engine.run_to(WINDOW_START - 1)
    sizes = {"coinbase": 1, "kraken": 1, "gemini": 1e-5}
    await engine.add(*(trade(WINDOW_START, venue, 100, size) for venue, size in sizes.items()))
    await engine.run_to(FINAL)
    assert screened() == {("settlement", "dust", "gemini", "BTC"): 1}


async def test_shares_beyond_the_bound_are_counted_together_and_crowd_out_no_venue(engine):
    symbols, noon = [f"S{number:02}" for number in range(23)], at(TUE)
    await engine.define("X", "NQBTC", toml=basket(" ".join(symbols)))
    await engine.command(load(folder(**{symbol: [100] for symbol in symbols})))
    await engine.run_to(noon - 5)
    await engine.add(*prices(noon, **dict.fromkeys(symbols, 1)), *quotes(noon, coinbase=100, kraken=100, gemini=101))
    await engine.run_to(noon)
    named = {("tick", "guard", "", symbol): 1 for symbol in symbols[:20]}
    assert screened() == named | {("tick", "guard", "", "(others)"): 3, ("tick", "held", "gemini", "BTC"): 1}
