"""The report on the study of a field: a grid, a network of stations or an ensemble."""

from functools import partial

import numpy as np
import xarray as xr

from climext import plot
from climext._analyses.study import clustering
from climext._core import geography, results
from climext._core.errors import Option
from climext._core.results import Lead
from climext._kernels.anomalies.standardizing import IMPLAUSIBLE_ANOMALY
from climext._report import fields, tables, wording
from climext._report.fields import counted, noun
from climext._report.page import Report, Section, blank_figure
from climext._report.tables import Estimate, Summary

# A valid model fails the 5 % test in about 5 % of the cells. Three times that is more than the
# approximation of the test's size can explain.
_WIDESPREAD = 0.15
_FEWEST_FAILURES = 3

_map_section = partial(fields.map_section, plot.map)


def report(study: xr.Dataset) -> Report:
    """Return the report. `study` may be larger than memory: only its maps are loaded."""
    first, note = fields.first_layer(study)
    maps, attrs = _load_maps(first), study.attrs
    sections = fields.side_by_side(
        plot.curve,
        first,
        f"Each {noun(maps, 1)} over the years",
        f"θ in {attrs['window']}-year windows. Single curves are noisy, so judge a change by the "
        "interval in the table.",
    )
    if results.holds(maps, "corrected"):
        sections += [_curve_figure(maps), *clustering.pairs_table(maps, "field_")]
    if fields.is_worth_mapping(maps):
        sections += [_theta_map(maps), _trend_map(maps), _windows_map(maps), *_choice_maps(maps)]
    tested_at = f"at {_pair(maps)}, on the whole record and in {attrs['window']}-year windows"
    level = f"Benjamini–Hochberg at {100 * attrs['record_fdr_level']:g} %"
    method = clustering.method(study, tested_at, {"False discovery rate across the field": level})
    found = findings(maps)
    if note:
        found.append(f"{note} The pooled figures use them all.")
    return Report(attrs, found, summary(study), sections, cautions(maps), method)


def summary(study: xr.Dataset) -> Summary:
    """Return the pooled estimates of a grid, or the separate ones of a network."""
    maps = _load_maps(fields.first_layer(study)[0])
    if fields.network(maps) is None and results.holds(maps, "corrected"):
        theta = clustering.theta(maps, "field_")
        main = [theta, clustering.cluster_size(theta), *clustering.early_and_late(maps, "field_")]
        pooled = tables.of_series([*main, clustering.slope(maps, "field_")])
        header = ("Pooled", *pooled.table.header[1:])
        return pooled._replace(table=pooled.table._replace(header=header))
    theta = clustering.theta(maps)
    test = Estimate.of("Test statistic T", maps, "record_statistic", shown="{:.1f}".format)
    more = [clustering.cluster_size(theta), clustering.trend_p_value(maps)]
    return fields.summary(maps, [theta, clustering.slope(maps), test], more)


def _load_maps(layer: xr.Dataset) -> xr.Dataset:
    """Load the pooled variables, and those with one value for each cell."""
    cells = set(layer["record_theta"].dims)
    names = [
        name
        for name, variable in layer.items()
        if set(variable.dims) <= cells or str(name).startswith("field_")
    ]
    return layer[[*names, "year"]].compute()


def _pair(maps: xr.Dataset) -> str:
    """Return the common threshold and K in words."""
    return wording.pair(maps.attrs["q"], maps.attrs["k"])


def _curve_figure(maps: xr.Dataset) -> Section:
    """Draw the pooled θ over the years."""
    figure = blank_figure(3.6)
    plot.curve(maps, compare=clustering.trend_line(maps, "field_"), ax=figure.subplots())
    weights = ", weighted by area" if geography.areas(maps["record_theta"]).ndim else ""
    return Section(
        f"All the {noun(maps)} over the years",
        f"θ̃ pooled over all {noun(maps)}{weights}. The band allows for the dependence between "
        "neighbours. At the ends of the record the windows are one-sided, which flattens a trend.",
        figure,
    )


