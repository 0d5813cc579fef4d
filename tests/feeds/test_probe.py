"""`indexwire probe`, with every source on loopback."""

import asyncio
import re
import time
from collections import Counter

import pytest

from indexwire_feeds.probe.findings import Findings, advice, measure_distances
from indexwire_feeds.probe.listening import Probe
from indexwire_feeds.settings import ProviderSettings, VenueSettings
from indexwire_feeds.simulated import Fault, SimulatedVenues
from tests.feeds import wires
from tests.feeds.loopback import server
from tests.feeds.wires import Driver
from tests.support.commands import indexwire, indexwire_aside, settings_file
from tests.support.recordings import best_quotes, read_probe_recording


def rows(text):
    return {cells[0]: cells[1:] for cells in (re.split(r"\s{2,}", line.strip()) for line in text.splitlines())}


@pytest.mark.slow
async def test_sound_sources_pass_and_faulty_ones_get_advice(tmp_path):
    async with SimulatedVenues(securities=["AAPL", "EURUSD"]) as sound, SimulatedVenues() as faulty:
        for fault in (
            "skip:gemini+99",
            "spike:bitstamp+99=0.05",
            "garble:lmax+99",
            "rest_down:kraken+99",
            "drop:itbit+99",
        ):
            faulty.misbehave(Fault.parse(fault))

        def probe(name, venues, *more, **options):
            (tmp_path / name).write_text(venues.settings() + "venues.itbit.enabled = true\n")
            # LMAX takes one subscription a second, so asking for its tenth pair needs half of this time.
            arguments = ("--config", tmp_path / name, "--duration", 20, *more)
            return indexwire_aside("probe", *arguments, cwd=tmp_path, **venues.environ, **options)

        good, bad = await asyncio.gather(probe("a", sound, "--record", "frames"), probe("b", faulty, status=1))

    table = rows(good.stdout)
    assert {name: table[name][:2] for name in ("coinbase", "gemini", "lmax", "alpaca", "twelvedata")} == {
        "coinbase": ["yes", "10/10"],
        "gemini": ["yes", "8/10"],
        "lmax": ["yes", "5/10"],
        "alpaca": ["yes", "1/1"],
        "twelvedata": ["yes", "1/1"],
    }
    assert all(re.fullmatch(r"[1-9]\d* match", table[name][-1]) for name in ("coinbase", "kraken", "bitstamp"))
    assert "SIMULATED" in good.stdout
    assert "gemini did not serve ADA, XLM." in good.stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b", "frames"]
    for expected in (
        r"gemini: \d+ of \d+ trades differ .* ccxt = \"gemini\"",
        r"bitstamp: Its \w+ is [45]\.\d\d% from the other venues",
        r"lmax: \d+ frames were not understood",
        r"kraken: Its REST API failed.*out of service",
        r"itbit: It cannot be reached.*503",
    ):
        assert re.search(expected, bad.stdout)
    assert "coinbase:" not in bad.stdout

    recording = read_probe_recording(tmp_path / "frames", "coinbase")
    driver = Driver(wires.Coinbase, ["BTC"], recording.frames[0].time_ns)
    for driver.now_ns, frame in recording.frames:
        driver.feed([frame.encode()])
    assert driver.tops()[-1] == tuple(map(float, best_quotes(recording, "BTC")[-1]))


async def test_a_key_that_a_provider_repeats_is_not_recorded_or_shown(tmp_path):
    key = "k3y-0123456789"

    async def script(socket):
        await socket.send(f'{{"event":"error","status":"error","code":401,"message":"apikey {key} is wrong"}}')

    async with server(script) as address:
        provider = {"twelvedata": ProviderSettings(url=f"ws://{address}", symbols={"AAPL": "AAPL"})}
        with (tmp_path / "frames").open("wb") as recording:
            (found,) = await Probe({}, provider, [], {"TWELVEDATA_API_KEY": key}).run(0.4, recording)
    (frame,) = read_probe_recording(tmp_path / "frames", "twelvedata").frames
    assert "apikey ... is wrong" in frame.text
    assert abs(frame.time_ns - time.time_ns()) < 60 * wires.SECOND
    assert list(advice(found))
    assert key not in str(found)


@pytest.mark.parametrize(("status", "words"), [(451, "blocks this region"), (407, "proxy"), (404, "may have changed")])
@pytest.mark.slow
async def test_a_refused_handshake_gets_its_own_advice(status, words):
    async with server(rest=lambda path, query: (status, "no", {})) as address:
        (found,) = await Probe({"kraken": VenueSettings(url=f"ws://{address}")}, {}, ["BTC"], {}).run(0.3)
    (text,) = advice(found)
    assert words in text


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"quotes_per_second": 0}, "sent no prices"),
        ({"skew_seconds": -3.2}, "-3.2 s"),
        ({"drops": Counter(bad_trade=4)}, "4 trades or times"),
        ({"troubles": {"not_trading": "BTC cancel_only"}}, "not trading: BTC cancel_only"),
        ({"failures": ["closed"]}, "connection failed"),
    ],
)
def test_each_thing_that_is_off_gets_one_piece_of_advice(fields, words):
    sound = {"frames": 9, "quotes_per_second": 1, "skew_seconds": -0.2, "troubles": {"silent": "ADA"}}
    assert not list(advice(Findings("kraken", **sound)))
    (text,) = advice(Findings("kraken", **sound | fields))
    assert words in text


def test_one_venue_that_is_far_off_does_not_make_the_others_seem_so():
    venues = [Findings(name, mids={"BTC": mid}) for name, mid in (("a", 100), ("b", 100), ("c", 150))]
    measure_distances(venues)
    assert [each.distance for each in venues] == [(0, "BTC"), (0, "BTC"), (0.5, "BTC")]


def test_bad_arguments_are_refused_before_anything_is_contacted(tmp_path):
    options = settings_file(tmp_path, {"kraken": "ws://127.0.0.1:9"})
    assert "'krakn' is not in the settings; choose from" in indexwire("probe", "krakn", *options, status=2).stderr
    assert "cannot be written" in indexwire("probe", "--record", tmp_path, *options, status=2).stderr
