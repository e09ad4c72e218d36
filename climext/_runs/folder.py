"""The folder of an unfinished run. A file takes its final name once it is written."""

import json
import os
import shutil
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from climext._errors import InputError, Option, joined, writing
from climext._kernels.jit import Arrays
from climext._runs.layout import Index, Layout

FORMAT_VERSION = 1

# Recorded with the settings, though the user does not give them.
DERIVED = {
    "command": "another command began it",
    "covariate_values": "the covariate has changed since",
    "daily_from": "its daily values were made by another rule",
}


@dataclass(frozen=True)
class RunFolder:
    path: Path

    def tile(self, index: Index) -> Path:
        """Runs that 0.1.0 began hold Zarr stores."""
        store = self.path / "staged" / f"{_name(index)}.zarr"
        return store if store.exists() else store.with_suffix(".tile")

    def block(self, index: Index) -> Path:
        return self.path / "blocks" / f"{_name(index)}.npz"

    @property
    def scratch(self) -> Path:
        return self.path / "scratch"

    def begin(
        self,
        about: Mapping[str, Any],
        layout: Layout,
        tiles_from: Callable[[Layout, list[int]], Iterable[Index]],
    ) -> Layout:
        """Start a run, or take up the one that is here, with the layout that it began with.

        `tiles_from` gives the tiles that rest on some of the files, which were repaired since.
        """
        manifest = self.path / "run.json"
        ours = json.loads(json.dumps({"format_version": FORMAT_VERSION, **about}))
        if not manifest.exists() and set(self.path.glob("*")) - {manifest.with_suffix(".partial")}:
            raise InputError(f"{self.path} is in the way, and is no run of climext. Move it.")
        if self.holds_work():
            layout, changed = self._resumed(manifest, ours)
            if changed:
                self.discard("blocks")
                for tile in tiles_from(layout, changed):
                    self.discard_tile(tile)
        shutil.rmtree(self.scratch, ignore_errors=True)
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        with _whole_or_absent(manifest) as file:
            file.write(json.dumps(ours | {"layout": asdict(layout)}).encode())
            file.flush()
            os.fsync(file.fileno())
        with writing(self.path):
            for name in ("staged", "blocks", "scratch"):
                (self.path / name).mkdir(exist_ok=True)
        return layout

    def holds_work(self) -> bool:
        return any(self.path.glob("blocks/*.npz")) or any(self.path.glob("staged/[0-9]*"))

    def has_block(self, index: Index, shapes: Mapping[str, Index]) -> bool:
        """One is made again if it is damaged, or if the version that made it kept less."""
        try:
            with zipfile.ZipFile(self.block(index)) as arrays:
                return arrays.testzip() is None and all(
                    _shape_in(arrays, name) == shape for name, shape in shapes.items()
                )
        except (OSError, KeyError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile):
            return False

    def save_block(self, index: Index, arrays: Arrays) -> None:
        """Without waiting for the disk: one that a power cut has spoilt fails `has_block`."""
        with _whole_or_absent(self.block(index)) as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]

    def load(self, name: str, index: Index) -> Any:
        with np.load(self.block(index)) as arrays:
            return arrays[name]

    def load_all(self, index: Index) -> Arrays:
        with np.load(self.block(index)) as arrays:
            return dict(arrays)

    def discard(self, part: str = "") -> None:
        """Rename first: a half-deleted folder must not pass for finished work."""
        target = self.path / part
        doomed = target.with_name(f".{target.name}.discarded")
        shutil.rmtree(doomed, ignore_errors=True)
        if target.exists():
            shutil.rmtree(target.rename(doomed), ignore_errors=True)

    def discard_tile(self, index: Index) -> None:
        if (tile := self.tile(index)).is_dir():
            self.discard(os.fspath(tile.relative_to(self.path)))
        else:
            tile.unlink(missing_ok=True)

    def _resumed(self, manifest: Path, ours: Mapping[str, Any]) -> tuple[Layout, list[int]]:
        try:
            theirs = json.loads(manifest.read_text(encoding="utf-8"))
            if not (obstacle := _obstacle(theirs, ours)):
                return Layout(**theirs["layout"]), _changed(theirs, ours)
        except (OSError, ValueError, KeyError, TypeError):
            obstacle = "its run.json is missing or damaged"
        raise InputError(
            f"{self.path} holds an unfinished run that cannot be resumed: "
            + obstacle
            + ". Repeat the "
            "first command, choose another -o, or delete that folder to start afresh."
        )


def _obstacle(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> str | None:
    if theirs["format_version"] > FORMAT_VERSION:
        return "a newer climext began it"
    before, now = dict(theirs["settings"]), ours["settings"]
    before.pop("variables", None)  # listed by some versions; each block shows which it holds
    changed = [name for name in {**before, **now} if before.get(name) != now.get(name)]
    if named := [name for name in changed if name not in DERIVED]:
        each = (
            Option(name) + f" was {_shown(before.get(name))}, and is now {_shown(now.get(name))}"
            for name in named
        )
        return "it has other settings (" + joined("; ", each) + ")"
    if changed:
        return DERIVED[changed[0]]
    if "files" not in theirs:
        is_same = theirs["input"] == ours["input"]
    else:
        is_same = theirs["axes"] == ours["axes"] and (
            [name for name, _ in theirs["files"]] == [name for name, _ in ours["files"]]
            and len(_changed(theirs, ours)) < max(len(ours["files"]), 1)
        )
    return None if is_same else "the input files have changed since"


def _changed(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> list[int]:
    pairs = zip(theirs.get("files", []), ours["files"], strict=False)
    return [at for at, (before, now) in enumerate(pairs) if before != now]


def _shown(setting: Any) -> str:
    if isinstance(setting, bool) or setting is None:
        return "given" if setting else "not given"
    return str(setting)


@contextmanager
def _whole_or_absent(path: Path) -> Iterator[IO[bytes]]:
    partial = path.with_suffix(".partial")
    with writing(path), partial.open("wb") as file:
        yield file
    partial.replace(path)


def _shape_in(arrays: zipfile.ZipFile, name: str) -> Index:
    with arrays.open(f"{name}.npy") as file:
        np.lib.format.read_magic(file)
        return np.lib.format.read_array_header_1_0(file)[0]


def _name(index: Index) -> str:
    return ".".join(map(str, index))
