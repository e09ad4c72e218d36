"""Save results with a release, and with each the answers that the release gave from it.

Run it as a file, with the release on the path: see README.md. So it imports nothing from `tests`.
"""

import contextlib
import json
import shlex
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import climext
from climext._cli import main

MOST_VALUES = 200  # of a larger variable, so many are kept, evenly spread
MODIFIED = 1_700_000_000  # of every file in an archive, which then does not tell when it was made


def questions(*calls):
    """Return each call on the saved fit twice: with its default interval, and with the delta's."""
    return [f"saved.pot.{call}{end})" for call in calls for end in ("", ', interval="delta"')]


def steady(value):
    """Return the questions for a fit without a covariate. `value` is rare in its data."""
    return questions("return_level([10, 100]", f"return_period({value}")


def changing(value):
    """Return the questions for a fit with a covariate."""
    return questions(
        "return_level([10, 100], year=[1975, 2010]",
        f"return_period({value}, year=2010",
        f"attribution({value}, year=2010, reference_year=1975",
    )


def plots(*calls):
    """Return the calls that plot the saved fit."""
    return [f"saved.pot.plot.{call}" for call in calls]


STEADY_PLOTS = plots("qq()", "return_levels()")
CHANGING_PLOTS = plots("qq()", "return_levels(year=[1975, 2010])", "covariate()")
HEAT = [*changing(31), *CHANGING_PLOTS]
RAIN = [*changing(60), *CHANGING_PLOTS]
MAP = plots("map()")
CLIMATE_MAP = "saved.sel(period=100, climate_year=2010).pot.plot.map()"
GRID = "grid.nc --season JJA --workers 1"
WARMING = "--covariate warming.csv"
BOOTSTRAP = 'saved.pot.return_level(50, interval="bootstrap", n_resamples=99, seed=1)'

# For each archive: the command or call that makes the result, then what a user does with it.
CASES = {
    "station_study": [
        "climext study station.nc --season JJA --start 1999 --window 9",
        'saved.kgaps.select(rule="closest")',
        'saved.kgaps.fdr(method="bh")[["p_adjusted", "rejected"]]',
        "saved.kgaps.plot.curve()",
        "saved.kgaps.plot.history()",
    ],
    "grid_study": [
        f"climext study {GRID} --window 15",
        'saved.kgaps.fdr(dim=["lat", "lon"], level=0.2)[["record_p_adjusted", "record_rejected"]]',
        "saved.kgaps.plot.map()",
        "saved.isel(lat=1, lon=2).kgaps.plot.curve()",
    ],
    "station_pot": ["climext pot station.nc --season JJA --value 31", *steady(31), *STEADY_PLOTS],
    "station_pot_covariate": [f"climext pot station.nc --season JJA {WARMING} --value 31", *HEAT],
    "grid_pot": [
        f"climext pot {GRID} --period 20",
        'saved.pot.return_level(50, interval="delta")',  # the peaks were not saved
        'saved.pot.return_period(30, interval="delta")',
        *MAP,
    ],
    "grid_pot_full": [
        f"climext pot {GRID} --full --format zarr",
        *steady([26.5, 30]),
        "saved.sel(period=100).pot.plot.map()",
    ],
    "grid_pot_covariate": [f"climext pot {GRID} {WARMING}", *changing([26.5, 30]), CLIMATE_MAP],
    "grid_pot_covariate_full": [
        f"climext pot {GRID} {WARMING} --full --quantile 0.97",
        *changing([26.5, 30]),
        CLIMATE_MAP,
    ],
    "station_attribute": [
        f"climext attribute station.nc --season JJA {WARMING} --event 2006 --reference 1975",
        *HEAT,
    ],
    "station_attribute_rain": [
        "climext attribute rain.nc --covariate year --value 70 --days 2 --reference 1975",
        *RAIN,
    ],
    "grid_attribute": [
        f"climext attribute {GRID} {WARMING} --event 2003 --reference 1975",
        *changing([26.5, 30]),
        *MAP,
    ],
    "pot_fit": [
        'station.pot.fit(q=0.97, k=2, season="JJA")',
        *steady(31),
        BOOTSTRAP,
        *STEADY_PLOTS,
    ],
    "pot_fit_rounded": [
        'station.round().pot.fit(q=0.95, k=2, season="JJA", rounding=1)',
        *steady(31),
        *STEADY_PLOTS,
    ],
    "pot_fit_lower": [
        'station.pot.fit(q=0.97, k=2, season="DJF", tail="lower")',
        *steady(-8),
        *STEADY_PLOTS,
    ],
    "pot_fit_windows": [
        'station.pot.fit(q=0.95, k=2, season="JJA", window=21, years=[1981, 1990, 2000])',
        *steady(31),
        "saved.sel(year=1990).pot.plot.qq()",
    ],
    "pot_fit_few_peaks": ['grid.pot.fit(q=0.993, k=2, season="JJA")', *steady([26.5, 30]), *MAP],
    "pot_fit_undated": [
        'rain.drop_vars("time").pot.fit(threshold=25, k=1, rate="exceedances")',
        *questions("return_level([3650, 36500]", "return_period(60"),
        *STEADY_PLOTS,
    ],
    "pot_regress_shift": ['station.pot.regress(warming, season="JJA")', *HEAT],
    "pot_regress_scale": ['rain.pot.regress(warming, model="scale")', *RAIN],
    "pot_regress_spread": [
        'station.pot.regress(warming, model="shift_and_spread", season="JJA", q=0.97)',
        *HEAT,
    ],
    "pot_regress_lower": [
        'station.round().pot.regress(warming, season="DJF", tail="lower", q=0.97, exclude=1990)',
        *changing(-7),
        *CHANGING_PLOTS,
    ],
    "pot_regress_pooled": ['members.pot.regress(warming, season="JJA", pool="member")', *HEAT],
    "pot_regress_several": [
        'station.pot.regress(covariates, season="JJA", q=0.97)',
        *changing(31),
        *questions('return_level(50, covariate={"warming": 1, "index": 0}'),
        *plots("qq()", "return_levels(year=2010)"),
    ],
    "pot_regress_year": ['station.pot.regress("year", season="JJA")', *HEAT],
    "gev_fit": ['station.gev.fit(season="JJA")', *steady(31), *STEADY_PLOTS],
    "gev_fit_l_moments": [
        'rain.gev.fit(method="lmoments")',
        BOOTSTRAP,
        "saved.pot.return_period(60, interval=None)",
        *plots("qq()", "return_levels(interval=None)"),
    ],
    "gev_regress": ['station.gev.regress(warming, season="JJA")', *HEAT],
    "gev_regress_scale": ['rain.gev.regress(warming, model="scale")', *RAIN],
    "gev_regress_pooled": [
        'members.gev.regress(warming, season="JJA", pool="member", independent=True)',
        *HEAT,
    ],
}


