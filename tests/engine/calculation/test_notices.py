"""What the calculator tells subscribers."""

from datetime import timedelta

from indexwire_engine.calculation.commands import Halt, Rescale, Resume
from indexwire_engine.calculation.offline import define
from indexwire_engine.formats.records import MAX_RECORD_BYTES, Topic
from indexwire_engine.indices.crypto.realtime.index import ReferenceIndex
from indexwire_engine.indices.output import Publication
from indexwire_engine.indices.series import PublicationState
from indexwire_engine.model.messages import NoticeKind
from tests.support.daily import FRI, MON, THU, TUE, WED, Live, action, at, basket, folder, table
from tests.support.failures import inject
from tests.support.pair import PAIR, SIGNED, started_pair
from tests.support.scenario import NOON, catalogue_of


def told(scenario, ticker, *fields):
    return [tuple(each[name] for name in fields or ["kind"]) for each in scenario.messages(Topic.NOTICES, ticker)]


def test_decisions_are_told_with_their_reasons_and_numbered_for_each_index_across_restarts():
    pair = started_pair()
    pair.command(Resume(index="PAIR", **SIGNED), Halt(index="PAIR", by="ops", why="Venues disagree")).run_to(NOON + 1)
    pair.restore().command(
        Resume(index="PAIR", **SIGNED), Rescale(index="PAIR", second=NOON, level=4000, was=1000, **SIGNED)
    )
    pair.run_to(NOON + 2)
    assert told(pair, "PAIR", "notice_seq", "kind") == [(1, "halt"), (2, "resumption"), (3, "anchor")]
    assert told(pair, "PAIRS", "notice_seq", "kind") == [(1, "anchor")]
    halt = ("2026-03-09", "PAIR is halted: Venues disagree", {"by": "ops", "why": "Venues disagree"})
    assert told(pair, "PAIR", "effective", "text", "details")[0] == halt


def test_a_definition_that_changes_goes_and_comes_back_is_told_of():
    pair = started_pair()
    changed = define(catalogue_of("PAIR", toml=PAIR % "decimals = 4"))
    for second, command in enumerate((changed, changed, define(catalogue_of("NQBTC")), changed), NOON + 1):
        pair.command(command).run_to(second)
    assert told(pair, "PAIR") == [("definition",), ("ended",), ("brought_back",)]
    assert told(pair, "PAIR", "details")[0] == ({"changes": {"decimals": {"was": 2, "now": 4}}},)


def test_an_index_that_is_set_aside_and_those_built_on_it_are_told_of(monkeypatch):
    pair = started_pair()
    with monkeypatch.context() as patch:
        inject(patch, ReferenceIndex, "price", "PAIR")
        pair.run_to(NOON + 1)
    pair.command(Resume(index="PAIR", **SIGNED)).run_to(NOON + 2)
    assert told(pair, "PAIR") == told(pair, "PAIRS") == [("set_aside",), ("brought_back",)]


def test_a_members_action_is_told_once_two_weeks_ahead_and_again_if_its_terms_change():
    distant = TUE + timedelta(15)
    actions = [
        action(TUE - timedelta(1), "B", "dividend", 1),
        action(FRI, "A", "split", ratio=2),
        action(FRI, "STRANGER", "split", ratio=2),
        action(distant, "B", "dividend", 0.5),
    ]
    live = Live(basket(), folder(A=[10], B=[20], actions=actions), at(TUE))
    assert told(live, "X", "effective", "details") == [("2026-02-06", {"symbol": "A", "action": "split", "ratio": "2"})]
    live.restore().load(folder(actions=actions)).run_to(at(WED))
    live.load(folder(actions=[action(FRI, "A", "split", ratio=3)])).run_to(at(FRI + timedelta(3)))
    assert [text for (text,) in told(live, "X", "text")[1:]] == [
        "B's dividend (amount 0.5) takes effect on 2026-02-18.",
        "A's split (ratio 2) of 2026-02-06 is withdrawn.",
        "A's split (ratio 3) takes effect on 2026-02-06.",
    ]


def test_a_revised_close_is_told_of_only_if_it_was_ok():
    live = Live(basket("A"), folder(A=[10]), at(TUE)).trade(at(TUE, "15:00"), A=11).run_to(at(WED))
    live.load(folder(A=[10, 12]))
    assert (live.closes(day=TUE), told(live, "X")) == ([("1100.00", "degraded"), ("1200.00", "ok")], [])
    live.load(folder(A=[10, 13]))
    assert told(live, "X", "kind", "text") == [
        ("restatement", "X of 2026-02-03 is restated to 1300.00, in revision 3.")
    ]


def test_an_index_that_falls_to_zero_has_ended_until_that_close_is_revised():
    short = table("X", "leveraged", underlying="A", leverage=-2, base={"date": MON, "level": 100})
    live = Live(short, folder(A=[10, 16]), at(TUE)).run_to(at(THU))
    assert told(live, "X", "kind", "effective") == [("ended", "2026-02-03")]
    live.load(folder(A=[10, 11]))
    assert told(live, "X")[-1] == ("brought_back",)


def test_details_that_do_not_fit_a_record_leave_no_hole_in_the_numbers():
    publication = Publication(PublicationState())
    publication.begin(NOON)
    publication.notice("X", NoticeKind.REBALANCE, None, "Many.", {"weights": "1" * MAX_RECORD_BYTES})
    (entry,) = publication.finish({})[0].spell()
    assert b'"text":"Many.","details":{"too_large":true}' in entry.value
