"""Figures of anomalies, of the K-gaps test and of θ: for one series, and as maps of many.

Every plot takes `ax` and returns the artists that matplotlib made; each artist has an `axes` and
a `figure`. Without `ax`, a plot opens a new pyplot figure. With it, pyplot is left alone, so a bare
`matplotlib.figure.Figure` will do; ``layout="constrained"`` makes room for the keys.

The same plots are methods of ``da.robust.plot`` and ``result.kgaps.plot``.
"""

from climext.plot._curve import curve
from climext.plot._heatmaps import heatmap, history
from climext.plot._map import map
from climext.plot._surface import surface
from climext.plot._trend import trend

__all__ = ["curve", "heatmap", "history", "map", "surface", "trend"]
