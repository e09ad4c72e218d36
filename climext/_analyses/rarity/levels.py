"""What the reports on stationary return levels share: the estimates and the method."""

import xarray as xr

from climext._report import wording
from climext._report.page import Method
from climext._report.tables import Estimate


def level(one: xr.Dataset) -> Estimate:
    return Estimate.of(
        f"{wording.n_year(one)} level", one, "return_level", wording.units(one), wording.measured
    )


def period(one: xr.Dataset) -> Estimate:
    return Estimate.of(
        f"Return period of {wording.given(one)}", one, "return_period", "years", wording.in_years
    )


def answers(result: xr.Dataset) -> list[Estimate]:
    return [
        *map(level, wording.each(result, "period")),
        *map(period, wording.each(result, "value")),
    ]


def parameters(result: xr.Dataset) -> list[Estimate]:
    """The shape first."""
    units = wording.units(result)
    return [
        Estimate.of("Shape ξ", result, "shape", "", wording.signed).within(result["shape_se"]),
        Estimate.of("Scale", result, "scale", units).within(result["scale_se"]),
        Estimate.of("Threshold", result, "threshold", units, wording.measured),
        Estimate.of("Run length K", result, "chosen_k", "time steps", wording.plain),
        Estimate.of("Events", result, "n_clusters", shown=wording.plain),
        Estimate.of("Test statistic T", result, "chosen_statistic"),
    ]


def method(attrs: wording.Attrs, pair_used: str) -> Method:
    settings = wording.shared_settings(attrs) | {
        "Threshold and run length": pair_used,
        "Choice of pair": wording.choice(attrs, "most clusters, with T ≤ 1 over the whole record"),
        "Model": "generalized Pareto, by maximum likelihood on the peaks of clusters",
        "Rate": "clusters for each observed year",
        "Intervals": "95 %: by profile likelihood; for the shape and the scale, normal",
    }
    paragraph = (
        f"Exceedances ({wording.season(attrs)}, {wording.period(attrs)}) were declustered at "
        f"{pair_used}, and checked by the information matrix test of Süveges and Davison (2010). A "
        "generalized Pareto distribution without a trend was fitted to the peaks by maximum "
        "likelihood. Return levels have 95 % profile likelihood intervals."
    )
    return Method(settings, paragraph)
