"""No frame, however damaged, makes an adapter raise or pass on a value that the log would refuse."""

import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.events import Quote, Trade, is_amount
from engine.packed import pack
from engine.times import EARLIEST_NS, LATEST_NS
from tests.feeds.wires import INCREMENTAL, REFUSING, T0, WIRES, Driver, encode

ODD_VALUES = [None, True, 0, -1, 2**64, 1e308, 1e-320, "", "nan", "inf", "1e999", "\ud800", "9" * 5000, [], [[]], {}]
OTHER_FRAMES = [
    {"channel": "status", "data": [{"system": "online"}]},
    {"channel": "instrument", "data": {"pairs": [{"symbol": "BTC/USD", "price_precision": 1, "qty_precision": 8}]}},
    {"event": "bts:error", "channel": "", "data": {"code": None, "message": "no"}},
]


def places(value):
    """Every (container, key) in a JSON value."""
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    return [place for key in keys for place in [(value, key), *places(value[key])]]


def mutations(text):
    """Each field left out, and each replaced by each odd value."""
    for number in range(len(places(json.loads(text)))):
        for value in [..., *ODD_VALUES]:
            container, key = places(frame := json.loads(text))[number]
            if value is ...:
                del container[key]
            else:
                container[key] = value
            yield json.dumps(frame).encode()


def sound_frames(wire):
    script = Driver(wire).wire
    frames = script.ack("BTC") + script.book("BTC", [("100", "1"), ("99", "1")], [("101", "1")], T0)
    frames += script.trades("BTC", [(1, T0, "100", "1")]) + script.trades("BTC", [(1, T0, "100", "1")], replay=True)
    frames += script.bid("BTC", "100.5", "1", T0) if wire in INCREMENTAL else []
    frames += script.refusal("ETH") if wire in REFUSING else []
    return [encode(frame) for frame in frames + script.heartbeat("BTC", T0) + OTHER_FRAMES]


def survive(wire, frames):
    driver = Driver(wire)
    driver.serve("BTC")
    for frame in frames:
        driver.feed([frame])
        driver.wait(3)
    driver.adapter.closed(driver.now_ns)
    pack(driver.adapter.events)
    for event in driver.events(Quote | Trade):
        assert EARLIEST_NS <= event.time_ns <= LATEST_NS
        assert all(is_amount(value) or (isinstance(event, Quote) and math.isnan(value)) for value in event[4:6])
    driver.open()
    driver.serve("BTC", [("70", "1")], [("71", "1")])
    assert driver.tops()[-1] == (70, 71)


@pytest.mark.parametrize("wire", WIRES)
def test_every_field_of_every_frame_may_be_wrong(wire):
    for text in sound_frames(wire):
        for frame in mutations(text):
            survive(wire, [frame, text.encode()])


@pytest.mark.parametrize("wire", WIRES)
@given(data=st.data())
def test_any_run_of_frames_with_damaged_bytes(wire, data):
    frames = []
    for text in data.draw(st.lists(st.sampled_from(sound_frames(wire)), min_size=1, max_size=6)):
        start = data.draw(st.integers(0, len(text)))
        end = data.draw(st.integers(start, len(text)) | st.just(start + 1))
        patch = data.draw(st.binary(max_size=3) | st.sampled_from([b"9", b"-", b"e9", b'"', b"0"]))
        frames.append(text[:start].encode() + patch + text[end:].encode())
    survive(wire, frames)
