"""The report on the study of one station: its findings, cautions and figures."""

import xarray as xr

from climext import plot
from climext._analyses.study import clustering
from climext._core import diagnostics, results
from climext._core.errors import Option, sentence
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._kernels.clustering.study import MOVING_THRESHOLD_FAULTS
from climext._kernels.clustering.trend import FIXED_QUANTILES, FIXED_RUN_LENGTHS
from climext._kernels.faults import Fault
from climext._report import tables, wording
from climext._report.page import Method, Report, Section, blank_figure
from climext._report.tables import Estimate, Summary

_TWELVE = {"q": list(FIXED_QUANTILES), "k": list(FIXED_RUN_LENGTHS)}


def report(study: xr.Dataset, truth: xr.DataArray | None = None) -> Report:
    """Return the report. `truth` is the known θ of simulated data."""
    study = study.compute()
    findings = [
        clustering.describe_theta(study),
        clustering.describe_trend(study, "The test for a trend"),
        _validity(study),
        *_at_fixed_q_or_k(study),
    ]
    sections = [
        _curve_figure(study, truth),
        *clustering.pairs_table(study),
        _pairs_figure(study),
        _history_figure(study),
        _estimators_figure(study),
    ]
    if "deseasonalized" in study:
        sections.append(_anomalies_figure(study))
    return Report(study.attrs, findings, summary(study), sections, _cautions(study), _method(study))


def summary(study: xr.Dataset) -> Summary:
    """Return the table of estimates."""
    theta = clustering.theta(study)
    pair = "Chosen pair: " if clustering.leads_with_twelve(study) else ""
    more = [
        clustering.trend_p_value(study),
        Estimate(f"{pair}Quantile of the threshold", study.attrs["q"]),
        Estimate(f"{pair}Run length K", study.attrs["k"], units="days"),
        Estimate.of(f"{pair}Mean T over the windows", study, "mean_statistic"),
        Estimate.of(f"{pair}Largest T over the windows", study, "worst_statistic"),
    ]
    if results.holds(study, "corrected"):
        more.append(Estimate.of(f"{pair}The paper's θ̂", study, "record_theta"))
    main = [theta, clustering.cluster_size(theta), *clustering.early_and_late(study)]
    return tables.of_series([*main, clustering.slope(study)], more)


def _method(study: xr.Dataset) -> Method:
    """Return the settings and the methods paragraph."""
    attrs = study.attrs
    n_pairs = study.sizes["q"] * study.sizes["k"]
    rule = wording.choice(attrs, "most clusters, with mean T ≤ 1 and no window above 3.84")
    more = {
        "False discovery rate over years": "Benjamini–Yekutieli at 5 %, for each pair",
        "Pair in the figures of T": f"{wording.pair(attrs['q'], attrs['k'])}: {rule}",
    }
    return clustering.method(study, f"at {n_pairs} pairs, in {attrs['window']}-year windows", more)


def _curve_figure(study: xr.Dataset, truth: xr.DataArray | None) -> Section:
    """Draw θ over the years."""
    figure = blank_figure(3.9)
    plot.curve(study, compare=clustering.trend_line(study), truth=truth, ax=figure.subplots())
    return Section(
        "How the clustering has changed",
        "1 / θ is the mean number of extreme days in a cluster, so a lower θ means longer spells. "
        "Neighbouring windows share most of their data, so slow waves arise by chance. Near the "
        "ends of the record the windows are one-sided, which flattens a trend.",
        figure,
    )


def _pairs_figure(study: xr.Dataset) -> Section:
    """Draw T at every pair, in the window that fits worst."""
    figure, year = blank_figure(3.9), int(study["statistic"].mean(["q", "k"]).idxmax())
    pair = study.attrs["q"], study.attrs["k"]
    plot.heatmap(study, years=year, choice=pair, ax=figure.subplots())
    fails = study["statistic"] > CRITICAL_VALUE
    finding = "No pair has T above 3.84 in any window."
    if n_failing := int(fails.any("year").sum()):
        q = float(fails.sum(["year", "k"]).idxmax())
        years = study["year"][fails.sel(q=q).any("k")].to_numpy()
        span = f"in {years[0]}" if len(years) == 1 else f"between {years[0]} and {years[-1]}"
        finding = (
            f"The model fails in at least one window at {wording.count(n_failing, 'pair')}. It "
            f"fails most often at the {q:g} quantile, {span}."
        )
    return Section(
        "At which threshold and K the model fails",
        "The test statistic T at every threshold and run length K, in the worst window, which is "
        f"centred on {year}. Above 3.84, in orange, the model fails at about the 5 % level. "
        "Failure at a small K suggests that spells have breaks of more than K days.",
        figure,
        finding=finding,
    )


