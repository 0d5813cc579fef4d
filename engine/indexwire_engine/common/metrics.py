"""The metrics of the calculator and the log. A gauge with a `shard` label exists only in the shard's leader."""

from prometheus_client import Counter, Gauge, Histogram

MAX_LABELLED_INDICES = 200  # In a process, however many indices and shards it has.
MAX_SCREENED_SYMBOLS = 20  # Of one screen and venue, so that a venue which is down cannot crowd out one that is held.
OTHER_SYMBOLS = "(others)"

SHARDS = Gauge("indexwire_shards", "How many shards the log has; 0 in a process that is no calculator.")
SHARDS_OWNED = Gauge("indexwire_shards_owned", "How many shards this process publishes; 0 in a standby.")
SHARDS_STANDBY = Gauge("indexwire_shards_standby", "How many shards this process would take over at once.")
TAKEOVERS = Counter("indexwire_shard_takeovers", "Times that this process took a shard whose leader was late.")
SHARD_FAILURES = Counter("indexwire_shard_failures", "Errors after which a shard was started again.", ["shard"])
LOST_INPUT = Counter("indexwire_lost_input_seconds", "Time whose market data was gone before a shard calculated it.")
SHARD_STOPS = Counter("indexwire_shard_stops", "Times that this process gave up or lost a shard.", ["cause"])

LAST_SECOND = Gauge("indexwire_calculated_timestamp_seconds", "The last second that was committed.", ["shard"])
LAG = Gauge("indexwire_calculator_lag_records", "How far reading is behind the end of the log.", ["shard", "topic"])
RESTORE_SECONDS = Gauge("indexwire_restore_seconds", "From taking the shard to its first new commit.", ["shard"])
SNAPSHOT_BYTES = Gauge("indexwire_snapshot_bytes", "The size of the last snapshot, compressed.", ["shard"])
INDICES_WAITING = Gauge("indexwire_indices_waiting", "How many indices wait for an input.", ["shard"])
INDICES_SET_ASIDE = Gauge("indexwire_indices_set_aside", "How many indices are set aside after a failure.", ["shard"])
WAITING = Gauge("indexwire_index_waiting", "1 while an index waits for an input.", ["index", "input"])
SCREENED = Gauge(
    "indexwire_screened_prices",
    "Prices that are held or left out, in the last tick or in an index's last final.",
    ["shard", "where", "screen", "venue", "symbol"],
)

TICK_DELAY = Histogram(
    "indexwire_tick_delay_seconds",
    "From a second's boundary to the commit of its ticks.",
    buckets=(0.01, 0.02, 0.03, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
)
MESSAGES = Counter("indexwire_published", "Records that the calculator committed.", ["topic"])
PROBLEMS = Counter(
    "indexwire_calculator_dropped", "Records and events that were left out, counted by each shard.", ["reason"]
)

CLOCK_SKEW = Gauge(
    "indexwire_clock_skew_seconds", "The least that this host's clock is ahead of Kafka's; negative if it is behind."
)
UNREADABLE_BATCHES = Counter(
    "indexwire_log_unreadable_batches", "Kafka record batches that could not be decoded, and were skipped.", ["topic"]
)
HELD_BACK = Gauge(
    "indexwire_log_held_back_seconds", "How long an open transaction has hidden later records.", ["topic", "partition"]
)

# From zero, so that the first one shows as an increase.
for _cause in ("moved", "fenced"):
    SHARD_STOPS.labels(_cause)
for _reason in ("ahead_of_log", "late_trade", "malformed", "refused_command", "too_large", "unwritten"):
    PROBLEMS.labels(_reason)
