"""Tell the runs of an ensemble from the pieces of one run, and put them on `member`."""

import hashlib
import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from climext._core.errors import InputError, Option, warn
from climext._core.results import UNKNOWN_UNITS
from climext._core.units import Quantity
from climext._io import runs
from climext._io.grids import cf
from climext._io.joining import pieces
from climext._io.records import UNNAMED, Record, date_dims

_VALUES_COMPARED = 100_000
# Each has room for the days of those before it.
_CALENDARS = ("360_day", "noleap", "standard", "all_leap")


def ensemble(parts: list[Record]) -> xr.DataArray:
    """Join the files of one run along time, and runs that share their dates along `member`."""
    runs.check_one_experiment({part.label: part.run for part in parts})
    check_one_kind(
        {
            part.label: Quantity.of(UNKNOWN_UNITS, PurePath(part.label).stem.replace("_", " "))
            for part in parts
            if UNNAMED in part.data.attrs
        }
    )
    name = next((at.data.name for at in parts if UNNAMED not in at.data.attrs), parts[0].data.name)
    groups: dict[tuple[str, str], list[Record]] = defaultdict(list)
    for part in parts:
        data = part.data.rename(name) if UNNAMED in part.data.attrs else part.data
        groups[part.run[:2]].append(replace(part, data=data))
    spans = _spans(groups.values())
    if spans and not pieces.overlap(spans):
        if len(models := sorted({model for model, _ in groups} - {""})) > 1:
            raise InputError(
                f"Files of the models {' and '.join(models[:2])} follow one another, and are not "
                "one record. Give a pattern that matches one model only."
            )
        groups = {("", ""): [part for group in groups.values() for part in group]}
    members = [member for group in groups.values() for member in _members(group)]
    if len(members) == 1:
        return members[0][1]
    if len(members) > len(groups):
        names = runs.varying_parts([runs.without_period(label) for label, _ in members])
    else:
        has_models = len({model for model, _ in groups}) > 1
        names = [" ".join(key).strip() if has_models else key[1] for key in groups]
    order = sorted(
        zip(names, members, strict=True),
        key=lambda pair: [int(n) if n.isdecimal() else n for n in re.split(r"(\d+)", pair[0])],
    )
    names = [name for name, _ in order]
    files = [(label, data.drop_vars(cf.member_coords(data))) for _, (label, data) in order]
    arrays = pieces.aligned(_on_one_calendar(files))
    (dim,) = date_dims(arrays[0])
    labels = xr.Variable(
        "member", list(map(int, names)) if all(map(str.isdecimal, names)) else names
    )
    arrays = pieces.with_shared_coords(pieces.with_one_date_type(arrays, dim))
    joined = xr.concat(arrays, labels, coords="minimal", compat="override", join="outer")
    if any(UNNAMED not in part.data.attrs for part in parts):
        joined.attrs.pop(UNNAMED, None)
    return joined


def check_one_kind(files: Mapping[str, Quantity]) -> None:
    """Refuse files whose names tell of different variables."""
    kinds = {quantity.kind: label for label, quantity in files.items() if quantity.kind}
    if len(known := [f"{label} holds {kind}" for kind, label in kinds.items()]) > 1:
        raise InputError(
            f"{known[0]}, and {known[1]}. Give files of one kind, or name one "
            + (Option("variable") + " for all.")
        )


def _spans(groups: Collection[list[Record]]) -> list[tuple[str, str]]:
    """Return each group's first and last date. A single group needs no dates, and gives none."""
    return [pieces.span(pieces.labelled(group)) for group in groups] if len(groups) > 1 else []


def _members(parts: list[Record]) -> list[tuple[str, xr.DataArray]]:
    """Return one record; or one for each name, if they have other values for the same years."""
    by_name: dict[str, list[Record]] = defaultdict(list)
    for part in parts:
        by_name[runs.without_period(part.label)].append(part)
    spans = _spans(by_name.values())
    years = sorted([int(end[:-15]) for end in span] for span in spans)
    # A revised end of a record shares only a few of its years.
    are_parallel = any(
        2 * (min(one[1], other[1]) - other[0] + 1) > min(np.ptp(one), np.ptp(other)) + 1
        for one, other in itertools.pairwise(years)
    )
    are_parallel &= pieces.overlap(spans)
    if not are_parallel and parts[0].data.attrs.get("format") == "table":
        runs.check_named_alike([group[0].label for group in by_name.values()])
    if not (are_parallel and parts[0].run.model):
        try:
            return [(parts[0].label, pieces.along_time(pieces.labelled(parts)))]
        except pieces.Conflict:
            if not are_parallel:
                raise
    return [
        (group[0].label, pieces.along_time(pieces.labelled(group))) for group in by_name.values()
    ]


def _on_one_calendar(files: list[tuple[str, xr.DataArray]]) -> list[tuple[str, xr.DataArray]]:
    """Give members the same stamps for the same days, months or years. None loses a value."""
    arrays = [pieces.with_time_dim(data, label) for label, data in files]
    stamps = [data[date_dims(data)[0]] for data in arrays]
    for (label, _), time in zip(files, stamps, strict=True):
        if not time.to_index().is_unique:
            raise InputError(f"{label} repeats dates. Keep one value for each.")
    calendars = [time.dt.calendar for time in stamps]
    target = _CALENDARS[max(_CALENDARS.index(at) if at in _CALENDARS else 2 for at in calendars)]
    days = min(pd.Series(time.to_index()).diff().median() / pd.Timedelta(days=1) for time in stamps)
    # The parts of a stamp within its period, where the members differ in them.
    starts = {"hour": (0, 1), "minute": (0, 1), "day": (1, 28), "month": (1, 360)}
    moved = {
        part: start
        for part, (start, shortest) in starts.items()
        if days >= shortest and len({int(getattr(time.dt, part)[0]) for time in stamps}) > 1
    }
    moved |= {"day": 1, "hour": 0} if days >= 28 and len(set(calendars)) > 1 else {}
    found = []
    for (label, _), data, time in zip(files, arrays, stamps, strict=True):
        if moved:
            data = data.assign_coords({time.name: [at.replace(**moved) for at in time.to_index()]})
        if len(set(calendars)) > 1 and time.dt.calendar != target:
            align_on: Any = "date" if days >= 28 else "year"
            data = data.convert_calendar(
                target, str(time.name), align_on=align_on if time.dt.calendar == "360_day" else None
            )
        found.append((label, data))
    return found


def warn_if_identical(data: xr.DataArray) -> None:
    """Warn of members with the same values at their last steps. They may start alike."""
    (dim,) = date_dims(data)
    steps = max(_VALUES_COMPARED * data.sizes[dim] * data.sizes["member"] // data.size, 1)
    seen: dict[bytes, object] = {}
    for member in data.tail({dim: steps}):
        values = member.to_numpy()
        if len(np.unique(values)) > 2:
            name = member["member"].item()
            if (twin := seen.setdefault(hashlib.sha256(values.tobytes()).digest(), name)) != name:
                warn(
                    f"The members {twin} and {name} hold the same values, so they are not "
                    "independent. Leave one out."
                )
