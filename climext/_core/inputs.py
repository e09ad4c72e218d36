"""Check arguments: single options, values for each cell, and the size of a call.

Each check raises an InputError that says what to change.
"""

import datetime
import math
import re
import secrets
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from climext._core import units
from climext._core.errors import InputError, InPython, Option, did_you_mean
from climext._core.results import bare
from climext._kernels.clustering.bootstrap import Bootstrap
from climext._kernels.jit import Floats, Integers

Tail = Literal["upper", "lower"]
Variance = Literal["adjusted", "sandwich", "information"]
Treatment = Literal["joined", "within", "censored"]
Null = Literal["auto", "simulated", "chi2"]
Thresholds = Literal["window", "record"]

Values = float | Sequence[float] | Floats | Integers | xr.DataArray

Duration = str | datetime.timedelta | np.timedelta64
RunLengths = Values | Duration | Sequence[Duration]

# The grid of Süveges and Davison (2010).
QUANTILES = tuple(round(0.95 + 0.005 * step, 3) for step in range(10))
RUN_LENGTHS = tuple(range(1, 13))

# These limits lie far above real use. They keep a typing error from freezing the machine.
MOST_RESULT_BYTES = 2**29  # for one cell: the usual sliding test takes a thousandth of this
MOST_EXCEEDANCES = 2 * 10**8  # for one cell, over all windows and thresholds
MOST_LISTED = 100_000  # numbers in one argument; also periods or values, times climates
MOST_RESAMPLES = 1_000_000


@dataclass(frozen=True)
class Parameter:
    """A checked q, threshold, K or block length: one value, a list, or one for each cell."""

    name: str
    coordinate: xr.Variable  # along `name`, or over some of the cells, or a scalar
    lowest: float | None  # None where that cannot be known without computing

    @property
    def is_list(self) -> bool:
        """Whether it adds a dimension to the result."""
        return self.coordinate.dims == (self.name,)

    @property
    def size(self) -> int:
        """The number of values that each cell is analysed at."""
        return self.coordinate.size if self.is_list else 1


def one_of(name: str, value: Any, choices: Collection[str | None]) -> None:
    """Check that an option is one of `choices`, and suggest the nearest if not."""
    if not (isinstance(value, str | None) and value in choices):
        near = get_close_matches(str(value).lower(), [str(choice) for choice in choices], n=1)
        hint = did_you_mean(name, near[0]) if near and near[0] in choices else ""
        listed = ", ".join(map(repr, choices))
        raise InputError(Option(name, value) + f" is not one of {listed}." + hint)


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    """Return the option as an int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Real) or value % 1 or value < minimum:
        raise InputError(Option(name, value) + f" must be a whole number of at least {minimum}.")
    return int(np.asarray(value).item())


def probability(name: str, value: Any) -> float:
    """Return the option as a float strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        is_percent = isinstance(value, Real) and 1 < float(value) < 100
        hint = did_you_mean(name, value / 100) if is_percent else ""
        raise InputError(Option(name, value) + " must lie strictly between 0 and 1." + hint)
    return float(value)


def confidence_level(level: Any) -> float:
    """Return the level as a float. One below 0.5 is taken for a mistaken α."""
    if probability("level", level) < 0.5:
        raise InputError(
            Option("level", level)
            + " is the coverage of the interval."
            + did_you_mean("level", 1 - level)
        )
    return float(level)


def seed_or_fresh(seed: int | None) -> int:
    """Draw a seed where none is given, so that all tasks share it and the result can record it."""
    return secrets.randbits(31) if seed is None else whole_number("seed", seed, minimum=0)


def bootstrap_for(interval: str | None, n_resamples: int, seed: int | None) -> Bootstrap | None:
    """Return the bootstrap's checked settings, or None for another kind of interval."""
    if interval != "bootstrap":
        return None
    if (count := whole_number("n_resamples", n_resamples, minimum=19)) > MOST_RESAMPLES:
        raise InputError(
            Option("n_resamples", count) + f" is over the limit of {MOST_RESAMPLES:,}. "
            "A few thousand are plenty."
        )
    return Bootstrap(count, seed_or_fresh(seed))


