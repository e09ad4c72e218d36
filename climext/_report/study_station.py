"""The report on the study of a station: its sentences and its figures."""

import numpy as np
import xarray as xr

from climext import plot
from climext._kernels.faults import Fault
from climext._kernels.selection import CRITICAL_VALUE
from climext._report import clustering, wording
from climext._report.page import Report, Section, blank_figure


def report(study: xr.Dataset, truth: xr.DataArray | None = None) -> Report:
    sections = [
        _curve_figure(study, truth),
        _estimators_figure(study),
        _history_figure(study),
        _pairs_figure(study),
        _surfaces_figure(study),
    ]
    sections += [_anomalies_figure(study)] if "anomaly" in study else []
    settings = wording.study_settings(study)
    return Report.on(study.attrs, findings(study), cautions(study), sections, settings)


def _curve_figure(study: xr.Dataset, truth: xr.DataArray | None) -> Section:
    figure = blank_figure(9, 4.4)
    paper = _estimator(study, "smooth").assign_attrs(method="the paper's θ̂")
    plot.curve(
        study, compare=paper.assign_coords(k=study.attrs["k"]), truth=truth, ax=figure.subplots()
    )
    return Section(
        "How the clustering has changed",
        "θ is one over the mean number of extreme days in a cluster: at 1 they come alone. "
        "Neighbouring years share most of their data, so slow waves arise by chance too. Towards "
        "the ends the windows are one-sided, which flattens a trend.",
        figure,
    )


def _estimators_figure(study: xr.Dataset) -> Section:
    figure = blank_figure(9, 4.4)
    others = [_estimator(study, method) for method in ("intervals", "iwls")]
    plot.curve(study, compare=others, ax=figure.subplots())
    stuck = int((study["iwls_status"] & int(Fault.NO_CONVERGENCE) != 0).sum())
    note = f" The least squares iteration did not settle in {wording.count(stuck, 'window')}."
    return Section(
        "Whether other estimators agree",
        "Two estimators that need no K, at the same quantile. They weigh all the years of a window "
        "alike, and so are rougher. The results hold their limits." + (note if stuck else ""),
        figure,
    )


def _estimator(study: xr.Dataset, method: str) -> xr.Dataset:
    """Its line alone: with everyone's limits, none could be read."""
    theta = study[f"{method}_theta"].reset_coords(drop=True)
    lines = {"theta": theta, "lower": np.nan * theta, "upper": np.nan * theta}
    return xr.Dataset(lines, attrs={"method": method})


def _history_figure(study: xr.Dataset) -> Section:
    figure = blank_figure(9, 3.8)
    plot.history(study, k=study.attrs["k"], ax=figure.subplots())
    return Section(
        "When the model fails",
        f"The test statistic T in each {study.attrs['window']}-year window, at the run length "
        "used. Above 3.84, in orange, the model is rejected at the 5 % level. High thresholds "
        "leave few exceedances, so blue says little there.",
        figure,
    )


def _pairs_figure(study: xr.Dataset) -> Section:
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


def _surfaces_figure(study: xr.Dataset) -> Section:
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


def _anomalies_figure(study: xr.Dataset) -> Section:
    figure = blank_figure(9, 3.6)
    plot.trend(study["deseasonalized"], ax=figure.subplots())
    return Section(
        "The record",
        "Each day's distance from its usual value, in units of its usual spread. The slow change "
        "that the line shows was taken out before the test.",
        figure,
    )


def findings(study: xr.Dataset) -> list[str]:
    trend = clustering.trend(study, "overall", "The test for a trend")
    return [_validity(study), _other_pairs(study), _clustering(study), trend]


def cautions(study: xr.Dataset) -> list[str]:
    found = [_little_power(study), _failure_higher_up(study), _sensitivity(study)]
    if study.attrs["fixed"] != "q k":
        found.append(
            "The intervals of θ̃ do not allow for the pair being chosen from these data, so they "
            "may cover somewhat less than they say."
        )
    found.append(clustering.drift(study, "overall") or wording.raw_trend(study.attrs))
    return [sentence for sentence in found if sentence]


