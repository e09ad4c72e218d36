"""P-values of the information matrix test."""

import functools
from pathlib import Path

import numpy as np
from scipy.special import erfc

from climext._kernels.jit import Floats, Integers, compiled

NULLS = ("chi2", "simulated")

_NODES_PER_UNIT, _LARGEST_ROOT = 50, 8
_FEWEST = 10  # positive gaps: with fewer the limit model is no guide, and χ² is the safer one


def p_values(statistic: Floats, n_positive: Integers, null: str) -> Floats:
    """The χ²₁ tail of T, or that of the value which is as rare as T is in the simulated table."""
    scores = np.sqrt(statistic)
    if null == "simulated":
        _calibrate(scores, n_positive, *_table())
    return np.asarray(erfc(scores * np.sqrt(0.5)))


@functools.cache
def _table() -> tuple[Floats, Floats]:
    """The normal score at evenly spaced √T for each count, and the row of each possible count.

    Beyond the table, scores go on in a straight line, no steeper than χ²'s. Past the largest count
    they tend to χ²'s own as 1/√n.
    """
    stored = np.loadtxt(Path(__file__).with_name("null_table.csv"), delimiter=",", encoding="utf-8")
    counts, roots = stored[:, 0], stored[:, 1:]
    scores = np.arange(1, roots.shape[1] + 1) / 10
    nodes = np.arange(_NODES_PER_UNIT * _LARGEST_ROOT + 1) / _NODES_PER_UNIT
    rows = [
        np.interp(nodes, [0, *own], [0, *scores])
        + np.maximum(nodes - own[-1], 0) * min(scores[-1] / own[-1], 1)
        for own in roots
    ]
    places = -1 / np.sqrt(np.append(counts, np.inf))
    row_of = np.interp(-1 / np.sqrt(np.arange(counts[-1] + 1).clip(1)), places, range(len(places)))
    return np.array([*rows, nodes]), row_of


@compiled
def _calibrate(roots: Floats, n_positive: Integers, table: Floats, row_of: Floats) -> None:
    """Turn each √T into its score, in place."""
    largest = len(row_of) - 1
    for at in range(len(roots)):
        if np.isnan(roots[at]) or n_positive[at] < _FEWEST:
            continue
        n = n_positive[at]
        place = row_of[np.uint64(n)] if n <= largest else len(table) - 1 - np.sqrt(largest / n)
        node = roots[at] * _NODES_PER_UNIT
        row, column = np.uint32(place), np.uint32(min(node, table.shape[1] - 2))
        along = node - column  # over 1 past the last node, where the rows are straight
        this = table[row, column] + along * (table[row, column + 1] - table[row, column])
        following = table[row + 1, column] + along * (
            table[row + 1, column + 1] - table[row + 1, column]
        )
        roots[at] = this + (place - row) * (following - this)
