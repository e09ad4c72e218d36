"""Limits, far above real use, that turn a slip into a message and not into a frozen machine."""

import numpy as np

from climext._errors import InputError
from climext._kernels.jit import Integers
from climext._series.text import iso_date

MOST_YEARS = 12_000
MOST_RESULT_BYTES = 2**29  # for one cell: the usual sliding test takes a thousandth of this
MOST_EXCEEDANCES = 2 * 10**8  # for one cell, over all windows and thresholds

_STRAY_YEARS, _STRAY_STAMPS = 100, 31


def check_span(dates: Integers) -> None:
    """`dates` are rows of year, month and day, in time order."""
    year = dates[0]
    for at in np.flatnonzero(np.diff(year) > _STRAY_YEARS):
        before, after = at + 1, len(year) - at - 1
        if min(before, after) <= _STRAY_STAMPS < max(before, after):
            stray = iso_date(dates, int(at if before < after else at + 1))
            raise InputError(
                f"The date {stray} lies {year[at + 1] - year[at]} years from the rest of the "
                "record. If its year is mistyped, correct it; otherwise leave it out."
            )
    if year[-1] - year[0] > MOST_YEARS:
        raise InputError(
            f"The time axis runs from the year {year[0]} to {year[-1]}, and the limit is "
            f"{MOST_YEARS:,} years. Check the dates, or analyse it in parts."
        )


def check_request(sizes: dict[str, int], result_bytes: int, exceedances: float) -> None:
    if result_bytes > MOST_RESULT_BYTES or exceedances > MOST_EXCEEDANCES:
        asked = " × ".join(f"{size:,} {name}" for name, size in sizes.items() if size > 1)
        raise InputError(
            f"{asked} is too much for one call: each series would need "
            f"{result_bytes >> 20:,} MiB of results (the limit is {MOST_RESULT_BYTES >> 20}) and "
            f"{exceedances:,.0f} exceedances ({MOST_EXCEEDANCES:,}). Ask for fewer, or in parts."
        )


def check_fits_in_memory(n_bytes: int) -> None:
    import psutil

    if n_bytes > psutil.virtual_memory().total:
        raise InputError(
            f"The result would take {n_bytes / 2**30:,.0f} GiB, more than this machine's memory. "
            "Make the input lazy with da.chunk(), and reduce or save the result in chunks."
        )
