"""Limits on the size of input. Each keeps the memory under 2 GB, and is checked beforehand."""

from climext._core.errors import InputError

TEXT_BYTES = 200_000_000  # also of a workbook, unpacked
ROWS = 2_000_000
CELLS = 25_000_000
COLUMNS = 20_000
ARCHIVE_BYTES = 2_000_000_000
ARCHIVE_MEMBERS = 10_000
NETWORK_YEARS = 500
NETWORK_VALUES = 100_000_000


def check_text(size: int) -> None:
    """Raise if a text of `size` bytes is too large."""
    if size > TEXT_BYTES:
        raise InputError(
            f"the file holds more than {TEXT_BYTES / 1e6:g} MB of text, which is the limit. "
            "Split it by station, or convert it to NetCDF."
        )


def check_table(content: bytes) -> None:
    """Raise if a table has too many lines, cells or columns, which decide its memory."""
    rows = max(content.count(b"\n"), content.count(b"\r"))
    marks = max(content.count(mark) for mark in (b",", b";", b"\t", b"|"))
    sample = b"".join(content[at : at + 2000] for at in range(0, len(content), 200_000))
    words = len(sample.split()) * len(content) // max(len(sample), 1)
    cells = max(marks + rows, words)
    for count, limit, noun in (
        (rows, ROWS, "lines"),
        (cells, CELLS, "cells"),
        (cells // (rows + 1), COLUMNS, "columns"),
    ):
        if count > limit:
            raise InputError(
                f"the file has about {count:,} {noun}, and the limit is {limit:,}. Split it, keep "
                "only what you need, or convert it to NetCDF."
            )


def check_archive(sizes: list[int]) -> None:
    """Raise if an archive has too many files or bytes. `sizes` are the unpacked sizes."""
    if len(sizes) > ARCHIVE_MEMBERS:
        raise InputError(
            f"the archive holds {len(sizes):,} files, and the limit is {ARCHIVE_MEMBERS:,}. "
            "Unpack the ones you need."
        )
    if sum(sizes) > ARCHIVE_BYTES:
        raise InputError(
            f"the archive unpacks to {sum(sizes) / 1e6:,.0f} MB, and the limit is "
            f"{ARCHIVE_BYTES / 1e6:,.0f} MB. Unpack the files you need."
        )


def check_network(stations: int, days: int) -> None:
    """Raise if an array of all stations by all days would be too large."""
    if stations * days > NETWORK_VALUES:
        raise InputError(
            f"{stations:,} stations over {days:,} days make more than {NETWORK_VALUES:,} values, "
            "which is the limit. Read fewer stations at a time."
        )
