"""Indexwire: an event-driven real-time index engine."""
