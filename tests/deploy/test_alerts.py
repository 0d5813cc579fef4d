"""The alert rules, under promtool."""

import re
from datetime import date, datetime, timedelta

import pytest
import yaml

from indexwire_engine.indices.kinds import resolve
from indexwire_publishers.rest import index_metrics
from indexwire_publishers.state.latest import Latest
from indexwire_publishers.state.published import Level, Listing
from indexwire_publishers.state.schedule import on_weekdays
from tests.deploy.tools import DEPLOY, ROOT, passes

FOLDER = DEPLOY / "prometheus"
RULES = [rule for group in yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"] for rule in group["rules"]]
NAMES = [rule["alert"] for rule in RULES]
NCIS = resolve([])["NCIS"].model_dump(mode="json")
SCRAPE_SECONDS = 5
WATCHED_SECONDS = 2 * 3600  # From 19:30 UTC, which takes in 16:06 New York in summer and in winter.


def test_the_settings_and_rules_are_sound(tmp_path):
    assert f"{len(RULES)} rules found" in passes("promtool", "check", "rules", "--lint-fatal", FOLDER / "alerts.yml")
    in_cluster = yaml.safe_load((FOLDER / "kubernetes.yml").read_text())
    del in_cluster["scrape_configs"][0]["kubernetes_sd_configs"]  # Debian builds Prometheus without it.
    (tmp_path / "kubernetes.yml").write_text(yaml.safe_dump(in_cluster))
    for file in (FOLDER / "prometheus.yml", tmp_path / "kubernetes.yml"):
        assert "is valid" in passes("promtool", "check", "config", "--syntax-only", file)


@pytest.mark.slow
def test_every_alert_is_shown_both_firing_and_quiet():
    files = sorted(FOLDER.glob("*_test.yml"))
    assert "SUCCESS" in passes("promtool", "test", "rules", *files)
    tests = [test for file in files for test in yaml.safe_load(file.read_text())["tests"]]
    shown = {(case["alertname"], bool(case["exp_alerts"])) for test in tests for case in test["alert_rule_test"]}
    assert shown == {(name, fires) for name in NAMES for fires in (True, False)}


def test_every_alert_links_to_its_own_entry_in_the_runbook():
    assert re.findall(r"(?m)^### (Indexwire\w+)$", (ROOT / "docs/howto/runbook.md").read_text()) == NAMES
    assert all(rule["annotations"]["runbook"] == f"docs/howto/runbook.md#{rule['alert'].lower()}" for rule in RULES)


def second_of(day, utc_time):
    return int(datetime.fromisoformat(f"{day}T{utc_time}Z").timestamp())


def scraped(monkeypatch, day, final_second):
    """What a publisher of the shipped NCIS reports that evening, having had the day before's final."""
    start, latest = second_of(day, "19:30:00"), Latest()
    latest.add_listing(Listing("NCIS", start - 30 * 86400, NCIS, {}))

    def settle(number, second, settled_day):
        latest.add_level(Level("settlement", "NCIS", number, second, "1", "ok", False, b"", str(settled_day), "final"))

    settle(1, start - 22 * 3600, date.fromisoformat(day) - timedelta(days=1))
    for now in range(start, start + WATCHED_SECONDS + 1, SCRAPE_SECONDS):
        if now == final_second:
            settle(2, now, day)
        with monkeypatch.context() as patch:
            patch.setattr(index_metrics.time, "time", lambda now=now: now)
            families = list(index_metrics.index_metrics(list(latest.standings.values()), 0, on_weekdays))
        yield next(each.samples[0].value for each in families if each.name == "indexwire_worst_final_overdue_seconds")


# New York's clocks go forward on 8 March 2026, and back on 1 November. 16:00 there is this hour in UTC.
@pytest.mark.parametrize(
    ("day", "hour"), [("2026-03-07", 21), ("2026-03-08", 20), ("2026-10-31", 20), ("2026-11-01", 21)]
)
@pytest.mark.slow
def test_a_missing_final_fires_at_six_minutes_past_four_in_new_york(monkeypatch, tmp_path, day, hour):
    start, deadline = second_of(day, "19:30:00"), second_of(day, f"{hour}:06:00")
    end = start + WATCHED_SECONDS
    # When the final comes, and the first and last second at which the alert must fire.
    cases = [
        (deadline - 60, None),
        (deadline - 5, None),
        (deadline + 600, (deadline, deadline + 595)),
        (0, (deadline, end)),
    ]
    firing = 'count_over_time(ALERTS{alertstate="firing"}[3h])'

    def count_at(second, count):
        samples = [{"labels": "{}", "value": count}]
        return {"expr": f"sum({firing}) or vector(0)", "eval_time": f"{second - start}s", "exp_samples": samples}

    def scenario(final_second, span):
        values = " ".join(map(str, scraped(monkeypatch, day, final_second)))
        checks = [count_at(end, 0)]
        if span:
            first, last = span
            checks = [count_at(first - 1, 0), count_at(first, 1), count_at(end, (last - first) // SCRAPE_SECONDS + 1)]
        series = {"series": 'indexwire_worst_final_overdue_seconds{deployment="live"}', "values": values}
        return {"interval": f"{SCRAPE_SECONDS}s", "input_series": [series], "promql_expr_test": checks}

    rule = RULES[NAMES.index("IndexwireFinalSettlementMissing")]
    (tmp_path / "rule.yml").write_text(yaml.safe_dump({"groups": [{"name": "finals", "rules": [rule]}]}))
    tests = [scenario(*case) for case in cases]
    suite = {"rule_files": ["rule.yml"], "evaluation_interval": f"{SCRAPE_SECONDS}s", "tests": tests}
    (tmp_path / "test.yml").write_text(yaml.safe_dump(suite))
    assert "SUCCESS" in passes("promtool", "test", "rules", tmp_path / "test.yml")