def check_resamples(bootstrap: Bootstrap | None, sizes: Mapping[Any, int]) -> None:
    """Refuse a bootstrap whose resamples, times the dimensions `sizes`, take too much memory."""
    if bootstrap is None:
        return
    if (n_bytes := 8 * bootstrap.n_resamples * math.prod(sizes.values())) > MOST_RESULT_BYTES:
        raise InputError(
            Option("n_resamples", bootstrap.n_resamples)
            + f" for {_product(sizes)} takes {n_bytes >> 20:,} MiB a series, and the limit is "
            f"{MOST_RESULT_BYTES >> 20}. Use fewer resamples, or ask in parts."
        )


def check_max_clusters(max_clusters: int | None, bytes_each: int) -> None:
    """Refuse a table of clusters that would take too much memory."""
    if max_clusters is None:
        return
    if (n_bytes := whole_number("max_clusters", max_clusters) * bytes_each) > MOST_RESULT_BYTES:
        raise InputError(
            Option("max_clusters", max_clusters)
            + f" takes {n_bytes >> 20:,} MiB a series, and the limit is {MOST_RESULT_BYTES >> 20}. "
            f"Use at most {MOST_RESULT_BYTES // bytes_each:,}, or leave it out."
        )


def check_length(name: str, value: Any) -> None:
    """Refuse a list that is too long, without expanding it if it is a range."""
    if isinstance(value, range):
        length = (value.stop - value.start) // value.step  # len() overflows
    else:
        length = len(value) if isinstance(value, list | tuple) else getattr(value, "size", 1)
    if length > MOST_LISTED:
        raise InputError(
            Option(name) + f" has {length:,} numbers, and the limit is {MOST_LISTED:,}. "
            "Ask for fewer, or in parts."
        )


def numbers(name: str, value: Any) -> Floats:
    """Return a finite number, or a list of distinct ones, as an array of 0 or 1 dimensions."""
    check_length(name, value)
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if array.ndim > 1 or array.size == 0 or np.isinf(array).any() or value is None:
        raise InputError(
            Option(name, value) + " must be a finite number or a list of such numbers."
        )
    if array.ndim and (np.isnan(array).any() or np.unique(array).size < array.size):
        raise InputError(Option(name, value) + " must hold each number once, and no NaN.")
    return array


def numbers_if_any(name: str, value: Any) -> Floats:
    """Return what `numbers` does, but always as a list, which may be empty."""
    check_length(name, value)
    return np.atleast_1d(numbers(name, value)) if np.size(value) else np.empty(0)


def exceedance_level(
    da: xr.DataArray, dim: str, q: Values | None, threshold: Values | None, tail: str
) -> Parameter:
    """Return whichever of `q` and `threshold` was given, checked."""
    if (q is None) == (threshold is None):
        raise InputError(
            "Give either q, a quantile such as "
            + Option("q", 0.97)
            + ", or threshold, in the data's units."
        )
    if q is None:
        units.check_same("threshold", threshold, da)
        return _parameter("threshold", threshold, da, dim, lambda values: values)
    return _parameter("q", q, da, dim, lambda values: checked_quantiles(values, tail))


def run_length(da: xr.DataArray, dim: str, k: RunLengths | None, interval: int | None) -> Parameter:
    """Return K in time steps, checked. `interval` is the time step in seconds."""
    if k is None:
        raise InputError("Give k, the run length in time steps, such as " + Option("k", 4) + ".")
    return _parameter("k", in_steps(k, interval), da, dim, _checked_run_lengths)


