"""Keep the files of an unfinished run, and decide which of them a later command may reuse.

The folder holds `run.json`, the manifest of what the run depends on; `staged/`, the input's tiles;
`blocks/`, the results so far; and `scratch/`, where a file stays until it is completely written.
"""

import json
import os
import shutil
import sys
import uuid
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import numpy as np

from climext._cli.runs.layout import Index, Layout
from climext._core.errors import InputError, Option, joined, listed, writing
from climext._core.results import printable
from climext._kernels.jit import Arrays

Manifest = Mapping[str, Any]
# Returns the tiles that hold data from some of the input files, given by their positions.
TileFinder = Callable[[Layout, list[int]], Iterable[Index]]


class RunFolder:
    """The folder of an unfinished run."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = path / "run.json"
        # New for each command, so a cluster's task that outlives a killed run cannot save its work.
        self.scratch = path / "scratch" / uuid.uuid4().hex

    def tile(self, index: Index) -> Path:
        """Return the path of a staged tile."""
        return self.path / "staged" / f"{'.'.join(map(str, index))}.tile"

    def block(self, index: Index) -> Path:
        """Return the path of a block's results."""
        return self.path / "blocks" / f"{'.'.join(map(str, index))}.npz"

    def begin(self, manifest: Manifest, layout: Layout, find_tiles: TileFinder) -> Layout:
        """Start a run with `layout`, or resume the one that is here. Return the layout in force."""
        old, new = self._read_manifest(), json.loads(json.dumps(manifest))
        self.clear("scratch")
        if old and self.holds_work():
            if reason := _reason_to_restart(old, new):
                _note(f"The unfinished run in {self.path} is done again: {reason}.")
                self.clear("blocks", "staged")
            else:
                layout = self._resume(old, new, find_tiles)
        draft = self.manifest.with_suffix(".partial")
        with writing(self.manifest):
            self.path.mkdir(parents=True, exist_ok=True)
            with draft.open("w") as file:
                json.dump(new | {"layout": asdict(layout)}, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.manifest)
            for folder in (self.path / "blocks", self.path / "staged", self.scratch):
                folder.mkdir(parents=True, exist_ok=True)
        return layout

    def holds_work(self) -> bool:
        """Tell whether any tile or block has been saved."""
        return any(self.path.glob("blocks/*.npz")) or any(self.path.glob("staged/*.tile"))

    @contextmanager
    def create(self, path: Path) -> Iterator[IO[bytes]]:
        """Open a file that appears at `path` once written. Its checksums reveal a power cut."""
        draft = self.scratch / uuid.uuid4().hex
        with writing(path):
            with draft.open("wb") as file:
                yield file
            draft.replace(path)

    def missing_blocks(self, blocks: Sequence[Index], variables: Collection[str]) -> list[Index]:
        """Return those of the blocks that are not saved, or are damaged."""
        # NFS would remember a failed look-up, and hide the file after another node has saved it.
        saved = set(self.path.glob("blocks/*.npz"))
        return [
            block
            for block in blocks
            if self.block(block) not in saved or not _is_intact(self.block(block), variables)
        ]

    def save_block(self, index: Index, arrays: Arrays) -> None:
        """Save a block's results."""
        with self.create(self.block(index)) as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]

    def clear(self, *subfolders: str) -> None:
        """Delete subfolders. Each is renamed first, so that a half-deleted one is never reused."""
        for name in subfolders:
            folder, discarded = self.path / name, self.path / f".{name}.discarded"
            shutil.rmtree(discarded, ignore_errors=True)
            if folder.exists():
                shutil.rmtree(folder.rename(discarded), ignore_errors=True)

    def discard(self) -> None:
        """Delete the run. The folder stays if the user has put something into it."""
        self.clear("scratch", "blocks", "staged")
        self.manifest.unlink(missing_ok=True)
        with suppress(OSError):
            self.path.rmdir()

    def _read_manifest(self) -> Manifest | None:
        """Return the manifest, or None if no run has begun. Refuse a folder that is not a run's."""
        if not set(self.path.glob("*")) - {self.manifest.with_suffix(".partial")}:
            return None
        with suppress(OSError, ValueError):
            found = json.loads(self.manifest.read_bytes())
            if isinstance(found, dict) and found.keys() >= {"climext", "settings", "layout"}:
                return found
        raise InputError(
            f"{self.path} is in the way: it holds no run.json that climext can read. Move it, or "
            "choose another -o."
        )

    def _resume(self, old: Manifest, new: Manifest, find_tiles: TileFinder) -> Layout:
        """Discard the work that is out of date, and return the layout of the rest."""
        if reason := _reason_to_refuse(old, new):
            raise InputError(
                f"{self.path} holds an unfinished run that cannot be resumed: "
                + reason
                + ". Repeat the first command on the same files, choose another -o, or delete that "
                "folder to start afresh."
            )
        layout = Layout(**old["layout"])
        if old["covariate"] != new["covariate"]:
            _note("The covariate has changed since the run began, so the analysis is done again.")
            self.clear("blocks")
        if changed := _changed_files(old, new):
            names = listed([new["files"][position][0] for position in changed], 3)
            _note(f"The work that depends on {names} is done again, because the input has changed.")
            self.clear("blocks")
            for tile in find_tiles(layout, changed):
                self.tile(tile).unlink(missing_ok=True)
        return layout


def _is_intact(path: Path, variables: Collection[str]) -> bool:
    """Tell whether an .npz file holds all the variables, each with the right CRC-32."""
    try:
        with zipfile.ZipFile(path) as arrays:
            has_all = {f"{name}.npy" for name in variables} <= set(arrays.namelist())
            return has_all and arrays.testzip() is None
    except (OSError, KeyError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile):
        return False


def _note(text: str) -> None:
    """Tell the user why work is repeated."""
    print(f"Note: {printable(text)}", file=sys.stderr)


def _reason_to_restart(old: Manifest, new: Manifest) -> str | None:
    """Say why no command could resume the old run, if that is so."""
    if old["climext"] != new["climext"]:
        return "another version of climext began it"
    if old["is_remote"]:
        return "it read a store at an address, which may have changed since"
    if old["paths"] == new["paths"] and (changed := _changed_files(old, new)):
        has_new_axes = old["settings"] == new["settings"] and old["axes"] != new["axes"]
        if has_new_axes or len(changed) == len(new["files"]):
            return "its input has changed since"
    return None


def _reason_to_refuse(old: Manifest, new: Manifest) -> str | None:
    """Say why this command cannot resume the old run, though another one still might."""
    before, now = old["settings"], new["settings"]
    if before["command"] != now["command"]:
        return f"`climext {before['command']}` began it"
    differences = [
        Option(name) + f" was {_describe(before.get(name))}, and is now {_describe(now.get(name))}"
        for name in before | now
        if before.get(name) != now.get(name)
    ]
    if differences:
        return "it has other settings (" + joined("; ", differences) + ")"
    is_same_input = (
        not new["is_remote"]
        and old["axes"] == new["axes"]
        and [name for name, _ in old["files"]] == [name for name, _ in new["files"]]
        and len(_changed_files(old, new)) < len(new["files"])
    )
    return None if is_same_input else "the input files have changed since"


def _changed_files(old: Manifest, new: Manifest) -> list[int]:
    """Return the positions of the input files that have changed."""
    pairs = zip(old["files"], new["files"], strict=True)
    return [position for position, (before, now) in enumerate(pairs) if before != now]


def _describe(setting: Any) -> str:
    """Return a setting's value, or for a flag whether it was given."""
    if isinstance(setting, bool) or setting is None:
        return "given" if setting else "not given"
    return str(setting)
