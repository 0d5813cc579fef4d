"""Rules about URLs: which bypass a proxy, and which parts may be shown."""

from ipaddress import ip_address
from urllib.parse import parse_qsl, urlsplit


def is_loopback(url: str) -> bool:
    host = (urlsplit(url).hostname or "").rstrip(".")
    try:
        address = ip_address(host)
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback or address.is_unspecified


def origin(url: str) -> str:
    """Scheme, host and port: all of an address that may be logged."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


def http_origin(socket_url: str) -> str:
    """The same host and port as a WebSocket address, over HTTP or HTTPS."""
    return "http" + origin(socket_url).removeprefix("ws")


def with_path(url: str, path: str) -> str:
    parts = urlsplit(url)
    return parts._replace(path=parts.path.rstrip("/") + path).geturl() if path else url


def secrets_in(url: str) -> list[str]:
    """The parts of an address that may be a credential. Very short values are options, not keys."""
    parts = urlsplit(url)
    values = [value for _, value in parse_qsl(parts.query) if len(value) > 3]
    return [secret for secret in (parts.query, parts.password, *values) if secret]
