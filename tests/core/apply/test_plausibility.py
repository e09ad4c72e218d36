"""What cannot be weather never enters a fit, and what can always does."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import climext
from climext._kernels.sizes import plausibility as kernel
from tests.support.checks import flagged, ignore_data_warnings, no_computing
from tests.support.weather import heat, rain

pytestmark = ignore_data_warnings

FITS = {
    "pot.fit": lambda da: da.pot.fit(q=0.98, k=2),
    "pot.regress": lambda da: da.pot.regress("year", q=0.98, k=2),
    "gev.fit": lambda da: da.gev.fit(days=3),
    "gev.regress": lambda da: da.gev.regress("year"),
    "return_levels": lambda da: climext.return_levels(da, q=0.98, k=2, days=2),
    "attribute": lambda da: climext.attribute(da, "year", event=2020, reference=2000, q=0.98, k=2),
}


def spoilt(da, when, value):
    da.loc[when] = value
    return da


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize(
    ("da", "message"),
    [
        (spoilt(rain(25), "2010-07-24", 999.9), r"999.9 \(2010-07-24\).*missing=999.9"),
        (spoilt(heat(25), "2010-07-24", 312), r"312 \(2010-07-24\)"),
        (spoilt(heat(25), "2010-07-24", 312).drop_attrs(), r"312 \(2010-07-24\)"),
        (spoilt(rain(25), slice("2005", "2014"), 0), "2005-01-01 to 2014-12-31.* but 0"),
        (rain(25)[rain(25) > 0], "only wet days.*absent='zero'"),
    ],
    ids=["nines", "a slipped point", "the same without units", "dry years", "wet days"],
)
def test_a_station_is_refused(fit, da, message):
    with pytest.raises(climext.InputError, match=message):
        fit(da)


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_a_cell_is_flagged(fit):
    grid = xr.concat([heat(25), spoilt(heat(25), "2010-07-24", 312)], "cell").chunk()
    with no_computing():
        found = fit(grid)
    found = found[["shape", "status"]].compute()
    assert flagged(found, "implausible_values").values.tolist() == [False, True]
    assert found["shape"].isnull().values.tolist() == [False, True]


def test_yearly_values_are_checked_too():
    with pytest.raises(climext.InputError, match=r"312 \(year 2010\)"):
        climext.return_levels(spoilt(heat(40).gev.maxima().drop_attrs(), 2010, 312))


@pytest.mark.parametrize(
    ("da", "tail", "message"),
    [
        (spoilt(rain(25), "2010-07-24", 3276.7), "upper", "3276.7"),
        (
            spoilt(rain(25) / 86400, "2010-07-24", 1).assign_attrs(units="kg m-2 s-1"),
            "upper",
            "value 1 ",
        ),
        (spoilt(spoilt(rain(25), "2010-07-24", 999.9), "2011-07-24", 999), "upper", "999.9"),
        (spoilt(rain(25), "2010-07-24", -99), "upper", "-99"),
        (spoilt(heat(25), "2010-07-24", -99), "lower", "-99"),
        (heat(25) + xr.where(heat(25).time.dt.year == 2010, 273.15, 0), "upper", r"\(2010-"),
        (spoilt(rain(25)[rain(25) > 0], slice("2010", "2010"), 0), "upper", "only wet days"),
    ],
    ids=[
        "a code",
        "a flux",
        "two codes",
        "negative rain",
        "cold nines",
        "a year in K",
        "some zeros",
    ],
)
def test_other_wrong_values_are_refused_by_fits_and_yearly_means(da, tail, message):
    for call in (lambda: da.gev.fit(tail=tail), lambda: climext.to_yearly(da, "mean")):
        with pytest.raises(climext.InputError, match=message):
            call()


def test_yearly_zeros_are_refused_unless_the_other_years_come_near_them():
    totals = spoilt(climext.to_yearly(rain(40), "sum"), slice(2000, 2009), 0)
    with pytest.raises(climext.InputError, match="year 2000 to year 2009"):
        totals.gev.fit(distribution="normal", tail="lower")
    drying = (totals - totals[totals > 0].min() + 1).clip(0)
    assert drying.gev.fit(distribution="normal", tail="lower").scale > 0


def test_a_pool_at_one_station_is_refused_and_the_member_named():
    pool = xr.concat([heat(25), spoilt(heat(25, 1), "2010-07-24", 312)], "member")
    with pytest.raises(climext.InputError, match=r"312 \(member b, 2010-07-24\)"):
        climext.return_levels(pool.assign_coords(member=["a", "b"]), pool="member")


def test_the_options_that_the_messages_name_work(tmp_path):
    da, path = rain(25).round(1), tmp_path / "rain.csv"
    spoilt(da.copy(), "2010-07-24", 999.9).to_series().to_csv(path)
    assert climext.open_dataarray(path, missing=999.9).gev.fit().maximum.max() < 500
    assert climext.open_dataarray(path, keep_flagged=True).gev.fit().maximum.max() == 999.9
    da[da > 0].to_series().to_csv(path)
    dry, lost = (climext.open_dataarray(path, absent=absent) for absent in ("zero", "missing"))
    rates = [float(one.pot.fit(threshold=40, k=1).rate) for one in (da, dry, lost)]
    assert rates[1] == pytest.approx(rates[0], rel=0.01)
    assert rates[2] > 2 * rates[0]


def test_true_records_pass(real_file):
    real_file("maiquetia.rda")
    maiquetia = climext.open_dataarray("maiquetia")
    assert (
        maiquetia.gev.fit().maximum.max() == maiquetia.gev.maxima().gev.fit().maximum.max() == 410.4
    )
    desert = rain(40).where(np.random.default_rng(0).random(14610) < 0.01, 0)
    heavy = rain(40).copy(data=climext.simulate.ar1(14610, seed=0).values).drop_attrs()
    for da in (desert, heavy, 1.8 * heat(40) + 40):  # the last is in °F, but still says degC
        assert da.gev.fit().n_peaks == 40


@pytest.mark.parametrize("cause", ["quality checks", "total of several days"])
def test_a_withheld_extreme_is_not_dropped_unseen(tmp_path, cause):
    da = spoilt(rain(25), "2010-07-24", 400)
    dates, tenths = da.indexes["time"].strftime("%Y%m%d"), (10 * da.values).astype(int)
    rows = pd.DataFrame(
        {"ID": "USC00000001", "DATE": dates, "ELEMENT": "PRCP", "DATA_VALUE": tenths}
    )
    rows["Q_FLAG"] = ""
    column, mark = ("Q_FLAG", "X") if "quality" in cause else ("ELEMENT", "MDPR")
    rows.loc[rows.DATE == "20100724", column] = mark
    rows.to_csv(path := tmp_path / "station.csv", index=False)

    def largest(season=None, **options):
        return (
            climext.open_dataarray(path, "precip", **options).gev.fit(season=season).maximum.max()
        )

    with pytest.raises(
        climext.InputError, match=rf"400 \(2010-07-24\).*{cause}.*keep_flagged=True"
    ):
        largest()
    with pytest.raises(climext.InputError, match=r"value 40 \("):
        largest(scale=0.1)
    assert largest(keep_flagged=True) == 400 > largest(keep_flagged=False)
    assert largest("DJF") < 400


@pytest.mark.parametrize("n_years", [1, 60])
@pytest.mark.parametrize("signs", [(1.0,), (-1.0,), (1.0, -1.0)])
def test_the_first_look_misses_nothing(monkeypatch, n_years, signs):
    rng, step = np.random.default_rng(0), np.arange(60 * n_years)
    values = rng.normal(30, 1, (300, len(step)))
    values[::3] = rng.gamma(0.7, 9, values[::3].shape)
    values[::2][rng.random(values[::2].shape) < 0.3] = np.nan
    values[:200, 7] = rng.choice([-99, -20, 0, 38, 45, 60, 99.9, 160, 300, 1e200], 200)
    rules = kernel.Rules(step // 60, step, signs, (-100, 100), True, True, True)
    found = kernel.findings(values.copy(), rules=rules)
    monkeypatch.setattr(kernel, "_needs_a_look", lambda *_: True)
    np.testing.assert_equal(found, kernel.findings(values.copy(), rules=rules))
    assert 0 < np.count_nonzero(found["finding"]) < 300
