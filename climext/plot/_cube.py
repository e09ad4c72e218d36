"""Shared parts of the plots of a test's "cube": its results over year, threshold and K."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from climext._core import inputs, results
from climext._core.apply.extremes import Years
from climext._core.errors import InputError
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext.plot import _canvas, _labels, _picking, _style

Variable = Literal["statistic", "theta"]

_SCALES = {"statistic": _style.statistic_scale, "theta": _style.theta_scale}
_MOST_PANELS = 12


def scale_of(variable: str) -> _style.Scale:
    """Return the colour scale of T or of θ."""
    inputs.one_of("variable", variable, _SCALES)
    return _SCALES[variable]()


def level_of(cube: xr.Dataset) -> str:
    """Return the name of the result's threshold coordinate: "q" or "threshold"."""
    return "q" if "q" in cube.coords else "threshold"


def checked(result: xr.Dataset, variable: str) -> xr.Dataset:
    """Return the variables to draw, still lazy, sorted and in the order (year, K, threshold)."""
    needed = tuple(dict.fromkeys([variable, "statistic", "k"]))
    results.require(result, needed, "kgaps.test or kgaps.sliding_test")
    level = level_of(result)
    if not {level, "k"} <= set(result.coords):
        raise InputError(
            "This result has no grid of thresholds and K. Plot the result of kgaps.test or "
            "kgaps.sliding_test, from before select()."
        )
    names = [name for name in ("statistic", "theta", "n_clusters", "rejected") if name in result]
    dims = [dim for dim in ("year", "k", level) if dim in result.coords]
    cube = _picking.one_series(result[names], dims)
    cube = cube.expand_dims([dim for dim in dims if dim not in cube.dims])
    if not all(cube.sizes.values()):
        raise InputError(f"This result is empty: its sizes are {dict(cube.sizes)}.")
    for dim in dims:
        cube[dim].attrs = result[dim].attrs
    return cube.drop_duplicates(dims).sortby(dims).transpose(*dims)


def panels(cube: xr.Dataset, years: Years | None, axes: list[Axes] | None) -> list[xr.Dataset]:
    """Return a (K, threshold) slice for each panel."""
    if "year" not in cube.dims:
        if years is not None:
            raise InputError("years= needs the result of kgaps.sliding_test; this has no years.")
        slices = [cube]
    elif years is None:
        slices = [cube.isel(year=at) for at in _evenly_spaced_years(cube, axes)]
    else:
        named = inputs.numbers("years", years).ravel()
        slices = [cube.isel(year=_picking.position(cube["year"], one, "years")) for one in named]
    if axes is not None and len(axes) < len(slices):
        raise InputError(
            f"ax= holds {len(axes)} axes for {len(slices)} years. Pass one for each year, or "
            f"fewer years, such as years={int(slices[len(slices) // 2]['year'])}."
        )
    return slices


def _evenly_spaced_years(cube: xr.Dataset, axes: list[Axes] | None) -> list[int]:
    """Return the indices of the years that get a panel by default."""
    has_result = cube["statistic"].notnull().any(["k", level_of(cube)]).to_numpy()
    usable = np.flatnonzero(has_result) if has_result.any() else np.arange(len(has_result))
    # With one axes and many years this gives too many, so the user is asked to choose a year.
    count = min(len(usable), len(axes) if axes and len(axes) > 1 else _MOST_PANELS)
    return [int(usable[round(at)]) for at in np.linspace(0, len(usable) - 1, count)]


def in_use(axes: list[Axes], count: int) -> list[Axes]:
    """Return the first `count` axes, and hide the rest."""
    for spare in axes[count:]:
        spare.set_axis_off()
    return axes[:count]


def set_ticks(axis: Axis, coordinate: xr.DataArray, room: float) -> None:
    """Put ticks at the coordinate's values, at least the share `room` of its range apart."""
    values = coordinate.to_numpy()
    kept = [values[0]]
    for value in values[1:]:
        if value - kept[-1] >= room * np.ptp(values):
            kept.append(value)
    axis.set_ticks(kept, labels=[f"{value:g}" for value in kept])


def mark(ax: Axes, panel: xr.Dataset, places: Sequence[xr.DataArray], size: float) -> None:
    """Draw a dot where T is above 3.84, or a cross where `fdr` rejects the model."""
    statistic = panel["statistic"]
    rejected = panel["rejected"] == 1 if "rejected" in panel else xr.zeros_like(statistic, bool)
    marks = {"exceeds": (statistic > CRITICAL_VALUE) & ~rejected, "rejected": rejected}
    spread = [place.variable.set_dims(statistic.sizes).to_numpy() for place in places]
    for kind, where in marks.items():
        points = [place[where.to_numpy()] for place in spread]
        ax.plot(*points, gid=kind, zorder=4, **_marker(kind, size))


def key(slices: Sequence[xr.Dataset], variable: str) -> list[Artist]:
    """Return the legend entries of the marks, and of missing results if there are any."""
    label = f"T > {_style.CRITICAL_LABEL}"
    handles: list[Artist] = [Line2D([], [], label=label, **_marker("exceeds", 6))]
    if "rejected" in slices[0]:
        level = slices[0].attrs.get("fdr_level")
        label = f"rejected at FDR {100 * level:g} %" if level else "rejected at the FDR"
        label += "" if any((one["rejected"] == 1).any() for one in slices) else " (none)"
        handles.append(Line2D([], [], label=label, **_marker("rejected", 5)))
    if any(one[variable].isnull().any() for one in slices):
        handles.append(Patch(color=_style.MISSING, label="no result"))
    return handles


def _marker(kind: str, size: float) -> dict[str, Any]:
    """Return a mark's style. Each has a light and a dark part, so that it shows on any colour."""
    if kind == "exceeds":
        look = {"marker": "o", "mfc": _style.INK, "mec": "white", "ms": size, "mew": size / 10}
    else:
        look = {"marker": "X", "mfc": "white", "mec": "black", "ms": 1.6 * size, "mew": size / 8}
    return look | {"linestyle": "none"}


def caption(
    axes: list[Axes], slices: list[xr.Dataset], handles: list[Artist], *, owns_figure: bool
) -> None:
    """Add the titles and the legend, for one panel or for many."""
    attrs = slices[0].attrs
    if len(axes) == 1:
        year = f"window around {int(slices[0]['year'])}" if "year" in slices[0].coords else ""
        _canvas.head(axes[0], _labels.title(attrs, year), handles)
        return
    for ax, panel in zip(axes, slices, strict=True):
        # The top of a 3-D axes is empty, and a title there would seem to belong to the row above.
        height = 0.96 if ax.name == "3d" else None
        ax.set_title(str(int(panel["year"])), fontsize="medium", pad=4, y=height)
    _canvas.shared_legend(axes, handles)
    if owns_figure:
        windows = f"{results.one_line(attrs['window'])}-year windows" if "window" in attrs else ""
        axes[0].figure.suptitle(_labels.title(attrs, windows), **_labels.LITERAL)
