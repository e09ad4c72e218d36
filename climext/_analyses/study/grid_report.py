"""The report on the study of a field: a grid, a network of stations, an ensemble."""

from functools import partial

import numpy as np
import xarray as xr

from climext import plot
from climext._analyses.study import clustering
from climext._core import geography
from climext._core.errors import Option
from climext._core.results import Lead
from climext._kernels.anomalies.standardizing import IMPLAUSIBLE_ANOMALY
from climext._kernels.clustering.study import WITH_LIMITS
from climext._kernels.jit import Floats
from climext._report import fields, tables, wording
from climext._report.fields import counted, noun
from climext._report.page import Report, Section, blank_figure
from climext._report.tables import Estimate, Summary
from climext._report.wording import when

_OF_A_TREND = ("slope", "se", "lower", "upper", "p_value", "rejected")
_MAPS = (
    *(f"record_{name}" for name in ("theta", "p_value", "rejected", "n_exceedances", "status")),
    *(f"record_{name}_{end}" for name in ("averaged", "curve", "corrected") for end in WITH_LIMITS),
    *("corrected_k", "chosen_q", "chosen_k", "well_specified"),
    *("share_above_critical", "fewest_exceedances", "largest_anomaly"),
    *("record_se", "record_statistic"),
    *(f"{test}_{name}" for test in ("overall", "trend") for name in _OF_A_TREND),
)

# A sound model fails the 5 % test in about 5 % of the cells. Three times that is no accident of
# the rough χ² approximation.
_WIDESPREAD = 0.15
_FEWEST_FAILURES = 3


_section = partial(fields.map_section, plot.map)


def report(study: xr.Dataset) -> Report:
    """`study` may be larger than memory: only its maps are loaded."""
    first, note = fields.first_layer(study)
    maps = _maps(first)
    note += when(
        note,
        " The pooled figures use them all.",
    )
    sections = fields.side_by_side(
        plot.curve,
        first,
        f"Each {noun(maps, 1)} over the years",
        f"θ in {study.attrs['window']}-year windows. Single curves are noisy, so judge a change by "
        "the table's interval.",
    )
    sections += [_curve_figure(maps)] if clustering.is_corrected(maps) else []
    sections += clustering.pairs_table(maps, "field_")
    if fields.is_worth_mapping(maps):
        sections += [_theta_map(maps), _trend_map(maps), _windows_map(maps), *_choice_maps(maps)]
    level = f"Benjamini–Hochberg at {100 * study.attrs['record_fdr_level']:g} %"
    checked = (
        f"at {wording.pair(study.attrs['q'], study.attrs['k'])}, on the whole record and in "
        f"{study.attrs['window']}-year windows"
    )
    method = clustering.method(study, checked, {"False discovery rate across the field": level})
    said = findings(maps) + ([note] if note else [])
    return Report(study.attrs, said, summary(study), sections, cautions(maps), method)


def _maps(layer: xr.Dataset) -> xr.Dataset:
    names = [name for name in layer if name in _MAPS or str(name).startswith("field_")]
    return layer[[*names, "year"]].compute()


def summary(study: xr.Dataset) -> Summary:
    maps = _maps(fields.first_layer(study)[0])
    if fields.network(maps) is None and clustering.is_corrected(maps):
        theta = clustering.theta(maps, "field_")
        course = clustering.course(maps, "field_")
        pooled = tables.of_series(
            [theta, clustering.size(theta), *course, clustering.slope(maps, "field_")]
        )
        return pooled._replace(
            table=pooled.table._replace(header=("Pooled", *pooled.table.header[1:]))
        )
    theta = clustering.theta(maps)
    test = Estimate.of("Test statistic T", maps, "record_statistic", shown="{:.1f}".format)
    p_value = clustering.trend_p_value(maps)
    return fields.summary(
        maps, [theta, clustering.slope(maps), test], [clustering.size(theta), p_value]
    )


def _theta_map(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        _theta_name(maps),
        "How much extremes cluster",
        "θ over the whole record. It is one over the mean number of extreme days in a cluster: at "
        "1 they come alone. Dots mark where the model is rejected at "
        f"{wording.pair(maps.attrs['q'], maps.attrs['k'])}, with false discoveries controlled "
        "across the field; θ is not to be trusted there.",
        _separate(maps),
    )


def _theta_name(maps: xr.Dataset) -> str:
    return f"{Lead.of(maps).record}_theta"


