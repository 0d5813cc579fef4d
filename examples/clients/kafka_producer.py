"""Send prices and rates to an engine on Kafka: python kafka_producer.py 127.0.0.1:9092 KKR=101.25 EURUSD=1.17

If the engine's topics have another prefix, set INDEXWIRE_KAFKA__PREFIX.
"""

import asyncio
import json
import os
import sys
from datetime import UTC, datetime

from aiokafka import AIOKafkaProducer


async def main(servers: str, *prices: str) -> None:
    topic = os.environ.get("INDEXWIRE_KAFKA__PREFIX", "indexwire") + ".market"
    async with AIOKafkaProducer(bootstrap_servers=servers, enable_idempotence=True) as producer:
        for text in prices:
            symbol, price = text.rsplit("=", 1)
            event = {"type": "price", "time": datetime.now(UTC).isoformat(), "symbol": symbol, "price": float(price)}
            await producer.send_and_wait(topic, json.dumps(event).encode(), key=symbol.encode())


if len(sys.argv) < 3:
    sys.exit(__doc__)
asyncio.run(main(*sys.argv[1:]))
