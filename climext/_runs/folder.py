"""The folder of an unfinished run. Whatever stands in it under its final name is whole."""

import hashlib
import json
import os
import shutil
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from climext._errors import InputError
from climext._kernels.jit import Arrays
from climext._runs.layout import Index, Layout

FORMAT_VERSION = 1


@dataclass(frozen=True)
class RunFolder:
    path: Path

    def tile(self, index: Index) -> Path:
        return self.path / "staged" / f"{_name(index)}.zarr"

    def block(self, index: Index) -> Path:
        return self.path / "blocks" / f"{_name(index)}.npz"

    @property
    def scratch(self) -> Path:
        return self.path / "scratch"

    def begin(self, settings: Mapping[str, Any], source: str, layout: Layout) -> Layout:
        """Start a run, or take up the one that is here, with the layout that it began with."""
        manifest = self.path / "run.json"
        ours = {"format_version": FORMAT_VERSION, "settings": dict(settings), "input": source}
        if not manifest.exists() and set(self.path.glob("*")) - {manifest.with_suffix(".partial")}:
            raise InputError(f"{self.path} is in the way, and is no run of climext. Move it.")
        if self.holds_work():
            layout = self._resumed(manifest, json.loads(json.dumps(ours)))
        else:
            self.path.mkdir(parents=True, exist_ok=True)
            with _whole_or_absent(manifest) as file:
                file.write(json.dumps(ours | {"layout": asdict(layout)}).encode())
        shutil.rmtree(self.scratch, ignore_errors=True)
        for name in ("staged", "blocks", "scratch"):
            (self.path / name).mkdir(exist_ok=True)
        return layout

    def holds_work(self) -> bool:
        return any(self.path.glob("blocks/*.npz")) or any(self.path.glob("staged/*.zarr"))

    def has_block(self, index: Index, shapes: Mapping[str, Index]) -> bool:
        """One is made again if it was cut short, or if the version that made it kept less."""
        try:
            with zipfile.ZipFile(self.block(index)) as arrays:
                return all(_shape_in(arrays, name) == shape for name, shape in shapes.items())
        except (OSError, KeyError, ValueError, zipfile.BadZipFile):
            return False

    def save_block(self, index: Index, arrays: Arrays) -> None:
        with _whole_or_absent(self.block(index)) as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]

    def load(self, name: str, index: Index) -> Any:
        with np.load(self.block(index)) as arrays:
            return arrays[name]

    def discard(self, part: str = "") -> None:
        """Rename first: a half-deleted folder must not pass for finished work."""
        target = self.path / part
        doomed = target.with_name(f".{target.name}.discarded")
        shutil.rmtree(doomed, ignore_errors=True)
        shutil.rmtree(target.rename(doomed), ignore_errors=True)

    def _resumed(self, manifest: Path, ours: Mapping[str, Any]) -> Layout:
        try:
            theirs = json.loads(manifest.read_text(encoding="utf-8"))
            if not (obstacle := _obstacle(theirs, ours)):
                return Layout(**theirs["layout"])
        except (OSError, ValueError, KeyError, TypeError):
            obstacle = "its run.json is missing or damaged"
        raise InputError(
            f"{self.path} holds an unfinished run that cannot be resumed: {obstacle}. Repeat the "
            "first command, choose another -o, or delete that folder to start afresh."
        )


def fingerprint(paths: Sequence[Path]) -> str:
    """Changes when a file is added, removed, resized or rewritten."""
    digest = hashlib.sha256()
    for path in sorted(paths):
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file():
                facts = (
                    file.relative_to(path.parent),
                    file.stat().st_size,
                    file.stat().st_mtime_ns,
                )
                digest.update(os.fsencode("{} {} {}\n".format(*facts)))
    return digest.hexdigest()


def _obstacle(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> str | None:
    if theirs["format_version"] > FORMAT_VERSION:
        return "a newer climext began it"
    before, now = dict(theirs["settings"]), ours["settings"]
    before.pop("variables", None)  # listed by some versions; each block shows which it holds
    if changed := [name for name in {**before, **now} if before.get(name) != now.get(name)]:
        return (
            "it has other settings ("
            + "; ".join(
                f"{name} was {before.get(name)}, and is now {now.get(name)}" for name in changed
            )
            + ")"
        )
    return "the input files have changed since" if theirs["input"] != ours["input"] else None


@contextmanager
def _whole_or_absent(path: Path) -> Iterator[IO[bytes]]:
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def _shape_in(arrays: zipfile.ZipFile, name: str) -> Index:
    with arrays.open(f"{name}.npy") as file:
        np.lib.format.read_magic(file)
        return np.lib.format.read_array_header_1_0(file)[0]


def _name(index: Index) -> str:
    return ".".join(map(str, index))
