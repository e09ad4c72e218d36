"""One call of an analysis command, with its options sorted by what they are about."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import xarray as xr

from climext._cli import console
from climext._cli.output import Output
from climext._cli.source import Selection
from climext._runs.run import run_in_blocks
from climext._runs.workers import Resources
from climext._series.cellwise import Cellwise


@dataclass(frozen=True)
class Invocation:
    selection: Selection
    resources: Resources
    output: Output
    options: dict[str, Any]  # those of the analysis itself

    @classmethod
    def of(cls, **given: Any) -> Self:
        selection = Selection(**{field.name: given.pop(field.name) for field in fields(Selection)})
        resources = Resources.of(given.pop("workers"), given.pop("memory"), given.pop("scheduler"))
        output = Output.checked(Path(given.pop("output")), given.pop("format"))
        return cls(selection, resources, output, given)

    @contextmanager
    def in_blocks(self, command: str, plan: Cellwise) -> Iterator[xr.Dataset]:
        settings = {"command": command, **self.selection.recorded(), **self.options}
        self.output.mention_earlier()
        files, folder = self.selection.files(), self.output.folder
        with run_in_blocks(
            plan, files, settings, folder, self.resources, console.progress
        ) as result:
            yield result.assign_attrs(self.selection.attrs())
