"""Tell the runs of an ensemble from the pieces of one run, and put them on `member`."""

import itertools
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from climext._core.errors import InputError, Option, warn
from climext._core.results import UNKNOWN_UNITS
from climext._core.time import spacing
from climext._core.time.axis import seconds_of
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
    unnamed = [part.label for part in parts if UNNAMED in part.data.attrs]
    words = {path: PurePath(path).stem.replace("_", " ") for path in unnamed}
    check_one_kind({path: Quantity.of(UNKNOWN_UNITS, words[path]) for path in unnamed})
    name = next((at.data.name for at in parts if UNNAMED not in at.data.attrs), parts[0].data.name)
    groups: dict[tuple[str, str], list[Record]] = defaultdict(list)
    for part in parts:
        data = part.data.rename(name) if UNNAMED in part.data.attrs else part.data
        groups[part.run.model, part.run.member].append(replace(part, data=data))
    if len(groups) > 1 and not pieces.overlap(map(pieces.span, groups.values())):
        if len(models := sorted({model for model, _ in groups} - {""})) > 1:
            raise InputError(
                f"Files of the models {' and '.join(models[:2])} follow one another, and are not "
                "one record. Give a pattern that matches one model only."
            )
        groups = {("", ""): [part for group in groups.values() for part in group]}
    members = [member for group in groups.values() for member in _members(group)]
    if len(members) == 1:
        return members[0].data
    if len(members) > len(groups):
        names = runs.varying_parts([runs.without_period(member.label) for member in members])
    else:
        has_models = len({model for model, _ in groups}) > 1
        names = [f"{model} {member}".strip() if has_models else member for model, member in groups]
    joined = _side_by_side(members, names)
    if len(unnamed) < len(parts):
        joined.attrs.pop(UNNAMED, None)
    return joined


def _side_by_side(members: list[Record], names: list[str]) -> xr.DataArray:
    """Put the records on `member`, sorted by name, with r2 before r10."""
    keys = [[int(n) if n.isdecimal() else n for n in re.split(r"(\d+)", name)] for name in names]
    order = sorted(range(len(names)), key=lambda at: keys[at])
    names = [names[at] for at in order]
    arrays = pieces.aligned(_on_one_calendar([members[at] for at in order]))
    (dim,) = date_dims(arrays[0])
    labels = xr.Variable(
        "member", list(map(int, names)) if all(map(str.isdecimal, names)) else names
    )
    arrays = pieces.with_shared_coords(pieces.with_one_date_type(arrays, dim))
    return xr.concat(arrays, labels, coords="minimal", compat="override", join="outer")


def check_one_kind(files: Mapping[str, Quantity]) -> None:
    """Refuse files whose names tell of different variables."""
    kinds = {quantity.kind: label for label, quantity in files.items() if quantity.kind}
    if len(known := [f"{label} holds {kind}" for kind, label in kinds.items()]) > 1:
        advice = "Give files of one kind, or name one " + Option("variable") + " for all."
        raise InputError(f"{known[0]}, and {known[1]}. " + advice)


def _members(parts: list[Record]) -> list[Record]:
    """Return one record; or one for each name, if they have other values for the same years."""
    by_name: dict[str, list[Record]] = defaultdict(list)
    for part in parts:
        by_name[runs.without_period(part.label)].append(part)
    are_parallel = len(by_name) > 1 and _are_parallel(list(map(pieces.span, by_name.values())))
    if not are_parallel and parts[0].data.attrs.get("format") == "table":
        runs.check_named_alike([group[0].label for group in by_name.values()])
    if not (are_parallel and parts[0].run.model):
        try:
            return [replace(parts[0], data=pieces.along_time(parts))]
        except pieces.Conflict:
            if not are_parallel:
                raise
    return [replace(group[0], data=pieces.along_time(group)) for group in by_name.values()]


def _are_parallel(spans: list[tuple[pieces.Date, pieces.Date]]) -> bool:
    """Tell whether two spans share most of the shorter one's years, as a revised end does not."""
    years = sorted((first[0], last[0]) for first, last in spans)
    return pieces.overlap(spans) and any(
        2 * (min(end, next_end) - next_start + 1) > min(end - start, next_end - next_start) + 1
        for (start, end), (next_start, next_end) in itertools.pairwise(years)
    )


def _on_one_calendar(members: list[Record]) -> list[Record]:
    """Give members the same stamps for the same days, months or years. None loses a value."""
    arrays = list(map(pieces.with_time_dim, members))
    stamps = [data[date_dims(data)[0]] for data in arrays]
    for member, time in zip(members, stamps, strict=True):
        if not time.to_index().is_unique:
            raise InputError(f"{member.label} repeats dates. Keep one value for each.")
    calendars = {time.dt.calendar for time in stamps}
    target = max((at if at in _CALENDARS else "standard" for at in calendars), key=_CALENDARS.index)
    seconds = (np.sort(seconds_of(time.to_index())[0]) for time in stamps)
    days = min(map(spacing.usual_interval, seconds)) / spacing.DAY
    # Where members differ in a part of their stamps that their step does not resolve, it is reset.
    starts = {"hour": (0, 1), "minute": (0, 1), "day": (1, 28), "month": (1, 360)}
    moved = {
        part: start
        for part, (start, shortest) in starts.items()
        if days >= shortest and len({int(getattr(time.dt, part)[0]) for time in stamps}) > 1
    }
    if days >= 28 and len(calendars) > 1:
        moved |= {"day": 1, "hour": 0}
    found = []
    for member, data, time in zip(members, arrays, stamps, strict=True):
        data = data.drop_vars(cf.member_coords(data))
        if moved:
            data = data.assign_coords({time.name: [at.replace(**moved) for at in time.to_index()]})
        if len(calendars) > 1 and time.dt.calendar != target:
            align_on: Any = "date" if days >= 28 else "year"
            data = data.convert_calendar(
                target, str(time.name), align_on=align_on if time.dt.calendar == "360_day" else None
            )
        found.append(replace(member, data=data))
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
            if (twin := seen.setdefault(values.tobytes(), name)) != name:
                warn(
                    f"The members {twin} and {name} hold the same values, so they are not "
                    "independent. Leave one out."
                )
