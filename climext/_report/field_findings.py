"""What the study of a field found, in sentences. Each function takes its maps, in memory."""

import numpy as np
import xarray as xr

from climext._kernels.jit import Floats
from climext._report import wording
from climext._series import status
from climext._study.parts import IMPLAUSIBLE_ANOMALY
from climext.plot import _places

_NOUNS = {"points": "station", "plain": "series"}
# A sound model fails the 5 % test in about 5 % of the cells. Three times that is no accident of
# the rough χ² approximation.
_WIDESPREAD = 0.15
_FEWEST_FAILURES = 3


def noun(maps: xr.Dataset, number: int = 2) -> str:
    word = _NOUNS.get(_places.kind_of(maps["record_theta"]), "cell")
    return word if number == 1 or word == "series" else f"{word}s"


def findings(maps: xr.Dataset) -> list[str]:
    if maps["record_theta"].isnull().all():
        return [f"None of the {_count(maps, maps['record_theta'].size)} could be analysed."]
    found = [_validity(maps), _clustering(maps), _change(maps), _other_pair(maps)]
    return [sentence for sentence in found if sentence]


def cautions(maps: xr.Dataset, years: int) -> list[str]:
    """`years` is the length of the record."""
    found = [
        _wild_values(maps),
        _little_power(maps, years),
        _no_pair_fits(maps),
        wording.raw_trend(maps.attrs),
        *_faults(maps),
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


def _count(maps: xr.Dataset, number: int) -> str:
    return f"{number:,} {noun(maps, number)}"


def _values(da: xr.DataArray) -> Floats:
    return np.asarray(da.to_numpy()[da.notnull().to_numpy()], float)


def _spread(maps: xr.Dataset, name: str, form: str) -> str:
    values = _values(maps[name])
    if values.size < 20:
        return f"from {values.min():{form}} to {values.max():{form}}"
    low, high = np.quantile(values, [0.05, 0.95])
    return f"from {low:{form}} to {high:{form}} in nine {noun(maps)} out of ten"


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
    theta = float(maps["record_theta"].median())
    size = f", or about {1 / theta:.1f} days a cluster" if theta else ""
    se = float(maps["record_se"].median()) if maps["record_se"].count() else 0
    error = f", with a typical standard error of {se:.2f}" if se else ""
    return (
        f"The median extremal index θ is {theta:.2f}{size}. The estimates run "
        f"{_spread(maps, 'record_theta', '.2f')}{error}."
    )


def _change(maps: xr.Dataset) -> str:
    change = maps["theta_change"]
    if change.isnull().all():
        return "There are too few data to follow θ over the years."
    sentence = (
        "From the first third of the years to the last, the median change in θ is "
        f"{float(change.median()):+z.2f}, and the changes run "
        f"{_spread(maps, 'theta_change', '+z.2f')}."
    )
    return sentence.replace("-0.", "−0.").replace("+0.00", "0.00") + _trends(maps)


def _trends(maps: xr.Dataset) -> str:
    if not (tested := int(maps["trend_p_value"].count())):
        return ""
    slopes = maps["trend_slope"].where(maps["trend_rejected"] != 0)
    falls, rises = int((slopes < 0).sum()), int((slopes > 0).sum())
    opening = " With false discoveries controlled, the test for a trend finds"
    if not falls + rises:
        return f"{opening} none in the {_count(maps, tested)} that it could test."
    return (
        f"{opening} clusters growing in {falls:,} and shrinking in {rises:,} of the "
        f"{_count(maps, tested)} that it could test."
    )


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
        f"{opening} Their own choices suggest {wording.pair(*pair)}: try --quantile {pair[0]:g} "
        f"--k {pair[1]}. A pair picked from the data passes the test more easily than one fixed "
        "beforehand."
    )


def _little_power(maps: xr.Dataset, years: int) -> str | None:
    fewest, enough = maps["fewest_exceedances"], wording.ENOUGH_EXCEEDANCES
    if not (weak := int((fewest < enough).sum())):
        return None
    record = float(maps["record_n_exceedances"].where(fewest.notnull()).median())
    full = record * min(maps.attrs["window"] / years, 1)
    opening = (
        f"In {_count(maps, weak)}, some windows hold under {enough} exceedances (the fewest: "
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
        f"In {_count(maps, unfit)}, no pair of threshold and K is well specified throughout, so "
        "read θ there with care. The maps of the choices show the closest pair."
    )


def _wild_values(maps: xr.Dataset) -> str | None:
    if "largest_anomaly" not in maps:
        return None
    largest = maps["largest_anomaly"]
    if not (wild := int((largest > IMPLAUSIBLE_ANOMALY).sum())):
        return None
    return (
        f"In {_count(maps, wild)}, a value lies over {IMPLAUSIBLE_ANOMALY} scales from its median "
        f"(the farthest: {float(largest.max()):,.0f}). That is probably an undeclared code for "
        "missing data, which would count as an extreme. largest_anomaly in the results shows where."
    )


def _faults(maps: xr.Dataset) -> list[str]:
    flags = maps["record_status"].fillna(0).astype(int)
    phrases = status.explain(flags, [str(dim) for dim in flags.dims])
    phrases = [phrase.replace(" series, ", f" {noun(maps)}, ", 1) for phrase in phrases]
    return [f"{phrase[0].upper()}{phrase[1:]}." for phrase in phrases]
