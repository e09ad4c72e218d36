"""What a fit is of, and the whole number that stands for that in its variable `form`."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from climext._kernels.sizes.distributions import DISTRIBUTIONS

MODELS = ("shift", "scale", "shift_and_spread")

# Each flag's name, and the field and value that set it. Stored files hold the position of a flag
# as its bit: add at the end, and never reorder.
_FLAGS: dict[str, tuple[str, str | bool]] = {
    "peaks": ("extremes", "peaks"),
    "maxima": ("extremes", "maxima"),
    "lower_tail": ("tail", "lower"),
    **{f"{model}_model": ("model", model) for model in MODELS},
    "l_moments": ("method", "lmoments"),
    "independent_series": ("independent", True),
    "covariate_is_year": ("follows_year", True),
    "pooled_without_covariate": ("is_stationary_pool", True),
    **{name: ("distribution", name) for name in ("gumbel", "normal", "lognormal")},
}
FLAG_MASKS = {name: 2**bit for bit, name in enumerate(_FLAGS)}


class Form(NamedTuple):
    """All that must be known of a fit to read its parameters."""

    extremes: str = "peaks"  # or "maxima"
    tail: str = "upper"
    model: str | None = None  # None without a covariate
    method: str = "mle"  # or "lmoments"
    independent: bool = False  # whether pooled series are
    follows_year: bool = False  # whether the covariate is the year itself
    is_stationary_pool: bool = False  # whether these are the peaks of a pool, without a covariate
    distribution: str = "gev"

    @classmethod
    def from_settings(cls, settings: Mapping[Any, Any]) -> Self:
        """Return the form of a fit that has these attributes."""
        named = ("extremes", "tail", "model", "method", "distribution")
        return cls(
            **{name: settings[name] for name in named if name in settings},
            independent=settings.get("independent") == "yes",
            follows_year=settings.get("covariate") == "year",
            is_stationary_pool=settings.get("extremes") == "peaks"
            and "pool" in settings
            and "model" not in settings,
        )

    @classmethod
    def from_code(cls, code: float) -> Self | None:
        """Return the form with this `code`, or None if no form has it, as in a masked cell."""
        if not 0 < code < 2 ** len(_FLAGS):
            return None
        fields: Any = dict(_FLAGS[name] for name, mask in FLAG_MASKS.items() if int(code) & mask)
        return form if (form := cls(**fields)).code == code else None

    @property
    def code(self) -> int:
        """The sum of the form's flags."""
        flags = _FLAGS.items()
        return sum(FLAG_MASKS[name] for name, (key, value) in flags if getattr(self, key) == value)

    @property
    def sign(self) -> float:
        """The factor that turns the fit's tail into an upper one."""
        return -1.0 if self.tail == "lower" else 1.0

    @property
    def of_maxima(self) -> bool:
        """Whether the fit is to one value a year."""
        return self.extremes == "maxima"

    @property
    def is_pareto(self) -> bool:
        """Whether the fit is to one series' peaks without a covariate, as from `pot.fit`."""
        return self.extremes == "peaks" and self.model is None and not self.is_stationary_pool

    @property
    def on_logs(self) -> bool:
        """Whether the distribution is that of the values' logarithms."""
        return DISTRIBUTIONS[self.distribution].on_logs

    @property
    def has_shape(self) -> bool:
        """Whether the distribution has a shape to estimate."""
        return DISTRIBUTIONS[self.distribution].has_shape

    @property
    def scales(self) -> bool:
        """Whether a covariate multiplies the values, so that changes are best given in per cent."""
        return self.model == "scale" or self.on_logs
