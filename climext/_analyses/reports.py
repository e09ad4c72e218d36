"""`report` and `summary`: any result, fresh or saved, as a page or as a short table."""

import html
import os
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from climext import kgaps
from climext._analyses import driver
from climext._analyses.rarity.attribution import ATTRIBUTION, LEVELS_BY_CLIMATE
from climext._analyses.rarity.return_levels import RETURN_LEVELS
from climext._analyses.study.analysis import STUDY
from climext._core import migration, results
from climext._core.docstrings import documented
from climext._core.errors import InputError, InPython
from climext._io import outputs, remote
from climext._io.grids import netcdf
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._report import tables
from climext._report.page import Report
from climext._report.tables import Estimate

Saved = xr.Dataset | str | os.PathLike[str]

# In the order of the table. `lower` and `upper` belong to the first that a result has.
_SHOWN = {
    "difference": "Difference",
    "probability_ratio": "Probability ratio",
    "intensity_change": "Change in intensity",
    "return_level": "Return level",
    "return_period": "Return period",
    "reference_return_period": "Return period in the reference climate",
    "theta": "Extremal index",
    "slope": "Slope",
    "location": "Location",
    "scale": "Scale",
    "shape": "Shape",
    "spread": "Spread",
    "n_spells": "Spells",
    "n_days": "Days in spells",
    "longest": "Longest spell",
    "excess": "Summed excess",
    "n_tests": "Tests made",
    "n_above": "Tests with T > 3.84",
    "chosen_q": "Chosen quantile",
    "chosen_threshold": "Chosen threshold",
    "chosen_k": "Chosen K",
    "chosen_theta": "Extremal index at that pair",
    "chosen_statistic": "T at that pair",
    "statistic": "Test statistic T",
    "p_value": "P-value",
    "slope_p_value": "P-value of the slope",
    "rate": "Rate of events",
    "n_clusters": "Clusters",
}
_ASKED = (
    "period",
    "value",
    "climate_year",
    "reference_year",
    "covariate_value",
    "reference_covariate_value",
    "term",
    "q",
    "threshold",
    "k",
    "block",
    "year",
)
_NAMED = {"return_level": ("period", "climate_year"), "return_period": ("value", "climate_year")}
_MOST_YEARS = 6
_UNITS = {"0.1 year-1": "a decade", "year-1": "a year", "year": "years"}


class Page:
    """A report. A notebook shows it whole, and `print` gives its answer."""

    def __init__(self, report: Report) -> None:
        self._text, self.html = report.text(80), report.html()

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        # In a frame of its own, so that its styles leave the notebook's alone.
        style = "width: 100%; height: 45rem; border: 0; resize: vertical"
        page = html.escape(self.html)
        return f'<iframe title="climext report" style="{style}" srcdoc="{page}"></iframe>'


@documented()
def report(result: Saved, path: str | os.PathLike[str] | None = None) -> Page:
    """The page that the commands write, for any whole analysis, fresh or saved.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        Of `study`, `return_levels` or `attribute`; or the folder or file that a command saved. A
        lazy result is computed, so ``.compute()`` it first if you need it again.
    path : str or path
        A file to write the page to. It needs no other file.

    Returns
    -------
    Page
        A notebook shows it. `print` gives its first part, and its attribute `html` the whole.

    Examples
    --------
    >>> import climext
    >>> levels = climext.return_levels(climext.simulate.station(years=30, seed=1), season="JJA")
    >>> "The 100-year level is" in str(climext.report(levels))
    True
    """
    result = opened(result)
    if (analysis := analysis_of(result)) is None:
        raise InputError(
            f"This is a result of {result.attrs.get('analysis', 'something else')}, but a report "
            "needs a whole analysis"
            + InPython(": that of climext.study, return_levels or attribute. Try climext.summary")
            + "."
        )
    if not analysis.is_whole(result):
        raise InputError(
            "This is a selection from an analysis, and a report needs the whole: its counts and "
            "pooled figures are of all its series. Select from the data and analyse those"
            + InPython(", or use climext.summary")
            + "."
        )
    if path is not None and Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is a web page, so its file must end in .html, unlike {path}.")
    page = Page(analysis.report(result))
    if path is not None:
        Path(path).write_text(page.html, encoding="utf-8")
    return page


