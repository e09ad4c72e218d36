"""The xarray accessors `robust`, `kgaps`, `pot` and `gev`, which call the public functions."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import xarray as xr

from climext import gev, kgaps, pot, robust
from climext._core.errors import InPython

Data = TypeVar("Data", xr.DataArray, xr.Dataset)
Options = ParamSpec("Options")
Result = TypeVar("Result")


class Accessor(Generic[Data]):
    """Holds the DataArray or Dataset that a method is called on."""

    def __init__(self, data: Data) -> None:
        self._data: Data = data


def forward(
    function: Callable[Concatenate[Data, Options], Result],
) -> Callable[Concatenate[Any, Options], Result]:
    """Return a method that calls `function` on the accessor's data, with its docstring."""

    @functools.wraps(function)
    def method(self: Accessor[Data], /, *args: Options.args, **kwargs: Options.kwargs) -> Result:
        return function(self._data, *args, **kwargs)

    return method


class Plot:
    """A function of `climext.plot` as a method. matplotlib is loaded only on first use."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, accessor: Any, owner: type) -> Any:
        from climext import plot

        return forward(getattr(plot, self._name)).__get__(accessor, owner)


def _needs_a_variable(name: str, methods: dict[str, list[str]]) -> AttributeError:
    """Return the error for a method that a Dataset lacks. `methods` are those of a DataArray."""
    message = f"A Dataset's {' or '.join(methods)} accessor has no {name!r}."
    if key := next((key for key, names in methods.items() if name in names), None):
        message += InPython(f" Take one variable first: ds[name].{key}.{name}(...).")
    return AttributeError(message)


class RobustPlots(Accessor[xr.DataArray]):
    """Plots of a daily series: see `climext.plot`."""

    trend = Plot("trend")


class KGapsPlots(Accessor[xr.Dataset]):
    """Plots of a result of `climext.kgaps`: see `climext.plot`."""

    heatmap = Plot("heatmap")
    surface = Plot("surface")
    history = Plot("history")
    curve = Plot("curve")
    map = Plot("map")


class PotPlots(Accessor[xr.Dataset]):
    """Plots of a result of `climext.pot`: see `climext.plot`."""

    stability = Plot("stability")
    qq = Plot("qq")
    return_levels = Plot("return_levels")
    covariate = Plot("covariate")
    events = Plot("events")
    forest = Plot("forest")
    map = Plot("return_map")


@xr.register_dataarray_accessor("robust")
class Robust(Accessor[xr.DataArray]):
    """Median and MAD anomalies: see `climext.robust`."""

    cycle = forward(robust.cycle)
    trend = forward(robust.trend)
    deseasonalize = forward(robust.deseasonalize)
    detrend = forward(robust.detrend)
    anomalies = forward(robust.anomalies)
    quantile = forward(robust.quantile)

    @property
    def plot(self) -> RobustPlots:
        """The plots of this series."""
        return RobustPlots(self._data)


@xr.register_dataset_accessor("robust")
class RobustOfDataset(Accessor[xr.Dataset]):
    """Anomalies are taken of one variable: see `climext.robust`."""

    def __getattr__(self, name: str) -> Any:
        raise _needs_a_variable(name, {"robust": robust.__all__})


@xr.register_dataarray_accessor("kgaps")
class KGaps(Accessor[xr.DataArray]):
    """The K-gaps test and estimate of θ: see `climext.kgaps`."""

    test = forward(kgaps.test)
    sliding_test = forward(kgaps.sliding_test)
    fit = forward(kgaps.fit)
    smooth = forward(kgaps.smooth)
    trend_test = forward(kgaps.trend_test)
    overall_trend = forward(kgaps.overall_trend)


@xr.register_dataset_accessor("kgaps")
class KGapsResult(Accessor[xr.Dataset]):
    """Decisions and plots from a result of `climext.kgaps`."""

    fdr = forward(kgaps.fdr)
    select = forward(kgaps.select)

    def __getattr__(self, name: str) -> Any:
        raise _needs_a_variable(name, {"kgaps": kgaps.__all__})

    @property
    def plot(self) -> KGapsPlots:
        """The plots of this result."""
        return KGapsPlots(self._data)


@xr.register_dataarray_accessor("pot")
class Pot(Accessor[xr.DataArray]):
    """Peaks over threshold: see `climext.pot`."""

    extremal_index = forward(pot.extremal_index)
    decluster = forward(pot.decluster)
    spells = forward(pot.spells)
    stability = forward(pot.stability)
    fit = forward(pot.fit)
    moving_threshold = forward(pot.moving_threshold)
    regress = forward(pot.regress)


@xr.register_dataarray_accessor("gev")
class Gev(Accessor[xr.DataArray]):
    """Each season's maximum: see `climext.gev`."""

    maxima = forward(gev.maxima)
    fit = forward(gev.fit)
    regress = forward(gev.regress)


@xr.register_dataset_accessor("pot")
@xr.register_dataset_accessor("gev")
class FitResult(Accessor[xr.Dataset]):
    """Return levels, attribution and plots from a result of `climext.pot` or `climext.gev`."""

    return_level = forward(pot.return_level)
    return_period = forward(pot.return_period)
    attribution = forward(pot.attribution)
    goodness_of_fit = forward(pot.goodness_of_fit)

    def __getattr__(self, name: str) -> Any:
        raise _needs_a_variable(name, {"pot": pot.__all__, "gev": gev.__all__})

    @property
    def plot(self) -> PotPlots:
        """The plots of this result."""
        return PotPlots(self._data)
