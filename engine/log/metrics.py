"""The log's metrics."""

from prometheus_client import Counter

UNREADABLE_BATCHES = Counter(
    "indexwire_log_unreadable_batches", "Kafka record batches that could not be decoded, and were skipped.", ["topic"]
)
