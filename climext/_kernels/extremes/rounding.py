"""Detect and allow for values that were recorded in coarse steps, such as whole degrees.

These rules are climext's. docs/return-levels.md says how fits use the step.
"""

import zlib

import numpy as np

from climext._kernels.jit import Floats, Integers, Mask

AUTO = -1.0  # in place of a step: find it, and use it where it matters
TOP_SHARE = 0.2  # of the values, in which a step is looked for
_COARSE = 0.1  # a step matters if half of it is over this share of the data's spread
_COMMONEST, _HEAP = 4, 10  # the 4 commonest values show a step, if each occurs 10 times
_MOST_STRAYS = 0.05  # of the peaks
HARMFUL_STEP = 0.6  # in standard deviations: from here on, rounding clearly biases θ
_NOISE = 0.4  # in steps: a standard deviation that leaves hardly a trace of them
_OFF_GRID = 0.25  # of a step: whole °F in tenths of °C are 0.5 or 0.6 apart


def steps(rising: Floats, size: Integers, share: float) -> Floats:
    """Return the rounding step of the top `share` of each row, or 0 if it shows none.

    The rows are sorted, and hold `size` values after a padding of −∞.
    """
    step, n_top = np.zeros(len(rising)), np.maximum(share * size, 50).astype(int)
    top = rising[:, -n_top.max() :]
    has_ties = 4 * np.count_nonzero((top[:, 1:] == top[:, :-1]) & (top[:, 1:] > -np.inf), axis=1)
    rows = np.flatnonzero(has_ties > np.minimum(size, top.shape[1]))
    is_kept = np.arange(top.shape[1])[::-1] < np.minimum(n_top, size)[rows, None]
    top = np.where(is_kept, top[rows], np.nan)
    step[rows] = _step(top)
    for row in np.flatnonzero(np.any(top[:, _HEAP - 1 :] == top[:, : 1 - _HEAP], axis=1)):
        step[rows[row]] = _usual_step(top[row][is_kept[row]], step[rows[row]])
    return step


def _usual_step(rising: Floats, step: float) -> float:
    """Return the step of the commonest values if they stand out, since others may be finer."""
    last = np.flatnonzero(np.append(rising[1:] != rising[:-1], True))
    distinct, counts = rising[last], np.diff(last, prepend=-1)
    commonest = np.argsort(-counts, kind="stable")[:_COMMONEST]
    if counts[commonest].min() < _HEAP:
        return step
    if (coarse := float(_step(np.sort(distinct[commonest])))) > 1.5 * step:
        is_on_grid = ~_is_stray(distinct, counts, coarse)
        if _HEAP * counts[~is_on_grid].max(initial=0) <= 2 * counts.max():
            return float(_step(distinct[is_on_grid])) or step
    return step


def _is_stray(distinct: Floats, counts: Integers, step: float) -> Mask:
    """Return which `distinct` values lie well within a step of a commoner one."""
    first, stop = np.searchsorted(distinct, [distinct - 0.7 * step, distinct + 0.7 * step])
    most = np.maximum.reduceat(
        np.append(counts, 0), np.column_stack([first, np.maximum(stop, first + 1)]).ravel()
    )
    return np.asarray(most[::2] > counts)


def _step(rising: Floats) -> Floats:
    """Return the usual distance in each sorted row if nine in ten are its multiples, else 0."""
    differs = np.atleast_2d(rising[..., 1:] != rising[..., :-1]).any(axis=0)  # few do, among ties
    rises = np.diff(rising.compress(np.append(True, differs), axis=-1), append=np.nan)
    rises = np.sort(np.where(rises > 0, rises, np.nan))
    quartile = np.take_along_axis(rises, np.sum(rises > 0, axis=-1, keepdims=True) // 4, -1)
    is_single = rises < 1.5 * quartile
    total = np.cumsum(np.where(is_single, rises, 0), axis=-1)[..., -1]  # whatever the padding
    step = total / is_single.sum(axis=-1).clip(1)
    multiple = rises / step[..., None]
    is_near = multiple < 3.5
    is_on_grid = is_near & (np.abs(multiple - np.round(multiple).clip(1)) <= _OFF_GRID)
    return np.where(10 * is_on_grid.sum(axis=-1) >= 9 * is_near.sum(axis=-1), step, 0.0)


def step_to_use(step: Floats, spread: Floats, asked: float) -> Floats:
    """Return the step that a fit allows for: the one `asked` for, or with AUTO the `step` found.

    A step that was found counts only if it is coarse beside the `spread`: the mean excess, or the
    standard deviation of the maxima.
    """
    if asked != AUTO:
        return np.full(np.shape(spread), asked)
    return np.where(step / 2 > _COARSE * spread, step, 0.0)


def shifted_threshold(threshold: Floats, rising: Floats, step: float) -> Floats:
    """Return what `between_steps` does, but ignore values that stray from the steps."""
    distinct, counts = np.unique(
        rising[rising > np.nanmin(threshold, initial=np.inf) - 2 * step], return_counts=True
    )
    rising = distinct[~_is_stray(distinct, counts, step)] if len(distinct) else rising
    return between_steps(threshold, rising, step)


def between_steps(threshold: Floats, rising: Floats, step: float) -> Floats:
    """Return each threshold, moved to half a step below the least recordable value above it."""
    above = np.searchsorted(rising, threshold, side="right")
    recorded = rising[above.clip(max=len(rising) - 1)]
    unseen = np.floor((recorded - threshold) / step - _OFF_GRID)
    unseen = np.where(above < len(rising), unseen.clip(0), unseen)
    return np.asarray(recorded - step * (unseen + 0.5))


def with_noise(series: Floats, step: float) -> Floats:
    """Return the series plus normal noise, the same in every run but different for each series.

    Consecutive days with one value share their noise, which would otherwise break clusters up.
    """
    is_present = ~np.isnan(series)
    present, noisy = series[is_present], series.copy()
    changes = np.diff(present, prepend=present[0]) != 0  # whatever the sign and the units
    random = np.random.default_rng(zlib.crc32(np.packbits(changes).tobytes()))
    noisy[is_present] += random.normal(0, _NOISE * step, changes.sum() + 1)[np.cumsum(changes)]
    return noisy


def is_doubtful(peaks: Floats, step: Floats) -> Mask:
    """Return whether a row has under three different values, or many between its steps."""
    rising = np.sort(peaks, axis=-1)
    doubtful = (np.count_nonzero(np.diff(rising) > 0, axis=-1) < 2) & ~np.isnan(rising[..., 0])
    for row in np.flatnonzero((step > 0) & ~np.isnan(rising[..., 0])):
        distinct, counts = np.unique(rising[row, ~np.isnan(rising[row])], return_counts=True)
        doubtful[row] |= (
            counts[_is_stray(distinct, counts, step[row])].sum() > _MOST_STRAYS * counts.sum()
        )
    return np.asarray(doubtful)