@documented()
def summary(result: Saved) -> pd.DataFrame:
    """A short table of any result: its estimates, with their intervals.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        Of a fit, a test, a question to a fit, `compare` or a whole analysis; or a saved one.

    Returns
    -------
    pandas.DataFrame
        A row for each quantity; for a network of stations or an ensemble, a row for each series. A
        grid gives the median and the spread of its cells. Of many years, a few are shown. Where a
        result has only a standard error, the limits are normal ones.

    Examples
    --------
    >>> import climext
    >>> fit = climext.simulate.max_ar(20_000, seed=1).kgaps.fit(q=0.97, k=1)
    >>> list(climext.summary(fit).index)
    ['Extremal index', 'Clusters']
    """
    result = opened(result)
    if (analysis := analysis_of(result)) and analysis.is_whole(result):
        return analysis.page(result).summary(result).frame
    if analysis is STUDY:  # its other variables are of windows and pairs
        held = {old: new for old, new in _of_a_study(result).items() if old in result}
        result = results.without_pair(result[list(held)].rename(held))
    if "statistic" in result and {"q", "threshold", "k"} & set(result.dims):
        result = _over_pairs(result)
    names = [name for name in _SHOWN if name in result.data_vars]
    if not names:
        raise InputError(f"This Dataset holds no estimate of climext's: it has {list(result)[:9]}.")
    cells = [dim for dim in result[names[0]].dims if dim not in _ASKED and result.sizes[dim] > 1]
    level = result.attrs.get("level", 0.95)
    found = [
        own for name in names for own in _estimates(result, name, name == names[0], cells, level)
    ]
    if len(cells) == 1:
        return tables.of_network(
            found, results.series_names(result[names[0]], cells[0]), level=level
        ).frame
    return (
        tables.of_field(found, "cells") if cells else tables.of_series(found, level=level)
    ).frame


def opened(result: Saved) -> xr.Dataset:
    if isinstance(result, str | os.PathLike):
        given = Path(result)
        saved = [given / name for name in outputs.FORMATS.values() if (given / name).exists()]
        path = max(saved, key=lambda own: own.stat().st_mtime, default=given)
        try:
            if path.is_dir():
                result = xr.open_dataset(path, engine="zarr", consolidated=False)
            else:
                result = netcdf.open_dataset(path)
        except (OSError, ValueError):
            raise InputError(
                f"{remote.label_of(given)} holds no results that can be read. Give the folder that "
                "-o named."
            ) from None
    return migration.current(result)


def analysis_of(result: xr.Dataset) -> driver.Analysis[Any] | None:
    levels = LEVELS_BY_CLIMATE if "covariate" in result else RETURN_LEVELS
    found: dict[Any, driver.Analysis[Any]] = {
        "study": STUDY,
        "pot": levels,
        "attribute": ATTRIBUTION,
    }
    return found.get(result.attrs.get("analysis"))


def _of_a_study(study: xr.Dataset) -> dict[str, str]:
    """The variables that it leads with, and their plain names."""
    lead = results.Lead.of(study)
    names = {f"{lead.record}_theta": "theta", f"{lead.trend}_slope": "slope"}
    for end in ("lower", "upper"):
        names |= {f"{lead.record}_{end}": f"theta_{end}", f"{lead.trend}_{end}": f"slope_{end}"}
    return names | {"record_statistic": "statistic"}


def _over_pairs(test: xr.Dataset) -> xr.Dataset:
    statistic, choice = test["statistic"].compute(), kgaps.select(test)
    dims = [dim for dim in statistic.dims if dim in _ASKED]
    found = {
        f"chosen_{name}": choice[name].variable
        for name in ("q", "threshold", "k", "theta", "statistic")
        if name in choice
    }
    counts = {"n_tests": statistic.count(dims), "n_above": (statistic > CRITICAL_VALUE).sum(dims)}
    return xr.Dataset({name: own.drop_attrs() for name, own in counts.items()}).assign(found)


def _estimates(
    result: xr.Dataset, name: str, is_main: bool, cells: list[Hashable], level: float
) -> list[Estimate]:
    """One for each of a few periods, climates and so on."""
    parts = {own: own for own in (name, f"{name}_lower", f"{name}_upper", f"{name}_se")}
    parts |= {end: f"{name}_{end}" for end in ("lower", "upper", "se")} if is_main else {}
    held = {own: new for own, new in parts.items() if own in result}
    own = result[list(held)].rename(held)
    along = {
        dim: np.unique(
            np.linspace(0, size - 1, min(size, _MOST_YEARS) if dim == "year" else size).round()
        ).astype(int)
        for dim, size in own.sizes.items()
        if dim not in cells
    }
    own = own.isel(along).transpose(..., *cells, missing_dims="ignore").compute()
    found = []
    for at in np.ndindex(*map(len, along.values())):
        one = own.isel(dict(zip(along, at, strict=True)))
        labels = [
            f"{dim} {_label(one[dim].item())}"
            for dim in _ASKED
            if dim in along
            or (dim in _NAMED.get(name, ()) and dim in one.coords and not one[dim].ndim)
        ]
        title = ", ".join([_SHOWN[name], *labels]).replace("_", " ")
        estimate = Estimate.of(
            title, one, name, _UNITS.get(units := results.unit_symbol(one[name]), units)
        )
        has_only_se = f"{name}_se" in one and f"{name}_lower" not in one
        found.append(estimate.within(one[f"{name}_se"], level) if has_only_se else estimate)
    return found


def _label(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
