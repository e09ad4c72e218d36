"""Write results and reports so that a failure leaves earlier ones whole."""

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

_ASIDE = ".climext-writing-"


@dataclass(frozen=True)
class Output:
    folder: Path
    results: str

    @classmethod
    def checked(cls, folder: Path, file_format: str = "netcdf") -> Self:
        """Refuse now what would fail only after the analysis."""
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
        """Keep other commands out of the folder. The lock goes however the process ends."""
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
        """Only what climext wrote, and is not reading, may be replaced."""
        sources, names = {path.resolve() for path in inputs}, [self.results, REPORT, *tables]
        if store := next(filter(self.folder.resolve().is_relative_to, sources), None):
            raise InputError(f"{self.folder} lies in the input {store}. Choose another -o.")
        for path in (self.folder / name for name in names):
            if any(source.is_relative_to(path.resolve()) for source in sources):
                raise InputError(f"{path} is the input, and would be replaced. Choose another -o.")
        self._check_names(names)

    def _check_names(self, names: Sequence[str]) -> None:
        for path in (self.folder / name for name in names):
            if os.path.lexists(path) and not is_ours(path):
                raise InputError(
                    f"{path} is in the way, and is not as climext wrote it. Move it, or choose "
                    "another -o."
                )

    def publish(
        self,
        result: xr.Dataset,
        report_on: Callable[[xr.Dataset], Report],
        data_warnings: Sequence[str] = (),
    ) -> None:
        """Write all files aside, move them into place, and print the answer."""
        if data_warnings:
            result = result.assign_attrs(data_warnings="\n".join(data_warnings))
        with self._aside() as aside:
            with writing(self.folder / self.results):
                saved = _saved(result, aside / self.results)
            with saved:
                report = report_on(saved).worded(console.worded)
                names = [*self._write(report, aside), self.results]
            self._move(names, aside)
        for text in data_warnings:
            click.echo(f"Warning: {printable(text)}", err=True)
        cautions = [text for text in report.cautions if text not in data_warnings]
        self._print(replace(report, cautions=cautions), names)
        self.mention_earlier(but=names)

    def publish_report(self, report: Report) -> None:
        report = report.worded(console.worded)
        with self._aside() as aside:
            self._move(names := self._write(report, aside), aside)
        self._print(report, names)

    @contextmanager
    def _aside(self) -> Iterator[Path]:
        import dask

        # The folder is locked, so these were left by a run that was killed just here.
        for left in self.folder.glob(f"{_ASIDE}*"):
            shutil.rmtree(left, ignore_errors=True)
        with (
            tempfile.TemporaryDirectory(prefix=_ASIDE, dir=self.folder) as scratch,
            dask.config.set(scheduler="synchronous"),  # a block at a time, however large the result
        ):
            (aside := Path(scratch, "new")).mkdir()
            yield aside

    def _write(self, report: Report, aside: Path) -> list[str]:
        texts = {
            **report.tables,
            **({SUMMARY: report.summary.csv()} if report.summary else {}),
            REPORT: report.html(),
        }
        for name, text in texts.items():
            with writing(self.folder / name):
                (aside / name).write_text(text, encoding="utf-8", errors="replace")
        return list(texts)

    def _move(self, names: list[str], aside: Path) -> None:
        # A long run leaves time to put files there. Nothing is lost with one that stays the same.
        self._check_names([name for name in names if not _same(aside / name, self.folder / name)])
        for name in names:
            if (self.folder / name).is_dir():  # a store cannot be replaced in one step
                shutil.move(self.folder / name, aside.parent)
            (aside / name).replace(self.folder / name)

    def _print(self, report: Report, names: list[str]) -> None:
        click.echo(report.text(console.width()))
        click.echo(f"\nWrote {', '.join(str(self.folder / name) for name in reversed(names))}")

    def mention_earlier(self, but: Sequence[str] = ()) -> None:
        for name in (*FORMATS.values(), EVENTS):
            if name not in but and is_ours(self.folder / name):
                click.echo(f"Note: {self.folder / name} is from an earlier run.", err=True)


def _same(new: Path, old: Path) -> bool:
    return old.is_file() and filecmp.cmp(new, old, shallow=False)


def _saved(result: xr.Dataset, path: Path) -> xr.Dataset:
    """Save `result` and open it again, so that the report shows what the file holds."""
    if path.suffix == ".nc":
        # CF has no coordinates of strings, only labels of characters. xarray reads both alike.
        labels = [name for name, own in result.coords.items() if own.dtype.kind in "UT"]
        labels += [n for n, index in result.indexes.items() if index.inferred_type == "string"]
        # But it cannot copy other characters than ASCII's from there to Zarr and back.
        plain = [name for name in labels if "".join(result[name].to_numpy().ravel()).isascii()]
        encoding = {name: {"dtype": "S1"} for name in plain}
        if result.chunks:
            result.to_netcdf(path, encoding=encoding)
        else:  # to_netcdf would load distributed, which takes a twentieth of a station's time
            with xr.backends.NetCDF4DataStore.open(os.fspath(path), "w", lock=False) as store:
                result.dump_to_store(store, encoding=encoding)
        stored = xr.open_dataset(path, engine="netcdf4")
        if result.chunks:  # the coordinates stay as they are: dask cannot size chunks of names
            stored.update({name: stored.variables[name].chunk("auto") for name in stored.data_vars})
        return stored
    regular = {dim: max(sizes) for dim, sizes in result.chunksizes.items()}
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # on names of stations
        (result.chunk(regular) if regular else result).to_zarr(path, consolidated=False)
    saved: xr.Dataset = xr.open_zarr(path, consolidated=False)
    return saved if regular else saved.load()
