"""The pair of threshold and K: what the user fixed of it, and the rule's choice of the rest."""

from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from climext import kgaps
from climext._core import inputs, results
from climext._core.errors import InputError, Option
from climext._core.inputs import QUANTILES, RUN_LENGTHS, Tail, checked_quantiles
from climext._core.time.seasons import Season
from climext._core.time.spacing import DAY
from climext._kernels.extremes.exceedances import MIN_EXCEEDANCES

_DAYS = (0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12)  # the run lengths tried on hourly data


@dataclass(frozen=True)
class PairSettings:
    """Which values are analysed, and any threshold and K that the user fixed."""

    season: Season | None
    tail: Tail
    dim: str
    q: float | None
    k: int | None
    full: bool
    interval: int | None = field(default=DAY, kw_only=True)  # seconds in a step; None without dates
    pool: tuple[str, ...] = field(default=(), kw_only=True)  # dimensions that share one result

    def __post_init__(self) -> None:
        """Check `q` and `k`, and store them as plain numbers, with `k` in time steps."""
        if self.q is not None:
            q = inputs.numbers("q", inputs.probability("q", _plain(self.q)))
            object.__setattr__(self, "q", float(checked_quantiles(q, self.tail)))
        if self.k is not None:
            k = inputs.in_steps(_plain(self.k), self.interval)
            object.__setattr__(self, "k", inputs.whole_number("k", k))

    @property
    def sample(self) -> dict[str, Any]:
        """The options that select the values, as every estimator takes them."""
        return {"season": self.season, "tail": self.tail, "dim": self.dim}

    @property
    def fixed(self) -> dict[str, Any]:
        """Those of `q` and `k` that the user gave."""
        return {name: value for name, value in (("q", self.q), ("k", self.k)) if value is not None}

    @property
    def recorded(self) -> dict[str, Any]:
        """The attributes that the result keeps."""
        return {"fixed": " ".join(self.fixed) or "none", "level": 0.95}

    @property
    def grid(self) -> dict[str, Any]:
        """The pairs to test: those of Süveges and Davison (2010), and any that was given."""
        per_day = DAY / (self.interval or DAY)
        lengths = [max(round(days * per_day), 1) for days in _DAYS] if per_day > 1 else RUN_LENGTHS
        return {
            "q": sorted({*QUANTILES, self.q or QUANTILES[0]}),
            "k": sorted({*lengths, self.k or lengths[0]}),
        }


def choose(cube: xr.Dataset, settings: PairSettings) -> xr.Dataset:
    """Return each series' pair: what the user fixed, and the rule's choice of the rest."""
    return kgaps.select(cube.sel(settings.fixed))


def as_numbers(choice: xr.Dataset) -> dict[str, Any]:
    """Return one series' `q` and `k`. Raise if no pair could be tested."""
    if choice["q"].isnull():
        has_windows = "window" in choice.attrs
        raise InputError(
            f"No {'window' if has_windows else 'pair'} can be tested: that takes {MIN_EXCEEDANCES} "
            "exceedances in two or more clusters. Try a lower "
            + (Option("q") + ", a smaller " + Option("k") + " or a longer " + Option("season"))
            + (" or " + Option("window") + "." if has_windows else ".")
        )
    return {"q": float(choice["q"]), "k": int(choice["k"])}


def chosen(choice: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Return these variables of a choice as `chosen_…`, with `well_specified`."""
    return results.prefixed("chosen", choice, names).assign(well_specified=choice["well_specified"])


def _plain(value: Any) -> Any:
    """Unwrap a DataArray of one number, as from `kgaps.select`. Describe a larger one in words."""
    if isinstance(value, xr.DataArray):
        return (
            value.to_numpy().ravel()[0] if value.size == 1 else f"an array over {list(value.dims)}"
        )
    return value
