"""Simulated exchanges on loopback. Every price is made up.

They share no protocol code with the adapters, so that each side is a check on the other.
"""

from feeds.simulated.faults import Fault, FaultKind
from feeds.simulated.venues import SimulatedVenues

__all__ = ["Fault", "FaultKind", "SimulatedVenues"]
