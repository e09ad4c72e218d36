"""The plots as methods of `da.robust.plot` and `result.kgaps.plot`."""

import xarray as xr

from climext import plot
from climext._accessors import Accessor, forward


class RobustPlots(Accessor[xr.DataArray]):
    """Plots of a daily series: see `climext.plot`."""

    trend = forward(plot.trend)


class KGapsPlots(Accessor[xr.Dataset]):
    """Plots of a result of `climext.kgaps`: see `climext.plot`."""

    heatmap = forward(plot.heatmap)
    surface = forward(plot.surface)
    history = forward(plot.history)
    curve = forward(plot.curve)
    map = forward(plot.map)
