import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from climext._io.grids import cf
from climext._kernels.packing import pack, unpack


def decoded(integers, **attrs):
    return xr.decode_cf(xr.Dataset({"x": (("row", "cell"), integers[None], attrs)}))["x"].variable


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_all_that_xarray_unpacks_comes_back(precision):
    every, odd = np.arange(-32767, 32768, dtype="i2"), precision(0.0017341)
    rows = [
        decoded(every, scale_factor=odd, add_offset=precision(271.3), _FillValue=-32767),
        decoded(every, scale_factor=precision(0.01), _FillValue=-9999),
        decoded(np.arange(65535, dtype="u2"), scale_factor=odd, add_offset=precision(-40)),
        decoded(every.clip(0) * np.int16(-1), _Unsigned="true", _FillValue=-1),
    ]
    values = np.concatenate([*rows, rows[0], rows[0] * np.nan]).astype(precision)
    packed = pack(values, np.array([cf.packing(own) for own in rows[::-1]], precision))
    unpack(*packed, back := np.empty_like(values))
    assert_array_equal(back, values)


@pytest.mark.parametrize("stray", [np.nextafter(1.5, 2), 16384, -16384, np.inf, 1e300])
def test_one_value_that_does_not_fit_is_noticed(stray):
    values, halves = np.full((3, 50), 1.5), np.array([[0.5, 0, 0]])
    assert pack(values, halves)
    values[1, 37] = stray
    assert pack(values, halves) is None
