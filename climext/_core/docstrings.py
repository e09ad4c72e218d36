"""The reference of the options that several public functions share, written once."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from climext._core.from_pandas import accepting_pandas

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED = """
da : xarray.DataArray, pandas.Series or pandas.DataFrame
    The values, on evenly spaced times. Other dimensions, or columns, hold separate series.
    NaN and absent dates are missing. Lazy data give a lazy result.
q : float, list of float or DataArray
    The threshold as a quantile, counted towards the chosen tail: with ``tail="lower"``, 0.99 means
    the lowest 1 %. Higher is closer to the theory, and leaves fewer exceedances. A list adds the
    dimension `q`, and a DataArray gives each cell its own. Either this or `threshold` is needed.
k : int, duration, list of them or DataArray
    The run length K: exceedances up to K time steps apart share a cluster. Too small a K splits
    events, and too large a one joins them. A timedelta, or a string such as ``"48h"``, is turned
    into steps. Lists and DataArrays work as for `q`. To choose it, see `kgaps.select`.
threshold : float, list of float or DataArray
    In place of `q`: the threshold itself, in the data's own sign and units. A DataArray on `year`,
    `dayofyear` or the time axis moves with them. Values without a threshold count as missing.
covariate : xarray.DataArray, xarray.Dataset or "year"
    What the distribution follows, such as ``climext.open_covariate("gistemp")``: on `year`, or on
    dates, which are averaged over each season. It may vary by cell. A Dataset gives several, on the
    dimension `term`. ``"year"`` is a linear trend, in decades since 2000. Years that the covariate
    lacks are left out, with a warning.
warming : float
    Compare the present with a climate whose covariate is so much lower, such as 1.3 °C of global
    warming. Any further covariates keep their present values.
exclude : int or list of int
    Season-years to leave out of the fit, such as that of the event which prompted the study.
rounding : "auto", float or None
    The step in which the values were recorded. The fit then takes each as an interval of that
    width. ``"auto"`` finds the step, and uses it where it is coarse, as whole degrees are. None
    takes the values as exact.
season : str or list of int
    Consecutive months, as ``"JJA"`` or ``[6, 7, 8]``; by default those on the time axis. Choose one
    where extremes have a season. One that crosses New Year takes the year in which it ends.
days : int or list of int
    Analyse runs of so many days. A list adds that dimension. A run belongs to the season of its
    last day; if the record holds the season alone, only the runs inside it count.
aggregate : {"mean", "sum", "sustained"}
    The value of a run. The sustained one is its least extreme day, so ten days in a row above
    30 °C have a sustained value above 30. By default rain is summed, and the rest averaged.
distribution : {"gev", "gumbel", "normal", "lognormal"}
    That of the yearly values. The first two suit extremes, and the others means and totals.
model : {"shift", "scale", "shift_and_spread"}
    How the distribution follows the covariate. Temperatures ``"shift"``. Rain, wind and river flow
    ``"scale"``, in proportion. ``"shift_and_spread"`` lets the scale change too, as a check.
tail : {"upper", "lower"}
    Whether high or low values are the extremes.
window : int
    The season-years in each window. Shorter windows follow change better, and are noisier. They
    are cut short at the ends of the record, and give NaN with data in under half of their years.
years : int or list of int
    The middle years of the windows; by default every season-year of the record.
thresholds : {"window", "record"}
    Where the quantile `q` is taken. ``"window"`` gives each window about the same number of
    exceedances. ``"record"`` uses one threshold throughout, which gives a smoother curve.
gaps : {"joined", "within", "censored"}
    How to treat breaks between seasons, and missing values. ``"joined"`` closes them up, which
    biases θ least. To compare with the R package exdex, ``"within"`` keeps only the gaps inside
    unbroken runs, and ``"censored"`` adds the ends of the runs.
variance : {"adjusted", "sandwich", "information"}
    The variance of θ̂. ``"adjusted"`` allows for the rate of exceedance being estimated. The
    paper's ``"sandwich"`` and exdex's ``"information"`` do not, so their intervals are too narrow.
pool : str or list of str
    Give one result for all the series along these dimensions, such as ``["lat", "lon"]`` or
    ``"member"``. Each keeps its own threshold, and the cells of a regular grid count by their area.
    `n_series` says how many had enough data.
independent : bool
    With `pool`: whether the series are independent, as the members of a free-running ensemble are.
    Neighbouring cells are not, and True would give them far too narrow an interval.
level : float
    The confidence level of the interval.
n_resamples : int
    The number of bootstrap resamples. More give steadier limits, and take longer in proportion.
seed : int
    Fix it to get the same random numbers again. By default one is drawn, and recorded in the
    result's attributes.
max_clusters : int
    The length of the dimension `cluster`. Needed with a `threshold` on lazy data, where nothing
    else bounds it. `status` flags a series that has more.
window_chunks : int
    Make a parallel task of every so many windows. It helps with one long series on many cores. A
    bootstrap is split by default, if the cells alone would leave cores idle.
start : str, int or date
    The first year, month or day to use, such as 1901 or ``"1901-06-15"``.
end : str, int or date
    The last year, month or day to use.
hue : str
    A dimension, such as ``"station"``, whose series each get a line of their own colour.
color : str
    The colour of the main line.
label : str
    The main line's name in the legend. With it, a second call on the same axes adds to the legend.
vmin : float
    The value at the low end of the colour scale.
vmax : float
    The value at the high end of the colour scale.
cmap : str or matplotlib.colors.Colormap
    The colour map.
dim : str
    The time dimension, where its dates or its name do not show it.
ax : matplotlib.axes.Axes
    Where to draw; by default a new pyplot figure.
"""

_SECTION = re.compile(r"^Parameters\n-+\n(.*?)\n\n", re.MULTILINE | re.DOTALL)


def documented(of_module: str = "") -> Callable[[Function], Function]:
    """Return a decorator that completes a docstring's Parameters, in the signature's order.

    The function's entries override those `of_module`, which override the shared ones. The
    entries give the types, so `help` shows the signature without them. The decorated function also
    accepts pandas objects, as the entry for `da` promises.
    """
    return lambda function: _complete(accepting_pandas(function), of_module)


def _complete(function: Function, of_module: str) -> Function:
    """Rewrite the function's docstring and displayed signature, in place."""
    signature = inspect.signature(function)
    plain = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    function.__signature__ = inspect.Signature(plain)  # type: ignore[attr-defined]
    if text := inspect.getdoc(function):  # None under python -OO
        section = _SECTION.search(text)
        entries = _entries(_SHARED) | _entries(of_module) | _entries(section[1] if section else "")
        listed = "\n".join(entries[name] for name in signature.parameters)
        before, returns, after = _SECTION.sub("", text).partition("Returns\n-------")
        function.__doc__ = f"{before}Parameters\n----------\n{listed}\n\n{returns}{after}"
    return function


def _entries(text: str) -> dict[str, str]:
    """Split a Parameters section into the entry of each name."""
    return {entry.partition(" ")[0]: entry for entry in re.split(r"\n(?=\S)", text.strip())}
