"""Peaks over threshold: events, generalized Pareto fits, and return levels."""

from climext.pot._extremal_index import extremal_index
from climext.pot._peaks import decluster, fit, stability
from climext.pot._return_levels import return_level, return_period

__all__ = ["decluster", "extremal_index", "fit", "return_level", "return_period", "stability"]
