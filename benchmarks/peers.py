"""The same fits by climext, by R's extRemes, by pyextremes and by xclim, on one thread.

Run with `python -m benchmarks.peers`. The answers must agree before anything is timed.
"""

import importlib.util
import io
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr

import climext
from benchmarks.timing import fastest, machine, temperatures, warming

CELLS, SLOW_CELLS, YEARS, Q, K = 512, 8, 106, 0.98, 3
WARMING = warming(YEARS)
# For each series, this prints three answers and the seconds that each took.
_IN_R = """
suppressMessages(library(extRemes))
maxima <- read.csv("maxima.csv", header = FALSE)
daily <- read.csv("daily.csv", header = FALSE)
timed <- function(task) {
  answer <- task()
  c(answer, min(replicate(3, system.time(task())[["elapsed"]])))
}
for (cell in seq_along(daily)) {
  yearly <- data.frame(z = maxima[[cell + 1]], g = maxima[[1]])
  x <- daily[[cell]]
  u <- unname(quantile(x, %(q)s))
  peaks <- function() fevd(c(decluster(x, u, r = %(k)s)), threshold = u, type = "GP")
  fit <- fevd(yearly$z)
  near <- ci(fit, return.period = 100)
  range <- near[2] + (near[3] - near[2]) * c(-1.5, 3)
  upper <- function() ci(fit, return.period = 100, method = "proflik", xrange = range, nint = 100)
  cat(
    timed(function() fevd(z, yearly, location.fun = ~g)$results$par[["mu1"]]),
    timed(function() peaks()$results$par[["shape"]]),
    timed(function() upper()[3]),
    "\\n"
  )
}
"""


def has_extremes() -> bool:
    """Tell whether R and its package extRemes are installed."""
    command = ["Rscript", "-e", "library(extRemes)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True, check=False).returncode
    )


def print_row(work: str, peer: str, theirs: float, ours: float, alone: float) -> None:
    """Print the milliseconds for one series, and the peer's time over ours."""
    both = (f"{1e3 * seconds:.2g} ({theirs / seconds:,.1f} ×)" for seconds in (ours, alone))
    print(f"| {work} | {peer} {1e3 * theirs:.0f} | {' | '.join(both)} |", flush=True)


def seconds(task, data: xr.DataArray | xr.Dataset) -> tuple[float, float]:
    """Return the time of a cell in a grid, and that of one series alone."""
    one = data.isel(cell=0).compute()
    times = fastest({"grid": lambda: task(data).compute(), "one": lambda: task(one)}, 5)
    return times["grid"] / data.sizes["cell"], times["one"]


def beside_r(daily: xr.DataArray, maxima: xr.DataArray) -> None:
    """Compare a GEV with a covariate, a fit of peaks, and a profile interval."""
    with tempfile.TemporaryDirectory() as folder:
        yearly = np.vstack([WARMING, maxima[:SLOW_CELLS]])
        np.savetxt(Path(folder, "maxima.csv"), yearly.T, delimiter=",")
        np.savetxt(Path(folder, "daily.csv"), daily[:SLOW_CELLS].T, delimiter=",")
        Path(folder, "peers.R").write_text(_IN_R % {"q": Q, "k": K})
        printed = subprocess.check_output(["Rscript", "peers.R"], cwd=folder, text=True)
    found = np.loadtxt(io.StringIO(printed)).T
    # R interpolates its limit on a grid, so that is the coarsest of the three.
    works = {
        "a GEV with a covariate": (lambda da: da.gev.regress(WARMING), maxima, "slope", 0.002),
        "declustering and a Pareto fit": (lambda da: da.pot.fit(q=Q, k=K), daily, "shape", 0.002),
        "a profile interval": (
            lambda fit: fit.pot.return_level(100),
            maxima.gev.fit(),
            "upper",
            0.05,
        ),
    }
    for (work, (task, data, name, tolerance)), answer, theirs in zip(
        works.items(), found[::2], found[1::2], strict=True
    ):
        np.testing.assert_allclose(task(data)[name][:SLOW_CELLS].squeeze(), answer, atol=tolerance)
        print_row(work, "extRemes", theirs.mean(), *seconds(task, data))


def beside_pyextremes(daily: xr.DataArray) -> None:
    """Compare a fit of peaks."""
    from pyextremes import EVA

    def shape(series: pd.Series) -> float:
        model = EVA(series)
        model.get_extremes("POT", threshold=series.quantile(Q), r=f"{K}D")
        model.fit_model("MLE", distribution="genpareto")
        return model.model.fit_parameters["c"]

    def ours(da: xr.DataArray) -> xr.Dataset:
        return da.pot.fit(q=Q, k=K)

    few = [cell.to_series() for cell in daily[:SLOW_CELLS]]
    np.testing.assert_allclose(ours(daily)["shape"][: len(few)], [*map(shape, few)], atol=0.002)
    slow = fastest({"": lambda: [*map(shape, few)]}, 3)[""] / len(few)
    print_row("declustering and a Pareto fit", "pyextremes", slow, *seconds(ours, daily))


def beside_xclim(maxima: xr.DataArray) -> None:
    """Compare a GEV without a covariate, on a dask grid."""
    from xclim.compute.stats import fit

    lazy = maxima.chunk(cell=256)
    few = lazy[: 4 * SLOW_CELLS].rename(year="time")
    theirs = fit(few, "genextreme")
    np.testing.assert_allclose(
        lazy.gev.fit()["shape"][: len(few)], -theirs.sel(dparams="c"), atol=0.002
    )
    slow = fastest({"xclim": theirs.compute}, 3)["xclim"] / len(few)
    print_row("a GEV on a dask grid", "xclim", slow, *seconds(lambda da: da.gev.fit(), lazy))


def main() -> None:
    """Print the table."""
    warnings.simplefilter("ignore", climext.DataWarning)
    dask.config.set(scheduler="synchronous")
    daily = temperatures(CELLS, YEARS)
    maxima = daily.gev.maxima(season="JJA") + 2 * WARMING
    print(f"{machine()}; milliseconds for {YEARS} years\n")
    print(
        "| work | the peer | climext, a cell of a grid | climext, one series |\n|---|---|---|---|"
    )
    anomalies = daily[:128].robust.anomalies()
    if has_extremes():
        beside_r(anomalies, maxima)
    else:
        print("extRemes is skipped. Install it with: micromamba install -c conda-forge r-extremes")
    for peer, compare, data in (
        ("pyextremes", beside_pyextremes, anomalies),
        ("xclim", beside_xclim, maxima),
    ):
        if importlib.util.find_spec(peer):
            compare(data)
        else:
            print(f"{peer} is skipped. Install it with: pip install {peer}")


if __name__ == "__main__":
    main()
