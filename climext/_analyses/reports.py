"""`report` and `summary`: show any result, fresh or saved, as a page or as a short table."""

import html
import os
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from climext._analyses import driver, summaries
from climext._analyses.rarity.analysis import RARITY
from climext._analyses.study.analysis import STUDY
from climext._analyses.synthesis.analysis import SYNTHESIS
from climext._core import migration
from climext._core.docstrings import documented
from climext._core.errors import InputError, InPython
from climext._io import outputs, remote
from climext._io.grids import netcdf
from climext._report.page import Report

Saved = xr.Dataset | str | os.PathLike[str]

_ANALYSES: dict[Any, driver.Reported] = {
    "study": STUDY,
    "pot": RARITY,
    "attribute": RARITY,
    "synthesize": SYNTHESIS,
}


class Page:
    """A report. A notebook shows it whole, and `print` gives its answer."""

    def __init__(self, report: Report) -> None:
        self._text, self.html = report.text(80), report.html()

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles from changing the notebook's.
        style = "width: 100%; height: 45rem; border: 0; resize: vertical"
        page = html.escape(self.html)
        return f'<iframe title="climext report" style="{style}" srcdoc="{page}"></iframe>'


@documented()
def report(result: Saved, path: str | os.PathLike[str] | None = None) -> Page:
    """Return the page that the commands write, for any whole analysis, fresh or saved.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        Of `study`, `return_levels`, `attribute` or `synthesize`; or the folder or file that a
        command saved. A lazy result is computed, so ``.compute()`` it first if you need it again. A
        selection from a result, or a masked one, has a `summary` but no report.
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
            + InPython(
                ": that of study, return_levels, attribute or synthesize. Try climext.summary"
            )
            + "."
        )
    if not analysis.is_whole(result):
        raise InputError(
            "This is a selection from an analysis, or a masked or sorted one. A report needs the "
            "whole, because its counts and tests cover all the series. Select or mask the data, "
            "and analyse those" + InPython(", or use climext.summary") + "."
        )
    if path is not None and Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is a web page, so its file must end in .html, unlike {path}.")
    page = Page(analysis.report(result))
    if path is not None:
        Path(path).write_text(page.html, encoding="utf-8")
    return page


@documented()
def summary(result: Saved) -> pd.DataFrame:
    """Return a short table of any result: its estimates, with their intervals.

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
    return summaries.table(result)


def opened(result: Saved) -> xr.Dataset:
    """Return a result in today's format. Of a folder's two formats, the newer file is opened."""
    if isinstance(result, str | os.PathLike):
        given = Path(result)
        saved = [given / name for name in outputs.FORMATS.values() if (given / name).exists()]
        path = max(saved, key=lambda file: file.stat().st_mtime, default=given)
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


def analysis_of(result: xr.Dataset) -> driver.Reported | None:
    """Return the analysis that made a result, or None if that was a single step."""
    return _ANALYSES.get(result.attrs.get("analysis"))
