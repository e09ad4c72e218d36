"""The report on a station."""

import numpy as np
import xarray as xr

from climext import plot
from climext._kernels.faults import Fault
from climext._report import station_findings, wording
from climext._report.page import Report, Section, blank_figure


def station_report(study: xr.Dataset, truth: xr.DataArray | None = None) -> Report:
    sections = [_curve(study, truth), _history(study), _pairs(study), _surfaces(study)]
    return Report(
        title=wording.title(study.attrs),
        subtitle=wording.subtitle(study.attrs),
        findings=station_findings.findings(study),
        cautions=station_findings.cautions(study),
        sections=sections + ([_anomalies(study)] if "anomaly" in study else []),
        settings=wording.study_settings(study.attrs),
        credit=wording.credit(study.attrs),
        is_simulated="simulated" in study.attrs,
    )


def _curve(study: xr.Dataset, truth: xr.DataArray | None) -> Section:
    figure = blank_figure(9, 4.4)
    others = [_estimator(study, method) for method in ("intervals", "iwls")]
    plot.curve(study, compare=others, truth=truth, ax=figure.subplots())
    stuck = int((study["iwls_status"] & int(Fault.NO_CONVERGENCE) != 0).sum())
    note = f" The least squares iteration did not settle in {wording.count(stuck, 'window')}."
    return Section(
        "How the clustering has changed",
        "θ is one over the mean number of extreme days in a cluster: at 1 they come alone. The "
        "thin lines are the 95 % bootstrap limits of two other estimators. Neighbouring years "
        "share most of their data, so slow waves arise by chance too. Towards the ends the windows "
        "are one-sided, which flattens a trend." + (note if stuck else ""),
        figure,
    )


def _estimator(study: xr.Dataset, method: str) -> xr.Dataset:
    estimate = {name: study[f"{method}_{name}"] for name in ("theta", "lower", "upper")}
    return xr.Dataset(estimate, attrs={"method": method})


def _history(study: xr.Dataset) -> Section:
    figure = blank_figure(9, 3.8)
    plot.history(study, k=study.attrs["k"], ax=figure.subplots())
    return Section(
        "When the model fails",
        f"The test statistic T in each {study.attrs['window']}-year window, at the run length "
        "used. Above 3.84, in orange, the model is rejected at the 5 % level. High thresholds "
        "leave few exceedances, so blue says little there.",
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


def _surfaces(study: xr.Dataset) -> Section:
    figure = blank_figure(9, 4)
    year = int(study["statistic"].mean(["q", "k"]).idxmax())
    plot.surface(study, years=year, ax=figure.add_subplot(1, 2, 1, projection="3d"))
    plot.heatmap(study, variable="theta", years=year, ax=figure.add_subplot(1, 2, 2))
    return Section(
        "The window that fits worst",
        f"T and θ over all pairs in the window around {year}, where T is largest on average. In a "
        "good model, θ depends little on the threshold.",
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
