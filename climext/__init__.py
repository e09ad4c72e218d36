"""Clustering of climate extremes, in xarray."""

from climext._errors import DataWarning, InputError
from climext._version import __version__

__all__ = ["DataWarning", "InputError", "__version__"]
