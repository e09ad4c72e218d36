"""How often the 95 % intervals of the 100-year level hold the true one.

Run with `python -m benchmarks.coverage`. Each record has 50 years, and a Poisson number of
independent generalized Pareto peaks: the model is right, and the rate is unknown.
"""

import argparse
import warnings

import numpy as np
import xarray as xr
from scipy.stats import genpareto

import climext

YEARS, PERIOD = 50, 100
STEPS_A_YEAR = 5  # only as many as the peaks need


def records(shape: float, peaks: int, n: int) -> xr.DataArray:
    random = np.random.default_rng([peaks, round(100 * (1 + shape))])
    size = (n, YEARS * STEPS_A_YEAR)
    is_peak = np.arange(size[1]) < random.poisson(peaks, (n, 1))
    excesses = genpareto.rvs(shape, size=size, random_state=random)
    return xr.DataArray(np.where(is_peak, excesses, -random.random(size)), dims=("record", "time"))


def coverage(fits: xr.Dataset, truth: float, interval: str) -> str:
    # A seed for each record, or all would share the luck of one set of resamples.
    count = fits.sizes["record"]
    parts = [fits.isel(record=[i]) for i in range(count)] if interval == "bootstrap" else [fits]
    found = [
        part.pot.return_level(PERIOD * STEPS_A_YEAR, interval=interval, n_resamples=199, seed=seed)
        for seed, part in enumerate(parts)
    ]
    lower, upper = (np.concatenate([own[side] for own in found]) for side in ("lower", "upper"))
    held = np.mean((lower <= truth) & (truth <= upper))  # no interval counts as a miss
    error = np.sqrt(held * (1 - held) / count)
    shares = [np.mean(upper < truth), np.mean(lower > truth), np.mean(np.isnan(upper))]
    return f"{count:9}{100 * held:8.1f} ± {100 * error:.1f}" + "".join(
        f"{100 * share:10.1f}" for share in shares
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peaks", type=int, nargs="+", default=[100, 30], choices=[30, 50, 100])
    parser.add_argument("--shapes", type=float, nargs="+", default=[-0.3, 0, 0.3])
    parser.add_argument("--records", type=int, default=4000, help="a tenth get a bootstrap")
    given = parser.parse_args()
    warnings.simplefilter("ignore", climext.DataWarning)  # flagged fits count like any other
    print("peaks  shape  interval    records    held, %    too low  too high      none")
    for peaks in given.peaks:
        for shape in given.shapes:
            fits = records(shape, peaks, given.records).pot.fit(threshold=0, k=0)
            truth = genpareto.isf(YEARS / (peaks * PERIOD), shape)
            for interval in ("profile", "delta", "bootstrap"):
                own = fits.head(record=given.records // 10) if interval == "bootstrap" else fits
                print(f"{peaks:5}{shape:7.2f}  {interval:10}{coverage(own, truth, interval)}")


if __name__ == "__main__":
    main()
