"""Profile-likelihood limits, including the infinite ones of rates and ratios.

`_kernels.sizes.profile` climbs to a finite limit. Two things are added here.

On short records the confidence region can be so bent that a climb from the estimates ends on a
lower summit. So the region's *corners* are found first: its points of least and greatest shape and
slopes. A corner that comes near the limit, yet lies in another direction, starts another climb.

A short tail has an endpoint, beyond which Λ is 0. If some parameters in the region put it below the
value, the upper limit of that value's period is infinite. There the quantity MARGIN is negative.

A ratio's lower limit is 0 if the value may be impossible now, and the change in intensity may be
negative; the reverse makes its upper limit infinite. The two are judged separately, which errs on
the wide side.

The cut-off is multiplied by the quantity's inflation (see `fit`). An infinite rate or ratio has no
variance, so it takes that of the margin or of the change in intensity. In a pool of dependent
series, all but the parameters take at least `Fit.dependence`.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from climext._fits.fit import Fit
from climext._kernels.confidence import normal_quantile
from climext._kernels.jit import Floats, Mask
from climext._kernels.sizes import profile, quantities
from climext._kernels.sizes.likelihood import SHAPE
from climext._kernels.sizes.quantities import (
    INTENSITY,
    LOG_RATE,
    LOG_RATIO,
    MARGIN,
    PARAMETER,
    PRESENT,
    Questions,
)

_LOWER, _UPPER = -1.0, 1.0
_FINITE = {LOG_RATE: MARGIN, LOG_RATIO: INTENSITY}
_NEAR = 0.8  # of the way from the estimate to the limit; and the cosine of a small angle


class _Found(NamedTuple):
    """The end of a search, on (cells, columns)."""

    limit: Floats  # NaN unless the search converged
    farthest: Floats  # in the region, even if it did not
    theta: Floats  # where it ended


def _higher(one: _Found, other: _Found, side: float) -> _Found:
    """Return the better of two climbs. Where they are about level, one that converged is."""
    lead = 1e-3 * (np.isnan(other.limit) * 1.0 - np.isnan(one.limit))
    is_better = side * (other.farthest - one.farthest) > lead
    is_better |= np.isnan(one.farthest) & ~np.isnan(other.farthest)
    return _Found(
        np.where(is_better, other.limit, one.limit),
        np.where(is_better, other.farthest, one.farthest),
        np.where(is_better[..., None], other.theta, one.theta),
    )


@dataclass(frozen=True)
class Profile:
    """The confidence regions of a block's fits, at one `level`."""

    fit: Fit
    level: float
    _known: dict[bytes, Mask] = field(default_factory=dict)  # of `_may_be_impossible`

    def limits(self, asked: Questions) -> tuple[Floats, _Found, _Found]:
        """Return the estimate, and the lower and the upper end."""
        if asked.kind == LOG_RATE:
            return self._of_rate(asked)
        if asked.kind == LOG_RATIO:
            return self._of_ratio(asked)
        estimate, drop = self._estimate_and_drop(asked)
        return estimate, self._search(asked, _LOWER, drop), self._search(asked, _UPPER, drop)

    @cached_property
    def _drop(self) -> Floats:
        """Half the χ²₁ cut-off, as a column; NaN where the profile likelihood does not hold."""
        holds = ~self.fit.is_irregular & self.fit.has_peaks
        return np.where(holds[:, None], normal_quantile(self.level) ** 2 / 2, np.nan)

    @cached_property
    def _corners(self) -> Floats:
        """The parameters at the limits of the shape and of each slope, on (cells, corners, θ)."""
        asked = self.fit.ask(PARAMETER, np.arange(SHAPE, self.fit.theta.shape[1], dtype=float))
        drop = self._estimate_and_drop(asked)[1]
        ends = [self._climb(asked, side, drop) for side in (_LOWER, _UPPER)]
        return np.concatenate([end.theta + 0 * end.farthest[..., None] for end in ends], axis=1)

    def _estimate_and_drop(self, asked: Questions) -> tuple[Floats, Floats]:
        """Return the estimate, and how far ℓ may fall."""
        estimate, _, inflation = self.fit.delta(asked)
        if (finite_kind := _FINITE.get(asked.kind)) is not None:
            other = self.fit.delta(asked._replace(kind=finite_kind)).inflation
            inflation = np.where(np.isnan(inflation), other, inflation)
        if self.fit.is_dependent_pool and asked.kind != PARAMETER:
            inflation = np.maximum(inflation, self.fit.dependence[:, None])
        return estimate, inflation * self._drop

    def _climb(
        self, asked: Questions, side: float, drop: Floats, start: Floats | None = None
    ) -> _Found:
        """Climb on one `side`, by default from the estimates, wherever `drop` is not NaN."""
        summit = profile.Summit(self.fit.theta, *self.fit.curvature[:3])
        theta = (
            np.repeat(self.fit.theta[:, None], drop.shape[1], 1) if start is None else start.copy()
        )
        farthest, is_limit = profile.search(
            self.fit.sample.problem, summit, asked, side, drop, theta
        )
        return _Found(np.where(is_limit, farthest, np.nan), farthest, theta)

    def _search(
        self, asked: Questions, side: float, drop: Floats, start: Floats | None = None
    ) -> _Found:
        """Climb from `start`, and from each corner that comes near. Return the highest end."""
        best = self._climb(asked, side, drop, start)
        if asked.kind == PARAMETER or not self.fit.form.has_shape or np.isnan(drop).all():
            return best
        near = side * (_NEAR * best.limit + (1 - _NEAR) * self.fit.value(asked))
        heights = side * quantities.values(self.fit.sample.problem.model, asked, self._corners)
        cosine = self._directions(self._corners) @ self._directions(best.theta).swapaxes(1, 2)
        is_same_summit = (cosine > _NEAR) & (heights < side * best.limit[:, None])
        is_worthwhile = np.isfinite(heights + drop[:, None]) & ~(heights < near[:, None])
        is_worthwhile &= ~is_same_summit
        for corner in np.flatnonzero(is_worthwhile.any(axis=(0, 2))):
            start = np.repeat(self._corners[:, [corner]], drop.shape[1], axis=1)
            other = self._climb(
                asked, side, np.where(is_worthwhile[:, corner], drop, np.nan), start
            )
            best = _higher(best, other, side)
        return best

    def _directions(self, theta: Floats) -> Floats:
        """Return unit vectors from the estimates, in units in which the region is nearly a ball."""
        step = (theta - self.fit.theta[:, None]) @ self.fit.curvature.root
        return np.asarray(step / np.linalg.norm(step, axis=-1, keepdims=True))

    def _may_be_impossible(self, asked: Questions) -> Mask:
        """Tell where some of the region puts the endpoint below the value, in the present."""
        key = asked.target.tobytes() + asked.climates[:, :, PRESENT].tobytes()
        if key not in self._known:  # a ratio asks again what its two rates did
            estimate, drop = self._estimate_and_drop(asked._replace(kind=LOG_RATE))
            # For a common value, a margin of 0 would be the lower endpoint, and make it certain.
            rare = np.where((estimate < 0) & (estimate > -np.inf), drop, np.nan)
            least = self._search(asked._replace(kind=MARGIN), _LOWER, rare)
            self._known[key] = ((estimate == -np.inf) & ~np.isnan(drop)) | (least.farthest <= 0)
        return self._known[key]

    def _of_rate(self, asked: Questions) -> tuple[Floats, _Found, _Found]:
        """Return log Λ with its limits."""
        estimate, drop = self._estimate_and_drop(asked)
        margin, is_impossible = asked._replace(kind=MARGIN), estimate == -np.inf
        may_be_impossible = self._may_be_impossible(asked)
        lower = self._search(asked, _LOWER, np.where(may_be_impossible, np.nan, drop))

        # The search for the upper limit must start where the value is possible.
        most = self._search(margin, _UPPER, np.where(is_impossible, drop, np.nan))
        is_stuck = is_impossible & ~(most.farthest > 0)
        upper = self._search(asked, _UPPER, np.where(is_stuck, np.nan, drop), most.theta)
        lower.limit[may_be_impossible], upper.limit[most.limit <= 0] = -np.inf, -np.inf
        return estimate, lower, upper

    def _of_ratio(self, asked: Questions) -> tuple[Floats, _Found, _Found]:
        """Return the log of the ratio with its limits."""
        estimate, drop = self._estimate_and_drop(asked)
        swapped = asked._replace(climates=np.ascontiguousarray(asked.climates[:, :, ::-1]))
        of_change = asked._replace(kind=INTENSITY)
        change, drop_of_change = self._estimate_and_drop(of_change)
        # The searches must start where the value is possible even in the milder climate.
        is_reference_milder = (change > 0)[..., None, None]
        milder = np.where(is_reference_milder, swapped.climates, asked.climates)
        margin, is_finite = Questions(MARGIN, asked.target, milder), np.isfinite(estimate)
        most = self._search(margin, _UPPER, np.where(is_finite, np.nan, drop))
        is_stuck = ~is_finite & ~(most.farthest > 0)

        ends = []
        for side, climate in ((_LOWER, asked), (_UPPER, swapped)):
            may_vanish = self._may_be_impossible(climate)
            needed = np.where(may_vanish, drop_of_change, np.nan)
            farthest = side * self._search(of_change, side, needed).limit
            has_no_limit, has_limit = farthest > 0, ~may_vanish | (farthest <= 0)
            searched = np.where(has_limit & ~is_stuck, drop, np.nan)
            end = self._search(asked, side, searched, most.theta)
            # The search is surest from the climate in which the value is more common.
            again = np.where(np.isnan(end.limit), searched, np.nan)
            inverse = self._search(swapped, -side, again, most.theta)
            end = _higher(end, _Found(-inverse.limit, -inverse.farthest, inverse.theta), side)
            limit = np.select([has_no_limit, most.limit <= 0], [side * np.inf, estimate], end.limit)
            ends.append(end._replace(limit=limit))
        return estimate, ends[0], ends[1]
