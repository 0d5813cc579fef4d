"""What counts as a difference between a published message and its recalculation."""

from copy import deepcopy

import pytest

from indexwire_engine.audit.comparison import compare

MESSAGE = {
    "type": "settlement",
    "level": "1000000.01",
    "status": "ok",
    "reasons": ["one venue is late"],
    "simulated": True,
    "scale": "2",
    "method": "twap",
    "prices": {"BTC": {"price": "100", "venues": {"kraken": {"weight": "1"}}, "left_out": {"lmax": "no trades"}}},
}


def edited(place, value=None):
    """Without a value, the field is removed."""
    message = inner = deepcopy(MESSAGE)
    *path, last = [int(name) if name.isdigit() else name for name in place.split(".")]
    for name in path:
        inner = inner[name]
    if value is None:
        del inner[last]
    else:
        inner[last] = value
    return message


@pytest.mark.parametrize("place", ["method", "prices.BTC.left_out", "prices.BTC.venues.kraken.weight"])
def test_a_field_that_was_added_later_is_no_difference_but_one_that_no_rule_gives_is(place):
    assert compare(edited(place), MESSAGE) == []
    assert [each.split()[0] for each in compare(MESSAGE, edited(place))] == [place]


@pytest.mark.parametrize(
    "place",
    ["level", "simulated", "scale", "reasons.0", "prices.BTC", "prices.BTC.venues.kraken", "prices.BTC.left_out.lmax"],
)
@pytest.mark.parametrize("across_releases", [False, True])
def test_data_and_fields_whose_absence_means_something_cannot_be_left_out(place, across_releases):
    (difference,) = compare(edited(place), MESSAGE, across_releases=across_releases)
    assert difference.startswith(f"{place} was published as None")


@pytest.mark.parametrize(
    ("place", "value", "agrees"),
    [
        ("prices.BTC.price", "100.00009", True),
        ("prices.BTC.price", "100.00011", False),
        ("prices.BTC.left_out.lmax", "it had no trades", True),
        ("level", "1000000.02", False),
        ("status", "degraded", False),
        ("method", "median", False),
    ],
)
def test_only_another_releases_wording_and_last_digits_may_differ(place, value, agrees):
    assert len(compare(edited(place, value), MESSAGE)) == 1
    assert (compare(edited(place, value), MESSAGE, across_releases=True) == []) == agrees
