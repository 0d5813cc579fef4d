import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_rule_names_a_test_that_exists():
    rows = [line for line in (ROOT / "docs" / "rules.md").read_text("utf-8").splitlines() if line.startswith("| ")]
    rules = [row for row in rows[1:] if not row.startswith("| **")]
    assert len(rows) - len(rules) == 1 + 5  # The header, and a heading for each methodology.
    for rule in rules:
        path, name = re.search(r"`(tests/\S+)::(\w+)` \|$", rule).groups()
        assert re.search(rf"^(async )?def {name}\(", (ROOT / path).read_text("utf-8"), re.MULTILINE), rule
