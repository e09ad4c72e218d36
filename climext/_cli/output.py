"""Write results and reports to a temporary folder first, so that a failure spoils nothing."""

import filecmp
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import click
import xarray as xr
from filelock import FileLock, Timeout

from climext._cli import console
from climext._core.errors import InputError, writing
from climext._core.results import printable
from climext._io.outputs import EVENTS, FORMATS, REPORT, SUMMARY, is_ours
from climext._report.page import Report

_DRAFT_PREFIX = ".climext-writing-"


@dataclass(frozen=True)
class Output:
    """The folder that a command writes to."""

    folder: Path
    results: str  # the name of the results' file or store

    @classmethod
    def checked(cls, folder: Path, file_format: str = "netcdf") -> Self:
        """Check, before any analysis, that the folder can be written to."""
        existing = next(
            path for path in (folder, *folder.absolute().parents) if os.path.lexists(path)
        )
        if not existing.is_dir():
            raise InputError(f"{existing} is a file, and -o needs a folder. Choose another.")
        try:
            tempfile.TemporaryFile(dir=existing).close()
        except OSError as error:
            raise InputError(
                f"Cannot write to the folder {existing} ({error.strerror}). Choose another with -o."
            ) from None
        return cls(folder, FORMATS[file_format])

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other commands out of the folder. A killed process loses the lock too."""
        is_new, path = not self.folder.exists(), self.folder / ".climext.lock"
        with writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(path).acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"Another run is writing to {self.folder}. Wait, or choose another -o."
            ) from None
        with lock:
            try:
                yield
            finally:
                with suppress(OSError):
                    path.unlink()  # while it is held, or it might be another run's by now
                    if is_new:
                        self.folder.rmdir()  # only if nothing was written

    def check_free(self, tables: Sequence[str], inputs: Sequence[Path] = ()) -> None:
        """Refuse to replace an input, or any file that climext did not write."""
        sources, names = {path.resolve() for path in inputs}, [self.results, REPORT, *tables]
        if store := next(filter(self.folder.resolve().is_relative_to, sources), None):
            raise InputError(f"{self.folder} lies in the input {store}. Choose another -o.")
        for path in (self.folder / name for name in names):
            if any(source.is_relative_to(path.resolve()) for source in sources):
                raise InputError(f"{path} is the input, and would be replaced. Choose another -o.")
        self._check_replaceable(names)

    def _check_replaceable(self, names: Sequence[str]) -> None:
        """Refuse if a file of the user's has one of these names."""
        for path in (self.folder / name for name in names):
            if os.path.lexists(path) and not is_ours(path):
                raise InputError(
                    f"{path} is in the way, and is not as climext wrote it. Move it, or choose "
                    "another -o."
                )

    def publish(
        self,
        result: xr.Dataset,
        make_report: Callable[[xr.Dataset], Report],
        data_warnings: Sequence[str] = (),
    ) -> None:
        """Write the results, the report and its tables, and print the findings."""
        if data_warnings:
            result = result.assign_attrs(data_warnings="\n".join(data_warnings))
        with self._drafts() as drafts:
            with writing(self.folder / self.results):
                saved = _save_and_reopen(result, drafts / self.results)
            with saved:
                report = make_report(saved).worded(console.with_flags)
                names = [*self._write(report, drafts), self.results]
            self._move(names, drafts)
        for text in data_warnings:
            click.echo(f"Warning: {printable(text)}", err=True)
        cautions = [text for text in report.cautions if text not in data_warnings]
        self._print(replace(report, cautions=cautions), names)
        self.mention_earlier(excluding=names)

    def publish_report(self, report: Report) -> None:
        """Write a report and its tables, and print the findings."""
        report = report.worded(console.with_flags)
        with self._drafts() as drafts:
            names = self._write(report, drafts)
            self._move(names, drafts)
        self._print(report, names)

    @contextmanager
    def _drafts(self) -> Iterator[Path]:
        """Provide a temporary folder for new files, on the same disk."""
        import dask

        # The folder is locked, so these were left by a command that was killed while writing.
        for leftover in self.folder.glob(f"{_DRAFT_PREFIX}*"):
            shutil.rmtree(leftover, ignore_errors=True)
        with (
            tempfile.TemporaryDirectory(prefix=_DRAFT_PREFIX, dir=self.folder) as scratch,
            dask.config.set(scheduler="synchronous"),  # a block at a time, however large the result
        ):
            (drafts := Path(scratch, "new")).mkdir()
            yield drafts

    def _write(self, report: Report, drafts: Path) -> list[str]:
        """Write the report and its tables into `drafts`, and return their names."""
        texts = dict(report.tables)
        if report.summary:
            texts[SUMMARY] = report.summary.csv()
        texts[REPORT] = report.html()
        for name, text in texts.items():
            with writing(self.folder / name):
                (drafts / name).write_text(text, encoding="utf-8", errors="replace")
        return list(texts)

    def _move(self, names: list[str], drafts: Path) -> None:
        """Move the new files into place."""
        # Check again, since the user may have added files during a long run.
        changed = [name for name in names if not _are_equal(drafts / name, self.folder / name)]
        self._check_replaceable(changed)
        for name in names:
            if (self.folder / name).is_dir():  # a store cannot be replaced in one step
                shutil.move(self.folder / name, drafts.parent)
            (drafts / name).replace(self.folder / name)

    def _print(self, report: Report, names: list[str]) -> None:
        """Print the findings, and the files that were written."""
        click.echo(report.text(console.width()))
        click.echo(f"\nWrote {', '.join(str(self.folder / name) for name in reversed(names))}")

    def mention_earlier(self, excluding: Sequence[str] = ()) -> None:
        """Point out earlier results in the folder, which might be mistaken for new ones."""
        for name in (*FORMATS.values(), EVENTS):
            if name not in excluding and is_ours(self.folder / name):
                click.echo(f"Note: {self.folder / name} is from an earlier run.", err=True)


def _are_equal(new: Path, old: Path) -> bool:
    """Tell whether `old` is a file with the same bytes as `new`."""
    return old.is_file() and filecmp.cmp(new, old, shallow=False)


def _save_and_reopen(result: xr.Dataset, path: Path) -> xr.Dataset:
    """Save `result` and open it again, so that the report shows what the file holds."""
    if path.suffix == ".nc":
        # CF allows no string coordinates, only character arrays. xarray reads both alike, but
        # cannot copy non-ASCII character arrays to Zarr and back, so those stay strings.
        labels = [name for name, coord in result.coords.items() if coord.dtype.kind in "UT"]
        labels += [n for n, index in result.indexes.items() if index.inferred_type == "string"]
        plain = [name for name in labels if "".join(result[name].to_numpy().ravel()).isascii()]
        result.to_netcdf(path, encoding={name: {"dtype": "S1"} for name in plain})
        stored = xr.open_dataset(path, engine="netcdf4")
        if result.chunks:  # the coordinates stay as they are: dask cannot size chunks of names
            stored.update({name: stored.variables[name].chunk("auto") for name in stored.data_vars})
        return stored
    regular = {dim: max(sizes) for dim, sizes in result.chunksizes.items()}
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # about string types
        (result.chunk(regular) if regular else result).to_zarr(path, consolidated=False)
    saved: xr.Dataset = xr.open_zarr(path, consolidated=False)
    return saved if regular else saved.load()
