"""The options of a study, and the names of its table's rows and columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from climext._core import covariates, inputs
from climext._core.apply.durations import Aggregate
from climext._core.errors import InputError, Option
from climext._core.inputs import Tail
from climext._core.time.seasons import Season
from climext._fits.checks import Distribution, Model
from climext._kernels.sizes.distributions import DISTRIBUTIONS
from climext._kernels.sizes.form import MODELS, Form

SOURCE, MEMBER = "source", "member"
COMBINED = ["observations", "models", "synthesis"]
CHANGE, RATIO = "intensity_change", "probability_ratio"
LAST_FUTURE_YEAR = 2070


def with_limits(*names: str) -> list[str]:
    """Return the names of estimates, each followed by those of its two limits."""
    return [name + end for name in names for end in ("", "_lower", "_upper")]


@dataclass(frozen=True)
class Settings:
    """The options of `synthesize`, whose docstring explains them."""

    event: int
    warming: float
    future: float | None
    period: float | None
    include: Sequence[str] | None
    model: Model | None
    distribution: Distribution
    days: int
    aggregate: Aggregate | None
    season: Season | None
    tail: Tail
    convert_units: bool

    def __post_init__(self) -> None:
        """Check the options, so that no model takes the blame for one."""
        if not str(self.event).isdecimal():
            raise InputError(
                Option("event", self.event) + " must be the year in which its season ends."
            )
        object.__setattr__(self, "event", int(self.event))
        inputs.whole_number("days", self.days)
        inputs.one_of("model", self.model, (*MODELS, None))
        inputs.one_of("distribution", self.distribution, DISTRIBUTIONS)
        covariates.check_warming("warming", self.warming)
        if self.future is not None:
            covariates.check_warming("future", self.future)
        period = 2 if self.period is None else self.period
        if not (isinstance(period, Real) and 1 < period < np.inf):
            raise InputError(Option("period", period) + " must be a number of years above 1.")

    @property
    def form(self) -> Form:
        """What each record's fit is of."""
        return Form("maxima", self.tail, self.model, distribution=self.distribution)
