"""Checks on the options that several functions share."""

import secrets
from collections.abc import Collection
from difflib import get_close_matches
from numbers import Real
from typing import Any, Literal

import numpy as np

from climext._errors import InputError
from climext._kernels.bootstrap import Bootstrap

Tail = Literal["upper", "lower"]
Variance = Literal["adjusted", "sandwich", "information"]
Gaps = Literal["joined", "within", "censored"]
Null = Literal["chi2", "simulated"]
Thresholds = Literal["window", "record"]


def one_of(name: str, value: Any, choices: Collection[str | None]) -> None:
    if not (isinstance(value, str | None) and value in choices):
        near = get_close_matches(str(value).lower(), [str(choice) for choice in choices], n=1)
        hint = f" Did you mean {name}={near[0]!r}?" if near and near[0] in choices else ""
        raise InputError(f"{name}={value!r} is not one of {', '.join(map(repr, choices))}.{hint}")


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or value % 1 or value < minimum:
        raise InputError(f"{name}={value!r} must be a whole number of at least {minimum}.")
    return int(np.asarray(value).item())


def probability(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        is_percent = isinstance(value, Real) and 1 < float(value) < 100
        hint = f" Did you mean {name}={value / 100:g}?" if is_percent else ""
        raise InputError(f"{name}={value!r} must lie strictly between 0 and 1.{hint}")
    return float(value)


def confidence_level(level: Any) -> float:
    if probability("level", level) < 0.5:
        raise InputError(
            f"level={level!r} is the coverage of the interval. Did you mean level={1 - level:g}?"
        )
    return float(level)


def seed_or_fresh(seed: int | None) -> int:
    """Draw a seed where none is given, so that all tasks share it and the result can record it."""
    return secrets.randbits(31) if seed is None else whole_number("seed", seed, minimum=0)


def bootstrap_for(interval: str | None, n_resamples: int, seed: int | None) -> Bootstrap | None:
    if interval != "bootstrap":
        return None
    return Bootstrap(whole_number("n_resamples", n_resamples, minimum=19), seed_or_fresh(seed))


def numbers(name: str, value: Any) -> "np.ndarray[Any, np.dtype[np.float64]]":
    """A number or a list of distinct numbers, as an array of as many dimensions."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim > 1 or array.size == 0 or np.isinf(array).any() or value is None:
        raise InputError(f"{name}={value!r} must be a finite number or a list of such numbers.")
    if array.ndim and (np.isnan(array).any() or np.unique(array).size < array.size):
        raise InputError(f"{name}={value!r} must hold each number once, and no NaN.")
    return array
