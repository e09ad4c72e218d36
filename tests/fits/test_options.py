"""Every combination of a fit's options, in memory, lazily and reopened."""

import itertools
import zlib

import numpy as np
import pytest
import xarray as xr

from tests.support.checks import no_computing

pytestmark = pytest.mark.filterwarnings("ignore::climext.DataWarning")

YEARS = np.arange(1981, 2021)
WARMING = xr.DataArray(288 + np.linspace(0, 1, len(YEARS)) ** 2, {"year": YEARS}, name="warming")
COVARIATES = ["year", WARMING, xr.Dataset({"warming": WARMING, "cycle": np.sin(WARMING.year)})]
POOLS = {
    "single": {},
    "pooled": {"pool": "ensemble member"},
    "independent": {"pool": "ensemble member", "independent": True},
}
MODELS = ("shift", "scale", "shift_and_spread")
FITS = [
    ("pot", None, "single"),
    *(("gev", None, pool) for pool in POOLS),
    *(("lmoments", None, pool) for pool in ("single", "independent")),
    *itertools.product(["pot", "gev"], MODELS, POOLS),
]
CASES = [
    (*fit, tail, rounding)
    for fit, tail, rounding in itertools.product(FITS, ["upper", "lower"], [None, 1])
    if (fit[1], tail) != ("scale", "lower")  # which is refused
]


def julys(random, rounding):
    days = xr.date_range("1981", "2020-12-31")
    days = days[days.month == 7]
    values = random.gumbel(30, 3, (2, 3, len(days))) + WARMING.sel(year=days.year).values - 288
    coords = {"station": ["a", "b"], "ensemble member": [1, 2, 3], "time": days}
    return xr.DataArray(values.round(0 if rounding else 6), coords)


def fit_of(da, kind, covariate, model, **options):
    if kind == "pot":
        options |= {"q": 0.95, "k": 1}
    if model:
        return getattr(da, kind).regress(covariate, model=model, **options)
    return da.gev.fit(kind, **options) if kind == "lmoments" else getattr(da, kind).fit(**options)


@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, case)))
def test_every_combination_gives_one_consistent_answer(case, tmp_path):
    kind, model, pool, tail, rounding = case
    random = np.random.default_rng(zlib.crc32(repr(case).encode()))
    sign, covariate = (1 if tail == "upper" else -1), COVARIATES[random.integers(3)]
    da, options = sign * julys(random, rounding), {"rounding": rounding, **POOLS[pool]}
    intervals = ["auto"] if kind == "lmoments" else ["profile", "delta", "bootstrap", "posterior"]
    climate = {"year": 2020} if model else {}
    asked = {"interval": str(random.choice(intervals)), "n_resamples": 39, "seed": 0, **climate}

    fit = fit_of(da, kind, covariate, model, tail=tail, **options)
    levels = fit.pot.return_level([5, 50], **asked)
    cells = ("station",) if "pool" in options else ("station", "ensemble member")
    assert levels.return_level.dims == ("period", *cells)
    assert ((levels.lower <= levels.return_level) & (levels.return_level <= levels.upper)).all()
    # About one July in five passes the 5-year level.
    passed = sign * da.groupby("time.year").max() if sign > 0 else -da.groupby("time.year").min()
    assert 0.02 < (passed > sign * levels.return_level[0]).mean() < 0.4

    value = levels.return_level[1].drop_vars("period")
    back = fit.pot.return_period(value, **climate, interval=None)
    np.testing.assert_allclose(back.return_period, 50, rtol=1e-8)

    # The lazy fit is of the mirror image, where that is allowed.
    flip = 1 if model == "scale" else -1
    other = "upper" if sign * flip > 0 else "lower"
    with no_computing():
        lazy = fit_of((flip * da).chunk(station=1), kind, covariate, model, tail=other, **options)
        mirrored = lazy.pot.return_level([5, 50], **asked)
    names = ["lower", "return_level", "upper"]
    found = flip * mirrored.compute()[names[::flip]].to_array()
    np.testing.assert_allclose(found, levels[names].to_array(), rtol=1e-6)

    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc", chunks={} if random.integers(2) else None) as saved:
        xr.testing.assert_equal(saved.pot.return_level([5, 50], **asked).compute(), levels)