def in_steps(k: Any, interval: int | None) -> Any:
    """Return K with any duration turned into steps of `interval` seconds."""
    if isinstance(k, list | tuple) or (
        isinstance(k, np.ndarray | pd.Index) and k.dtype.kind in "mOUT" and k.ndim
    ):
        return [in_steps(item, interval) for item in k]
    is_array = isinstance(k, xr.DataArray | np.ndarray) and k.dtype.kind == "m"
    is_text = isinstance(k, str) and re.search("[a-zA-Z]", k) is not None
    if not (is_array or is_text or isinstance(k, np.timedelta64 | datetime.timedelta)):
        return k
    if interval is None:
        raise InputError(
            Option("k", k) + " is a duration, but the data have no dates. Give K in steps."
        )
    try:
        duration = k if is_array else pd.Timedelta(re.sub(r"d$", "D", k) if is_text else k)
        steps = duration / np.timedelta64(interval, "s")
    except (ValueError, TypeError):
        raise InputError(
            Option("k", k) + " is neither a number of steps nor a duration such as '48h'."
        ) from None
    if not is_array and (steps % 1 or steps < 0):
        raise InputError(
            Option("k", k)
            + f" is {steps:g} of the data's time steps, and must be a whole number of them."
        )
    return steps if is_array else int(steps)


def block_length(da: xr.DataArray, dim: str, block: Values | None) -> Parameter:
    """Return the number of values in a block, checked."""
    if block is None:
        raise InputError(
            "Give block, the number of values to take each maximum of, such as "
            + Option("block", 30)
            + "."
        )
    return _parameter("block", block, da, dim, _checked_blocks)


def _parameter(
    name: str,
    value: Values | None,
    da: xr.DataArray,
    dim: str,
    check: Callable[[Floats], Floats | Integers],
) -> Parameter:
    """Make a Parameter from a number, a list or a DataArray over the cells of `da`."""
    if not isinstance(value, xr.DataArray) or value.dims == (name,):
        array = numbers(name, value)
        return Parameter(name, xr.Variable([name] * array.ndim, check(array)), _lowest(array))
    check_cells(name, value, da, [other for other in da.dims if other != dim])
    variable = bare(value.variable.astype(float))
    if variable.chunks is None:
        values = variable.to_numpy()
        return Parameter(name, variable.copy(data=check(values)), _lowest(values))
    # Lazy values cannot be checked, so impossible ones give NaN.
    possible = {
        "q": (variable >= 0.5) & (variable < 1),
        "k": (variable >= 0) & (variable % 1 == 0),
        "block": (variable >= 2) & (variable % 1 == 0),
    }
    return Parameter(name, variable.where(possible.get(name, True)), value.attrs.get("valid_min"))


def _lowest(values: Floats) -> float:
    """Return the smallest value that is not NaN, or 1 if there is none."""
    return 1.0 if np.isnan(values).all() else float(np.nanmin(values))


def check_cells(name: str, value: xr.DataArray, like: xr.DataArray, cells: list[Hashable]) -> None:
    """Check that `value` varies only along the dimensions `cells`, and matches `like` there."""
    if not set(value.dims) <= set(cells):
        allowed = f"only over the cells {cells}" if cells else "over none, as this is one series"
        raise InputError(
            f"{name} has the dimensions {list(value.dims)}, but may vary {allowed}. Select one "
            "value along the others."
        )
    for dim in value.dims:
        ours, theirs = like[dim].to_numpy(), value[dim].to_numpy()
        if ours.shape == theirs.shape and _are_same_cells(like, value, dim):
            continue
        found = (
            f"{len(theirs)} from {theirs[:1]} along {dim}, and the data {len(ours)} from {ours[:1]}"
        )
        raise InputError(
            f"{name} is given on other cells than the data: it has {found}."
            + InPython(f" If it has all of theirs, select those with .sel({dim}=da[{dim!r}]).")
        )


def _are_same_cells(one: xr.DataArray, other: xr.DataArray, dim: Hashable) -> bool:
    """Tell whether the labels along `dim` agree, up to single precision, if both have any."""
    if dim not in one.indexes or dim not in other.indexes:
        return True
    ours, theirs = one.indexes[dim], other.indexes[dim]
    if ours.dtype.kind == theirs.dtype.kind == "f":
        return bool(np.allclose(ours, theirs, rtol=2e-7, atol=0))
    return bool(ours.equals(theirs))


