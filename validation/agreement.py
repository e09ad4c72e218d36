"""The largest differences from the results of R, which tests/reference holds.

`CLIMEXT_DATA` names a folder with newlyn.csv, maiquetia.csv and nbcn-daily_NEU_previous.csv.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import climext
from validation._experiment import Table, run

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
FILES = ("newlyn.csv", "maiquetia.csv", "nbcn-daily_NEU_previous.csv")
QUANTITIES = {  # by their column in the reference files
    "threshold": ("threshold", "`quantile`"),
    "n_exceedances": ("exceedances", "exdex"),
    "n_clusters": ("clusters", "exdex"),
    "theta": ("K-gaps θ̂", "exdex"),
    "se_information": ("its information standard error", "exdex"),
    "statistic": ("T", "exdex"),
    "intervals": ("intervals θ̂", "extRemes"),
    "iwls": ("least squares θ̂", "exdex"),
    "theta_northrop": ("Northrop's θ̂", "exdex"),
    "theta_berghaus_buecher": ("Berghaus and Bücher's θ̂", "exdex"),
}


def records(newlyn: Path, maiquetia: Path, neuchatel: Path) -> dict[str, xr.DataArray]:
    """Return the values in season, by their name in the reference files."""
    rain = pd.read_csv(maiquetia, index_col="date", parse_dates=True)["rain_mm"].loc[:"1999-04-30"]
    daily = pd.read_csv(neuchatel, sep=";", na_values="-", index_col="date", parse_dates=True)
    cold = -daily["tre200dn"].loc["1935":"1975"]
    found = {
        "newlyn": pd.read_csv(newlyn)["surge_m"],
        "maiquetia_dec_apr": rain[rain.index.month.isin([12, 1, 2, 3, 4])],
        "neuchatel_jja_1935_1975_negated": cold[cold.index.month.isin([6, 7, 8])],
    }
    return {
        name: xr.DataArray(values.to_numpy(float), dims="time") for name, values in found.items()
    }


def differences(series: dict[str, xr.DataArray]) -> Table:
    """Tabulate the largest absolute difference from R in each quantity."""
    found = {name: [] for name in QUANTITIES}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", climext.DataWarning)  # the records have ties
        for row in pd.read_csv(REFERENCE / "kgaps.csv").itertuples():
            test = series[row.series].kgaps.test(q=row.quantile, k=row.k, variance="information")
            test = test.rename(se="se_information")
            for name in found.keys() & set(test.variables):
                found[name].append(float(test[name]) - getattr(row, name))
        for row in pd.read_csv(REFERENCE / "other_estimators.csv").itertuples():
            for name in ("intervals", "iwls"):
                fit = series[row.series].pot.extremal_index(name, q=row.quantile, interval=None)
                found[name].append(float(fit["theta"]) - getattr(row, name))
        for row in pd.read_csv(REFERENCE / "block_maxima.csv").itertuples():
            for name in ("theta_northrop", "theta_berghaus_buecher"):
                fit = series[row.series].pot.extremal_index(name.split("_")[1], block=row.block)
                found[name].append(float(fit["theta"]) - getattr(row, name))
    largest = {name: np.abs(errors).max() for name, errors in found.items()}
    rows = [[*QUANTITIES[name], len(found[name]), f"{largest[name]:.1g}"] for name in found]
    claims = {f"{QUANTITIES[name][0]} agrees to 1e-9": largest[name] < 1e-9 for name in found}
    title = "Absolute differences from R, at Newlyn, Maiquetia and Neuchâtel."
    return Table(title, ["quantity", "in R", "values", "largest difference"], rows, claims)


def _find(name: str) -> Path:
    """Return the path of a record under CLIMEXT_DATA, or exit."""
    folder = os.environ.get("CLIMEXT_DATA")
    found = next(Path(folder).rglob(name), None) if folder else None
    return found or sys.exit(f"Point CLIMEXT_DATA at a folder that holds {name}.")


TABLES = (lambda: differences(records(*map(_find, FILES))),)

if __name__ == "__main__":
    run(TABLES)