def _history_figure(study: xr.Dataset) -> Section:
    """Draw T over the years, at the study's K."""
    figure, attrs = blank_figure(3.8), study.attrs
    plot.history(study, k=attrs["k"], ax=figure.subplots())
    remarks = [
        f"At {wording.pair(attrs['q'], attrs['k'])}, T averages "
        f"{float(study['mean_statistic']):.2f} over the windows, and peaks at "
        f"{float(study['worst_statistic']):.2f} in {int(study['worst_year'])}."
    ]
    if attrs["fixed"] != "none":
        chosen = wording.pair(float(study["chosen_q"]), float(study["chosen_k"]))
        remarks.append(f"The automatic choice would have been {chosen}.")
    elif study["well_specified"]:
        remarks.append("This pair was chosen for its small T, so that does not confirm the model.")
    else:
        remarks.append("No pair has a small T throughout, and this one comes closest.")
    if clustering.leads_with_twelve(study):
        remarks += _doubts_about_the_test(study)
    return Section(
        "When the model fails",
        f"T in each {attrs['window']}-year window, with K = {attrs['k']}. High thresholds leave "
        "few exceedances, so the test has little power there.",
        figure,
        finding=" ".join(remarks),
    )


def _estimators_figure(study: xr.Dataset) -> Section:
    """Draw the estimators of θ side by side, at the study's one pair."""
    figure, q, k = blank_figure(3.9), study.attrs["q"], study.attrs["k"]
    main, remarks = study, []
    others = [clustering.as_line(study[f"{name}_theta"], name) for name in ("intervals", "iwls")]
    if results.holds(study, "corrected"):
        corrected_k = int(study["corrected_k"])
        main = results.unprefixed("corrected", study, ["theta", "lower", "upper"])
        main = main.assign_coords(q=q, k=corrected_k).assign_attrs(estimator="corrected")
        paper = clustering.as_line(study["smooth_theta"], "the paper's θ̂")
        others.insert(0, paper.assign_coords(q=q, k=k))
        remarks.append(
            "The dashed line is the estimate θ̂ of Süveges and Davison (2010), which is "
            f"{float(study['record_theta']):.2f} over the whole record. It is biased low, because "
            "unrelated extremes sometimes fall close together."
        )
        if corrected_k != k:
            remarks.append(
                f"The solid line is the corrected θ̃, {float(study['record_corrected_theta']):.2f}. "
                f"It uses a longer K = {corrected_k}, which splits fewer spells and so lowers it."
            )
    if clustering.leads_with_twelve(study):
        remarks += _threshold_sensitivity(study)
    plot.curve(main, compare=others, ax=figure.subplots())
    caption = (
        "The intervals and least squares estimators need no K. They give all years of a window "
        "the same weight, so their curves are rougher. Their limits are in the saved results."
    )
    if stuck := int(diagnostics.has_fault(study["iwls_status"], Fault.NO_CONVERGENCE).sum()):
        caption += f" Least squares did not converge in {wording.count(stuck, 'window')}."
    title = f"Other estimates, at the {q:.4g} quantile"
    return Section(title, caption, figure, finding=" ".join(remarks))


def _anomalies_figure(study: xr.Dataset) -> Section:
    """Draw the deseasonalized record with its moving median."""
    figure = blank_figure(3.6)
    plot.trend(study["deseasonalized"], ax=figure.subplots())
    return Section(
        "The record",
        "Each day's departure from the median for its date, in units of the usual spread. The "
        "line shows the slow change, which was removed before the analysis.",
        figure,
    )


