"""The calculator's metrics."""

from prometheus_client import Counter, Gauge, Histogram

PROBLEMS = Counter("indexwire_calculator_dropped", "Records and events that the calculator left out.", ["reason"])
MESSAGES = Counter("indexwire_published", "Records that the calculator committed.", ["topic"])
LAST_SECOND = Gauge("indexwire_calculated_timestamp_seconds", "The last second that was calculated and committed.")
TICK_DELAY = Histogram(
    "indexwire_tick_delay_seconds",
    "From a second's boundary to the commit of its ticks.",
    buckets=(0.01, 0.02, 0.03, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
)
WAITING = Gauge("indexwire_index_waiting", "1 while an index waits for an input.", ["index", "input"])
INDICES_WAITING = Gauge("indexwire_indices_waiting", "How many indices wait for an input.")
SNAPSHOT_BYTES = Gauge("indexwire_snapshot_bytes", "The size of the last snapshot, compressed.")
