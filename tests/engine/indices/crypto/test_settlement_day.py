"""A settlement through its day: stages, calendars, completeness, outages and halts."""

from datetime import date, timedelta

import pytest

from indexwire_engine.calculation.commands import Halt, Resume
from indexwire_engine.calculation.offline import define
from indexwire_engine.common.times import format_second, parse_time
from indexwire_engine.model.events import Unlisted
from tests.support.scenario import (
    DAY,
    FINAL,
    NOON,
    WINDOW_END,
    WINDOW_START,
    catalogue_of,
    complete,
    lenient,
    lost,
    ns,
    trade,
)

W = WINDOW_START
BOTH = [trade(W, "coinbase", 100), trade(W, "kraken", 102)]


def fed():
    """Both venues' feeds are known, Coinbase's is complete, and the clock has run steadily up to the final."""
    scenario = lenient("NQBTCS").add(complete(NOON, "kraken", NOON - 5, NOON), *BOTH).run_to(W - 100)
    return (
        scenario.add(complete(WINDOW_END + 5, "coinbase", NOON, WINDOW_END + 2)).run_to(FINAL - 10).step_to(FINAL - 2)
    )


def test_indicative_each_second_then_provisional_then_final_with_the_late_trades():
    scenario = lenient("NQBTCS").add(*BOTH, trade(W + 60, "kraken", 106))
    scenario.add(trade(W + 61, "coinbase", 104, received=FINAL), trade(W + 62, "coinbase", 1, received=FINAL + 0.001))
    messages = scenario.run_to(W - 5).step_to(FINAL + 5).settlements("NQBTCS")
    expected = [(W + s, "indicative", 0, "101.00" if s < 60 else "102.67") for s in range(600)]
    expected += [(WINDOW_END, "provisional", 0, "102.67"), (FINAL, "final", 1, "103.00")]
    assert [(parse_time(m["time"]) // 10**9, m["stage"], m["revision"], m["level"]) for m in messages] == expected
    assert [message["seq"] for message in messages] == list(range(1, 603))


@pytest.mark.parametrize(
    ("day", "start", "business_day"),
    [
        ("2026-03-06", "20:50", True),
        ("2026-03-07", "20:50", False),
        ("2026-03-08", "19:50", False),
        ("2026-07-03", "19:50", False),
        ("2026-10-31", "19:50", False),
        ("2026-11-01", "20:50", False),
        ("2026-11-02", "20:50", True),
    ],
)
def test_the_window_follows_new_yorks_clock_and_business_days_are_marked(day, start, business_day):
    second = parse_time(f"{day}T{start}:00Z") // 10**9
    scenario = lenient("NQBTCS", start=second - 86400 + 3 * 3600)
    scenario.add(*(trade(second + hours * 3600, "kraken", 100 + hours) for hours in (-1, 0, 1)))
    assert scenario.run_to(second + 899).settlements("NQBTCS", stage="final") == []
    final = scenario.run_to(second + 900).final("NQBTCS", date.fromisoformat(day))
    assert (final["level"], final["business_day"]) == ("100.00", business_day)


def test_a_definition_can_settle_on_business_days_only():
    scenario = lenient("NQBTCS", toml='[index.NQBTCS]\ndays = "business"').add(*BOTH).run_to(FINAL + 7 * 86400)
    assert [m["date"][-2:] for m in scenario.settlements("NQBTCS", stage="final")] == [
        "09",
        "10",
        "11",
        "12",
        "13",
        "16",
    ]


def test_a_long_stop_skips_ticks_but_no_settlement_and_an_empty_window_repeats_as_stale():
    scenario = lenient("NQBTCS").add(*BOTH, trade(W + 2 * 86400, "kraken", 90)).run_to(FINAL + 3 * 86400)
    finals = [(m["level"], m["status"]) for m in scenario.settlements("NQBTCS", stage="final")]
    assert finals == [("101.00", "ok"), ("101.00", "stale"), ("101.00", "stale"), ("101.00", "stale")]


def test_with_no_price_at_all_nothing_is_published_and_the_index_says_so():
    scenario = lenient("NQBTCS").run_to(FINAL)
    assert scenario.settlements("NQBTCS") == []
    assert scenario.calculator.waiting()["NQBTCS"] == ["a restatement of 2026-03-09, which had no price for BTC"]


def test_complete_venues_settle_on_time_even_if_two_feeds_each_saw_half():
    scenario = fed().add(complete(FINAL - 1, "kraken", NOON, W + 300), feed="a")
    final = scenario.add(complete(FINAL - 1, "kraken", W + 300, FINAL - 5), feed="b").step_to(FINAL).final("NQBTCS")
    assert (final["time"], final["status"]) == (format_second(FINAL), "ok")


def test_the_final_waits_for_a_back_fill():
    scenario = fed().step_to(FINAL + 20)
    assert scenario.calculator.waiting()["NQBTCS"] == ["the feeds to complete the trades of 2026-03-09"]
    scenario.add(trade(W + 60, "kraken", 106, received=FINAL + 21), complete(FINAL + 21, "kraken", NOON, FINAL))
    final = scenario.step_to(FINAL + 30).final("NQBTCS")
    assert (final["time"], final["level"], final["status"]) == (format_second(FINAL + 21), "102.67", "ok")


def test_a_gap_that_cannot_be_filled_degrades_the_final_on_time_and_names_the_venue():
    spans = complete(FINAL - 1, "kraken", NOON, W + 60), complete(FINAL - 1, "kraken", W + 180, FINAL - 5)
    final = fed().add(*spans, lost(FINAL - 1, "kraken", W + 60, W + 180)).step_to(FINAL).final("NQBTCS")
    assert (final["level"], final["status"]) == ("101.00", "degraded")
    assert final["reasons"] == [
        "BTC: kraken is incomplete: trades may be missing between 2026-03-09T19:51:00Z and 2026-03-09T19:53:00Z"
    ]


def test_a_gap_that_is_filled_after_all_does_not_degrade():
    scenario = fed().add(lost(FINAL - 1, "kraken", W, WINDOW_END), complete(FINAL, "kraken", W, WINDOW_END))
    assert scenario.step_to(FINAL).final("NQBTCS")["status"] == "ok"


def test_a_feed_that_never_answers_is_waited_for_until_the_deadline():
    final = fed().step_to(FINAL + 900).final("NQBTCS")
    assert (final["time"], final["status"]) == (format_second(FINAL + 900), "degraded")


def test_a_pair_that_is_switched_off_is_not_waited_for():
    assert fed().add(Unlisted("kraken", "BTC", ns(FINAL - 1))).step_to(FINAL).final("NQBTCS")["status"] == "ok"


@pytest.mark.parametrize(("is_listed_after_all", "status"), [(False, "ok"), (True, "degraded")])
def test_a_loss_of_a_pair_that_is_not_listed_degrades_nothing(is_listed_after_all, status):
    scenario = fed().add(Unlisted("kraken", "BTC", ns(FINAL - 3)), lost(FINAL - 2, "kraken", W, WINDOW_END))
    if is_listed_after_all:
        scenario.add(complete(FINAL - 1, "kraken", FINAL - 2, FINAL - 1))
    assert scenario.step_to(FINAL).final("NQBTCS")["status"] == status


def test_after_an_outage_of_our_own_the_deadline_runs_from_the_restart():
    restart = FINAL + 5 * 3600
    scenario = lenient("NQBTCS").add(*(complete(NOON, venue, NOON - 5, NOON) for venue in ("coinbase", "kraken")))
    scenario.run_to(NOON).run_to(restart).step_to(restart + 60)
    assert scenario.settlements("NQBTCS", stage="final") == []
    scenario.add(*(each._replace(received_ns=ns(restart + 61)) for each in BOTH))
    scenario.add(*(complete(restart + 61, venue, W, WINDOW_END) for venue in ("coinbase", "kraken")))
    final = scenario.step_to(restart + 61).final("NQBTCS")
    assert (final["level"], final["status"]) == ("101.00", "ok")


def test_when_every_venue_is_lost_the_outage_is_ours_and_the_final_waits():
    scenario = lenient("NQBTCS").add(*BOTH).run_to(W + 5)
    scenario.add(*(lost(FINAL - 1, venue, W + 5, FINAL - 1) for venue in ("coinbase", "kraken")))
    assert scenario.run_to(FINAL - 1).step_to(FINAL + 5).settlements("NQBTCS", stage="final") == []


def test_a_log_that_begins_inside_the_window_gives_a_degraded_settlement():
    scenario = lenient("NQBTCS", start=W + 300).add(trade(W + 301, "coinbase", 100), trade(W + 301, "kraken", 100))
    final = scenario.run_to(FINAL).final("NQBTCS")
    assert final["status"] == "degraded"
    assert "collected only from 2026-03-09T19:55:00Z" in final["reasons"][0]


def test_a_halt_holds_the_final_back_until_the_resumption():
    scenario = lenient("NQBTCS").add(*BOTH).run_to(W).command(Halt(index="NQBTCS", by="ops", why="checking"))
    scenario.add(trade(W + 60, "kraken", 106)).run_to(FINAL + 3600)
    shown = [(m["stage"], m["level"], m["status"]) for m in scenario.settlements("NQBTCS")]
    assert shown == [("indicative", "101.00", "ok"), ("provisional", "101.00", "halted")]
    scenario.command(Resume(index="NQBTCS", by="ops", why="checked")).run_to(FINAL + 3601)
    assert scenario.final("NQBTCS")["level"] == "102.67"


def test_moving_the_window_does_not_settle_a_day_twice():
    scenario = lenient("NQBTCS").add(*BOTH).run_to(FINAL)
    scenario.command(define(catalogue_of("NQBTCS", toml="[index.NQBTCS]\nwindow_end = 17:00:00"), max_fill_seconds=10))
    for venue in ("coinbase", "kraken"):
        scenario.add(trade(W + 3600, venue, 50), trade(W + 3600 + 86400, venue, 60))
    scenario.run_to(FINAL + 3600 + 86400)
    assert scenario.final("NQBTCS")["level"] == "101.00"
    assert scenario.final("NQBTCS", DAY + timedelta(1))["level"] == "60.00"
