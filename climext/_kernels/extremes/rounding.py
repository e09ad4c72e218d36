"""Values that were recorded in coarse steps. See docs/return-levels.md, "Rounded values"."""

import zlib

import numpy as np

from climext._kernels.jit import Floats, Integers, Mask

AUTO = -1.0  # in place of a step: find it, and use it where it matters
TOP_SHARE = 0.2  # of the values, in which a step is looked for
_COARSE = 0.1  # half a step, over the mean excess or the maxima's standard deviation
_COMMONEST, _HEAP = 4, 10  # so many values, each so often, show a step
_MOST_STRAYS = 0.05  # of the peaks
HARMFUL_STEP = 0.6  # in standard deviations: from here on, rounding clearly biases θ
_NOISE = 0.4  # in steps: a standard deviation that leaves hardly a trace of them
_OFF_GRID = 0.25  # of a step: whole °F in tenths of °C are 0.5 or 0.6 apart


def steps(rising: Floats, size: Integers, share: float) -> Floats:
    """The step of the top `share` of each sorted row, which is padded at its start; else 0."""
    found = np.zeros(len(rising))
    n = min(max(int(share * size.max()), 50), rising.shape[1])
    top = rising[:, -n:]
    has_ties = 4 * np.count_nonzero((top[:, 1:] == top[:, :-1]) & (top[:, 1:] > -np.inf), axis=1)
    for row in np.flatnonzero(has_ties > np.minimum(size, n)):
        own = min(max(int(share * size[row]), 50), size[row])
        found[row] = _usual_step(rising[row, -own:])
    return found


def _usual_step(rising: Floats) -> float:
    """That of the commonest values, if they stand out: a record may hold finer ones too."""
    step, (distinct, counts) = _step(rising), np.unique(rising, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_COMMONEST]
    coarse = _step(np.sort(distinct[commonest]))
    if coarse > 1.5 * step and counts[commonest].min() >= _HEAP:
        is_on_grid = ~_is_stray(distinct, counts, coarse)
        if _HEAP * counts[~is_on_grid].max(initial=0) <= 2 * counts.max():
            return _step(distinct[is_on_grid]) or step
    return step


def _is_stray(distinct: Floats, counts: Integers, step: float) -> Mask:
    """Which values lie well within a step of a commoner one."""
    first, stop = np.searchsorted(distinct, [distinct - 0.7 * step, distinct + 0.7 * step])
    most = np.maximum.reduceat(
        np.append(counts, 0), np.column_stack([first, np.maximum(stop, first + 1)]).ravel()
    )
    return np.asarray(most[::2] > counts)


def _step(rising: Floats) -> float:
    rises = np.diff(rising)
    rises = np.sort(rises[rises > 0])
    if not len(rises):
        return 0.0
    step = rises[rises < 1.5 * rises[len(rises) // 4]].mean()
    near = rises[rises < 3.5 * step] / step
    is_on_grid = np.abs(near - np.round(near).clip(1)) <= _OFF_GRID
    return float(step) if is_on_grid.mean() >= 0.9 else 0.0


def used(step: Floats, spread: Floats, asked: float) -> Floats:
    """The step that a fit allows for, or 0. `step` is what was found, if that was `asked` for."""
    if asked != AUTO:
        return np.full(np.shape(spread), asked)
    return np.where(step / 2 > _COARSE * spread, step, 0.0)


def shifted(threshold: Floats, rising: Floats, step: float) -> Floats:
    """Half a step below the smallest value that could be recorded above each threshold."""
    distinct, counts = np.unique(
        rising[rising > np.nanmin(threshold, initial=np.inf) - 2 * step], return_counts=True
    )
    rising = distinct[~_is_stray(distinct, counts, step)] if len(distinct) else rising
    above = np.searchsorted(rising, threshold, side="right")
    recorded = rising[above.clip(max=len(rising) - 1)]
    unseen = np.floor((recorded - threshold) / step - _OFF_GRID)
    unseen = np.where(above < len(rising), unseen.clip(0), unseen)
    return np.asarray(recorded - step * (unseen + 0.5))


def with_noise(series: Floats, step: float) -> Floats:
    """Spread out rounded values. The noise is the same in every run, and differs between series.

    Days in a row that have one value share their noise, which would otherwise break clusters up.
    """
    is_present = ~np.isnan(series)
    present, noisy = series[is_present], series.copy()
    changes = np.diff(present, prepend=present[0]) != 0  # whatever the sign and the units
    random = np.random.default_rng(zlib.crc32(np.packbits(changes).tobytes()))
    noisy[is_present] += random.normal(0, _NOISE * step, len(present))[np.cumsum(changes)]
    return noisy


def is_doubtful(peaks: Floats, step: Floats) -> Mask:
    """Whether a row has under three different values, or many that lie between its steps."""
    rising = np.sort(peaks, axis=-1)
    found = (np.count_nonzero(np.diff(rising) > 0, axis=-1) < 2) & ~np.isnan(rising[..., 0])
    for row in np.flatnonzero((step > 0) & ~np.isnan(rising[..., 0])):
        distinct, counts = np.unique(rising[row, ~np.isnan(rising[row])], return_counts=True)
        found[row] |= (
            counts[_is_stray(distinct, counts, step[row])].sum() > _MOST_STRAYS * counts.sum()
        )
    return np.asarray(found)
