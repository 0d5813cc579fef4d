"""The health of the exchange feeds, as the calculator last saw it: read from the real-time indices' constituents.

An index that is halted or waiting publishes a `venues` record in their place.
"""

from collections.abc import Iterable
from sqlite3 import Connection

import orjson

from indexwire_engine.formats.records import venues_key
from indexwire_engine.model.events import split_pair
from indexwire_engine.model.messages import Message
from indexwire_publishers.history import queries
from indexwire_publishers.state.latest import Standing

_MAX_WITNESSES = 200


def venue_health(db: Connection, standings: Iterable[Standing]) -> list[Message]:
    quotes: dict[str, dict[str, Message]] = {}
    for standing, pairs in _witnesses(standings):
        stored = (queries.constituents(db, key) for key in (standing.ticker, venues_key(standing.ticker)))
        message = max((orjson.loads(each or b"{}") for each in stored), key=lambda each: each.get("time", ""))
        members = {member.get("symbol"): member.get("venues", {}) for member in message.get("constituents", ())}
        for venue, asset in pairs:
            unknown = {"left_out": f"{standing.ticker} is waiting for its first level"}
            seen = members.get(split_pair(asset)[0], {}).get(venue)
            quotes.setdefault(venue, {})[asset] = seen | {"time": message["time"]} if seen else unknown
    return [_summary(venue, assets) for venue, assets in sorted(quotes.items())]


def _witnesses(standings: Iterable[Standing]) -> list[tuple[Standing, list[tuple[str, str]]]]:
    """A few indices that between them use every pair of venue and asset, and the pairs that each speaks for."""
    real_time = [each for each in standings if each.definition.get("kind") == "reference"]
    real_time = [each for each in real_time if not each.listed("set_aside")]  # It sees nothing.
    covered: set[tuple[str, str]] = set()
    witnesses = []
    for standing in real_time:
        assets, venues = standing.listed("assets"), standing.definition.get("venues", ())
        pairs = {(venue, asset) for venue in venues for asset in assets} if isinstance(assets, list) else set()
        if new := pairs - covered:
            covered |= new
            witnesses.append((standing, sorted(new)))
    return witnesses[:_MAX_WITNESSES]


def _summary(venue: str, assets: dict[str, Message]) -> Message:
    counted = {asset: quote for asset, quote in assets.items() if "left_out" not in quote}
    return {
        "venue": venue,
        "time": min((quote["time"] for quote in assets.values() if "time" in quote), default=None),
        "counted": sorted(counted),
        "held": sorted(asset for asset, quote in counted.items() if "held_at" in quote),
        "left_out": {asset: assets[asset]["left_out"] for asset in sorted(assets.keys() - counted.keys())},
        "oldest_age_seconds": max((quote["age_seconds"] for quote in counted.values()), key=float, default=None),
    }