def _trend_map(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        f"{Lead.of(maps).trend}_slope",
        "Where the clustering has changed",
        "The linear trend in θ, per decade. In red, extremes have come to cluster more. Dots mark "
        "where that is more than chance, with false discoveries controlled across the field. "
        "Neighbours share their weather, so whole patches of one colour arise by chance too.",
    )


def _windows_map(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        "share_above_critical",
        "Where the model fails for a time",
        f"The share of the {maps.attrs['window']}-year windows in which T is above 3.84, which "
        "fails the test at about the 5 % level. A sound model averages up to about 0.05. "
        "Windows overlap, so chance alone gives some places a far larger share.",
        _weak_windows(maps),
    )


def _choice_maps(maps: xr.Dataset) -> list[Section]:
    each = f"each {noun(maps, 1)}"
    threshold = (
        f"The quantile that {each} would choose for itself: that of the well-specified pair with "
        "most clusters. The rule favours the lowest that passes, so a choice below the common "
        f"{maps.attrs['q']:g} says nothing against that."
    )
    run_length = (
        "The run length K of the same pair. Scattered high values arise by chance. A region of "
        f"values above the common {maps.attrs['k']:g} suggests that clusters last longer there."
    )
    return [
        _section(
            maps,
            "chosen_q",
            f"The threshold that {each} would choose",
            threshold,
            _no_pair_fits(maps),
        ),
        _section(maps, "chosen_k", f"The K that {each} would choose", run_length),
    ]


def _curve_figure(maps: xr.Dataset) -> Section:
    figure = blank_figure(3.6)
    plot.curve(maps, compare=clustering.trend_line(maps, "field_"), ax=figure.subplots())
    weights = when(geography.areas(maps["record_theta"]).ndim, ", weighted by area")
    return Section(
        f"All the {noun(maps)} over the years",
        f"One θ̃ from the gaps of all {noun(maps)}{weights}. The band allows for neighbours sharing "
        "their weather. Towards the ends the windows are one-sided, which flattens a trend.",
        figure,
    )


def findings(maps: xr.Dataset) -> list[str]:
    if maps["record_theta"].isnull().all():
        return [f"None of the {counted(maps, maps['record_theta'].size)} could be analysed."]
    if not clustering.is_corrected(maps):
        return [_validity(maps), _separate(maps), _trends(maps)]
    subject = f"Pooled over {fields.analysed(maps, 'record_status')}, extremes"
    trend = clustering.trend(maps, f"One test for a trend in all the {noun(maps)}", "field_")
    found = [clustering.meaning(maps, subject, "field_"), trend, _trends(maps), _validity(maps)]
    return [text for text in found if text]


def cautions(maps: xr.Dataset) -> list[str]:
    found = [
        _wild_values(maps),
        _other_pair(maps),
        _little_power(maps),
        *clustering.cautions(maps, "field_"),
        *fields.faults(maps, "record_status"),
    ]
    return [sentence for sentence in found if sentence]


def suggested_pair(maps: xr.Dataset) -> tuple[float, int] | None:
    """Another common pair, if the one used fails widely and the failing cells agree on a cure.

    The rule favours the lowest threshold and K that pass, so a choice below the common pair says
    nothing against it, and scattered choices above it arise by chance. Only the cells that fail
    are asked, then, and only for how much higher to go: the median of their choices.
    """
    failing = _failing(maps)
    asked = failing & (maps["well_specified"] == 1)
    if not _fails_widely(maps) or 2 * asked.sum() < failing.sum():
        return None
    used = (maps.attrs["q"], maps.attrs["k"])
    q, k = (
        max(np.quantile(_values(maps[name].where(asked)), 0.5, method="higher"), floor)
        for name, floor in zip(("chosen_q", "chosen_k"), used, strict=True)
    )
    pair = (round(float(q), 6), int(k))
    return None if pair == used else pair


def _failing(maps: xr.Dataset) -> xr.DataArray:
    return maps["record_p_value"] < 0.05


def _fails_widely(maps: xr.Dataset) -> bool:
    failures, tested = int(_failing(maps).sum()), int(maps["record_p_value"].count())
    is_common = failures >= max(_WIDESPREAD * tested, min(_FEWEST_FAILURES, tested))
    return is_common and bool(maps["record_rejected"].any())


def _values(da: xr.DataArray) -> Floats:
    return np.asarray(da.to_numpy()[da.notnull().to_numpy()], float)


