"""Simulated exchanges and price providers on loopback. Every price is made up.

They share no protocol code with the adapters, so that each side is a check on the other.
"""

from feeds.simulated.faults import Fault, FaultKind
from feeds.simulated.securities import security_price, security_prices
from feeds.simulated.venues import SimulatedVenues

__all__ = ["Fault", "FaultKind", "SimulatedVenues", "security_price", "security_prices"]
