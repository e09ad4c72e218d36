"""The simulated data that the recorded calls name. Add to them, but change none."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import climext


def simulated():
    # Rounded, so that the last bit of a simulator cannot reorder the values.
    station = climext.simulate.station(years=12, seed=3).drop_vars("true_theta").round(4)
    grid = climext.simulate.grid(shape=(2, 3), years=6, seed=2).drop_vars("true_theta").round(2)
    holes = station.copy()
    holes[500:560] = holes[1500:2300] = holes[::97] = np.nan
    faulty = grid.copy()
    faulty[{"lat": 0, "lon": 0}] = np.nan
    faulty[{"lat": 0, "lon": 1}] = 7
    faulty[{"lat": 1, "lon": 0, "time": slice(200, 210)}] = -9999
    faulty[{"lat": 1, "lon": 1, "time": 600}] = np.inf
    cells = grid.isel(time=0, drop=True).drop_attrs().astype(float)
    return {
        "station": station,
        "short": station.sel(time=slice("1901", "1905")),
        "holes": holes,
        "skipped": holes.dropna("time"),
        "rounded": (station / 2).round() * 2,
        "noleap": station.convert_calendar("noleap"),
        "series": climext.simulate.max_ar(4000, seed=1).round(6),
        "rain": (climext.simulate.max_ar(4000, seed=2) ** 0.3 - 1.3).clip(0).round(2),
        "grid": grid,
        "faulty": faulty,
        "lazy": grid.chunk(lat=1, time=1000),
        "cell_q": cells.copy(data=[[0.9, 0.92, 0.94], [0.95, np.nan, 0.96]]),
        "cell_k": cells.copy(data=[[1, 2, 3], [4, 5, np.nan]]),
    }


def write_files(data, folder):
    data["short"].to_netcdf(folder / "station.nc")
    data["grid"].to_netcdf(folder / "grid.nc")
    data["faulty"].to_netcdf(folder / "faulty.nc")
    table = data["short"][:90].to_series().to_frame("tmin").assign(tmax=lambda own: own.tmin + 8)
    table.iloc[40] = -999
    table.to_csv(folder / "table.csv", float_format="%.2f")
    table[["tmin"]].to_csv(folder / "days_first.csv", float_format="%.2f", date_format="%d/%m/%Y")


def evaluate(call, names):
    """Run one line of a user's program. Faults are pinned through `status`, not as warnings."""
    try:
        with warnings.catch_warnings(action="ignore", category=climext.DataWarning):
            return eval(call, {"climext": climext, "plt": plt, **names})
    finally:
        plt.close("all")


def load_saved(folder):
    (path,) = folder.glob("results.*")
    options = {"engine": "zarr", "consolidated": False} if path.suffix == ".zarr" else {}
    return xr.load_dataset(path, **options)
