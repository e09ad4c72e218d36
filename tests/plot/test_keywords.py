"""The keywords that xarray's plots have too."""

import pytest
from matplotlib.colors import same_color
from matplotlib.figure import Figure

import climext
from climext import plot
from tests.support.checks import assert_close, ignore_data_warnings

pytestmark = ignore_data_warnings

PAIR = {"q": 0.95, "k": 2, "season": "JJA"}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def network(grid):
    return grid[:, 0, :3].rename(lon="station").assign_coords(station=["a", "b", "c"])


def test_hue_gives_each_series_a_line(network):
    theta, fit = network.kgaps.smooth(window=5, **PAIR), network.pot.fit(**PAIR)
    for draw, result in ((plot.return_levels, fit), (plot.curve, theta)):
        lines = draw(result, hue="station", ax=(ax := Figure().subplots()))
        assert legend(ax) == ["a", "b", "c"]
        assert len({line.get_color() for line in lines}) == 3
        with pytest.raises(climext.InputError, match="hue='site'"):
            draw(result, hue="site")
    assert_close(lines[2].get_ydata(), theta.theta.sel(station="c"))


@pytest.mark.parametrize(
    ("draw", "analyse"),
    [
        (plot.curve, lambda da: da.kgaps.smooth(window=5, **PAIR)),
        (plot.return_levels, lambda da: da.pot.fit(**PAIR)),
        (plot.return_levels, lambda da: da.gev.fit(season="JJA")),
        (plot.qq, lambda da: da.pot.fit(**PAIR)),
        (plot.trend, lambda da: da),
    ],
)
def test_two_calls_share_the_axes_and_the_legend(network, draw, analyse):
    ax = Figure().subplots()
    for at, colour in enumerate(("red", "green")):
        lines = draw(analyse(network[:, at]), color=colour, label=colour, ax=ax)
        assert [
            same_color(line.get_color(), colour) for line in lines if line.get_label() == colour
        ] == [True]
    assert {"red", "green"} <= set(legend(ax))


def test_colours_can_be_set(grid):
    look = {"vmin": 0.1, "vmax": 2.0, "cmap": "magma"}
    test = grid[:, 0, 0].kgaps.sliding_test(window=11, season="JJA")
    meshes = [
        plot.map(grid.kgaps.fit(**PAIR), ax=Figure().subplots(), **look),
        plot.return_map(grid.pot.fit(**PAIR), ax=Figure().subplots(), **look),
        plot.history(test, ax=Figure().subplots(), **look),
        *plot.heatmap(test, years=1955, ax=Figure().subplots(), **look),
    ]
    assert {(*mesh.get_clim(), mesh.cmap.name) for mesh in meshes} == {tuple(look.values())}
    for bad in ({"cmap": "nope"}, {"vmin": 20}):
        with pytest.raises(climext.InputError, match=next(iter(bad))):
            plot.history(test, **bad)
