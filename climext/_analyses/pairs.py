"""The pair of threshold and K: how much of it the user fixed, and the rule's choice of the rest."""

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
    """Which values are analysed, and how much of the pair of threshold and K is given."""

    season: Season | None
    tail: Tail
    dim: str
    q: float | None
    k: int | None
    full: bool
    interval: int | None = field(default=DAY, kw_only=True)  # seconds in a step; None without dates

    def __post_init__(self) -> None:
        if self.q is not None:
            q = inputs.numbers("q", inputs.probability("q", _plain(self.q)))
            object.__setattr__(self, "q", float(checked_quantiles(q, self.tail)))
        if self.k is not None:
            object.__setattr__(
                self,
                "k",
                inputs.whole_number("k", inputs.in_steps(_plain(self.k), self.interval)),
            )

    @property
    def sample(self) -> dict[str, Any]:
        return {"season": self.season, "tail": self.tail, "dim": self.dim}

    @property
    def fixed(self) -> dict[str, Any]:
        return {name: own for name, own in (("q", self.q), ("k", self.k)) if own is not None}

    @property
    def recorded(self) -> dict[str, Any]:
        return {"fixed": " ".join(self.fixed) or "none", "level": 0.95}

    @property
    def grid(self) -> dict[str, Any]:
        """The paper's grid, with the pair that was asked for."""
        per_day = DAY / (self.interval or DAY)
        lengths = [max(round(days * per_day), 1) for days in _DAYS] if per_day > 1 else RUN_LENGTHS
        return {
            "q": sorted({*QUANTILES, self.q or QUANTILES[0]}),
            "k": sorted({*lengths, self.k or lengths[0]}),
        }


def choose(cube: xr.Dataset, settings: PairSettings) -> xr.Dataset:
    """What was asked for, and the rule's choice of the rest, for each series of a test."""
    return kgaps.select(cube.sel(settings.fixed))


def as_numbers(choice: xr.Dataset) -> dict[str, Any]:
    """The choice for one series, which must have one."""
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
    return results.prefixed("chosen", choice, names).assign(well_specified=choice["well_specified"])


def _plain(value: Any) -> Any:
    """What `select` chose for one series is a number too."""
    if isinstance(value, xr.DataArray):
        return (
            value.to_numpy().ravel()[0] if value.size == 1 else f"an array over {list(value.dims)}"
        )
    return value
