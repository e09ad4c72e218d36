"""The report on the study of a field: a grid, a network of stations, an ensemble."""

from functools import partial

import numpy as np
import xarray as xr

from climext import _geography, plot
from climext._errors import Option
from climext._kernels.anomalies import IMPLAUSIBLE_ANOMALY
from climext._kernels.jit import Floats
from climext._report import clustering, fields, wording
from climext._report.fields import counted, noun
from climext._report.page import Report, Section, blank_figure
from climext._report.wording import when

_MAPS = (
    *(f"record_{name}" for name in ("theta", "p_value", "rejected", "n_exceedances", "status")),
    *("record_corrected_theta", "corrected_k", "chosen_q", "chosen_k", "well_specified"),
    *("share_above_critical", "fewest_exceedances", "largest_anomaly"),
    *("overall_slope", "overall_p_value", "overall_rejected"),
)

# A sound model fails the 5 % test in about 5 % of the cells. Three times that is no accident of
# the rough χ² approximation.
_WIDESPREAD = 0.15
_FEWEST_FAILURES = 3


_section = partial(fields.map_section, plot.map)


def report(study: xr.Dataset) -> Report:
    """`study` may be larger than memory: only its maps are loaded."""
    first, note = fields.first_layer(study)
    maps = first[[name for name in first if name in _MAPS or str(name).startswith("field_")]]
    maps = maps.compute()
    shared = (
        "False discoveries are controlled across them all, and the pooled figures use them all."
    )
    notes = [f"{note} {shared}"] * bool(note)
    sections = [
        _theta_map(maps),
        _trend_map(maps),
        _curve_figure(maps),
        _windows_map(maps),
        *_choice_maps(maps),
    ]
    said = notes + findings(maps), cautions(maps, study.sizes["year"])
    return Report.on(study.attrs, *said, sections, _settings(study))


def _settings(study: xr.Dataset) -> dict[str, str]:
    level = study.attrs["record_fdr_level"]
    return wording.study_settings(study) | {
        "False discovery rate across the field": f"Benjamini–Hochberg at {100 * level:g} %"
    }


def _theta_map(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        "record_corrected_theta",
        "How much extremes cluster",
        "θ̃ over the whole record. It is one over the mean number of extreme days in a cluster: at "
        "1 they come alone. Dots mark where the model is rejected, with false discoveries "
        "controlled across the field; θ is not to be trusted there.",
    )


def _trend_map(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        "overall_slope",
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
    figure = blank_figure(9, 3.6)
    plot.curve(maps, ax=figure.subplots())
    weights = when(_geography.areas(maps["record_theta"]).ndim, ", weighted by area")
    return Section(
        "The whole field over the years",
        f"One θ̃ from the gaps of all {noun(maps)}{weights}. The band allows for neighbours sharing "
        "their weather. Towards the ends the windows are one-sided, which flattens a trend.",
        figure,
    )


def findings(maps: xr.Dataset) -> list[str]:
    if maps["record_theta"].isnull().all():
        return [f"None of the {counted(maps, maps['record_theta'].size)} could be analysed."]
    trend = clustering.trend(maps, "field_overall", "One test for the whole field")
    found = [_validity(maps), _clustering(maps), trend + _trends(maps), _other_pair(maps)]
    return [sentence for sentence in found if sentence]


def cautions(maps: xr.Dataset, years: int) -> list[str]:
    """`years` is the length of the record."""
    found = [
        _wild_values(maps),
        _little_power(maps, years),
        _no_pair_fits(maps),
        clustering.drift(maps, "field_overall") or wording.raw_trend(maps.attrs),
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
    total, analysed = maps["record_theta"].size, int(maps["record_theta"].count())
    tested, rejected = int(maps["record_p_value"].count()), int(maps["record_rejected"].sum())
    which = f"{total:,}" if analysed == total else f"{analysed:,} of the {total:,}"
    opening = (
        f"{which} {noun(maps, total)} {'was' if analysed == 1 else 'were'} analysed, at "
        f"{wording.pair(maps.attrs['q'], maps.attrs['k'])}."
    )
    if not tested:
        return f"{opening} The model could be tested in none."
    verdict = "is not rejected in any"
    if rejected:
        share = rejected / tested
        verdict = f"is rejected in {rejected:,} ({f'{share:.0%}' if share >= 0.01 else 'under 1%'})"
    among = "of them" if tested == analysed else f"of the {tested:,} that could be tested"
    return (
        f"{opening} Over the whole record, the peaks-over-threshold model {verdict} {among}, with "
        "false discoveries controlled across the field (Benjamini–Hochberg)."
    )


def _clustering(maps: xr.Dataset) -> str:
    pooled = "field_record_corrected"
    if not maps[f"{pooled}_theta"] > 0:
        return "There are too few clusters to estimate θ."
    paper, corrected = (
        float(maps[f"record_{name}"].median()) for name in ("theta", "corrected_theta")
    )
    sentences = [
        f"Pooled over the field, the extremal index θ̃ is {clustering.estimate(maps, pooled)}, "
        f"{clustering.size(maps, pooled)}.",
        clustering.course(maps, "field_corrected"),
        f"The separate estimates, noise included, run {_spread(maps, 'record_corrected_theta')}.",
        clustering.beside_the_papers(maps, paper, corrected, "has the median"),
    ]
    return " ".join(filter(None, sentences))


def _trends(maps: xr.Dataset) -> str:
    if not (tested := int(maps["overall_p_value"].count())):
        return ""
    slopes = maps["overall_slope"].where(maps["overall_rejected"] != 0)
    falls, rises = int((slopes < 0).sum()), int((slopes > 0).sum())
    opening = f" Of {counted(maps, tested)} tested one by one, with false discoveries controlled,"
    if not falls + rises:
        return f"{opening} none has a trend."
    return f"{opening} clusters are growing in {falls:,} and shrinking in {rises:,}."


def _other_pair(maps: xr.Dataset) -> str | None:
    if not _fails_widely(maps):
        return None
    share = int(_failing(maps).sum()) / int(maps["record_p_value"].count())
    opening = (
        f"This pair fails the 5 % test in {share:.0%} of the {noun(maps)}, where chance would "
        "give about 5 %."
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
        "read θ there with care. The maps of the choices show the closest pair."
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