def _theta_map(maps: xr.Dataset) -> Section:
    """Map θ over the whole record."""
    return _map_section(
        maps,
        f"{Lead.of(maps).record}_theta",
        "How much extremes cluster",
        "θ over the whole record. 1 / θ is the mean number of extreme days in a cluster. Dots mark "
        f"where the model is rejected at {_pair(maps)}, after controlling the false discovery "
        "rate. θ is unreliable there.",
        _range_of_theta(maps),
    )


def _trend_map(maps: xr.Dataset) -> Section:
    """Map the trend in θ."""
    return _map_section(
        maps,
        f"{Lead.of(maps).trend}_slope",
        "Where the clustering has changed",
        "The linear trend in θ per decade. Red means that clusters have grown. Dots mark trends "
        "that are significant after controlling the false discovery rate. Neighbours share their "
        "weather, so patches of one colour also arise by chance.",
    )


def _windows_map(maps: xr.Dataset) -> Section:
    """Map the share of windows in which the model fails."""
    fewest, enough, finding = maps["fewest_exceedances"], wording.ENOUGH_EXCEEDANCES, ""
    if (fewest < enough).any():
        in_record = float(maps["record_n_exceedances"].where(fewest.notnull()).median())
        in_window = in_record * min(maps.attrs["window"] / maps.sizes["year"], 1)
        finding = (
            f"A full window typically holds {in_window:.0f} exceedances, and the smallest "
            f"{int(fewest.min())}. With under {enough}, the test has little power."
        )
    return _map_section(
        maps,
        "share_above_critical",
        "Where the model fails for a time",
        f"The share of {maps.attrs['window']}-year windows in which the model fails the test at "
        "about the 5 % level (T > 3.84). For a valid model this averages up to about 0.05, but "
        "the windows overlap, so chance alone gives some places a far larger share.",
        finding,
    )


def _choice_maps(maps: xr.Dataset) -> list[Section]:
    """Map the threshold and K that the selection rule picks in each cell."""
    each = f"each {noun(maps, 1)}"
    threshold = (
        f"The quantile that the selection rule picks for {each}: that of the well-specified pair "
        "with most clusters. The rule favours low thresholds, so a value below the common "
        f"{maps.attrs['q']:g} is no sign of trouble."
    )
    run_length = (
        "The run length K of the same pair. Scattered high values arise by chance. A region of "
        f"values above the common {maps.attrs['k']:g} suggests that clusters last longer there."
    )
    return [
        _map_section(
            maps, "chosen_q", f"The best threshold for {each}", threshold, _no_pair_fits(maps)
        ),
        _map_section(maps, "chosen_k", f"The best K for {each}", run_length),
    ]


def findings(maps: xr.Dataset) -> list[str]:
    """Return the paragraphs that open the report."""
    if maps["record_theta"].isnull().all():
        return [f"None of the {counted(maps, maps['record_theta'].size)} could be analysed."]
    if results.holds(maps, "corrected"):
        subject = f"Pooled over {fields.analysed(maps, 'record_status')}, extremes"
        test = f"One test for a trend in all the {noun(maps)}"
        found = [
            clustering.describe_theta(maps, subject, "field_"),
            clustering.describe_trend(maps, test, "field_"),
        ]
    else:
        found = [_range_of_theta(maps)]
    return [text for text in (*found, _trends(maps), _validity(maps)) if text]


def cautions(maps: xr.Dataset) -> list[str]:
    """Return the reasons to doubt the findings."""
    found = [
        _implausible_values(maps),
        _widespread_failure(maps),
        _little_power(maps),
        *clustering.cautions(maps, "field_"),
        *fields.faults(maps, "record_status"),
    ]
    return [text for text in found if text]


def _validity(maps: xr.Dataset) -> str:
    """Say in how many cells the model is rejected."""
    tested, rejected = int(maps["record_p_value"].count()), int(maps["record_rejected"].sum())
    if not tested:
        return f"The peaks-over-threshold model could not be tested in any {noun(maps, 1)}."
    return (
        f"At {_pair(maps)}, the peaks-over-threshold model is rejected in "
        f"{f'{rejected:,}' if rejected else 'none'} of {counted(maps, tested)}, after allowing "
        "for the number of tests."
    )


