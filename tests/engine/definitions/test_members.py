import random

import numpy as np
from pydantic import TypeAdapter, ValidationError

from indexwire_engine.definitions import members

CELLS = {
    "symbol": ["A", "b", " c ", "\uff24", "E", "F", "", 1, None, "x" * 99],
    "currency": [None, "EUR", "eur", "GBp", "", "EURO", 1],
    "country": [None, "US", "uk", "", "USA"],
    "weight": [1, 2.5, 1e18, None, 0, 1e-19, -1, 1e19, True, "2", float("nan"), float("inf"), 10**400],
    "wieght": [1],
}
MEMBERS = TypeAdapter(members.Members)


def verdict(listed):
    try:
        return MEMBERS.dump_json(MEMBERS.validate_python(listed))
    except ValidationError as error:
        return [(each["loc"], each["msg"]) for each in error.errors()]


def test_a_list_that_is_read_at_once_gives_what_its_members_give_one_by_one():
    chance, sound = random.Random(1), 0
    for _ in range(3000):
        names = [name for name, odds in zip(CELLS, (0.98, 0.3, 0.3, 0.6, 0.02), strict=True) if chance.random() < odds]
        listed = [
            {name: chance.choice(CELLS[name][: chance.choice((3, 4, 99))]) for name in names}
            for _ in range(chance.randint(0, 3))
        ]
        compacted = members.compact_members({"index": {"X": {"members": listed}}})["index"]["X"]["members"]
        assert verdict(listed) == verdict(compacted) == verdict(tuple(listed)), listed  # A tuple is never read at once.
        sound += compacted is not listed
    assert 1000 < sound < 2900


def test_a_member_that_is_no_table_is_refused_in_words():
    assert [place for place, _ in verdict([np.float64(0.3), "A"])] == [(0,), (1,)]
