"""Peaks over threshold: events, generalized Pareto fits, and return levels.

The shared options are described in `climext.kgaps`.
"""

from climext.pot._events import decluster
from climext.pot._extremal_index import extremal_index
from climext.pot._fits import fit, stability
from climext.pot._returns import return_level, return_period

__all__ = ["decluster", "extremal_index", "fit", "return_level", "return_period", "stability"]
