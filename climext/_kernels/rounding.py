"""Values that were recorded in coarse steps. See docs/return-levels.md, "Rounded values"."""

import numpy as np

from climext._kernels.jit import Floats, Integers, Mask

AUTO = -1.0  # in place of a step: find it, and use it where it matters
TOP_SHARE = 0.2  # of the values, in which a step is looked for
_COARSE = 0.1  # half a step, over the mean excess or the maxima's standard deviation
_OFF_GRID = 0.25  # of a step: whole °F in tenths of °C are 0.5 or 0.6 apart


def steps(rising: Floats, size: Integers, share: float) -> Floats:
    """The step of the top `share` of each sorted row, which is padded at its start; else 0."""
    found = np.zeros(len(rising))
    n = min(max(int(share * size.max()), 50), rising.shape[1])
    top = rising[:, -n:]
    has_ties = 4 * np.count_nonzero((top[:, 1:] == top[:, :-1]) & (top[:, 1:] > -np.inf), axis=1)
    for row in np.flatnonzero(has_ties > np.minimum(size, n)):
        own = min(max(int(share * size[row]), 50), size[row])
        found[row] = _step(rising[row, -own:])
    return found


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
    above = np.searchsorted(rising, threshold, side="right")
    recorded = rising[above.clip(max=len(rising) - 1)]
    unseen = np.floor((recorded - threshold) / step - _OFF_GRID)
    unseen = np.where(above < len(rising), unseen.clip(0), unseen)
    return np.asarray(recorded - step * (unseen + 0.5))


def too_few_values(peaks: Floats) -> Mask:
    """Under three different ones, in each row."""
    rising = np.sort(peaks, axis=-1)
    return np.asarray(
        (np.count_nonzero(np.diff(rising) > 0, axis=-1) < 2) & ~np.isnan(rising[..., 0])
    )
