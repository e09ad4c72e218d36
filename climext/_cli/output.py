"""Write results and reports so that a failure leaves earlier ones whole."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import click
import xarray as xr

from climext._cli import console
from climext._errors import InputError
from climext._report.page import Report

FORMATS = {"netcdf": "results.nc", "zarr": "results.zarr"}
REPORT = "report.html"

_ASIDE = ".climext-writing-"


@dataclass(frozen=True)
class Output:
    folder: Path
    results: str

    @classmethod
    def checked(cls, folder: Path, file_format: str = "netcdf") -> Self:
        """Refuse now what would fail only after the analysis."""
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing} is a file, and -o needs a folder. Choose another.")
        if not os.access(existing, os.W_OK):
            raise InputError(f"The folder {existing} is read-only. Choose another with -o.")
        for name in (FORMATS["netcdf"], REPORT):
            if (folder / name).is_dir():
                raise InputError(f"{folder / name} is a folder. Move it, or choose another -o.")
        return cls(folder, FORMATS[file_format])

    def publish(
        self,
        result: xr.Dataset,
        report_on: Callable[[xr.Dataset], Report],
        data_warnings: Sequence[str] = (),
    ) -> None:
        """Write all files aside, move them into place, and print the findings."""
        import dask

        self.folder.mkdir(parents=True, exist_ok=True)
        for left in self.folder.glob(f"{_ASIDE}*"):  # by a run that was killed just here
            shutil.rmtree(left, ignore_errors=True)
        with (
            tempfile.TemporaryDirectory(prefix=_ASIDE, dir=self.folder) as scratch,
            dask.config.set(scheduler="synchronous"),  # a block at a time, however large the result
        ):
            aside = Path(scratch, "new")
            aside.mkdir()
            with _saved(result, aside / self.results) as saved:
                report = report_on(saved)
                report = replace(
                    report,
                    findings=list(map(console.worded, report.findings)),
                    cautions=[*map(console.worded, report.cautions), *data_warnings],
                )
                (aside / REPORT).write_text(report.html(), encoding="utf-8", errors="replace")
            for name, table in report.tables.items():
                (aside / name).write_text(table, encoding="utf-8")
            names = [*report.tables, REPORT, self.results]
            for name in names:
                if (self.folder / name).is_dir():  # a store cannot be replaced in one step
                    shutil.move(self.folder / name, scratch)
                (aside / name).replace(self.folder / name)
        _print(report)
        click.echo(f"\nWrote {', '.join(str(self.folder / name) for name in reversed(names))}")
        self.mention_earlier(but=names)

    def mention_earlier(self, but: Sequence[str] = ()) -> None:
        for name in (*FORMATS.values(), "events.csv"):
            if name not in but and (self.folder / name).exists():
                click.echo(f"Note: {self.folder / name} is from an earlier run.", err=True)


def _saved(result: xr.Dataset, path: Path) -> xr.Dataset:
    """Save `result` and open it again, so that the report shows what the file holds."""
    if path.suffix == ".nc":
        # CF has no coordinates of strings, only labels of characters. xarray reads both alike.
        labels = [name for name, own in result.coords.items() if own.dtype.kind in "UT"]
        labels += [n for n, index in result.indexes.items() if index.inferred_type == "string"]
        result.to_netcdf(path, encoding={name: {"dtype": "S1"} for name in labels})
        stored = xr.open_dataset(path)
        if result.chunks:  # the coordinates stay as they are: dask cannot size chunks of names
            stored.update({name: stored.variables[name].chunk("auto") for name in stored.data_vars})
        return stored
    regular = {dim: max(sizes) for dim, sizes in result.chunksizes.items()}
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # on names of stations
        (result.chunk(regular) if regular else result).to_zarr(path, consolidated=False)
    saved: xr.Dataset = xr.open_zarr(path, consolidated=False)
    return saved if regular else saved.load()


def _print(report: Report) -> None:
    console.paragraph(f"{report.title}. {report.subtitle}.")
    for text in report.findings:
        click.echo()
        console.paragraph(text)
    if report.table:
        click.echo()
        console.columns([report.table.header, *report.table.rows])
    for text in report.cautions:
        click.echo()
        console.paragraph(f"Caution: {text}")
