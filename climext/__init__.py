"""Clustering of climate extremes, in xarray.

`study`, `return_levels`, `attribute` and `synthesize` run whole analyses on what `open_dataarray`
reads, and `summary` and `report` show them. For the single steps, importing climext adds the
accessors `robust`, `kgaps`, `pot` and `gev` to xarray's objects.
"""

from importlib import import_module
from types import ModuleType

from climext import _accessors, gev, kgaps, pot, robust, simulate  # noqa: F401
from climext._analyses.comparison import compare
from climext._analyses.rarity.attribution import attribute
from climext._analyses.rarity.return_levels import return_levels
from climext._analyses.reports import report, summary
from climext._analyses.study.analysis import study
from climext._analyses.synthesis.analysis import synthesize
from climext._area import area_mean
from climext._core.errors import DataWarning, InputError
from climext._core.time.hourly import to_daily
from climext._io import open_covariate, open_dataarray
from climext._version import __version__
from climext._yearly import to_yearly

__all__ = [
    "DataWarning",
    "InputError",
    "__version__",
    "area_mean",
    "attribute",
    "compare",
    "gev",
    "kgaps",
    "open_covariate",
    "open_dataarray",
    "pot",
    "report",
    "return_levels",
    "robust",
    "simulate",
    "study",
    "summary",
    "synthesize",
    "to_daily",
    "to_yearly",
]


def __getattr__(name: str) -> ModuleType:
    """Import `climext.plot` on first use, because matplotlib is slow to load."""
    if name == "plot":
        return import_module("climext.plot")
    raise AttributeError(f"module 'climext' has no attribute {name!r}")
