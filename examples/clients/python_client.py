"""Print ticks and settlements: python python_client.py ws://127.0.0.1:8081 NCI NCIS"""

import asyncio
import os
import sys

from indexwire import Tick, connect


async def main(url: str, *indices: str) -> None:
    async for update in connect(url, indices, key=os.environ.get("INDEXWIRE_KEY")):
        what = f"tick {update.seq}" if isinstance(update, Tick) else f"of {update.date}, revision {update.revision}"
        print(update.index, update.level, update.status, what, "(simulated)" if update.simulated else "", flush=True)


if len(sys.argv) < 3:
    sys.exit(__doc__)
asyncio.run(main(*sys.argv[1:]))