def _spread(maps: xr.Dataset, name: str) -> str:
    values = _values(maps[name])
    if values.size < 20:
        return f"from {values.min():.2f} to {values.max():.2f}"
    low, high = np.quantile(values, [0.05, 0.95])
    return f"from {low:.2f} to {high:.2f} in nine {noun(maps)} out of ten"


def _validity(maps: xr.Dataset) -> str:
    tested, rejected = int(maps["record_p_value"].count()), int(maps["record_rejected"].sum())
    pair = wording.pair(maps.attrs["q"], maps.attrs["k"])
    if not tested:
        return f"The peaks-over-threshold model could be tested in no {noun(maps, 1)}."
    return (
        f"At {pair}, and allowing for the number of tests, the peaks-over-threshold model is "
        f"rejected in {f'{rejected:,}' if rejected else 'none'} of {counted(maps, tested)}."
    )


def _separate(maps: xr.Dataset) -> str:
    if not maps[name := _theta_name(maps)].count():
        return ""
    return f"The separate estimates, noise included, run {_spread(maps, name)}."


def _trends(maps: xr.Dataset) -> str:
    test = Lead.of(maps).trend
    if not (tested := int(maps[f"{test}_p_value"].count())):
        return ""
    slopes = maps[f"{test}_slope"].where(maps[f"{test}_rejected"] != 0)
    falls, rises = int((slopes < 0).sum()), int((slopes > 0).sum())
    opening = f"Of {counted(maps, tested)} tested one by one, with false discoveries controlled,"
    if not falls + rises:
        return f"{opening} none has a trend."
    return f"{opening} clusters are growing in {falls:,} and shrinking in {rises:,}."


def _other_pair(maps: xr.Dataset) -> str | None:
    if not _fails_widely(maps) or maps["record_theta"].isnull().all():
        return None
    share = int(_failing(maps).sum()) / int(maps["record_p_value"].count())
    opening = (
        f"At {wording.pair(maps.attrs['q'], maps.attrs['k'])}, the test of the model has p < 0.05 "
        f"in {100 * share:.0f} % of the {noun(maps)}, where chance would give about 5 %."
    )
    if (pair := suggested_pair(maps)) is None:
        return f"{opening} Their own choices point to no higher threshold or K that would serve."
    return (
        f"{opening} Their own choices suggest {wording.pair(*pair)}: try "
        + (Option("q", pair[0]) + " " + Option("k", pair[1]))
        + ". A pair picked from the data passes the test more easily than one fixed "
        "beforehand."
    )


def _little_power(maps: xr.Dataset) -> str | None:
    """Of the test on the whole record, which the answer rests on."""
    count = maps["record_n_exceedances"].where(maps["record_p_value"].notnull())
    if not (weak := int((count < wording.ENOUGH_EXCEEDANCES).sum())):
        return None
    return (
        f"In {counted(maps, weak)}, the whole record holds under {wording.ENOUGH_EXCEEDANCES} "
        f"exceedances (the fewest: {int(count.min())}), too few for the test of the model to have "
        "power. Passing it says little there."
    )


def _weak_windows(maps: xr.Dataset) -> str:
    fewest, enough = maps["fewest_exceedances"], wording.ENOUGH_EXCEEDANCES
    if not (fewest < enough).any():
        return ""
    record = np.median(_values(maps["record_n_exceedances"].where(fewest.notnull())))
    full = record * min(maps.attrs["window"] / maps.sizes["year"], 1)
    return (
        f"A full window typically holds {full:.0f} exceedances, and the emptiest "
        f"{int(fewest.min())}. With under {enough}, the test has little power."
    )


def _no_pair_fits(maps: xr.Dataset) -> str:
    unfit = int(((maps["well_specified"] == 0) & maps["chosen_q"].notnull()).sum())
    return when(
        unfit,
        f"In {counted(maps, unfit)}, no pair has a small T throughout, and the closest is shown. "
        "well_specified in the results shows where.",
    )


def _wild_values(maps: xr.Dataset) -> str | None:
    if "largest_anomaly" not in maps:
        return None
    largest = maps["largest_anomaly"]
    if not (wild := int((largest > IMPLAUSIBLE_ANOMALY).sum())):
        return None
    return (
        f"In {counted(maps, wild)}, a value lies over {IMPLAUSIBLE_ANOMALY} scales from its median "
        f"(the farthest: {float(largest.max()):,.0f}). That is probably an undeclared code for "
        "missing data, which would count as an extreme. largest_anomaly in the results shows where."
    )
