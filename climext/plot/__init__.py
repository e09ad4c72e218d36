"""Figures of anomalies, the K-gaps test, θ and peaks over threshold: for one series, and as maps.

Every plot takes `ax` and returns the artists that matplotlib made; each artist has an `axes` and
a `figure`. Without `ax`, a plot opens a new pyplot figure. With it, pyplot is left alone, so a bare
`matplotlib.figure.Figure` will do; ``layout="constrained"`` makes room for the keys.

The same plots are methods of ``da.robust.plot``, ``result.kgaps.plot`` and ``result.pot.plot``.
"""

from climext.plot._curve import curve
from climext.plot._fits import covariate, qq, return_levels
from climext.plot._forest import forest
from climext.plot._map import map, return_map
from climext.plot._records import events, trend
from climext.plot._stability import stability
from climext.plot._statistic import heatmap, history, surface

__all__ = [
    "covariate",
    "curve",
    "events",
    "forest",
    "heatmap",
    "history",
    "map",
    "qq",
    "return_levels",
    "return_map",
    "stability",
    "surface",
    "trend",
]
