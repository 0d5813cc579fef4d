"""TOML whose lists are read as JSON is what tomllib reads."""

import random
import tomllib

from indexwire_feeds.files.tabular.long_lists import load_with_long_lists

TEXT = """[index.A]
name = "a = b"
members = [{ symbol = "BRK.B", weight = 0.25 }, {symbol="^X",weight=3}]
[index.B]
members = [
  { symbol = "", currency = "EUR" },
  { weight = 1234567.000000000001 },
]
days = [
  1,
]
"""
INSERTS = [*"\"'\\ \t\n,={}[]#.0-_eé", '"""', "weight = 1, ", "x = [{ a = 1 }]\n", "[[index.A.members]]\n", "[other]\n"]


def test_usual_lists_are_not_left_to_tomllib():
    seen = []
    assert load_with_long_lists(TEXT, lambda rest: seen.append(rest) or tomllib.loads(rest)) == tomllib.loads(TEXT)
    assert "symbol" not in seen[0]


def test_whatever_it_reads_is_what_tomllib_does():
    chance, taken = random.Random(1), 0
    for _ in range(4000):
        at = chance.randrange(len(TEXT))
        text = TEXT[:at] + chance.choice(INSERTS) + TEXT[at + chance.randrange(2) :]
        if (document := load_with_long_lists(text, tomllib.loads)) is not None:
            assert repr(document) == repr(tomllib.loads(text))
            taken += 1
    assert taken > 500