def _validity(study: xr.Dataset) -> str:
    """Say how many pairs pass the test. The chosen pair alone is no evidence, as it was picked."""
    is_tested = study["statistic"].notnull().any("year")
    passes = is_tested & ~(study["statistic"] > CRITICAL_VALUE).any("year")
    text = (
        f"Of {int(is_tested.sum())} pairs of threshold and K, {int(passes.sum()) or 'none'} pass "
        f"the test of the peaks-over-threshold model in every {study.attrs['window']}-year window"
    )
    if passes.any() and clustering.leads_with_twelve(study):
        text += f", including {int(passes.sel(_TWELVE).sum()) or 'none'} of the twelve"
    text += "."
    if passes.sum() < is_tested.sum():
        rejected = int(study["rejected"].any("year").sum())
        verdict = "not rejected at any pair"
        if rejected:
            verdict = f"rejected at {wording.count(rejected, 'pair')}"
        text += f" Some windows fail by chance. Allowing for that, the model is {verdict}."
    if study.attrs["fixed"] == "q k":
        windows = study["statistic"].sel(q=study.attrs["q"], k=study.attrs["k"])
        if failures := int((windows > CRITICAL_VALUE).sum()):
            text += f" Your pair fails in {wording.count(failures, 'window')}."
        else:
            text += " Your pair passes in every window."
    if not passes.any():
        text += " No pair is well specified, so treat θ with caution."
    return text


def _at_fixed_q_or_k(study: xr.Dataset) -> list[str]:
    """Give θ̃ at the user's q or K, if only one of them was fixed."""
    fixed = {"q": "quantile", "k": "K"}.get(study.attrs["fixed"])
    if fixed is None or not clustering.leads_with_twelve(study):
        return []
    return [
        f"For the {fixed} that you fixed, θ̃ is "
        f"{clustering.estimate(study, 'record_corrected').in_words}, at "
        f"{wording.pair(study.attrs['q'], int(study['corrected_k']))}."
    ]


def _cautions(study: xr.Dataset) -> list[str]:
    """Return the cautions on the main estimate. Those on another pair go with its figures."""
    faults = diagnostics.as_flags(study["record_status"]) & MOVING_THRESHOLD_FAULTS
    found = [*clustering.cautions(study), *map(sentence, diagnostics.explain(faults, []))]
    if not clustering.leads_with_twelve(study):
        return [*found, *_doubts_about_the_test(study), *_threshold_sensitivity(study)]
    if rejected := int(study["rejected"].sel(_TWELVE).any("year").sum()):
        found.append(
            f"The model is rejected at {rejected} of the twelve pairs, so θ̃ may be biased and its "
            "interval too narrow. The figures show where it fails. Try a narrower "
            + (Option("season") + ", or choose a pair that passes with " + Option("q") + " and ")
            + (Option("k") + ".")
        )
    lowest = FIXED_QUANTILES[0]
    if (most := int(study["n_exceedances"].sel(q=lowest).max())) < wording.ENOUGH_EXCEEDANCES:
        found.append(
            f"Even at the {lowest:g} quantile a window holds at most {most} exceedances, too few "
            "for the test to detect a poor model."
        )
    return found


def _doubts_about_the_test(study: xr.Dataset) -> list[str]:
    """Return the reasons not to trust a pass at the study's one pair."""
    found, at_k = [], study.sel(k=study.attrs["k"])
    windows = at_k.sel(q=study.attrs["q"])
    counts = windows["n_exceedances"].where(windows["statistic"].notnull(), drop=True)
    if n_small := int((counts < wording.ENOUGH_EXCEEDANCES).sum()):
        found.append(
            f"{n_small} of the {counts.size} windows hold under {wording.ENOUGH_EXCEEDANCES} "
            f"exceedances (the fewest: {int(counts.min())}), too few for the test to detect a "
            "poor model."
        )
    higher = at_k["statistic"].sel(q=study["q"] > study.attrs["q"])
    share = (higher > CRITICAL_VALUE).mean("year")
    if (share > 0.2).any():
        found.append(
            f"At the higher quantile {float(share.idxmax()):g} the model fails in "
            f"{float(share.max()):.0%} of the windows, although a valid model should also hold at "
            "higher thresholds."
        )
    return found


def _threshold_sensitivity(study: xr.Dataset) -> list[str]:
    """Say so if θ̃ lies outside the interval that a higher threshold gives."""
    if not results.holds(study, "corrected"):
        return []
    higher, theta = study.sel(q=study["q"] > study.attrs["q"]), study["record_corrected_theta"]
    distance = (higher["by_q_lower"] - theta).clip(0) + (theta - higher["by_q_upper"]).clip(0)
    if not (distance > 0).any():
        return []
    q = float(distance.idxmax())
    return [
        f"θ̃ depends on the threshold: at the {q:g} quantile, with the same K, it is "
        f"{clustering.estimate(higher.sel(q=q), 'by_q').in_words}."
    ]