def simulate():
    """Return the data that the calls name, and write those that the commands name."""
    years, random = np.arange(1971, 2011), np.random.default_rng(0)
    warming = xr.DataArray(np.linspace(0, 1, len(years)) ** 2, {"year": years}, name="warming")
    stations = [climext.simulate.station(years=40, start=1971, seed=seed) for seed in (1, 2, 3)]
    members = xr.concat(stations, "member").drop_vars("true_theta").round(2)
    grid = climext.simulate.grid(shape=(2, 3), years=40, start=1971, seed=2).drop_vars("true_theta")
    grid[{"lat": 0, "lon": 0}] = np.nan
    amounts = random.gamma(0.7, 10, grid.time.size) * (random.random(grid.time.size) < 0.4)
    rain = xr.DataArray(amounts.round(1), {"time": grid.time}, name="rain", attrs={"units": "mm"})
    index = warming.copy(data=random.normal(size=len(years)))
    data = {"station": members.isel(member=0), "grid": grid.round(2), "rain": rain}
    for name, values in data.items():
        values.to_netcdf(f"{name}.nc")
    warming.to_series().to_csv("warming.csv")
    covariates = xr.Dataset({"warming": warming, "index": index})
    return data | {"members": members, "warming": warming, "covariates": covariates}


def evaluate(call, names):
    """Run one line of a user's program. Its faults are recorded in `status`, not as warnings."""
    try:
        with warnings.catch_warnings(action="ignore", category=climext.DataWarning):
            return eval(call, dict(names))
    finally:
        plt.close("all")


def load(folder):
    """Open the result in `folder` with xarray alone."""
    (path,) = folder.glob("results.*")
    options = {"engine": "zarr", "consolidated": False} if path.suffix == ".zarr" else {}
    return xr.load_dataset(path, **options)


def describe(answer):
    """Return an answer as plain data: of a Dataset its variables, of a plot only its type."""
    if not isinstance(answer, xr.Dataset):
        return {"type": type(answer).__name__}
    variables = {}
    for name, variable in answer.variables.items():
        values = variable.to_numpy().ravel()
        kept = np.linspace(0, values.size - 1, min(values.size, MOST_VALUES)).round().astype(int)
        variables[name] = {
            "dims": list(variable.dims),
            "shape": list(variable.shape),
            "attrs": {"units": variable.attrs["units"]} if "units" in variable.attrs else {},
            "values": values[kept].tolist(),
        }
    return {"type": "Dataset", "variables": variables}


def save(made_by, uses, data, folder):
    """Make one result in `folder`, and write the answers to `uses` beside it."""
    folder.mkdir()
    if made_by.startswith("climext "):
        if main([*shlex.split(made_by)[1:], "-o", str(folder)]):
            sys.exit(f"{made_by} failed.")
    else:
        evaluate(made_by, data).to_netcdf(folder / "results.nc")
    answers = {call: describe(evaluate(call, {"saved": load(folder)})) for call in uses}
    (folder / "about.json").write_text(json.dumps({"made_by": made_by, "uses": answers}))


def pack(folder, archive):
    """Pack a result and its answers, without the owner and the times of the files."""

    def anonymous(member):
        return member.replace(uid=0, gid=0, uname="", gname="", mtime=MODIFIED, deep=False)

    with tarfile.open(archive, "w:xz") as tar:
        for path in (folder / "about.json", *folder.glob("results.*")):
            tar.add(path, path.name, filter=anonymous)


def record(target):
    """Write an archive for each case into `target`, which must be new."""
    target.mkdir()
    plt.switch_backend("Agg")
    # Relative paths keep this machine's folders out of the results.
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        data = simulate()
        for name, (made_by, *uses) in CASES.items():
            save(made_by, uses, data, Path(name))
            pack(Path(name), target / f"{name}.tar.xz")


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
