"""The report on a field: a grid, a network of stations, an ensemble."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from climext import plot
from climext._report import field_findings, wording
from climext._report.page import Report, Section, blank_figure
from climext._series import geography
from climext.plot import _map, _places

_MAPS = (
    *(f"record_{name}" for name in ("theta", "se", "p_value", "rejected", "n_exceedances")),
    *("record_status", "theta_change", "chosen_q", "chosen_k", "well_specified"),
    *("share_above_critical", "fewest_exceedances", "largest_anomaly"),
    *("trend_slope", "trend_p_value", "trend_rejected"),
)


def field_report(study: xr.Dataset) -> Report:
    """`study` may be larger than memory: only its maps are loaded."""
    theta = study["record_theta"]
    layers = {dim: size for dim, size in theta.sizes.items() if dim not in _places.map_dims(theta)}
    first = study.isel(_first_with_results(theta, layers))
    maps = first[[name for name in _MAPS if name in first]].compute()
    cautions = field_findings.cautions(maps, study.sizes["year"])
    return Report(
        title=wording.title(study.attrs),
        subtitle=wording.subtitle(study.attrs),
        findings=_layer_note(first, layers) + field_findings.findings(maps),
        cautions=cautions,
        sections=[
            _theta(maps),
            _change(maps),
            _trend(maps),
            _curve(first, maps),
            _windows(maps),
            *_choices(maps),
        ],
        settings=_settings(study),
        credit=wording.credit(study.attrs),
        is_simulated="simulated" in study.attrs,
    )


def _first_with_results(theta: xr.DataArray, layers: dict[Hashable, int]) -> dict[Hashable, int]:
    has_any = theta.notnull().any([dim for dim in theta.dims if dim not in layers]).to_numpy()
    return dict(
        zip(layers, map(int, np.unravel_index(has_any.argmax(), has_any.shape)), strict=True)
    )


def _layer_note(first: xr.Dataset, layers: dict[Hashable, int]) -> list[str]:
    shown = [
        f"one of {size} along {dim}" + (f" ({first[dim].values})" if dim in first else "")
        for dim, size in layers.items()
        if size > 1
    ]
    note = (
        f"This report describes only {' and '.join(shown)}. The results hold them all, and false "
        "discoveries are controlled across them all."
    )
    return [note] if shown else []


def _settings(study: xr.Dataset) -> dict[str, str]:
    level = study.attrs["record_fdr_level"]
    return wording.study_settings(study.attrs) | {
        "False discovery rate across the field": f"Benjamini–Hochberg at {100 * level:g} %"
    }


def _section(maps: xr.Dataset, variable: str, title: str, caption: str) -> Section:
    da = maps[variable]
    figure = blank_figure(*_map.figure_size(_places.locate(da.transpose(*_places.map_dims(da))), 9))
    plot.map(maps, variable=variable, ax=figure.subplots())
    return Section(title, caption, figure)


def _theta(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        "record_theta",
        "How much extremes cluster",
        "θ over the whole record. It is one over the mean number of extreme days in a cluster: at "
        "1 they come alone. Dots mark where the model is rejected, with false discoveries "
        "controlled across the field; θ is not to be trusted there.",
    )


def _change(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        "theta_change",
        "Where the clustering has changed",
        "θ over the last third of the years, less that over the first third. In red, "
        "extremes have come to cluster more. This is no test: neighbours share their weather, so "
        "whole patches of one colour arise by chance too.",
    )


def _trend(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        "trend_slope",
        "Whether the change is more than chance",
        "The linear trend in θ, per decade. Dots mark where it is significant, with false "
        "discoveries controlled across the field. The test is climext's own, not the paper's.",
    )


def _windows(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        "share_above_critical",
        "Where the model fails for a time",
        f"The share of the {maps.attrs['window']}-year windows in which T is above 3.84, which "
        "rejects the model at the 5 % level. A sound model averages up to about 0.05. "
        "Windows overlap, so chance alone gives some places a far larger share.",
    )


def _choices(maps: xr.Dataset) -> list[Section]:
    each = f"each {field_findings.noun(maps, 1)}"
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


def _curve(study: xr.Dataset, maps: xr.Dataset) -> Section:
    theta, weights = study["smooth_theta"], _areas(maps["record_theta"])
    lazy = theta if theta.chunks else theta.chunk(dict.fromkeys(theta.dims, -1) | {"year": "16MB"})
    equal = xr.ones_like(maps["record_theta"])
    mean = lazy.weighted(equal if weights is None else weights).mean(equal.dims).compute()
    label = f"mean over the {field_findings.noun(maps)}"
    mean = mean.reset_coords(drop=True).assign_coords(q=study.attrs["q"], k=study.attrs["k"])
    curve = xr.Dataset({"theta": mean, "lower": mean * np.nan, "upper": mean * np.nan})
    figure = blank_figure(9, 3.6)
    plot.curve(curve.assign_attrs(study.attrs, method=label), ax=figure.subplots())
    return Section(
        "The whole field over the years",
        f"The {label} of the smoothed θ{'' if weights is None else ', weighted by area'}. A year "
        "counts those with a result then. There is no band, since neighbours are not "
        "independent. Towards the ends the windows are one-sided, which flattens a trend.",
        figure,
    )


def _areas(theta: xr.DataArray) -> xr.DataArray | None:
    """Cells of a regular grid shrink towards the poles. Those of other grids count equally."""
    latitude = geography.find(theta, "latitude")
    if latitude is None or _places.kind_of(theta) != "regular":
        return None
    cosine = np.cos(np.radians(latitude.to_numpy().astype(float)))
    return xr.DataArray(np.nan_to_num(cosine), dims=latitude.dims)
