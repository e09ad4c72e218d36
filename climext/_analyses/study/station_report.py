"""The report on the study of a station: its sentences and its figures."""

import xarray as xr

from climext import plot
from climext._analyses.study import clustering
from climext._core import diagnostics, results
from climext._core.errors import Option, sentence
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._kernels.clustering.study import OF_THRESHOLDS
from climext._kernels.clustering.trend import FIXED_QUANTILES, FIXED_RUN_LENGTHS
from climext._kernels.faults import Fault
from climext._report import tables, wording
from climext._report.page import Method, Report, Section, blank_figure
from climext._report.tables import Estimate, Summary
from climext._report.wording import when

_TWELVE = {"q": list(FIXED_QUANTILES), "k": list(FIXED_RUN_LENGTHS)}


def report(study: xr.Dataset, truth: xr.DataArray | None = None) -> Report:
    study = study.compute()
    sections = [
        _curve_figure(study, truth),
        *clustering.pairs_table(study),
        _pairs_figure(study),
        _history_figure(study),
        _estimators_figure(study),
    ]
    sections += [_anomalies_figure(study)] if "anomaly" in study else []
    said = (findings(study), summary(study), sections, cautions(study), _method(study))
    return Report(study.attrs, *said)


def summary(study: xr.Dataset) -> Summary:
    theta, of_pair = (
        clustering.theta(study),
        when(clustering.leads_with_twelve(study), "Chosen pair: "),
    )
    more = [
        clustering.trend_p_value(study),
        Estimate(f"{of_pair}Quantile of the threshold", study.attrs["q"]),
        Estimate(f"{of_pair}Run length K", study.attrs["k"], units="days"),
        Estimate.of(f"{of_pair}Mean T over the windows", study, "mean_statistic"),
        Estimate.of(f"{of_pair}Largest T over the windows", study, "worst_statistic"),
    ]
    if clustering.is_corrected(study):
        more.append(Estimate.of(f"{of_pair}The paper's θ̂", study, "record_theta"))
    shown = [theta, clustering.size(theta), *clustering.course(study), clustering.slope(study)]
    return tables.of_series(shown, more)


def _method(study: xr.Dataset) -> Method:
    attrs = study.attrs
    checked = f"at {_is_tested(study).size} pairs, in {attrs['window']}-year windows"
    rule = wording.choice(attrs, "most clusters, with mean T ≤ 1 and no window above 3.84")
    more = {
        "False discovery rate over years": "Benjamini–Yekutieli at 5 %, for each pair",
        "Pair in the figures of T": f"{wording.pair(attrs['q'], attrs['k'])}: {rule}",
    }
    return clustering.method(study, checked, more)


def _curve_figure(study: xr.Dataset, truth: xr.DataArray | None) -> Section:
    figure = blank_figure(3.9)
    plot.curve(study, compare=clustering.trend_line(study), truth=truth, ax=figure.subplots())
    return Section(
        "How the clustering has changed",
        "θ is one over the mean number of extreme days in a cluster: at 1 they come alone. "
        "Neighbouring years share most of their data, so slow waves arise by chance too. Towards "
        "the ends the windows are one-sided, which flattens a trend.",
        figure,
    )


def _estimators_figure(study: xr.Dataset) -> Section:
    figure, pair = blank_figure(3.9), {name: study.attrs[name] for name in ("q", "k")}
    main = study
    others = [clustering.line(study[f"{name}_theta"], name) for name in ("intervals", "iwls")]
    if clustering.is_corrected(study):
        main = results.unprefixed("corrected", study, ["theta", "lower", "upper"])
        main = main.assign_coords(q=pair["q"], k=int(study["corrected_k"]))
        main = main.assign_attrs(estimator="corrected")
        paper = clustering.line(study["smooth_theta"], "the paper's θ̂")
        others.insert(0, paper.assign_coords(pair))
    plot.curve(main, compare=others, ax=figure.subplots())
    stuck = int((study["iwls_status"] & int(Fault.NO_CONVERGENCE) != 0).sum())
    note = f" The least squares iteration did not settle in {wording.count(stuck, 'window')}."
    remarks = [_sensitivity(study)] if clustering.leads_with_twelve(study) else []
    return Section(
        f"Other estimates, at the {pair['q']:.4g} quantile",
        "The intervals estimator and least squares need no K. They weigh all the years of a window "
        "alike, and so are rougher. The results hold their limits." + when(stuck, note),
        figure,
        finding=" ".join(filter(None, [_beside_the_papers(study), *remarks])),
    )


