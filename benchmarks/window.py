"""Two kinds of second that could be slow, each beside an ordinary one: inside a window, and full of unused symbols."""

import gc
import random
from collections.abc import Callable

from benchmarks.calculator import indexwire
from benchmarks.market import START, market_seconds
from benchmarks.measure import best_of, print_table
from indexwire_engine.common.times import SECOND_NS, parse_time

SECONDS = 600
WINDOW_START = parse_time("2026-03-09T19:50:00Z") // SECOND_NS


def among_unused(count: int) -> list[list]:
    """Nine events of ten are of so many symbols that no index uses."""
    chance, symbols = random.Random(1), [f"COIN{number}" for number in range(count)]
    return [
        [each._replace(symbol=chance.choice(symbols)) if chance.random() < 0.9 else each for each in events]
        for events in market_seconds(SECONDS)
    ]


def run(seconds: list[list], start: int = START) -> Callable[[], list[bytes]]:
    return indexwire(seconds, 1000, constituents=True, start=start)


def compare(contenders: dict[str, Callable[[], list[bytes]]]) -> None:
    gc.freeze()
    timed = [(name, each.cpu_seconds) for name, each in best_of(contenders).items()]
    print_table(
        ["A second", "CPU ms", "ratio"],
        [[name, f"{cpu / SECONDS * 1000:.2f}", f"{cpu / timed[0][1]:.1f}x"] for name, cpu in timed],
    )


def main() -> None:
    inside = list(market_seconds(SECONDS, start=WINDOW_START - 1))
    compare({"outside the window": run(list(market_seconds(SECONDS))), "inside it": run(inside, WINDOW_START - 1)})
    compare({f"with {count:,} unused symbols": run(among_unused(count)) for count in (10, 2000)})


if __name__ == "__main__":
    main()
