"""The report on the study of a field: a grid, a network of stations, an ensemble."""

from functools import partial

import numpy as np
import xarray as xr

from climext import _geography, plot
from climext._errors import Option
from climext._kernels.anomalies import IMPLAUSIBLE_ANOMALY
from climext._kernels.jit import Floats
from climext._report import clustering, fields, tables, wording
from climext._report.fields import counted, noun
from climext._report.page import Report, Section, blank_figure
from climext._report.tables import Estimate, Summary
from climext._report.wording import when

_OF_A_TREND = ("slope", "se", "lower", "upper", "p_value", "rejected")
_MAPS = (
    *(f"record_{name}" for name in ("theta", "p_value", "rejected", "n_exceedances", "status")),
    *("record_corrected_theta", "corrected_k", "chosen_q", "chosen_k", "well_specified"),
    *("share_above_critical", "fewest_exceedances", "largest_anomaly"),
    *("record_corrected_lower", "record_corrected_upper", "record_se", "record_statistic"),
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
    if fields.is_worth_mapping(maps):
        sections += [_theta_map(maps), _trend_map(maps), _windows_map(maps), *_choice_maps(maps)]
    level = f"Benjamini–Hochberg at {100 * study.attrs['record_fdr_level']:g} %"
    method = clustering.method(study, {"False discovery rate across the field": level})
    said = findings(maps) + [note] * bool(note)
    return Report(
        study.attrs, said, summary(study), sections, cautions(maps, study.sizes["year"]), method
    )


def _maps(layer: xr.Dataset) -> xr.Dataset:
    return layer[
        [name for name in layer if name in _MAPS or str(name).startswith("field_")]
    ].compute()


def summary(study: xr.Dataset) -> Summary:
    maps = _maps(fields.first_layer(study)[0])
    if fields.network(maps) is None and clustering.is_corrected(maps):
        theta = clustering.theta(maps, "field_")
        course = clustering.course(maps, "field_corrected")
        pooled = tables.of_series(
            [theta, clustering.size(theta), *course, clustering.slope(maps, "field_")]
        )
        return pooled._replace(
            table=pooled.table._replace(header=("Pooled", *pooled.table.header[1:]))
        )
    theta = clustering.theta(maps)
    test = Estimate.of("Test statistic T", maps, "record_statistic", shown="{:.1f}".format)
    p_value = Estimate.of("P-value of a trend", maps, f"{clustering.trend_prefix(maps)}_p_value")
    return fields.summary(
        maps, [theta, clustering.slope(maps), test], [clustering.size(theta), p_value]
    )


def _theta_map(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        _theta_name(maps),
        "How much extremes cluster",
        "θ over the whole record. It is one over the mean number of extreme days in a cluster: at "
        "1 they come alone. Dots mark where the model is rejected, with false discoveries "
        "controlled across the field; θ is not to be trusted there.",
        _separate(maps),
    )


def _theta_name(maps: xr.Dataset) -> str:
    return "record_corrected_theta" if clustering.is_corrected(maps) else "record_theta"


def _trend_map(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        f"{clustering.trend_prefix(maps)}_slope",
        "Where the clustering has changed",
        "The linear trend in θ, per decade. In red, extremes have come to cluster more. Dots mark "
        "where that is more than chance, with false discoveries controlled across the field. "
        "Neighbours share their weather, so whole patches of one colour arise by chance too.",
        _trends(maps),
    )


def _windows_map(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        "share_above_critical",
        "Where the model fails for a time",
        f"The share of the {maps.attrs['window']}-year windows in which T is above 3.84, which "
        "rejects the model at the 5 % level. A sound model averages up to about 0.05. "
        "Windows overlap, so chance alone gives some places a far larger share.",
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
        _section(maps, "chosen_q", f"The threshold that {each} would choose", threshold),
        _section(maps, "chosen_k", f"The K that {each} would choose", run_length),
    ]


def _curve_figure(maps: xr.Dataset) -> Section:
    figure = blank_figure(3.6)
    plot.curve(maps, ax=figure.subplots())
    weights = when(_geography.areas(maps["record_theta"]).ndim, ", weighted by area")
    return Section(
        f"All the {noun(maps)} over the years",
        f"One θ̃ from the gaps of all {noun(maps)}{weights}. The band allows for neighbours sharing "
        "their weather. Towards the ends the windows are one-sided, which flattens a trend.",
        figure,
        finding=clustering.beside_the_papers(maps, f"has a median over the {noun(maps)} of"),
    )


def findings(maps: xr.Dataset) -> list[str]:
    if maps["record_theta"].isnull().all():
        return [f"None of the {counted(maps, maps['record_theta'].size)} could be analysed."]
    if not clustering.is_corrected(maps):
        return [_validity(maps), _separate(maps), _trends(maps)]
    subject = f"Pooled over the {noun(maps)}, extremes"
    return [
        _validity(maps),
        clustering.meaning(clustering.theta(maps, "field_"), maps, subject),
        clustering.trend(maps, f"One test for a trend in all the {noun(maps)}", "field_"),
    ]


def cautions(maps: xr.Dataset, years: int) -> list[str]:
    """`years` is the length of the record."""
    found = [
        _wild_values(maps),
        _other_pair(maps),
        _little_power(maps, years),
        _no_pair_fits(maps),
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
    opening = f"{fields.analysed(maps, 'record_status')} were analysed, at {pair}."
    if not tested:
        return f"{opening} The model could be tested in none."
    verdict = f"rejected in {rejected:,}" if rejected else "not rejected in any"
    among = (
        "them" if tested == maps["record_theta"].count() else f"the {tested:,} that could be tested"
    )
    return (
        f"{opening} Allowing for the number of tests, the peaks-over-threshold model is "
        f"{verdict} of {among}."
    )


def _separate(maps: xr.Dataset) -> str:
    if not maps[name := _theta_name(maps)].count():
        return ""
    return f"The separate estimates, noise included, run {_spread(maps, name)}."


def _trends(maps: xr.Dataset) -> str:
    test = clustering.trend_prefix(maps)
    if not (tested := int(maps[f"{test}_p_value"].count())):
        return ""
    slopes = maps[f"{test}_slope"].where(maps[f"{test}_rejected"] != 0)
    falls, rises = int((slopes < 0).sum()), int((slopes > 0).sum())
    opening = f"Of {counted(maps, tested)} tested one by one, with false discoveries controlled,"
    if not falls + rises:
        return f"{opening} none has a trend."
    return f"{opening} clusters are growing in {falls:,} and shrinking in {rises:,}."


def _other_pair(maps: xr.Dataset) -> str | None:
    if not _fails_widely(maps):
        return None
    share = int(_failing(maps).sum()) / int(maps["record_p_value"].count())
    opening = (
        f"Tested one by one, with no allowance for their number, {share:.0%} of the {noun(maps)} "
        "have p < 0.05 at this pair, where chance would give about 5 %."
    )
    if (pair := suggested_pair(maps)) is None:
        return f"{opening} Their own choices point to no higher threshold or K that would serve."
    return (
        f"{opening} Their own choices suggest {wording.pair(*pair)}: try "
        + (Option("q", pair[0]) + " " + Option("k", pair[1]))
        + ". A pair picked from the data passes the test more easily than one fixed "
        "beforehand."
    )


def _little_power(maps: xr.Dataset, years: int) -> str | None:
    fewest, enough = maps["fewest_exceedances"], wording.ENOUGH_EXCEEDANCES
    if not (weak := int((fewest < enough).sum())):
        return None
    record = float(maps["record_n_exceedances"].where(fewest.notnull()).median())
    full = record * min(maps.attrs["window"] / years, 1)
    opening = (
        f"In {counted(maps, weak)}, some windows hold under {enough} exceedances (the fewest: "
        f"{int(fewest.min())}), too few for the test to have power."
    )
    if full >= enough:
        return (
            f"Near the ends of the record, windows hold under {enough} exceedances (the fewest: "
            f"{int(fewest.min())}) and the test has little power. A full one holds {full:.0f}."
        )
    sample, size = ("the whole record", record) if record < enough else ("a full window", full)
    return f"{opening} Even {sample} typically holds only {size:.0f}, so passing says little."


def _no_pair_fits(maps: xr.Dataset) -> str | None:
    unfit = int(((maps["well_specified"] == 0) & maps["chosen_q"].notnull()).sum())
    if not unfit:
        return None
    return (
        f"In {counted(maps, unfit)}, no pair of threshold and K is well specified throughout, so "
        "read θ there with care. well_specified in the results shows where."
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
