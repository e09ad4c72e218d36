"""The options of a study."""

from dataclasses import dataclass
from typing import Any

from climext._series import options
from climext._series.options import Tail
from climext._series.parameters import QUANTILES, RUN_LENGTHS, checked_quantiles
from climext._series.seasons import Season


@dataclass(frozen=True)
class Settings:
    season: Season | None
    tail: Tail
    window: int
    q: float | None
    k: int | None
    dim: str

    def __post_init__(self) -> None:
        if self.q is not None:
            q = options.numbers("q", options.probability("q", self.q))
            object.__setattr__(self, "q", float(checked_quantiles(q, self.tail)))
        if self.k is not None:
            object.__setattr__(self, "k", options.whole_number("k", self.k, minimum=0))

    @property
    def sample(self) -> dict[str, Any]:
        """The options that say which values are analysed."""
        return {"season": self.season, "tail": self.tail, "dim": self.dim}

    @property
    def grid(self) -> dict[str, Any]:
        """The paper's grid, with the pair that was asked for."""
        return {
            "q": sorted({*QUANTILES, self.q or QUANTILES[0]}),
            "k": sorted({*RUN_LENGTHS, RUN_LENGTHS[0] if self.k is None else self.k}),
        }
