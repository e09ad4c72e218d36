"""Simulated data whose extremal index θ is known.

Each series is stationary in distribution from its first value, and the same for the same `seed`.
A constant θ stands in the attribute `true_theta`, a varying one in the coordinate of that name.
It is the extremal index of the upper tail.
"""

from climext.simulate._climate import grid, station
from climext.simulate._processes import max_ar

__all__ = ["grid", "max_ar", "station"]
