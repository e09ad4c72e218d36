"""The plots as methods of `da.robust.plot`, `result.kgaps.plot` and `result.pot.plot`."""

import xarray as xr

from climext import plot
from climext._accessors import Accessor, forward
from climext.plot._return_map import return_map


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


class PotPlots(Accessor[xr.Dataset]):
    """Plots of a result of `climext.pot`: see `climext.plot`."""

    stability = forward(plot.stability)
    qq = forward(plot.qq)
    return_levels = forward(plot.return_levels)
    events = forward(plot.events)
    map = forward(return_map)
