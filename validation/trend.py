"""Size and power of the tests for a trend in θ, on 105 summers."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from scipy import stats

import climext
from climext import simulate
from validation._experiment import SEED, SUMMERS, Table, percent, replicate, run

QUANTILE, RUN_LENGTHS, PHI = 0.97, (1, 4), 0.7

_ELAPSED = np.linspace(0, 1, len(SUMMERS))
RATES = {  # of exceedance, relative to that at the start
    "constant": np.ones(len(SUMMERS)),
    "triples": 1 + 2 * _ELAPSED,
    "triples in the last third": 1 + 6 * np.maximum(_ELAPSED - 2 / 3, 0),
}


def max_ar(n: int, *, theta: float | np.ndarray, rate: np.ndarray, **options: int) -> xr.DataArray:
    """Simulate max-AR with a changing rate of exceedance, which is proportional to its scale."""
    return simulate.max_ar(n, theta=theta, **options) * rate


def gaussian(n: int, *, rate: np.ndarray, **options: int) -> xr.DataArray:
    """Simulate an AR(1) of unit variance, with the drift in the mean that gives the rate."""
    series = simulate.arfima(n, d=0, phi=PHI, **options) * np.sqrt(1 - PHI**2)
    return series + stats.norm.ppf((1 - QUANTILE) * rate / rate.mean())


def weather(n: int, *, phi: float | np.ndarray = PHI, replications: int, seed: int) -> xr.DataArray:
    """Simulate a Gaussian AR(1) of unit variance, whose φ may change with time."""
    values = np.random.default_rng(seed).normal(size=(n, replications))
    for day, persistence in enumerate(np.broadcast_to(phi, n)[1:], start=1):
        values[day] = persistence * values[day - 1] + np.sqrt(1 - persistence**2) * values[day]
    return xr.DataArray(values.T, dims=("replication", "time"))


def with_year_effects(n: int, *, seed: int, sd: float = 0.3, **options: int) -> xr.DataArray:
    """Simulate an AR(1) in which each summer as a whole is shifted, with the deviation `sd`."""
    series = gaussian(n, rate=RATES["constant"], seed=seed, **options)
    effects = np.random.default_rng([seed, 1]).normal(0, sd, (len(series), 105))
    return series + effects[:, SUMMERS.year - SUMMERS.year[0]]


def _weather_as(change: Callable[[xr.DataArray], xr.DataArray]) -> Callable[..., xr.DataArray]:
    """Return the process that applies `change` to `weather`."""
    return lambda n, **options: change(weather(n, **options))


def _rain(x: xr.DataArray, wet: float, factor: np.ndarray) -> xr.DataArray:
    """Turn Gaussian weather into exponential rain, in tenths, on the share `wet` of the days."""
    amounts = -6 * np.log(np.minimum(stats.norm.sf(x) / wet, 1)) * factor
    return x.copy(data=amounts.round(1))


_BUMP = 0.25 * np.exp(-(((_ELAPSED - 0.45) / 0.1) ** 2))
_GROWTH = 1 + 0.3 * _ELAPSED
_LATE_RISE = 0.7 * np.maximum(1 - (1 - _ELAPSED) * 105 / 30, 0)
TRENDLESS = {
    f"Gaussian AR(1), φ = {PHI}": weather,
    "with year effects (sd 0.35)": partial(with_year_effects, sd=0.35),
    "mean rises by 0.55": _weather_as(lambda x: x + 0.55 * _ELAPSED),
    "mean has a bump of 0.25, then rises by 0.7 in 30 years": _weather_as(
        lambda x: x + _BUMP + _LATE_RISE
    ),
    "sd grows by 30 %": _weather_as(lambda x: x * _GROWTH),
    "skew grows: x + c (x² − 1), c from −0.06 to 0.06": _weather_as(
        lambda x: x + (0.12 * _ELAPSED - 0.06) * (x**2 - 1)
    ),
    "rounded to 1 sd": _weather_as(np.round),
    **{
        f"mean rises by 0.55 from {start}, rounded to 1 sd": _weather_as(
            lambda x, start=start: np.round(x + start + 0.55 * _ELAPSED)
        )
        for start in (0, 0.25, 0.5, 0.75)
    },
    "rain on 40 % of days, amounts grow by 30 %": _weather_as(
        partial(_rain, wet=0.4, factor=_GROWTH)
    ),
    "rain on 15 % of days, amounts grow by 30 %": _weather_as(
        partial(_rain, wet=0.15, factor=_GROWTH)
    ),
    **{f"max-AR, θ = {theta}": partial(simulate.max_ar, theta=theta) for theta in (0.3, 0.6, 0.9)},
    "white noise": partial(simulate.max_ar, theta=1),
}
CHANGING = {
    "power: max-AR, θ from 0.75 to 0.45": partial(simulate.max_ar, theta=0.75 - 0.3 * _ELAPSED),
    "power: φ from 0.55 to 0.75": partial(weather, phi=0.55 + 0.2 * _ELAPSED),
}


def verdicts(replications: int = 4000) -> Table:
    """Tabulate the rejections of `overall_trend`, by kind of threshold, and at one pair."""

    def analyse(series: xr.DataArray) -> xr.Dataset:
        dated = series.assign_coords(time=SUMMERS).kgaps
        tests = (
            dated.overall_trend(),
            dated.overall_trend(thresholds="record"),
            dated.trend_test(q=QUANTILE, k=4),
        )
        rejected = [test["p_value"].variable < 0.05 for test in tests]
        return xr.Dataset(dict(zip(columns, rejected, strict=True)))

    columns = ["`overall_trend`", 'with `thresholds="record"`', f"`trend_test` at ({QUANTILE}, 4)"]
    random, rows = np.random.default_rng(SEED), []
    for name, process in (TRENDLESS | CHANGING).items():
        found = replicate(process, len(SUMMERS), analyse, replications, random)
        rows.append([name, *(percent(found[column]) for column in columns)])
    title = f"Rejections in % at the 5 % level, on 105 summers; {replications:,} replications."
    table = Table(title, ["process", *columns], rows)
    default, fixed = table.values(columns[0]), table.values(columns[1])
    table.claims = {
        "the overall test keeps its level": 3 < default[: len(TRENDLESS)].mean() < 7,
        "it finds a falling θ": default[len(TRENDLESS)] > 80,
        "with one threshold it takes a changing climate for a trend": fixed[2:6].mean() > 12,
    }
    return table


def whole_studies(replications: int = 1000) -> Table:
    """Tabulate the rejections by whole studies, which also remove the annual cycle."""
    days = xr.date_range("1901", "2000-12-31")
    cycle = np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 197) / 365.25)
    elapsed = np.linspace(0, 1, len(days))
    late = np.maximum(elapsed - 0.7, 0) / 0.3
    cases = {
        "summers gain 0.6 on the year": (
            lambda x: x + (3 + 0.6 * elapsed) * cycle,
            {"season": "JJA"},
        ),
        "mean rises by 0.5, rounded to 1 sd": (
            lambda x: np.round(x + cycle + 0.5 * elapsed),
            {"season": "JJA"},
        ),
        "the cycle grows by 1 in the last 30 years": (lambda x: x + (3 + late) * cycle, {}),
        "rain, whose cycle grows from ± 20 to ± 40 %": (
            lambda x: _rain(x, 0.4, 1 + 0.2 * (1 + elapsed) * cycle),
            {"anomalies": False},
        ),
    }

    def analyse(series: xr.DataArray, change: Callable, options: dict) -> xr.Dataset:
        dated = change(series).assign_coords(time=days)
        studies = {kind: climext.study(dated, thresholds=kind, **options) for kind in kinds}
        return xr.Dataset({kind: studies[kind]["overall_p_value"] < 0.05 for kind in kinds})

    kinds, random, rows = ("moving", "record"), np.random.default_rng(SEED), []
    for name, (change, options) in cases.items():
        study = partial(analyse, change=change, options=options)
        found = replicate(weather, len(days), study, replications, random)
        rows.append([name, options.get("season", "all"), *(percent(found[kind]) for kind in kinds)])
    title = (
        "Rejections in % by a study, on 100 years of the Gaussian AR(1); "
        f"{replications:,} replications."
    )
    return Table(title, ["change", "season", "default", '`thresholds="record"`'], rows)


def _scenarios() -> list[tuple[str, str, Callable[..., xr.DataArray]]]:
    """Return the label, the course of the rate and the process for each row of `rejections`."""
    steady = [
        (f"max-AR, θ = {theta}", rate, partial(max_ar, theta=theta))
        for theta in (0.6, 0.75, 0.9)
        for rate in ("constant", "triples")
    ]
    falling = partial(max_ar, theta=0.75 - 0.3 * _ELAPSED)
    return [
        *steady,
        ("max-AR, θ = 0.75", "triples in the last third", partial(max_ar, theta=0.75)),
        ("max-AR, θ from 0.75 to 0.45", "constant", falling),
        *((f"Gaussian AR(1), φ = {PHI}", rate, gaussian) for rate in ("constant", "triples")),
    ]


def plain_p_values(values: np.ndarray, k: int) -> np.ndarray:
    """Return the p-value of a least squares trend in "this gap is positive", by row."""
    exceeds = values > np.quantile(values, QUANTILE, axis=1, keepdims=True)
    at = np.nonzero(exceeds)[1].reshape(len(values), -1)
    opened = (SUMMERS - SUMMERS[0]).days.to_numpy(float)[at[:, :-1]]
    r = np.mean(stats.zscore(opened, axis=1) * stats.zscore(1.0 * (np.diff(at) > k), axis=1), 1)
    freedom = opened.shape[1] - 2
    return 2 * stats.t.sf(np.abs(r) * np.sqrt(freedom / (1 - r**2)), freedom)


def _analyse(series: xr.DataArray) -> xr.Dataset:
    """Return the p-values of `trend_test` with one threshold, and of plain least squares."""
    dated = series.assign_coords(time=SUMMERS)
    test = dated.kgaps.trend_test(q=QUANTILE, k=RUN_LENGTHS, thresholds="record")
    plain = [plain_p_values(series.to_numpy(), k) for k in RUN_LENGTHS]
    return xr.Dataset({"corrected": test["p_value"], "plain": (("k", "replication"), plain)})


def rejections(replications: int = 4000) -> Table:
    """Tabulate the rejections with one threshold, with and without the correction for the rate."""
    random, rows = np.random.default_rng(SEED), []
    columns = [(k, name) for k in RUN_LENGTHS for name in ("corrected", "plain")]
    for label, rate, process in _scenarios():
        drifting = partial(process, rate=RATES[rate])
        rejected = replicate(drifting, len(SUMMERS), _analyse, replications, random) < 0.05
        rows.append([label, rate, *(percent(rejected[name].sel(k=k)) for k, name in columns)])
    title = (
        f"Rejections in % at the 5 % level, on 105 summers at the {QUANTILE} quantile; "
        f"{replications:,} replications."
    )
    names = [f"K = {k}" + (", plain" if name == "plain" else "") for k, name in columns]
    table = Table(title, ["process", "rate of exceedance", *names], rows)
    drifts = [label.startswith("max-AR") and rate != "constant" for label, rate, *_ in rows]
    falls = table.column("process").index("max-AR, θ from 0.75 to 0.45")
    table.claims = {
        "the test allows for a rising rate": table.values("K = 4")[drifts].mean() < 8,
        "plain least squares does not": table.values("K = 4, plain")[drifts].mean() > 8,
        "the test finds a falling θ": table.values("K = 1")[falls] > 75,
    }
    return table


def short_records(replications: int = 10_000) -> Table:
    """Tabulate the small p-values, on which the false discovery rate of a map depends."""
    days, levels = SUMMERS[SUMMERS.year <= 1940], (5, 1, 0.1)

    def analyse(series: xr.DataArray) -> xr.Dataset:
        test = series.assign_coords(time=days).kgaps.trend_test(q=[QUANTILE, 0.99], k=1)
        return test[["p_value", "n_exceedances"]]

    process, random = partial(simulate.max_ar, theta=0.5), np.random.default_rng(SEED)
    found, rows = replicate(process, len(days), analyse, replications, random), []
    for q in found["q"].to_numpy():
        tests = found.sel(q=q)
        shares = [percent(tests["p_value"] < level / 100, digits=2) for level in levels]
        rows.append([q, int(tests["n_exceedances"][0]), *shares])
    title = (
        "Rejections in %, on 40 max-AR summers with θ = 0.5 and K = 1; "
        f"{replications:,} replications."
    )
    table = Table(
        title, ["quantile", "exceedances", *(f"{level} % test" for level in levels)], rows
    )
    rejected = table.values("5 % test")[0]
    table.claims = {"the test keeps its level on a hundred exceedances": 3 < rejected < 8}
    return table


TABLES = (verdicts, whole_studies, rejections, short_records)

if __name__ == "__main__":
    run(TABLES)
