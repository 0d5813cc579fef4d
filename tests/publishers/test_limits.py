"""Callers that flood, stall or send too much, in the ways that websockets and uvicorn would let pass."""

import asyncio
import json
import socket
from contextlib import suppress
from urllib.parse import urlsplit

import pytest
import websockets
from websockets.frames import Frame, Opcode

from indexwire_publishers.serving.errors import RefusalError
from indexwire_publishers.settings import PublisherSettings
from indexwire_publishers.stream import server
from indexwire_publishers.stream.connection import Pinger
from indexwire_publishers.stream.requests import read_request
from tests.publishers.rig import counted, listing, ticks, until

pytestmark = pytest.mark.slow


async def plain_connection(publisher):
    return await asyncio.open_connection("127.0.0.1", urlsplit(publisher.service.http_url).port)


@pytest.mark.parametrize(
    "frames",
    [
        [Frame(Opcode.PING, b"")] * 20_000,
        [Frame(Opcode.TEXT, b"", fin=False), *[Frame(Opcode.CONT, b"", fin=False)] * 2000],
    ],
    ids=["pings", "empty fragments"],
)
async def test_a_flood_of_frames_is_cut_off(rig, frames):
    def refusals():
        return counted("indexwire_publisher_refusals_total", interface="stream", code="too_many_frames")

    publisher, before = await rig.start(), refusals()
    flooding, other = await publisher.client(), await publisher.client()
    flooding.connection.transport.write(b"".join(frame.serialize(mask=True) for frame in frames))
    await until(lambda: flooding.connection.state is websockets.State.CLOSED)
    assert refusals() == before + 1
    assert await other.has_nothing_more()


async def test_a_client_that_stops_reading_short_of_a_full_buffer_fails_its_ping(rig, monkeypatch):
    monkeypatch.setattr(server, "_PING_SECONDS", 1.5)
    await rig.write(listing("A"))
    publisher = await rig.start(client_buffer_bytes=2**24, slow_client_seconds=0.2)
    client = await publisher.client()
    await client.subscribe("A")
    client.connection.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    client.connection.transport.pause_reading()
    await rig.write(*ticks("A", 1, 20, padding="x" * 100_000))
    await until(lambda: counted("indexwire_stream_clients") == 0)


async def test_a_client_that_answers_its_pings_stays(rig, monkeypatch):
    def noted(pinger, connection, payload, now):
        pings.append(payload)
        ping(pinger, connection, payload, now)

    ping, pings = Pinger._ping, []
    monkeypatch.setattr(Pinger, "_ping", noted)
    monkeypatch.setattr(server, "_PING_SECONDS", 0.05)
    await rig.write(listing("A"))
    client = await (await rig.start(slow_client_seconds=0.2)).client()
    await client.subscribe("A")
    await until(lambda: len(pings) > 15)  # Longer than it has to answer one.
    assert await client.has_nothing_more()


async def test_the_largest_resumption_fits_a_request_and_counts_as_several(rig):
    names = [f"{number:048}" for number in range(PublisherSettings().max_subscriptions)]
    since = dict.fromkeys(names, 10**9)
    client = await (await rig.start(stream_requests_per_second=1)).client()
    assert (await client.subscribe(*names, since=since, since_close=since))["code"] == "since_ahead"
    assert (await client.subscribe("A"))["code"] == "rate_limited"


@pytest.mark.parametrize("place", ["since", "since_close", "indices", None])
def test_a_request_full_of_mistakes_is_refused_at_the_first(place):
    mistakes = dict.fromkeys(map(str, range(10_000)), "")
    wrong = {place: list(mistakes.values()) if place == "indices" else mistakes} if place else mistakes
    with pytest.raises(RefusalError) as refused:
        read_request(json.dumps({"op": "subscribe", "indices": ["A"]} | wrong))
    assert refused.value.__context__.error_count() == 1


@pytest.mark.parametrize(
    "sent", [b"", b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\nGET /heal"], ids=["first", "later"]
)
async def test_a_request_that_never_ends_gives_up_its_place(rig, sent):
    publisher = await rig.start(run=False, slow_request_seconds=0.3)
    reader, writer = await plain_connection(publisher)
    writer.write(sent)
    async with asyncio.timeout(60):
        with suppress(ConnectionResetError):
            while await reader.read(1000):
                writer.write(b"t")  # Which stops uvicorn's own timer.
    assert reader.at_eof() or reader.exception()
    writer.close()


async def test_too_many_connections_and_too_long_a_request_are_refused(rig):
    publisher = await rig.start(run=False, max_http_connections=2)
    (reader, writer), (_, idle) = [await plain_connection(publisher) for _ in range(2)]
    assert (await publisher.http.get("/healthz")).status_code == 503
    writer.write(b"GET /v1/indices?q=" + b"a" * 20_000)
    assert b" 400 " in await reader.readline()
    for each in (writer, idle):
        each.close()
