import pytest
from pydantic import ValidationError

from feeds.settings import VenueSettings, check_venues


def test_every_problem_is_listed_and_no_address_is_repeated():
    venues = {
        "binance": VenueSettings(),
        "gemini": VenueSettings(api="v3", url="https://me:secret@host"),
        "kraken": VenueSettings(api="v2", url="ws://host:port", rest_url="ws://host"),
        "lmax": VenueSettings(backoff_min_seconds=2, backoff_max_seconds=1),
        "coinbase": VenueSettings(url="ws://127.0.0.1:9000", rest_url="https://relay.example/coinbase"),
    }
    with pytest.raises(ValueError, match="'binance' is not a venue") as raised:
        check_venues(venues)
    assert [line.split(":")[0] for line in str(raised.value).splitlines()[1:]] == [
        "venues.gemini.api",
        "venues.gemini.url",
        "venues.kraken.api",
        "venues.kraken.url",
        "venues.kraken.rest_url",
        "venues.lmax.backoff_min_seconds",
    ]
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize("fields", [{"uri": "ws://host"}, {"idle_seconds": 0}, {"idle_seconds": "inf"}])
def test_an_unknown_or_senseless_setting_is_refused(fields):
    with pytest.raises(ValidationError):
        VenueSettings(**fields)
