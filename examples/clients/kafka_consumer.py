"""Print ticks and settlements straight from Kafka: python kafka_consumer.py 127.0.0.1:9092 [TOPIC_PREFIX]"""

import asyncio
import json
import sys

from aiokafka import AIOKafkaConsumer


async def main(servers: str, prefix: str = "indexwire") -> None:
    consumer = AIOKafkaConsumer(
        f"{prefix}.ticks",
        f"{prefix}.settlements",
        bootstrap_servers=servers,
        auto_offset_reset="earliest",
        isolation_level="read_committed",  # Without it you also get what a failed calculator never committed.
    )
    async with consumer:
        async for record in consumer:
            message = json.loads(record.value)
            label = "(simulated)" if message.get("simulated") else ""
            print(message["type"], message["index"], message["level"], message["status"], label, flush=True)


if len(sys.argv) < 2:
    sys.exit(__doc__)
asyncio.run(main(*sys.argv[1:]))
