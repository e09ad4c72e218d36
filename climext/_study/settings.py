"""The options of a study."""

from dataclasses import dataclass
from typing import Any, ClassVar

import xarray as xr

from climext._series import options
from climext._series.options import Null, Tail
from climext._series.parameters import QUANTILES, RUN_LENGTHS, checked_quantiles
from climext._series.seasons import Season


@dataclass(frozen=True)
class PairSettings:
    """Which values are analysed, and how much of the pair of threshold and K is given."""

    season: Season | None
    tail: Tail
    dim: str
    q: float | None
    k: int | None
    full: bool

    def __post_init__(self) -> None:
        if self.q is not None:
            q = options.numbers("q", options.probability("q", _plain(self.q)))
            object.__setattr__(self, "q", float(checked_quantiles(q, self.tail)))
        if self.k is not None:
            object.__setattr__(self, "k", options.whole_number("k", _plain(self.k)))

    @property
    def sample(self) -> dict[str, Any]:
        return {"season": self.season, "tail": self.tail, "dim": self.dim}

    @property
    def fixed(self) -> dict[str, Any]:
        return {name: own for name, own in (("q", self.q), ("k", self.k)) if own is not None}

    @property
    def fixed_names(self) -> str:
        return " ".join(self.fixed) or "none"

    @property
    def grid(self) -> dict[str, Any]:
        """The paper's grid, with the pair that was asked for."""
        return {
            "q": sorted({*QUANTILES, self.q or QUANTILES[0]}),
            "k": sorted({*RUN_LENGTHS, self.k or RUN_LENGTHS[0]}),
        }


@dataclass(frozen=True)
class Settings(PairSettings):
    window: int
    anomalies: bool
    null: ClassVar[Null] = "simulated"  # false discoveries hang on small p-values being right

    @property
    def sliding(self) -> dict[str, Any]:
        return {"window": self.window, "null": self.null, **self.grid, **self.sample}

    @property
    def recorded(self) -> dict[str, str]:
        return {"anomalies": "yes" if self.anomalies else "no", "fixed": self.fixed_names}


def _plain(value: Any) -> Any:
    """What `select` chose for one series is a number too."""
    if isinstance(value, xr.DataArray):
        return value.item() if value.size == 1 else f"an array over {list(value.dims)}"
    return value
