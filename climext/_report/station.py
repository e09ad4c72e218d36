"""The report on a station."""

import numpy as np
import xarray as xr

from climext import plot
from climext._report import station_findings, wording
from climext._report.page import Report, Section, blank_figure


def station_report(study: xr.Dataset, truth: xr.DataArray | None = None) -> Report:
    return Report(
        title=wording.title(study.attrs),
        subtitle=wording.subtitle(study.attrs),
        findings=station_findings.findings(study),
        cautions=station_findings.cautions(study),
        sections=[_curve(study, truth), _history(study), _pairs(study), _anomalies(study)],
        settings=wording.study_settings(study.attrs),
        credit=wording.credit(study.attrs),
        is_simulated="simulated" in study.attrs,
    )


def _curve(study: xr.Dataset, truth: xr.DataArray | None) -> Section:
    figure = blank_figure(9, 4.4)
    others = [_estimator(study, method) for method in ("intervals", "iwls")]
    plot.curve(study, compare=others, truth=truth, ax=figure.subplots())
    return Section(
        "How the clustering has changed",
        "θ is one over the mean number of extreme days in a cluster: at 1 they come alone. The "
        "thin lines are the 95 % bootstrap limits of two other estimators. Neighbouring years "
        "share most of their data, so slow waves arise by chance too.",
        figure,
    )


def _estimator(study: xr.Dataset, method: str) -> xr.Dataset:
    estimate = {name: study[f"{method}_{name}"] for name in ("theta", "lower", "upper")}
    return xr.Dataset(estimate, attrs={"method": method})


def _history(study: xr.Dataset) -> Section:
    figure = blank_figure(9, 3.8)
    plot.history(study, k=study.attrs["k"], ax=figure.subplots())
    return Section(
        "When the model holds",
        f"The test statistic T in each {study.attrs['window']}-year window, at the run length "
        "used. In the blue the model holds; above 3.84 it is rejected at the 5 % level.",
        figure,
    )


def _pairs(study: xr.Dataset) -> Section:
    tested = study["year"][study["statistic"].notnull().any(["q", "k"])].to_numpy()
    years = np.unique(tested[np.linspace(0, len(tested) - 1, 6).round().astype(int)])
    rows = 2 if len(years) == 6 else 1
    figure = blank_figure(9, 1 + 2.6 * rows)
    axes = figure.subplots(rows, len(years) // rows, sharex=True, sharey=True, squeeze=False)
    choice = (study.attrs["q"], study.attrs["k"])
    plot.heatmap(study, years=years.tolist(), choice=choice, ax=list(axes.flat))
    return Section(
        "At which threshold and K",
        "T for every pair of threshold and run length K, in windows across the record. Failure "
        "at small K means that clusters last longer than K days.",
        figure,
    )


def _anomalies(study: xr.Dataset) -> Section:
    figure = blank_figure(9, 3.6)
    plot.trend(study["deseasonalized"], ax=figure.subplots())
    return Section(
        "The record",
        "Each day's distance from its usual value, in units of its usual spread. The slow change "
        "that the line shows was taken out before the test.",
        figure,
    )
