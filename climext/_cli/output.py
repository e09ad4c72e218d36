"""Write results and reports so that a failure leaves earlier ones whole."""

import os
import tempfile
from pathlib import Path

import click
import xarray as xr

from climext._cli import console
from climext._errors import InputError
from climext._report.page import Report

RESULTS, REPORT = "results.nc", "report.html"


def check_folder(folder: Path) -> None:
    """Refuse now what would fail only after the analysis."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, and -o needs a folder. Choose another.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"The folder {existing} is read-only. Choose another with -o.")
    for name in (RESULTS, REPORT):
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder. Move it, or choose another -o.")


def publish(result: xr.Dataset, report: Report, folder: Path) -> None:
    """Write both files aside, move them into `folder`, and print the findings."""
    page = report.html()
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
        result.to_netcdf(Path(scratch, RESULTS))
        Path(scratch, REPORT).write_text(page, encoding="utf-8", errors="replace")
        for name in (RESULTS, REPORT):
            Path(scratch, name).replace(folder / name)
    console.paragraph(f"{report.title}. {report.subtitle}.")
    notes = [f"Caution: {text}" for text in (*report.cautions, *report.warnings)]
    for text in (*report.findings, *notes):
        click.echo()
        console.paragraph(text)
    click.echo(f"\nWrote {folder / RESULTS} and {folder / REPORT}")