def _history_figure(study: xr.Dataset) -> Section:
    figure = blank_figure(3.8)
    plot.history(study, k=study.attrs["k"], ax=figure.subplots())
    remarks = _doubts_of_the_test(study) if clustering.leads_with_twelve(study) else []
    return Section(
        "When the model fails",
        f"The test statistic T in each {study.attrs['window']}-year window, with "
        f"K = {study.attrs['k']}. Above 3.84, in orange, it fails at about the 5 % level. "
        "High thresholds leave few exceedances, so blue says little there.",
        figure,
        finding=" ".join(filter(None, [_evidence(study), *remarks])),
    )


def _pairs_figure(study: xr.Dataset) -> Section:
    figure, year = blank_figure(3.9), int(study["statistic"].mean(["q", "k"]).idxmax())
    plot.heatmap(
        study, years=year, choice=(study.attrs["q"], study.attrs["k"]), ax=figure.subplots()
    )
    return Section(
        "At which threshold and K the model fails",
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
    found = [
        clustering.meaning(study),
        clustering.trend(study, "The test for a trend"),
        _validity(study),
        _half_fixed(study),
    ]
    return [text for text in found if text]


def cautions(study: xr.Dataset) -> list[str]:
    """Those that bear on the answer. Remarks on another pair go with its figures."""
    stuck = study["record_status"].astype(int) & OF_THRESHOLDS
    found = [*clustering.cautions(study), *map(sentence, diagnostics.explain(stuck, []))]
    if clustering.leads_with_twelve(study):
        found += [_rejected_among_twelve(study), _too_short_to_test(study)]
    else:
        found += [*_doubts_of_the_test(study), _sensitivity(study)]
    return [text for text in found if text]


def _is_tested(study: xr.Dataset) -> xr.DataArray:
    return study["statistic"].notnull().any("year")


def _validity(study: xr.Dataset) -> str:
    """A count of pairs: one that was chosen for passing is no evidence."""
    passes = _is_tested(study) & ~(study["statistic"] > CRITICAL_VALUE).any("year")
    tried, rejected = int(_is_tested(study).sum()), int(study["rejected"].any("year").sum())
    text = (
        f"Of {tried} pairs of threshold and K, {int(passes.sum()) or 'none'} pass the test of the "
        f"peaks-over-threshold model in every {study.attrs['window']}-year window"
    )
    if passes.any() and clustering.leads_with_twelve(study):
        text += f", among them {int(passes.sel(_TWELVE).sum()) or 'none'} of the twelve"
    text += "."
    if passes.sum() < tried:
        text += " With so many windows, a pair can fail by chance. Allowing for that, " + (
            f"the model is rejected at {wording.count(rejected, 'pair')}."
            if rejected
            else "the model is not rejected at any pair."
        )
    if study.attrs["fixed"] == "q k":
        windows = study["statistic"].sel(q=study.attrs["q"], k=study.attrs["k"])
        failures = int((windows > CRITICAL_VALUE).sum())
        text += " Your pair " + (
            f"fails in {wording.count(failures, 'window')}." if failures else "passes in all."
        )
    return text + when(not passes.any(), " No pair is well specified, so read θ with care.")


def _rejected_among_twelve(study: xr.Dataset) -> str | None:
    if not (rejected := int(study["rejected"].sel(_TWELVE).any("year").sum())):
        return None
    return (
        f"The model is rejected at {rejected} of the twelve pairs that θ̃ rests on, so θ̃ may be "
        "biased and its interval too narrow. The figures show where it fails. Try a narrower "
        + (Option("season") + ", or fix a pair that passes with " + Option("q") + " and ")
        + (Option("k") + ".")
    )


def _half_fixed(study: xr.Dataset) -> str:
    if study.attrs["fixed"] not in ("q", "k") or not clustering.leads_with_twelve(study):
        return ""
    asked = "quantile" if study.attrs["fixed"] == "q" else "K"
    return (
        f"For the {asked} that you fixed, θ̃ is "
        f"{clustering.estimate(study, 'record_corrected').in_words}, at "
        f"{wording.pair(study.attrs['q'], int(study['corrected_k']))}"
        + (", a K long enough to split no spell." if asked == "quantile" else ".")
    )


def _evidence(study: xr.Dataset) -> str:
    chosen = wording.pair(float(study["chosen_q"]), float(study["chosen_k"]))
    role = "the closest to well specified"
    if study["well_specified"]:
        role = "the one with most clusters among those with small T"
    return (
        f"At {wording.pair(study.attrs['q'], study.attrs['k'])}, T averages "
        f"{float(study['mean_statistic']):.2f} over the windows and is at most "
        f"{float(study['worst_statistic']):.2f}, in {int(study['worst_year'])}. "
        + (
            f"This pair was chosen as {role}, so that is no evidence for the model."
            if study.attrs["fixed"] == "none"
            else f"Left free, the choice is {chosen}."
        )
    )


def _beside_the_papers(study: xr.Dataset) -> str:
    """The paper's estimate beside the corrected one."""
    if not clustering.is_corrected(study):
        return ""
    paper, corrected = float(study["record_theta"]), float(study["record_corrected_theta"])
    q, k, longer = study.attrs["q"], int(study.attrs["k"]), int(study["corrected_k"])
    text = (
        f"At {wording.pair(q, k)}, the estimate θ̂ of Süveges and Davison (2010) is {paper:.2f}. "
        "It is biased low, because unrelated extremes sometimes fall close together."
    )
    if longer == k:
        return text
    return (
        f"{text} θ̃ has no such bias, and so can take K = {longer}, which splits fewer spells. With "
        f"that K it is {corrected:.2f}."
    )


def _other_pairs(study: xr.Dataset) -> str:
    fails = study["statistic"] > CRITICAL_VALUE
    if not (doubtful := int(fails.any("year").sum())):
        return "No pair has T above 3.84 in any window."
    by_quantile = fails.sum("k")
    q = float(by_quantile.sum("year").idxmax())
    years = study["year"][by_quantile.sel(q=q) > 0].to_numpy()
    span = f"in {years[0]}" if len(years) == 1 else f"between {years[0]} and {years[-1]}"
    return (
        f"At {wording.count(doubtful, 'pair')}, T is above 3.84 in some window: most often at the "
        f"{q:g} quantile, {span}."
    )


def _doubts_of_the_test(study: xr.Dataset) -> list[str | None]:
    return [_little_power(study), _failure_higher_up(study)]


def _too_short_to_test(study: xr.Dataset) -> str | None:
    lowest = FIXED_QUANTILES[0]
    if (most := int(study["n_exceedances"].sel(q=lowest).max())) >= wording.ENOUGH_EXCEEDANCES:
        return None
    return (
        f"Even at the {lowest:g} quantile a window holds at most {most} exceedances, too few for "
        "the test of the model to have power. Passing it says little."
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
        f"θ̃ depends on the threshold: with the same K, at the {q:g} quantile it is "
        f"{clustering.estimate(higher.sel(q=q), 'by_q').in_words}."
    )
