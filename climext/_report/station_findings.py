"""What the study of a station found, in sentences."""

import xarray as xr

from climext._kernels.faults import Fault
from climext._kernels.selection import CRITICAL_VALUE
from climext._report import wording


def findings(study: xr.Dataset) -> list[str]:
    return [_validity(study), _other_pairs(study), _clustering(study)]


def cautions(study: xr.Dataset) -> list[str]:
    windows = study.sel(q=study.attrs["q"], k=study.attrs["k"])
    counts = windows["n_exceedances"].where(windows["statistic"].notnull(), drop=True)
    found = []
    if weak := int((counts < wording.ENOUGH_EXCEEDANCES).sum()):
        found.append(
            f"{weak} of the {counts.size} windows hold under {wording.ENOUGH_EXCEEDANCES} "
            f"exceedances (the fewest: {int(counts.min())}), too few for the test to have power. "
            "Passing it there says little."
        )
    if stuck := int((study["iwls_status"] & int(Fault.NO_CONVERGENCE) != 0).sum()):
        found.append(
            f"The least squares estimator, shown only for comparison, cycles in "
            f"{wording.count(stuck, 'window')}."
        )
    return found


def _validity(study: xr.Dataset) -> str:
    used = (study.attrs["q"], study.attrs["k"])
    chosen = (float(study["chosen_q"]), float(study["chosen_k"]))
    evidence = (
        f"T averages {float(study['mean_statistic']):.2f} over the windows and is at most "
        f"{float(study['worst_statistic']):.2f}, in {int(study['worst_year'])} "
        "(above 3.84 rejects the model)"
    )
    if not study["well_specified"]:
        role = "the closest pair" if used == chosen else "the pair used"
        return (
            "No pair of threshold and K is well specified throughout, so read θ with care. "
            f"At {role}, {wording.pair(*used)}, {evidence}."
        )
    if used == chosen:
        return (
            f"The peaks-over-threshold model is well specified at {wording.pair(*used)}: "
            f"{evidence}."
        )
    verdict = "rejected in some" if study["worst_statistic"] > CRITICAL_VALUE else "rejected in no"
    plural = "s" if verdict.endswith("some") else ""
    return (
        f"At {wording.pair(*used)}, as asked, the model is {verdict} window{plural}: {evidence}. "
        f"Left free, the choice is {wording.pair(*chosen)}."
    )


def _other_pairs(study: xr.Dataset) -> str:
    tested = study["statistic"].notnull().any("year")
    doubtful = (study["statistic"] > CRITICAL_VALUE).any("year")
    rejected = study["rejected"].any("year")
    return (
        f"Of the {int(tested.sum())} pairs tested, {int(doubtful.sum())} had T above 3.84 in some "
        f"window; with false discoveries controlled, {int(rejected.sum()) or 'none'} had a window "
        "rejected."
    )


def _clustering(study: xr.Dataset) -> str:
    curve = study[["smooth_theta", "smooth_lower", "smooth_upper"]].dropna("year")
    if not curve.sizes["year"]:
        return "There are too few exceedances to follow θ over the years."
    theta = curve["smooth_theta"]
    first, last = (_estimate(curve.isel(year=at)) for at in (0, -1))
    sizes = f", or about {1 / float(theta.mean()):.1f} days a cluster" if theta.any() else ""
    return (
        f"The extremal index θ goes from {first} to {last}. It is lowest, with extremes most "
        f"clustered, in {int(theta.idxmin())} ({float(theta.min()):.2f}), and averages "
        f"{float(theta.mean()):.2f}{sizes}."
    )


def _estimate(point: xr.Dataset) -> str:
    theta, lower, upper = (float(point[f"smooth_{name}"]) for name in ("theta", "lower", "upper"))
    return f"{theta:.2f} in {int(point['year'])} (95 % interval {lower:.2f}–{upper:.2f})"
