"""The report of `climext pot`."""

import xarray as xr

from climext._report import pot_field, pot_station, wording
from climext._report.page import Report

_RULE = "most clusters, with T ≤ 1 over the whole record"
_CHOICES = {
    "none": _RULE,
    "q": f"threshold fixed; K for {_RULE}",
    "k": f"K fixed; threshold for {_RULE}",
    "q k": "fixed beforehand",
}


def pot_report(result: xr.Dataset) -> Report:
    """The result of a field may be larger than memory: only its maps are loaded."""
    attrs, is_station = result.attrs, "series" in result
    if is_station:
        result = result.compute()
    findings, cautions, sections = (pot_station if is_station else pot_field).contents(result)
    pair = wording.pair(attrs["q"], attrs["k"]) if is_station else "chosen for each series"
    settings = {
        "Threshold and run length": "as given"
        if attrs["fixed"] == "q k" and not is_station
        else pair,
        "Choice of pair": _CHOICES[attrs["fixed"]],
        "Model": "generalized Pareto, by maximum likelihood on the peaks of clusters",
        "Rate": "clusters for each observed year",
        "Intervals": "95 %, by profile likelihood",
    }
    return Report(
        title=wording.title(attrs),
        subtitle=wording.subtitle(attrs),
        findings=findings,
        cautions=cautions,
        sections=sections,
        settings=wording.shared_settings(attrs) | settings,
        credit=wording.credit(attrs),
        is_simulated="simulated" in attrs,
        tables={"events.csv": pot_station.events_csv(result)} if is_station else {},
    )
