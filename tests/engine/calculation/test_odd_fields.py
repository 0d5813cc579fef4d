"""Fields that are well-formed, but could be misread or could stop the calculator."""

import pytest

from indexwire_engine.audit.reading import open_evidence
from indexwire_engine.calculation.commands import Restate
from indexwire_engine.common.errors import InputError
from indexwire_engine.formats.blobs import BlobJoiner
from indexwire_engine.formats.records import Topic
from tests.support.scenario import FINAL, WINDOW_START, Scenario, catalogue_of, trade


def test_uk_in_a_definition_is_the_gb_of_a_table():
    basket = catalogue_of("A", toml='[index.A]\nextends = "SOLPESNR"\nwithholding = { uk = 0.2 }')["A"]
    assert basket.tax_rate("III", "GB") == 0.2


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ('extends = "SOLPESNR"\nwithholding = { DE = 0.25, de = 0.1 }', "DE is listed twice"),
        ('extends = "SOLPESNR"\nrebalance.day = true', "rebalance.day: must be first, last"),
        ('extends = "NDXPRIVA"\nmethod = true', "method: must be a number"),
    ],
)
def test_a_doubtful_field_is_refused(fields, cause):
    with pytest.raises(InputError, match=cause):
        catalogue_of("A", toml=f"[index.A]\n{fields}")


@pytest.mark.parametrize(("supply", "divisor"), [("9e59", "2e-60"), ("1", "9e59")])
def test_a_restatement_with_figures_out_of_range_is_refused(supply, divisor):
    scenario = Scenario("NQBTCS").run_to(WINDOW_START).add(trade(WINDOW_START + 1, "kraken", 100)).run_to(FINAL + 900)
    evidence = open_evidence(BlobJoiner().add(next(e.value for e in scenario.entries if e.topic is Topic.EVIDENCE)))
    figures = {"supply": float(supply), "previous_price": 9e59}
    assets = {"BTC": evidence.terms.assets["BTC"].model_copy(update=figures)}
    terms = evidence.terms.model_copy(update={"revision": 2, "divisor": float(divisor), "assets": assets})
    evidence = evidence.model_copy(update={"terms": terms, "trades": {}})
    scenario.command(Restate(index="NQBTCS", by="ops", why="test", evidence=evidence)).run_to(FINAL + 901)
    assert "out of range" in scenario.calculator.problems[-1].detail
    assert not scenario.settlements("NQBTCS", stage="restated")