def checked_quantiles(q: Floats, tail: str) -> Floats:
    """Return the quantiles, rounded. Each must be NaN, or at least 0.5 and below 1."""
    for value in np.unique(q[~np.isnan(q)]).tolist():
        if probability("q", value if value % 1 else int(value)) < 0.5:
            meant = Option("q", 1 - value)
            raise InputError(
                Option("q", value)
                + " would make most values extreme: it counts towards the chosen tail. "
                + f"For the lowest {value:.1%}, write "
                + (meant + InPython(",") + " " + Option("tail", "lower"))
                + ("." if tail == "lower" else "; for the highest, " + meant + ".")
            )
    return np.round(q, 12)  # so that .sel(q=0.97) finds what np.arange made


def _checked_blocks(block: Floats) -> Floats:
    """Return the block lengths, each of which must be NaN or a whole number above 1."""
    for value in np.unique(block[~np.isnan(block)]).tolist():
        whole_number("block", value, minimum=2)
    return block


def _checked_run_lengths(k: Floats) -> Floats | Integers:
    """Return the run lengths: as integers, unless some are NaN."""
    for value in np.unique(k[~np.isnan(k)]).tolist():
        if not 0 <= value < 2**31 or value % 1:
            raise InputError(
                Option("k", value)
                + " must be a whole number of time steps, 0 or more."
                + did_you_mean("k", min(abs(np.round(value)), RUN_LENGTHS[-1]))
            )
    return k if np.isnan(k).any() else k.astype(np.int32)


def check_size(sizes: dict[str, int], result_bytes: int, exceedances: float) -> None:
    """Refuse a call whose results or exceedances would be too many for one series."""
    if result_bytes > MOST_RESULT_BYTES or exceedances > MOST_EXCEEDANCES:
        asked = _product({name: size for name, size in sizes.items() if size > 1}) or "This"
        raise InputError(
            f"{asked} is too much for one call: each series would need "
            f"{result_bytes >> 20:,} MiB of results (the limit is {MOST_RESULT_BYTES >> 20}) and "
            f"{exceedances:,.0f} exceedances ({MOST_EXCEEDANCES:,}). Ask for fewer, or in parts."
        )


def check_fits_in_memory(n_bytes: int) -> None:
    """Refuse a result that is larger than the machine's memory."""
    import psutil

    # Small results always fit, and asking the system is slow beside a call on one series.
    if n_bytes > 2**26 and n_bytes > psutil.virtual_memory().total:
        raise InputError(
            f"The result would take {n_bytes / 2**30:,.0f} GiB, more than this machine's memory."
            + InPython(
                " Make the input lazy with da.chunk(), and reduce or save the result in chunks."
            )
        )


def check_questions(sizes: dict[Any, int]) -> None:
    """Refuse too many combinations of periods, values and climates."""
    if math.prod(sizes.values()) > MOST_LISTED:
        raise InputError(
            f"{_product(sizes)} is too much for one call: the limit is {MOST_LISTED:,}. "
            "Ask for fewer."
        )


def _product(sizes: Mapping[Any, int]) -> str:
    """Return sizes as text: "41 year × 10 q"."""
    return " × ".join(f"{size:,} {name}" for name, size in sizes.items())


def check_names(taken: Iterable[Hashable], needed: Iterable[Hashable]) -> None:
    """Refuse dimensions and coordinates of the data that have a name which the result needs."""
    if clash := sorted(map(str, set(taken) & set(needed))):
        other = "station" if clash[0] == "location" else f"{clash[0]}_in"
        raise InputError(
            f"The data have a coordinate {clash[0]!r}, a name that the result needs. Rename it"
            + InPython(f": da.rename({clash[0]}={other!r})")
            + "."
        )
