"""What a user can set for each exchange. Light to import: it loads no network library."""

from collections.abc import Iterator, Mapping
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field

from engine.errors import InputError

VENUE_NAMES = ("coinbase", "kraken", "bitstamp", "gemini", "lmax", "itbit")
VENUE_APIS = {"gemini": ("v2", "current")}

_Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class VenueSettings(BaseModel):
    """None always means the venue's own value."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    enabled: bool | None = None
    url: str | None = None
    rest_url: str | None = None  # Where only `url` is set, REST goes to its host and port.
    api: str | None = None
    idle_seconds: _Positive | None = None
    backoff_min_seconds: _Positive | None = None
    backoff_max_seconds: _Positive | None = None
    messages_per_second: _Positive | None = None
    rest_requests_per_second: _Positive | None = None


def check_venues(venues: Mapping[str, VenueSettings]) -> None:
    """Raises InputError, a ValueError, that lists every problem."""
    problems = [problem for name, settings in venues.items() for problem in _problems(name, settings)]
    if problems:
        raise InputError("\n".join(problems))


def _problems(name: str, settings: VenueSettings) -> Iterator[str]:
    if name not in VENUE_NAMES:
        yield f"venues: {name!r} is not a venue; choose from {', '.join(VENUE_NAMES)}"
        return
    apis = VENUE_APIS.get(name, ())
    if settings.api is not None and settings.api not in apis:
        advice = f"choose from {', '.join(apis)}" if apis else "it has only one, so leave this out"
        yield f"venues.{name}.api: {settings.api!r} is not an API of this venue; {advice}"
    for field, url, scheme in (("url", settings.url, "ws"), ("rest_url", settings.rest_url, "http")):
        if url is not None and not _is_address(url, scheme):
            # The address itself is left out: it may hold a password.
            yield f"venues.{name}.{field}: must look like {scheme}://HOST:PORT or {scheme}s://HOST/PATH"
    shortest, longest = settings.backoff_min_seconds, settings.backoff_max_seconds
    if shortest and longest and shortest > longest:
        yield f"venues.{name}.backoff_min_seconds: {shortest} is more than backoff_max_seconds, {longest}"


def _is_address(url: str, scheme: str) -> bool:
    try:
        parts = urlsplit(url)
        has_host = bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    is_plain = url.isprintable() and " " not in url and not parts.fragment
    return has_host and is_plain and parts.scheme in (scheme, scheme + "s")
