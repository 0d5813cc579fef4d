"""Prices from a user's own producer, as docs/howto/providers.md sends them."""

import asyncio
import sys
from datetime import datetime, timedelta
from pathlib import Path

from tests.support.clock.midday import zone_at_midday
from tests.support.commands import FREE_PORTS, receive_until, running, subscribed

PRODUCER = Path(__file__).parents[3] / "examples" / "clients" / "kafka_producer.py"


async def test_the_example_producer_moves_a_basket(tmp_path, kafka, topic_prefix):
    zone = zone_at_midday()
    yesterday = datetime.now(zone).date() - timedelta(1)
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "prices.csv").write_text(f"date,A,B\n{yesterday},10,20\n")
    (tmp_path / "all.toml").write_text(
        f'[index.TWO]\nkind = "basket"\ncalendar = "daily"\nbase = {{ date = {yesterday}, level = 100 }}\n'
        f'hours = {{ zone = "{zone}" }}\n'
        'members = [{ symbol = "A" }, { symbol = "B" }]'
    )
    (tmp_path / "kafka.toml").write_text(f'[kafka]\nservers = "{kafka}"\nprefix = "{topic_prefix}"')
    options = ("--config", tmp_path / "kafka.toml", "--indices", tmp_path / "all.toml", "--data", tmp_path / "data")
    roles = ("--role", "calculator", "--role", "publisher", "--state", tmp_path / "state")
    async with (
        running("run", *options, *roles, *FREE_PORTS) as engine,
        subscribed(await engine.stream_url(), "TWO") as stream,
    ):
        await receive_until(stream, lambda message: message["type"] == "tick")
        command = (sys.executable, PRODUCER, kafka, "A=11", "B=23")
        producer = await asyncio.create_subprocess_exec(*command, env={"INDEXWIRE_KAFKA__PREFIX": topic_prefix})
        assert await producer.wait() == 0
        ticks = await receive_until(stream, lambda message: message["type"] == "tick" and message["status"] == "ok")
    assert ticks[-1]["level"] == "112.50"  # Half gains 10%, and half 15%.
