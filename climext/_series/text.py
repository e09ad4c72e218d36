"""Dates, and text from anybody's file, fit to be shown."""

from climext._kernels.jit import Integers


def iso_date(dates: Integers, at: int) -> str:
    """`dates` are rows of year, month and day, in any calendar."""
    return "{:04}-{:02}-{:02}".format(*dates[:, at])


def printable(text: str) -> str:
    """One line, without the control characters that a file might hold."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
