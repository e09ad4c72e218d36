"""Simulated data whose extremal index θ is known.

Each series is stationary in distribution from its first value, and the same for the same `seed`.
A constant θ stands in the attribute `true_theta`, a varying one in the coordinate of that name.
It is the extremal index of the upper tail. `replications` adds a dimension `replication` of
independent series. The defaults are those of Süveges and Davison (2010, section 3).
"""

from climext.simulate._climate import grid, station
from climext.simulate._processes import ar1, ar2, arfima, logistic_chain, max_ar

__all__ = ["ar1", "ar2", "arfima", "grid", "logistic_chain", "max_ar", "station"]