def _range_of_theta(maps: xr.Dataset) -> str:
    """Say how much θ varies between cells."""
    theta = maps[f"{Lead.of(maps).record}_theta"]
    if not theta.count():
        return ""
    shares, which = ([0, 1], "all") if theta.count() < 20 else ([0.05, 0.95], "90 % of the")
    low, high = np.nanquantile(theta, shares)
    return (
        f"In {which} {noun(maps)}, the estimate of θ lies between {low:.2f} and {high:.2f}. Part "
        "of that spread is sampling noise."
    )


def _trends(maps: xr.Dataset) -> str:
    """Say in how many cells the trend is significant."""
    test = Lead.of(maps).trend
    if not (tested := int(maps[f"{test}_p_value"].count())):
        return ""
    slopes = maps[f"{test}_slope"].where(maps[f"{test}_rejected"] != 0)
    falls, rises = int((slopes < 0).sum()), int((slopes > 0).sum())
    finding = "none has a significant trend"
    if falls + rises:
        finding = f"clusters are growing in {falls:,} and shrinking in {rises:,}"
    return f"Of the {counted(maps, tested)}, {finding}, after allowing for the number of tests."


def _widespread_failure(maps: xr.Dataset) -> str:
    """Say so if the model fails in far more cells than chance explains, and suggest another pair.

    The selection rule favours the lowest threshold and K that pass, and scattered high choices
    arise by chance. So the suggestion is the median choice of the failing cells alone, and is never
    below the pair that was used.
    """
    fails, tested = maps["record_p_value"] < 0.05, int(maps["record_p_value"].count())
    n_failing = int(fails.sum())
    is_common = n_failing >= max(_WIDESPREAD * tested, min(_FEWEST_FAILURES, tested))
    if not (is_common and maps["record_rejected"].any() and maps["record_theta"].count()):
        return ""
    text = (
        f"At {_pair(maps)}, the test of the model has p < 0.05 in {100 * n_failing / tested:.0f} % "
        f"of the {noun(maps)}, where chance would give about 5 %."
    )
    q, k = used = maps.attrs["q"], maps.attrs["k"]
    has_choice = (fails & (maps["well_specified"] == 1)).to_numpy()
    if 2 * has_choice.sum() >= n_failing:
        median_q, median_k = (
            np.quantile(maps[name].to_numpy()[has_choice], 0.5, method="higher")
            for name in ("chosen_q", "chosen_k")
        )
        q, k = round(float(max(q, median_q)), 6), int(max(k, median_k))
    if (q, k) == used:
        return f"{text} Their tests point to no higher threshold or K that would fit."
    return (
        f"{text} Their tests point to {wording.pair(q, k)}: try "
        + (Option("q", q) + " " + Option("k", k))
        + ". A pair picked from the data passes more easily than one fixed beforehand."
    )


def _little_power(maps: xr.Dataset) -> str:
    """Say in how many cells the whole record is too short for the test."""
    count = maps["record_n_exceedances"].where(maps["record_p_value"].notnull())
    if not (n_short := int((count < wording.ENOUGH_EXCEEDANCES).sum())):
        return ""
    return (
        f"In {counted(maps, n_short)}, the whole record holds under {wording.ENOUGH_EXCEEDANCES} "
        f"exceedances (the fewest: {int(count.min())}), too few for the test to detect a poor "
        "model."
    )


def _no_pair_fits(maps: xr.Dataset) -> str:
    """Say in how many cells no pair is well specified."""
    if not (count := int(((maps["well_specified"] == 0) & maps["chosen_q"].notnull()).sum())):
        return ""
    return (
        f"In {counted(maps, count)}, no pair has a small T throughout, and the map shows the one "
        "that comes closest. The variable well_specified shows where."
    )


def _implausible_values(maps: xr.Dataset) -> str:
    """Say in how many cells an anomaly is so large that it is probably a code for missing data."""
    largest = maps.get("largest_anomaly")  # absent if the values were taken as they are
    if largest is None or not (count := int((largest > IMPLAUSIBLE_ANOMALY).sum())):
        return ""
    return (
        f"In {counted(maps, count)}, a value lies over {IMPLAUSIBLE_ANOMALY} scales from its "
        f"median (the farthest: {float(largest.max()):,.0f}). It may be an undeclared code for "
        "missing data, and was counted as an extreme. The variable largest_anomaly shows where."
    )
