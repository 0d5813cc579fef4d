"""`indexwire replay` of JSON lines, as a whole process, beside a process that only decodes them."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import print_table, require_equal, run_process

RATE = 2000
ROUNDS = 3
DECODE = "import sys, orjson\ndef main():\n    for line in open(sys.argv[1], 'rb'): orjson.loads(line)\nmain()"
WRITE = """
import sys
from benchmarks.market import as_json, market_seconds
with open(sys.argv[1], "wb") as file:
    for events in market_seconds(int(sys.argv[2])):
        file.writelines(as_json(event) + b"\\n" for event in events)
"""


def measure(folder: Path, lines: int) -> list[str]:
    events, ticks = folder / "events.jsonl", folder / "ticks.jsonl"
    subprocess.run([sys.executable, "-c", WRITE, events, str(lines // RATE)], check=True)
    decodes, replays = [], []
    for _ in range(ROUNDS):
        decodes.append(run_process([sys.executable, "-c", DECODE, events]))
        with ticks.open("wb") as output:
            replays.append(run_process([sys.executable, "-m", "indexwire", "replay", events, "--index", "NCI"], output))
    # The last event falls short of its second, which therefore has no tick.
    require_equal("replay", len(ticks.read_bytes().splitlines()), lines // RATE - 1)
    decode, replay = min(decodes), min(replays)
    seconds = (f"{each.cpu_seconds:.2f}" for each in (decode, replay))
    return [f"{lines:,}", *seconds, f"{replay.cpu_seconds / decode.cpu_seconds:.2f}x", f"{replay.peak_megabytes:.0f}"]


def main() -> None:
    with TemporaryDirectory() as folder:
        rows = [measure(Path(folder), lines) for lines in (200_000, 2_000_000)]
    print_table(["lines", "decoding alone, CPU s", "replay, CPU s", "ratio", "replay's peak MB"], rows)


if __name__ == "__main__":
    main()
