import json

import dask.callbacks
import numpy as np
import pytest
import xarray as xr

import climext
from climext import InputError, area_mean


def field(lat=range(-80, 81, 20), lon=range(0, 360, 30), years=2):
    time = xr.date_range("2000", periods=365 * years, calendar="noleap")
    values = np.random.default_rng(0).normal(size=(len(time), len(lat), len(lon)))
    coords = {"time": time, "lat": np.array(lat, float), "lon": np.array(lon, float)}
    return xr.DataArray(values, coords, name="tas", attrs={"units": "degC"})


def by_cosine(da):
    return da.weighted(np.cos(np.radians(da.lat))).mean(["lat", "lon"])


def from_greenwich(da):
    return da.assign_coords(lon=(da.lon + 180) % 360 - 180).sortby("lon")


def test_a_regular_grid_counts_by_the_cosine_and_stays_lazy():
    da = field()
    xr.testing.assert_allclose(area_mean(da), by_cosine(da))
    lazy = area_mean(da.chunk(time=100, lat=4))
    assert lazy.chunks
    assert (lazy.name, lazy.units) == ("tas", "degC")
    xr.testing.assert_allclose(lazy, by_cosine(da))


@pytest.mark.parametrize("turn", [lambda da: da, from_greenwich])
@pytest.mark.parametrize(
    ("box", "lon"),
    [
        ((-35, 10, 35, 70), [330, 0, 30]),
        ((325, 10, 35, 70), [330, 0, 30]),
        ((145, 10, -145, 70), [150, 180, 210]),
        ((145, 10, 215, 70), [150, 180, 210]),
    ],
)
def test_a_box_or_its_polygon_in_either_convention(turn, box, lon, tmp_path):
    da = field(years=1)
    expected = by_cosine(da.sel(lon=lon, lat=[20, 40, 60]))
    xr.testing.assert_allclose(area_mean(turn(da), box), expected)

    west, south, east, north = box
    parts = [(west, east)]
    if east < west:  # GeoJSON cuts a polygon at the seam
        seam = 360 if west > 180 else 180
        parts = [(west, seam), (seam - 360, east)]
    rings = [[[[w, south], [e, south], [e, north], [w, north], [w, south]]] for w, e in parts]
    (path := tmp_path / "region.geojson").write_text(
        json.dumps({"type": "MultiPolygon", "coordinates": rings})
    )
    xr.testing.assert_allclose(area_mean(turn(da), path), expected)


def test_a_mask_is_matched_by_its_coordinates():
    da = field(years=1)
    mask = (da.lat > 0) & (da.lon > 100)
    other = from_greenwich(mask).sortby("lat", ascending=False).T.rename(lat="latitude")
    xr.testing.assert_allclose(area_mean(da, other), by_cosine(da.where(mask)))
    with pytest.raises(InputError, match="lacks some of the data's latitudes"):
        area_mean(da, mask.assign_coords(lat=mask.lat + 1))
    with pytest.raises(InputError, match="runs from 0 to 3"):
        area_mean(da, 3 * mask)


def test_uneven_cells_count_by_their_area():
    da = field(lat=[10, 20, 40], lon=[0, 10, 40], years=1)
    bands = xr.DataArray(np.diff(np.sin(np.radians([5, 15, 30, 50]))), dims="lat")
    weight = bands * xr.DataArray([10, 20, 30], dims="lon")
    xr.testing.assert_allclose(area_mean(da), da.weighted(weight).mean(["lat", "lon"]))


def test_a_rotated_grid_counts_by_its_own_latitude(real_file):
    da = climext.open_dataarray(real_file("cordex")).isel(time=slice(60))
    expected = da.weighted(np.cos(np.radians(da.rlat))).mean(["rlat", "rlon"])
    np.testing.assert_allclose(area_mean(da), expected, rtol=1e-5)


def test_a_curved_grid_counts_by_its_cells():
    da = field(lat=np.arange(40, 70, 0.5), lon=np.arange(170, 190, 0.5), years=1)[:3]
    lat, lon = xr.broadcast(da.lat, (da.lon + 180) % 360 - 180)
    curved = xr.DataArray(
        da.values,
        {"lat": (("y", "x"), lat.values), "lon": (("y", "x"), lon.values)},
        ("step", "y", "x"),
    )
    np.testing.assert_allclose(area_mean(curved + lat.values), by_cosine(da + da.lat), rtol=1e-5)


