"""The folder of an unfinished run. A file takes its final name once it is written."""

import json
import os
import shutil
import sys
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from climext._cli.runs.layout import Index, Layout
from climext._core.errors import InputError, Option, joined, listed, writing
from climext._core.results import printable
from climext._kernels.jit import Arrays

_PARTS = ("blocks", "staged", "scratch")

# Recorded with the settings, though the user does not give them.
DERIVED = {
    "command": "another command began it",
    "daily_from": "its daily values were made by another rule",
}


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def manifest(self) -> Path:
        return self.path / "run.json"

    def tile(self, index: Index) -> Path:
        return self.path / "staged" / f"{_name(index)}.tile"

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
        ours, theirs = json.loads(json.dumps(about)), self._recorded()
        if theirs and self.holds_work():
            if reason := _why_useless(theirs, ours):
                _note(f"The unfinished run in {self.path} is done again: {reason}.")
                self.clear("blocks", "staged")
            else:
                layout = self._resume(theirs, ours, tiles_from)
        self.clear("scratch")
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        with _whole_or_absent(self.manifest) as file:
            file.write(json.dumps(ours | {"layout": asdict(layout)}).encode())
            file.flush()
            os.fsync(file.fileno())
        with writing(self.path):
            for name in _PARTS:
                (self.path / name).mkdir(exist_ok=True)
        return layout

    def holds_work(self) -> bool:
        return any(self.path.glob("blocks/*.npz")) or any(self.path.glob("staged/[0-9]*"))

    def has_block(self, index: Index, names: Iterable[str]) -> bool:
        """Tell whether the block is saved and undamaged."""
        try:
            with zipfile.ZipFile(self.block(index)) as arrays:
                has_all = {f"{name}.npy" for name in names} <= set(arrays.namelist())
                return has_all and arrays.testzip() is None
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

    def clear(self, *parts: str) -> None:
        """Rename first: a half-deleted folder must not pass for finished work."""
        for part in parts:
            target, doomed = self.path / part, self.path / f".{part}.discarded"
            shutil.rmtree(doomed, ignore_errors=True)
            if target.exists():
                shutil.rmtree(target.rename(doomed), ignore_errors=True)

    def discard(self) -> None:
        """Delete the run. The folder stays if the user has put something into it."""
        self.clear(*_PARTS)
        self.manifest.unlink(missing_ok=True)
        with suppress(OSError):
            self.path.rmdir()

    def _recorded(self) -> dict[str, Any] | None:
        """Return the manifest, of whichever version, or None if no run has begun here."""
        if not set(self.path.glob("*")) - {self.manifest.with_suffix(".partial")}:
            return None
        with suppress(OSError, ValueError):
            found = json.loads(self.manifest.read_bytes())
            if isinstance(found, dict) and found.keys() >= {"settings", "layout"}:
                return found
        raise InputError(
            f"{self.path} is in the way: it holds no run.json that climext can read. Move it, or "
            "choose another -o."
        )

    def _resume(
        self,
        theirs: Mapping[str, Any],
        ours: Mapping[str, Any],
        tiles_from: Callable[[Layout, list[int]], Iterable[Index]],
    ) -> Layout:
        """Discard the work that is out of date, and return the layout of the rest."""
        if obstacle := _obstacle(theirs, ours):
            raise InputError(
                f"{self.path} holds an unfinished run that cannot be resumed: "
                + obstacle
                + ". Repeat the first command on the same files, choose another -o, or delete that "
                "folder to start afresh."
            )
        layout = Layout(**theirs["layout"])
        if theirs["covariate"] != ours["covariate"]:
            _note("The covariate has changed since the run began, so the analysis is done again.")
            self.clear("blocks")
        if changed := _changed(theirs, ours):
            names = listed([ours["files"][at][0] for at in changed], 3)
            _note(f"What rests on {names} is done again: it has changed since the run began.")
            self.clear("blocks")
            for tile in tiles_from(layout, changed):
                self.tile(tile).unlink(missing_ok=True)
        return layout


def _note(text: str) -> None:
    print(f"Note: {printable(text)}", file=sys.stderr)


def _why_useless(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> str | None:
    """Say why no command could resume the run, if that is so."""
    if theirs.get("climext") != ours["climext"]:
        return "another version of climext began it"
    if theirs["is_remote"]:
        return "it read a store at an address, which may have changed since"
    if theirs["places"] == ours["places"] and (changed := _changed(theirs, ours)):
        has_new_axes = theirs["settings"] == ours["settings"] and theirs["axes"] != ours["axes"]
        if has_new_axes or len(changed) == len(ours["files"]):
            return "its input has changed since"
    return None


def _obstacle(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> str | None:
    """Say why this command cannot resume the run, which another one still might."""
    before, now = theirs["settings"], ours["settings"]
    changed = [name for name in {**before, **now} if before.get(name) != now.get(name)]
    if named := [name for name in changed if name not in DERIVED]:
        each = (
            Option(name) + f" was {_shown(before.get(name))}, and is now {_shown(now.get(name))}"
            for name in named
        )
        return "it has other settings (" + joined("; ", each) + ")"
    if changed:
        return DERIVED[changed[0]]
    is_same = (
        not ours["is_remote"]
        and theirs["axes"] == ours["axes"]
        and [name for name, _ in theirs["files"]] == [name for name, _ in ours["files"]]
        and len(_changed(theirs, ours)) < len(ours["files"])
    )
    return None if is_same else "the input files have changed since"


def _changed(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> list[int]:
    pairs = zip(theirs["files"], ours["files"], strict=True)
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


def _name(index: Index) -> str:
    return ".".join(map(str, index))
