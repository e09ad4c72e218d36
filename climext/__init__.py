"""Clustering of climate extremes, in xarray.

Importing climext adds the accessors `robust`, `kgaps` and `pot` to xarray's objects.
"""

from climext import _accessors, kgaps, pot, robust, simulate  # noqa: F401
from climext._errors import DataWarning, InputError
from climext._readers import open_dataarray
from climext._study import study
from climext._version import __version__

__all__ = [
    "DataWarning",
    "InputError",
    "__version__",
    "kgaps",
    "open_dataarray",
    "pot",
    "robust",
    "simulate",
    "study",
]