@pytest.mark.parametrize("units", ["degC", "mm"])
@pytest.mark.parametrize("chunks", [None, {"time": 400, "lat": 2}])
def test_missing_cells_leave_the_level_the_cycle_and_the_trend_alone(units, chunks):
    da = field(lat=[30, 40, 50, 60], lon=[0, 10], years=6)
    place = (70 - da.lat) * (1 + da.time.dt.month / 12) + 0 * da.lon
    weather = 0.3 * (da.time.dt.year - 1999) + da.time.dt.day % 2
    whole = (place * weather if units == "mm" else place + weather).T.rename("x")
    whole = whole.where((da.lat > 30) | (da.lon > 0)).assign_attrs(units=units)  # one is sea
    holed = whole.where((da.lat < 60) | (da.time.dt.year > 2002))
    assert abs(by_cosine(holed) - by_cosine(whole)).max() > 2
    found = area_mean(holed.chunk(chunks) if chunks else holed)
    xr.testing.assert_allclose(found, by_cosine(whole), rtol=1e-6)


def test_too_little_of_the_area_gives_nan_and_impossible_values_are_left_out():
    da = field(years=1) * 0 + 5
    da[0, 2:], da[1, 3, 3], da[2, 3, 3] = np.nan, 999.9, -9999
    with pytest.warns(climext.DataWarning, match="cannot be weather.*: 2"):
        found = area_mean(da.assign_attrs(units="degC"))
    assert found[0].isnull()
    np.testing.assert_allclose(found[1:], 5)


def test_other_dimensions_and_yearly_values_pass_through():
    da = field(years=1)[:20].rename(time="year").assign_coords(year=np.arange(2000, 2020))
    members = xr.concat([da, da + 1], "member")
    xr.testing.assert_allclose(area_mean(members), by_cosine(members))
    xr.testing.assert_allclose(area_mean(da[0]), by_cosine(da[0]))


@pytest.mark.parametrize(
    ("change", "region", "message"),
    [
        (lambda da: da, (1, 1, 2, 2), "No cell lies in the box"),
        (lambda da: da, (1, 2, 3), "is not WEST,SOUTH,EAST,NORTH"),
        (lambda da: da, "absent.shp", "There is no file"),
        (lambda da: da, __file__, "neither GeoJSON"),
        (lambda da: da.drop_vars("lat"), None, "needs latitude and longitude"),
        (lambda da: da.stack(at=["lat", "lon"]).reset_index("at"), None, "cell_area"),
        (lambda da: da.to_dataset(), None, "Take one variable"),
    ],
)
def test_bad_input(change, region, message):
    with pytest.raises(InputError, match=message):
        area_mean(change(field(years=1)), region)


@pytest.mark.parametrize("months", [range(1, 13), [6, 7, 8]])
def test_lazy_values_are_read_once_and_do_not_pile_up(months):
    da = climext.simulate.grid(shape=(3, 4), years=24, seed=1).transpose("time", ...)
    da = da.where(np.random.default_rng(0).random(da.shape) > 0.1)
    lazy, reads, held = da.chunk(time=366), [], []

    def read(chunk):
        reads.append(1)
        return chunk

    def count(key, result, graph, state, worker):
        maps = [one for one in state["cache"].values() if getattr(one, "ndim", 0) >= 3]
        held.append(sum(one.size for one in maps if max(one.shape) > 60))

    lazy = lazy.copy(data=lazy.data.map_blocks(read, meta=da.values[:0, :0, :0]))
    is_kept = da.time.dt.month.isin(months)
    with dask.callbacks.Callback(posttask=count):
        found = area_mean(lazy.isel(time=is_kept)).compute(scheduler="synchronous")
    xr.testing.assert_allclose(found, area_mean(da.isel(time=is_kept)))
    assert len(reads) == 24
    assert 0 < max(held) < da.isel(time=is_kept).size / 2
