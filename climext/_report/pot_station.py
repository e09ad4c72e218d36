"""The peaks-over-threshold report on a station, and its table of events."""

import numpy as np
import xarray as xr

from climext import plot
from climext._report import pot_findings, pot_pairs, wording
from climext._report.page import Section, blank_figure


def contents(result: xr.Dataset) -> tuple[list[str], list[str], list[Section]]:
    """Findings, cautions and figures."""
    figures = [_fit, pot_pairs.section, _events, _test, _stability]
    sections = [draw(result) for draw in figures]
    return pot_findings.findings(result), pot_findings.cautions(result), sections


def events_csv(result: xr.Dataset) -> str:
    """Only dates and numbers, so that nothing from the input can become a formula."""
    series = result["series"]
    days = series[series.dims[0]].dt.floor("D").to_numpy()
    form = "%Y-%m-%d %H:%M" if (days[1:] == days[:-1]).any() else "%Y-%m-%d"
    columns = {
        name: result[name].dt.strftime(form).to_numpy() for name in ("start", "end", "peak_time")
    }
    # In the input's own precision, or 12.3 would read 12.300000190734863.
    columns["peak"] = result["peak"].to_numpy().astype(np.result_type(series.dtype, np.float32))
    columns["size"] = result["size"].to_numpy().astype(int)
    rows = [tuple(columns), *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def _fit(result: xr.Dataset) -> Section:
    figure = blank_figure(9, 4.2)
    left, right = figure.subplots(1, 2)
    plot.return_levels(result, ax=left)
    plot.qq(result, ax=right)
    left.set_title("Return levels", pad=22)
    right.set_title("Peaks against the model", pad=22)
    return Section(
        "Return levels, and how well the model fits",
        "The level that is passed once in each period on average, with the observed peaks. On the "
        "right, the peaks follow the line if the model fits. The bands hold point by point, so a "
        "few peaks fall outside by chance. A very wide band runs off the figure.",
        figure,
    )


def _events(result: xr.Dataset) -> Section:
    figure = blank_figure(9, 3.8)
    plot.events(result, result["series"], ax=figure.subplots())
    return Section(
        "The events",
        f"Exceedances more than {wording.count(result.attrs['k'], 'day')} apart are different "
        "events, and only the peak of each is fitted. events.csv lists them. If the peaks grow or "
        "crowd towards one end of the record, there is a trend, which the fit ignores.",
        figure,
    )


def _test(result: xr.Dataset) -> Section:
    figure = blank_figure(9, 4)
    cube = result[["pairs_statistic"]].rename(pairs_statistic="statistic")
    plot.heatmap(cube, choice=(result.attrs["q"], result.attrs["k"]), ax=figure.subplots())
    return Section(
        "At which threshold and K",
        "The test statistic T for every pair. Above 3.84, in orange, the model is rejected at the "
        "5 % level. The test looks at the times between exceedances, and not at their sizes.",
        figure,
    )


def _stability(result: xr.Dataset) -> Section:
    figure = blank_figure(9, 3.4)
    plot.stability(result, ax=figure.subplots(1, 3))
    return Section(
        "Whether the fit is stable",
        "Beyond a good threshold the mean excess is a straight line, and the modified scale and "
        "the shape stay level. A jump or a drift can mean that the extremes are a mixture of "
        "several kinds of weather.",
        figure,
    )
