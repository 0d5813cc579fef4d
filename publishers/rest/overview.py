"""An index at a glance."""

from sqlite3 import Connection

import orjson

from engine.messages import Message
from engine.times import format_second
from publishers.board import Standing
from publishers.history import summaries
from publishers.schedule import IsOpen, windows_around

COLUMNS = (
    "index",
    "name",
    "kind",
    "currency",
    "status",
    "time",
    "level",
    "reference_level",
    "waiting_for",
    "simulated",
)


def matches(standing: Standing, text: str, kind: str | None) -> bool:
    definition = standing.definition
    return kind in (None, definition.get("kind")) and (
        not text or text.casefold() in f"{standing.ticker}\n{definition.get('name', '')}".casefold()
    )


def describe(db: Connection, standing: Standing, settled_by: Standing | None, now: float, is_open: IsOpen) -> Message:
    definition, latest = standing.definition, standing.latest
    windows = windows_around((settled_by or standing).definition, now, is_open)
    return {
        "index": standing.ticker,
        **{name: definition.get(name) for name in ("name", "kind", "currency", "decimals", "settlement", "twin")},
        "status": "removed" if standing.removed else standing.status,
        "waiting_for": standing.listed("waiting_for") or [],
        "halt": standing.listed("halt"),
        "latest": latest and orjson.Fragment(latest.value),
        "reference": latest and summaries.reference(db, latest),
        "sparkline": summaries.sparkline(db, latest) if latest else [],
        "next_settlement": windows
        and {
            "date": windows[1].day.isoformat(),
            **{name: format_second(getattr(windows[1], name)) for name in ("start", "end", "final_due")},
        },
    } | ({"simulated": True} if standing.simulated else {})


def flatten(entry: Message) -> Message:
    """An entry as a row of CSV."""
    latest = orjson.loads(orjson.dumps(entry["latest"])) or {}
    return entry | {
        "time": latest.get("time"),
        "level": latest.get("level"),
        "reference_level": (entry["reference"] or {}).get("level"),
        "waiting_for": "; ".join(map(str, entry["waiting_for"])),
    }
