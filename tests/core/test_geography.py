import pytest
import xarray as xr

import climext
from climext._core import geography


@pytest.fixture(scope="module")
def grid():
    return climext.simulate.grid(shape=(3, 4), years=12, seed=5)


def test_a_box_on_a_curved_grid_and_on_stations(grid):
    box = geography.as_box("0,45,20,70")
    lat, lon = xr.broadcast(grid.lat, grid.lon)
    curved = grid.drop_vars(["lat", "lon"]).rename(lat="y", lon="x")
    curved = curved.assign_coords(
        lat=(("y", "x"), lat.values), lon=(("y", "x"), (lon + lat - 49).values % 360)
    )
    stations = curved.stack(station=["y", "x"], create_index=False)
    inside = {(49, 3), (49, 17), (60, 1), (60, 14)}
    for cut in (geography.within_box(layout, box)[0] for layout in (curved, stations)):
        held = cut.notnull().values
        assert set(zip(cut.lat.values[held], cut.lon.values[held].round(), strict=True)) == inside
