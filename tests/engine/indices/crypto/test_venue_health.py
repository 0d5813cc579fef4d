"""Quotes that stand still, and what is published of the venues when an index or a feed has stopped."""

import pytest

from indexwire_engine.calculation.commands import Halt
from indexwire_engine.formats.records import Topic
from indexwire_engine.model.events import Down, Unlisted
from tests.support.scenario import NOON, lenient, ns, quotes


def run(scenario, first, last, mids_at):
    for second in range(first, last + 1):
        level = scenario.tick_at(NOON + second, "NQBTC", *quotes(NOON + second, **mids_at(second)))
    return level


def one_frozen(away):
    return lambda second: {"coinbase": 100, "kraken": away + second % 2 / 50, "gemini": away + second % 2 / 50}


def venues(scenario, key="NQBTC"):
    return scenario.messages(Topic.CONSTITUENTS, key)[-1]["constituents"][0]["venues"]


def test_a_quote_that_stands_still_while_the_others_move_away_is_out_until_it_moves():
    scenario = lenient("NQBTC")
    assert run(scenario, 0, 58, one_frozen(103)) == ("102.00", "ok")
    scenario.add(Down("coinbase", "BTC", ns(NOON + 58.5))).restore()
    assert run(scenario, 59, 60, one_frozen(103)) == ("103.00", "ok")
    assert "has stood still since" in venues(scenario)["coinbase"]["left_out"]
    assert run(scenario, 61, 61, lambda _: {"coinbase": 100.3, "kraken": 103, "gemini": 103}) == ("102.10", "ok")


@pytest.mark.parametrize(
    ("mids_at", "toml", "expected"),
    [
        (one_frozen(100.15), "", ("100.10", "ok")),
        (lambda second: {"coinbase": 100, "kraken": 100, "gemini": 103 + second % 2}, "", ("101.00", "ok")),
        (one_frozen(103), "[index.NQBTC]\nmax_still_seconds = 3600", ("102.00", "ok")),
        (lambda second: {"coinbase": 100, "kraken": 103 + second % 2}, "", ("102.00", "stale")),
    ],
    ids=["near the others", "most are quiet", "a longer limit", "one of two"],
)
def test_when_a_still_quote_counts(mids_at, toml, expected):
    assert run(lenient("NQBTC", toml=toml), 0, 70, mids_at) == expected


def test_an_unlisted_pair_is_not_down_for_what_a_stopped_feed_said():
    scenario = lenient("NQBTC").add(
        Down("lmax", "BTC", ns(NOON - 0.5)), Down("gemini", "BTC", ns(NOON - 0.5)), feed="a"
    )
    scenario.add(Unlisted("lmax", "BTC", ns(NOON)), *quotes(NOON, coinbase=100, kraken=100), feed="b").run_to(NOON)
    assert [venues(scenario)[name]["left_out"] for name in ("lmax", "gemini")] == ["no quote", "its feed is down"]


def test_an_index_that_is_waiting_or_halted_still_tells_of_its_venues_and_of_no_level():
    scenario = lenient("NQBTC").add(*quotes(NOON, coinbase=100)).run_to(NOON)
    assert venues(scenario, "NQBTC/venues")["coinbase"]["mid"] == "100"
    run(scenario, 1, 5, lambda _: {"coinbase": 100, "kraken": 100})
    scenario.command(Halt(index="NQBTC", by="ann", why="a test"))
    assert run(scenario, 6, 10, lambda _: {"coinbase": 101, "kraken": 101})[1] == "halted"
    assert venues(scenario)["kraken"]["mid"] == "100"
    assert venues(scenario, "NQBTC/venues")["kraken"]["mid"] == "101"
    (member,) = scenario.messages(Topic.CONSTITUENTS, "NQBTC/venues")[-1]["constituents"]
    assert member.keys() == {"symbol", "weighting", "venues"}
