"""The report on the study of a station: its sentences and its figures."""

import numpy as np
import xarray as xr

from climext import plot
from climext._kernels.faults import Fault
from climext._kernels.selection import CRITICAL_VALUE
from climext._report import clustering, tables, wording
from climext._report.page import Report, Section, blank_figure
from climext._report.tables import Estimate, Summary


def report(study: xr.Dataset, truth: xr.DataArray | None = None) -> Report:
    study = study.compute()
    sections = [
        _curve_figure(study, truth),
        _history_figure(study),
        _pairs_figure(study),
        _estimators_figure(study),
    ]
    sections += [_anomalies_figure(study)] if "anomaly" in study else []
    method = clustering.method(study)
    return Report(study.attrs, findings(study), summary(study), sections, cautions(study), method)


def summary(study: xr.Dataset) -> Summary:
    theta, is_corrected = clustering.theta(study), clustering.is_corrected(study)
    course = clustering.course(study, "corrected" if is_corrected else "smooth")
    more = [
        Estimate("Quantile of the threshold", study.attrs["q"]),
        Estimate("Run length K", study.attrs["k"], units="days"),
        Estimate.of("Mean T over the windows", study, "mean_statistic"),
        Estimate.of("Largest T over the windows", study, "worst_statistic"),
        Estimate.of("P-value of a trend", study, f"{clustering.trend_prefix(study)}_p_value"),
        *[Estimate.of("The paper's θ̂", study, "record_theta")] * is_corrected,
    ]
    return tables.of_series([theta, clustering.size(theta), *course, clustering.slope(study)], more)


def _curve_figure(study: xr.Dataset, truth: xr.DataArray | None) -> Section:
    figure = blank_figure(3.9)
    paper = _estimator(study, "smooth").assign_attrs(method="the paper's θ̂")
    others = [paper.assign_coords(k=study.attrs["k"])] * clustering.is_corrected(study)
    plot.curve(study, compare=others, truth=truth, ax=figure.subplots())
    return Section(
        "How the clustering has changed",
        "θ is one over the mean number of extreme days in a cluster: at 1 they come alone. "
        "Neighbouring years share most of their data, so slow waves arise by chance too. Towards "
        "the ends the windows are one-sided, which flattens a trend.",
        figure,
        finding=clustering.beside_the_papers(study),
    )


def _estimators_figure(study: xr.Dataset) -> Section:
    figure = blank_figure(3.9)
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
    figure = blank_figure(3.8)
    plot.history(study, k=study.attrs["k"], ax=figure.subplots())
    return Section(
        "When the model fails",
        f"The test statistic T in each {study.attrs['window']}-year window, at the run length "
        "used. Above 3.84, in orange, the model is rejected at the 5 % level. High thresholds "
        "leave few exceedances, so blue says little there.",
        figure,
        finding=_evidence(study),
    )


def _pairs_figure(study: xr.Dataset) -> Section:
    figure, year = blank_figure(3.9), int(study["statistic"].mean(["q", "k"]).idxmax())
    plot.heatmap(
        study, years=year, choice=(study.attrs["q"], study.attrs["k"]), ax=figure.subplots()
    )
    return Section(
        "At which threshold and K",
        f"T for every pair of threshold and run length K, in the window around {year}, which fits "
        "worst. Failure at small K means that clusters last longer than K days.",
        figure,
        finding=_other_pairs(study),
    )


def _anomalies_figure(study: xr.Dataset) -> Section:
    figure = blank_figure(3.6)
    plot.trend(study["deseasonalized"], ax=figure.subplots())
    return Section(
        "The record",
        "Each day's distance from its usual value, in units of its usual spread. The slow change "
        "that the line shows was taken out before the test.",
        figure,
    )


def findings(study: xr.Dataset) -> list[str]:
    return [
        _validity(study),
        clustering.meaning(clustering.theta(study), study),
        clustering.trend(study, "The test for a trend"),
    ]


def cautions(study: xr.Dataset) -> list[str]:
    found = [_little_power(study), _failure_higher_up(study), _sensitivity(study)]
    if study.attrs["fixed"] != "q k":
        found.append(
            "The intervals of θ do not allow for the pair being chosen from these data, so they "
            "may cover somewhat less than they say."
        )
    return [sentence for sentence in (*found, *clustering.cautions(study)) if sentence]


def _validity(study: xr.Dataset) -> str:
    used = wording.pair(study.attrs["q"], study.attrs["k"])
    failing = (
        study["share_above_critical"]
        * study["statistic"].sel(q=study.attrs["q"], k=study.attrs["k"]).count()
    )
    where = (
        f"rejected in {wording.count(round(float(failing)), 'window')}"
        if failing
        else "not rejected in any window"
    )
    verdict = f"At {used}, the peaks-over-threshold model is {where}."
    if study["well_specified"]:
        return verdict
    return (
        f"{verdict} No pair of threshold and K is well specified throughout, so read θ with care."
    )


def _evidence(study: xr.Dataset) -> str:
    chosen = wording.pair(float(study["chosen_q"]), float(study["chosen_k"]))
    role = "well-specified pair with most clusters" if study["well_specified"] else "closest pair"
    return (
        f"At {wording.pair(study.attrs['q'], study.attrs['k'])}, T averages "
        f"{float(study['mean_statistic']):.2f} over the windows and is at most "
        f"{float(study['worst_statistic']):.2f}, in {int(study['worst_year'])}. "
        + (
            f"This is the {role}."
            if study.attrs["fixed"] == "none"
            else f"Left free, the choice is {chosen}."
        )
    )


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
    if not clustering.is_corrected(study):
        return None
    higher, own = study.sel(q=study["q"] > study.attrs["q"]), study["record_corrected_theta"]
    distance = (higher["by_q_lower"] - own).clip(0) + (own - higher["by_q_upper"]).clip(0)
    if not (distance > 0).any():
        return None
    q = float(distance.idxmax())
    return (
        f"θ̃ depends on the threshold: at the {q:g} quantile it is "
        f"{clustering.estimate(higher.sel(q=q), 'by_q').in_words}. So quote it with its quantile."
    )
