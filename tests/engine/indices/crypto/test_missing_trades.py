"""A settlement that may lack trades is never `ok`, even if no feed vouches for them."""

import orjson
import pytest

from indexwire import from_file
from indexwire_engine.calculation.offline import define
from indexwire_engine.common.times import format_second
from indexwire_engine.formats.packed import pack
from indexwire_engine.formats.records import Partition, Record, Topic
from indexwire_engine.model.reference_data import ReferenceData
from tests.support.scenario import DAY, FINAL, NOON, WINDOW_END, Scenario, catalogue_of, complete, lost, ns, trade
from tests.support.scenario import WINDOW_START as W

VENUES = ("coinbase", "gemini", "kraken")


def flow(*spans, every=1, venues=VENUES, symbol="BTC"):
    seconds = [second for first, end in spans for second in range(W + first, W + end, every)]
    return [trade(second, venue, 100, symbol=symbol) for second in seconds for venue in venues]


def outcome(scenario, ticker="NQBTCS"):
    final = scenario.run_to(WINDOW_END).restore().run_to(FINAL).final(ticker)
    return final["status"], final["reasons"]


def silence(who, first, end):
    times = f"from {format_second(W + first)} to {format_second(W + end)}"
    return "degraded", [f"BTC: {who} incomplete: no trades came {times}, where there had been a flow"]


@pytest.mark.parametrize(
    ("trades", "expected"),
    [
        (flow((0, 600)), ("ok", [])),
        (flow((0, 600), every=55), ("ok", [])),
        (flow((0, 300), (319, 600)), ("ok", [])),
        (flow((0, 600), venues=VENUES[:2]) + flow((100, 105), venues=["kraken"]), ("ok", [])),
        (flow((0, 600), venues=VENUES[:2]) + flow((300, 600), every=10, venues=["kraken"]), ("ok", [])),
        (flow((0, 600), venues=VENUES[:2]) + flow((300, 600), venues=["kraken"]), silence("kraken is", 0, 300)),
        (
            flow((0, 2)) + [trade(W + n / 100, "kraken", 100) for n in range(1, 30)],
            silence("coinbase, gemini, kraken are", 2, 600),
        ),
        (flow((0, 15)), silence("coinbase, gemini, kraken are", 15, 600)),
        (flow((-60, 11), every=10), silence("coinbase, gemini, kraken are", 11, 600)),
        (flow((200, 600)), silence("coinbase, gemini, kraken are", 0, 200)),
        (flow((0, 300), (320, 600)), silence("coinbase, gemini, kraken are", 300, 320)),
        (flow((0, 600), venues=VENUES[:2]) + flow((0, 300), venues=["kraken"]), silence("kraken is", 300, 600)),
        (flow((0, 600), venues=VENUES[:2]) + flow((-30, 0), venues=["kraken"]), silence("kraken is", 0, 600)),
    ],
)
def test_a_silence_where_there_had_been_a_flow(trades, expected):
    assert outcome(Scenario("NQBTCS").add(*trades)) == expected


def test_thin_venues_make_a_flow_together():
    trades = [trade(W + at, VENUES[at // 3 % 3], 100) for at in range(-60, 15, 3)]
    scenario = Scenario("NQBTCS", toml="[index.NQBTCS]\nwindow_end = 15:52:00\nwindow_seconds = 120")
    assert outcome(scenario.add(*trades)) == silence("coinbase, gemini, kraken are", 13, 120)


def test_a_silence_that_the_feeds_vouch_for_is_real():
    spans = [complete(WINDOW_END, venue, NOON, WINDOW_END) for venue in VENUES]
    assert outcome(Scenario("NQBTCS").add(*flow((0, 15)), *spans)) == ("ok", [])


def logged_at(scenario, second, value):
    """The scenario's own records are never ahead of the log's clock."""
    offset = scenario.calculator.offsets()[Partition(Topic.MARKET)]
    scenario.calculator.add(Partition(Topic.MARKET), [Record(offset, ns(second), None, value)])
    return scenario.raw(Topic.MARKET, b"{}")  # It has the same offset, and so is passed over.


def as_json(**fields):
    usual = {"type": "trade", "time": format_second(W + 9), "venue": "kraken", "symbol": "BTC", "price": 1, "size": 1}
    return orjson.dumps(usual | {"id": 7} | fields)


@pytest.mark.parametrize(
    ("value", "named"),
    [
        (as_json(time=format_second(W + 14)), ["kraken"]),
        (as_json(time="2031-01-01T00:00:00Z"), ["kraken"]),
        (as_json(time="yesterday"), ["kraken"]),
        (as_json(price="1,5"), ["kraken"]),
        (as_json(size=-1, id=None), ["kraken"]),
        (as_json(venue=None), VENUES),
        (as_json()[:40], VENUES),
        (pack([trade(W + 14, "kraken", 100, number=7)]), ["kraken"]),
        (pack([trade(W + 9, "kraken", float("nan"), number=7)]), ["kraken"]),
        (as_json(size=0), []),
        (as_json(price=None, id=ns(W + 5)), []),
        (as_json(price=None, symbol="ETH"), []),
        (as_json(price=None, venue="binance"), []),
        (as_json(type="quote"), []),
    ],
)
def test_a_refused_trade_is_missing_unless_a_good_copy_came(value, named):
    scenario = logged_at(Scenario("NQBTCS").run_to(W - 20), W + 9, value).add(*flow((0, 600), every=5))
    reasons = [f"BTC: {venue} is incomplete: some of its trades were refused" for venue in named]
    assert outcome(scenario) == ("degraded" if named else "ok", reasons)


def test_an_asset_that_no_index_used_when_the_window_began_lacks_its_first_trades():
    scenario = Scenario("NQBTCS").add(*flow((0, 600), every=50), *flow((0, 600), every=50, symbol="ETH"))
    scenario.run_to(W + 60).restore().command(define(catalogue_of("NQBTCS", "NQETHS"), max_fill_seconds=10))
    assert outcome(scenario.run_to(W + 61)) == ("ok", [])
    final = scenario.final("NQETHS")
    assert (final["status"], final["prices"]["ETH"]["venues"]["kraken"]["volume"]) == ("degraded", "10")


@pytest.mark.parametrize(("first", "end", "status"), [(30, 570, "ok"), (0, 400, "degraded"), (200, 600, "degraded")])
def test_a_file_must_cover_the_window(first, end, status):
    events = [pack(flow((-86400, -86399)) + flow((first, end), every=130) + flow((end - 1, end)))]
    final = from_file.settle(events, catalogue_of("NQBTCS"), "NQBTCS", DAY, ReferenceData())
    assert (final["status"], "covers only part" in str(final["reasons"])) == (status, status != "ok")


@pytest.mark.parametrize(("venue", "days", "count"), [("gemini", 3, 1), ("kraken", 0, 1), ("coinbase", 0, 0)])
def test_a_trade_after_the_final_is_late_unless_a_feed_had_all_of_them(venue, days, count):
    spans = complete(WINDOW_END, "coinbase", NOON, WINDOW_END), lost(WINDOW_END, "kraken", NOON, WINDOW_END)
    scenario, now = Scenario("NQBTCS").add(*flow((0, 600), every=50), *spans), FINAL + days * 86400 + 1000
    scenario.run_to(FINAL).run_to(now - 1).restore().add(trade(W + 1, venue, 100, received=now)).run_to(now)
    assert scenario.problems() == ["late_trade"] * count