def _validity(study: xr.Dataset) -> str:
    used = wording.pair(study.attrs["q"], study.attrs["k"])
    chosen = wording.pair(float(study["chosen_q"]), float(study["chosen_k"]))
    evidence = (
        f"T averages {float(study['mean_statistic']):.2f} over the windows and is at most "
        f"{float(study['worst_statistic']):.2f}, in {int(study['worst_year'])} "
        "(above 3.84 rejects the model)"
    )
    if not study["well_specified"]:
        role = "the closest pair" if used == chosen else "the pair used"
        return (
            "No pair of threshold and K is well specified throughout, so read θ with care. "
            f"At {role}, {used}, {evidence}."
        )
    windows = "some windows" if study["worst_statistic"] > CRITICAL_VALUE else "no window"
    verdict = f"The peaks-over-threshold model is rejected in {windows} at {used}"
    if study.attrs["fixed"] == "none":
        return f"{verdict}, the well-specified pair with most clusters: {evidence}."
    return f"{verdict}: {evidence}. Left free, the choice is {chosen}."


def _other_pairs(study: xr.Dataset) -> str:
    statistic = study["statistic"]
    doubtful = int((statistic > CRITICAL_VALUE).any("year").sum())
    opening = f"Of the {int(statistic.notnull().any('year').sum())} pairs tested,"
    if not doubtful:
        return f"{opening} none has T above 3.84 in any window."
    by_quantile = (statistic > CRITICAL_VALUE).sum("k")
    q = float(by_quantile.sum("year").idxmax())
    years = study["year"][by_quantile.sel(q=q) > 0].to_numpy()
    when = f"in {years[0]}" if len(years) == 1 else f"between {years[0]} and {years[-1]}"
    return (
        f"{opening} {doubtful} had T above 3.84 in some window, most often at the {q:g} quantile, "
        f"{when}. With false discoveries controlled, on simulated p-values, "
        f"{int(study['rejected'].any('year').sum()) or 'none'} had a window rejected."
    )


def _clustering(study: xr.Dataset) -> str:
    if not (corrected := float(study["record_corrected_theta"])) > 0:
        return f"At K = {int(study['corrected_k'])} there are too few clusters to estimate θ."
    sentences = [
        f"The extremal index θ̃ is {clustering.estimate(study, 'record_corrected')} over the whole "
        f"record, {clustering.size(study, 'record_corrected')}.",
        clustering.course(study, "corrected"),
        clustering.beside_the_papers(study, float(study["record_theta"]), corrected),
    ]
    return " ".join(filter(None, sentences))


def _little_power(study: xr.Dataset) -> str | None:
    windows = study.sel(q=study.attrs["q"], k=study.attrs["k"])
    counts = windows["n_exceedances"].where(windows["statistic"].notnull(), drop=True)
    if not (weak := int((counts < wording.ENOUGH_EXCEEDANCES).sum())):
        return None
    return (
        f"{weak} of the {counts.size} windows hold under {wording.ENOUGH_EXCEEDANCES} "
        f"exceedances (the fewest: {int(counts.min())}), too few for the test to have power. "
        "Passing it there says little."
    )


def _failure_higher_up(study: xr.Dataset) -> str | None:
    """A model that holds at one threshold should hold above it."""
    higher = study["statistic"].sel(k=study.attrs["k"], q=study["q"] > study.attrs["q"])
    share = (higher > CRITICAL_VALUE).mean("year")
    if not (share > 0.2).any():
        return None
    return (
        f"At the higher quantile {float(share.idxmax()):g} the model fails in "
        f"{float(share.max()):.0%} of the windows, although a sound model improves as the "
        "threshold rises."
    )


def _sensitivity(study: xr.Dataset) -> str | None:
    """Whether a higher threshold would tell another story."""
    higher, own = study.sel(q=study["q"] > study.attrs["q"]), study["record_corrected_theta"]
    distance = (higher["by_q_lower"] - own).clip(0) + (own - higher["by_q_upper"]).clip(0)
    if not (distance > 0).any():
        return None
    q = float(distance.idxmax())
    return (
        f"θ̃ depends on the threshold: at the {q:g} quantile it is "
        f"{clustering.estimate(higher.sel(q=q), 'by_q')}. So quote it with its quantile."
    )
