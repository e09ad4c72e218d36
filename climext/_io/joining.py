"""Join the records of a source: along time, and then along `station` or `member`."""

import hashlib
import itertools
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import PurePath

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from climext._core.apply.plausibility import WITHHELD
from climext._core.errors import InputError, warn
from climext._core.time.hourly import STAMPS_OFFSET
from climext._io import limits
from climext._io.grids import cf
from climext._io.missing import with_dry_days
from climext._io.records import COUNTS, Record, Station, date_dims

_LIST_SEPARATORS = {"format": ", ", "variables": ", ", "credit": "; ", WITHHELD: "; "}
# Providers whose file of recent days is not yet quality-checked, and overlaps the historical one.
_WITH_PROVISIONAL_FILES = ("DWD",)
_VALUES_COMPARED = 100_000
_PLACE = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "elevation": {"long_name": "elevation of the station", "units": "m"},
}


def combine(
    parts: Sequence[Record], listed: Sequence[Station], *, fill_with_zero: bool
) -> xr.DataArray:
    """Join the records of each station or ensemble, and put several stations side by side.

    `listed` gives details of the stations, from the provider's metadata. With `fill_with_zero`,
    days that are absent inside a station's record become 0.
    """
    groups: dict[tuple[str, str] | None, list[Record]] = defaultdict(list)
    for part in parts:
        groups[part.station.key if part.station else None].append(part)
    if None in groups and len(groups) > 1:
        named = next(part for part in parts if part.station)
        raise InputError(
            f"{named.label} names its station and {groups[None][0].label} does not, so they "
            "cannot be combined. Give a pattern that matches files of one kind only."
        )
    details = {station.key: station for station in listed}
    records = [_joined(group, details) for group in groups.values()]
    if fill_with_zero:
        records = [replace(record, data=with_dry_days(record.data)) for record in records]
    data = _with_station(records[0]) if len(records) == 1 else _side_by_side(records)
    return data.assign_attrs(_totals(parts))


def network(sources: Sequence[xr.DataArray]) -> xr.DataArray:
    """Put series from separate sources side by side, on `station`.

    If they do not overlap, and are of one station or from files whose names differ only in their
    years, they are joined along time instead.
    """
    series = [_as_station(source) for source in sources]
    labels = [data.attrs["source"] for data in series]
    names = [str(data.attrs.get("station", "")) for data in series]
    files = list(zip(labels, series, strict=True))
    spans = sorted(_span([file]) for file in files)
    places = {
        name or re.sub(r"\d{4,}", "", label) for name, label in zip(names, labels, strict=True)
    }
    if len(places) == 1 and all(a[1] < b[0] for a, b in itertools.pairwise(spans)):
        return _along_time(files)
    names = [
        name if name and names.count(name) == 1 else label.removesuffix(PurePath(label).suffix)
        for name, label in zip(names, labels, strict=True)
    ]
    names = [f"{name} {at}" if names.count(name) > 1 else name for at, name in enumerate(names, 1)]
    if len(kinds := {data.attrs["long_name"] for data in series if "long_name" in data.attrs}) > 1:
        warn(f"The sources hold different variables: {'; '.join(sorted(kinds))}.")
    records = []
    for name, (label, data) in zip(names, files, strict=True):
        place = (float(data[key]) if key in data.coords else None for key in _PLACE)
        values = data.reset_coords(drop=True).rename(series[0].name)
        records.append(Record(values, Station("", name, None, *place), label=label))
    return _side_by_side(records).assign_attrs(_totals(records))


def _as_station(data: xr.DataArray) -> xr.DataArray:
    """Return one series in memory on `time`, with daily stamps moved to midnight."""
    data = data.squeeze()
    if data.ndim != 1 or data[data.dims[0]].dtype.kind != "M":
        raise InputError(
            f"{data.attrs['source']} is not one series with dates of the standard calendar, so it "
            "cannot join other sources. Give it alone, or files of one kind as a pattern."
        )
    data = data.rename({data.dims[0]: "time"}).compute()
    days = data.indexes["time"].normalize()  # providers stamp their days at different hours
    return data.assign_coords(time=days) if days.is_unique else data


def _joined(parts: list[Record], details: dict[tuple[str, str], Station]) -> Record:
    """Join the files of one station or grid into one record, with all the station's details."""
    station = parts[0].station
    if station and station.network in _WITH_PROVISIONAL_FILES:
        parts = _without_provisional(parts)
    data = _ensemble(parts)
    if station:
        for other in [part.station for part in parts] + [details.get(station.key)]:
            station = station.updated(other) if other else station
    return replace(parts[0], data=data, station=station)


def _without_provisional(parts: list[Record]) -> list[Record]:
    """Drop overlaps between files. The earlier file wins, unless it lacks the value."""
    kept: list[Record] = []
    for part in sorted(parts, key=lambda part: part.data.indexes["time"].min()):
        data = part.data
        for at, earlier in enumerate(kept):
            if earlier.data.indexes["time"].min() == part.data.indexes["time"].min():
                continue  # two versions of one file, of which neither is known to be right
            has_value = earlier.data.dropna("time").indexes["time"]
            data = data.isel(time=~data.indexes["time"].isin(has_value))
            is_filled = earlier.data.indexes["time"].isin(data.indexes["time"])
            kept[at] = replace(earlier, data=earlier.data.isel(time=~is_filled))
        kept.append(replace(part, data=data))
    return [part for part in kept if part.data.size]


def _ensemble(parts: list[Record]) -> xr.DataArray:
    """Join files along time, and along `member` if different members share dates."""
    runs: dict[tuple[str, str], list[tuple[str, xr.DataArray]]] = defaultdict(list)
    for part in parts:
        data = part.data.drop_vars(cf.member_coords(part.data))
        runs[part.member].append((part.label, data))
    spans = sorted(_span(files) for files in runs.values()) if len(runs) > 1 else []
    if not any(later[0] <= earlier[1] for earlier, later in itertools.pairwise(spans)):
        if len(models := sorted({model for model, _ in runs} - {""})) > 1:
            warn(f"Files of the models {' and '.join(models)} were joined into one record.")
        return _along_time([(part.label, part.data) for part in parts])
    order = sorted(
        runs,
        key=lambda run: [int(n) if n.isdecimal() else n for n in re.split(r"(\d+)", " ".join(run))],
    )
    members = _aligned([(runs[run][0][0], _along_time(runs[run])) for run in order])
    (dim,) = date_dims(members[0])
    for run, member in zip(order, members, strict=True):
        if not member.indexes[dim].is_unique:
            raise InputError(
                f"The files of the member {run[1]!r}, such as {runs[run][0][0]}, repeat dates. "
                "Give a pattern that matches one experiment only."
            )
    has_models = len({model for model, _ in order}) > 1
    names = [" ".join(run).strip() if has_models else run[1] for run in order]
    labels = xr.Variable(
        "member", list(map(int, names)) if all(map(str.isdecimal, names)) else names
    )
    members = _with_shared_coords(_with_one_date_type(members, dim))
    joined = xr.concat(members, labels, coords="minimal", compat="override", join="outer")
    _warn_if_identical(joined, dim)
    return joined


def _span(files: list[tuple[str, xr.DataArray]]) -> tuple[str, str]:
    """Return the first and last date of the files as text, which compares across calendars."""
    dated = [_with_time_dim(data, path) for path, data in files]
    ends = [
        str(end).zfill(19) for data in dated for end in data.indexes[date_dims(data)[0]][[0, -1]]
    ]
    return min(ends), max(ends)


def _warn_if_identical(ensemble: xr.DataArray, dim: Hashable) -> None:
    """Warn of members with the same values at their last steps. They may start alike."""
    steps = max(
        _VALUES_COMPARED * ensemble.sizes[dim] * ensemble.sizes["member"] // ensemble.size, 1
    )
    seen: dict[bytes, object] = {}
    for member in ensemble.tail({dim: steps}):
        values = member.to_numpy()
        if len(np.unique(values)) > 2:
            name = member["member"].item()
            if (twin := seen.setdefault(hashlib.sha256(values.tobytes()).digest(), name)) != name:
                warn(
                    f"The members {twin} and {name} hold the same values, so they are not "
                    "independent. Leave one out."
                )


def _totals(parts: Sequence[Record]) -> dict[str, str | int]:
    """Return the attributes of the whole: the summed counts, and all formats and credits."""
    totals: dict[str, str | int] = {}
    for key in COUNTS:
        totals[key] = sum(part.data.attrs.get(key, 0) for part in parts)
    for key, separator in _LIST_SEPARATORS.items():
        items = [
            item for part in parts for item in str(part.data.attrs.get(key, "")).split(separator)
        ]
        totals[key] = separator.join(dict.fromkeys(filter(None, items)))
    return {key: value for key, value in totals.items() if value}


def _with_station(record: Record) -> xr.DataArray:
    """Return the data with the station's position as coordinates, and its name."""
    if (station := record.station) is None:
        return record.data
    place = {name: getattr(station, name) for name in _PLACE}
    coords = {name: ((), value, _PLACE[name]) for name, value in place.items() if value is not None}
    names = {"station": station.name or station.id}
    names |= {"station_id": station.id} if station.name else {}
    return record.data.assign_coords(coords).assign_attrs(names)


def _side_by_side(records: list[Record]) -> xr.DataArray:
    """Return the stations as one array on (time, station), with every date that any has."""
    _check_same_quantity(records)
    _check_span(records)
    time = np.empty(0, "datetime64[s]")
    for record in records:  # one at a time, to hold no copy of every station's dates
        time = np.union1d(time, record.data["time"].to_numpy())
    limits.check_network(len(records), len(time))
    values = np.stack([_on_axis(record, time) for record in records], axis=1)
    first, *others = (record.data for record in records)
    shared = {k: v for k, v in first.attrs.items() if all(o.attrs.get(k) == v for o in others)}
    offsets = sorted({record.data.attrs.get(STAMPS_OFFSET, 0) for record in records})
    if len(offsets) > 1:  # each station keeps its local time
        shared[STAMPS_OFFSET] = " ".join(f"{offset:+g}" for offset in offsets)
    coords = {"time": time} | _station_coords([r.station for r in records if r.station])
    return xr.DataArray(values, coords, ("time", "station"), first.name, shared)


def _check_same_quantity(records: list[Record]) -> None:
    """Raise unless all records have the same variable and units."""
    ours = (records[0].data.name, records[0].data.attrs.get("units"))
    for record in records:
        if (theirs := (record.data.name, record.data.attrs.get("units"))) != ours:
            raise InputError(
                f"{records[0].label} and {record.label} cannot be combined: they differ in "
                f"variable or units ({ours} and {theirs}). Read them separately."
            )


def _check_span(records: list[Record]) -> None:
    """Raise if the dates span too long, since the analysis fills in every day of every station."""
    first, early = min((r.data.indexes["time"].min(), r.label) for r in records)
    last, late = max((r.data.indexes["time"].max(), r.label) for r in records)
    if last.year - first.year > limits.NETWORK_YEARS:
        raise InputError(
            f"The stations' dates run from the year {first.year} ({early}) to {last.year} "
            f"({late}), and the limit is {limits.NETWORK_YEARS} years. Look for a mistyped year."
        )
    days = (last.to_datetime64() - first.to_datetime64()) // np.timedelta64(1, "D") + 1
    limits.check_network(len(records), int(days))


def _on_axis(record: Record, time: NDArray[np.datetime64]) -> NDArray[np.float64]:
    """Return a station's values at `time`, NaN where it has none. Repeated dates must agree."""
    given = record.data.to_numpy()
    where = np.searchsorted(time, record.data["time"].to_numpy())
    values = np.full(len(time), np.nan)
    filled = ~np.isnan(given)
    values[where[filled]] = given[filled]
    if (clashes := where[filled & (values[where] != given)]).size:
        assert record.station is not None
        raise InputError(
            f"{record.label}: station {record.station.id!r} has different values for "
            f"{time[clashes[0]].astype('datetime64[D]')}. Keep one row for each date."
        )
    return values


def _station_coords(stations: list[Station]) -> dict[str, object]:
    """Return the coordinates along `station`: identifiers, names and positions."""
    is_mixed = len({station.network for station in stations}) > 1
    coords: dict[str, object] = {
        "station": [" ".join(station.key) if is_mixed else station.id for station in stations]
    }
    if any(station.name for station in stations):
        coords["station_name"] = ("station", [station.name or "" for station in stations])
    for name, attrs in _PLACE.items():
        values = np.array([getattr(station, name) for station in stations], dtype=float)
        if not np.isnan(values).all():
            coords[name] = ("station", values, attrs)
    return coords


def _along_time(parts: Sequence[tuple[str, xr.DataArray]]) -> xr.DataArray:
    """Join labelled arrays in time order. The analysis checks repeated stamps and holes."""
    if len(parts) == 1:
        return parts[0][1]
    arrays = _aligned(parts)
    (dim,) = date_dims(arrays[0])
    offsets = {part.attrs[STAMPS_OFFSET] for part in arrays if STAMPS_OFFSET in part.attrs}
    if len(offsets) > 1:  # such as a file for each month, some of them in summer time
        arrays = [_at_offset(part, dim, min(offsets)) for part in arrays]
    arrays = sorted(_with_one_date_type(arrays, dim), key=lambda part: part.indexes[dim].min())
    joined = xr.concat(
        _with_shared_coords(arrays), dim, coords="minimal", compat="override", join="exact"
    )
    if joined.indexes[dim].is_monotonic_increasing:
        return joined
    return joined.isel({dim: np.argsort(joined[dim].to_numpy(), kind="stable")})


def _at_offset(data: xr.DataArray, dim: Hashable, offset: float) -> xr.DataArray:
    """Return the data with their stamps moved to `offset` hours ahead of UTC."""
    shift = timedelta(hours=offset - data.attrs.get(STAMPS_OFFSET, offset))
    return data.assign_coords({dim: data.indexes[dim] + shift}).assign_attrs(
        {STAMPS_OFFSET: offset}
    )


def _with_time_dim(part: xr.DataArray, path: str) -> xr.DataArray:
    """Return the array with exactly one dimension of dates, or raise."""
    if not date_dims(part):  # a file of one step may hold its date as a scalar
        scalars = [name for name in ("time", "valid_time") if name in part.coords]
        if scalars and part[scalars[0]].ndim == 0:
            part = part.expand_dims(scalars[0])
    if len(date_dims(part)) != 1:
        raise InputError(
            f"{path}: files are joined along time, which needs exactly one dimension of dates; "
            f"{part.name!r} has the dimensions {part.dims}. Leave this file out."
        )
    return part


def _aligned(parts: Sequence[tuple[str, xr.DataArray]]) -> list[xr.DataArray]:
    """Give all arrays the first one's time name and grid. Raise if they differ beyond rounding."""
    first, *others = (_with_time_dim(part, path) for path, part in parts)
    (dim,), arrays = date_dims(first), [first]
    fixed = {name: coord.variable for name, coord in first.coords.items() if dim not in coord.dims}
    for (path, _), part in zip(parts[1:], others, strict=True):
        if (other_dim := date_dims(part)[0]) != dim:
            part = part.drop_vars([dim], errors="ignore").rename({other_dim: dim})
        if difference := _difference(first, part):
            raise InputError(
                f"{parts[0][0]} and {path} cannot be joined: they differ in {difference}. Give a "
                "pattern that matches the files of one record only."
            )
        arrays.append(
            part.assign_coords({name: fixed[name] for name in fixed if name in part.coords})
        )
    return arrays


def _is_same(first: xr.Variable, second: xr.Variable) -> bool:
    """Return whether two coordinates are equal, apart from rounding to single precision."""
    if first.dtype.kind != "f" or second.dtype.kind != "f" or first.sizes != second.sizes:
        return bool(first.equals(second))
    return bool(
        np.allclose(first, second.transpose(*first.dims), rtol=1e-6, atol=2e-5, equal_nan=True)
    )


def _difference(first: xr.DataArray, second: xr.DataArray) -> str | None:
    """Return the first thing that keeps two arrays from being one record, or None."""
    ours, theirs = _traits(first), _traits(second)
    for trait in ours:
        if ours[trait] != theirs[trait]:
            return f"{trait} ({ours[trait]!r} and {theirs[trait]!r})"
    (dim,) = date_dims(first)
    for name, coord in first.coords.items():
        is_fixed = dim not in coord.dims and name in second.coords
        if is_fixed and not _is_same(coord.variable, second[name].variable):
            return f"the coordinate {name!r}"
    return None


def _traits(part: xr.DataArray) -> dict[str, object]:
    """Return the properties that all files of one record must share."""
    (dim,) = date_dims(part)
    calendar = part[dim].dt.calendar
    return {
        "variable": part.name,
        "units": part.attrs.get("units"),
        "station": part.attrs.get("station"),
        "calendar": "standard" if calendar == "proleptic_gregorian" else calendar,
        "shape": {name: size for name, size in part.sizes.items() if name != dim},
    }


def _with_one_date_type(parts: list[xr.DataArray], dim: Hashable) -> list[xr.DataArray]:
    """Convert all dates to cftime if some are, as in files that reach past 2262."""
    calendars = [part[dim].dt.calendar for part in parts if part[dim].dtype == object]
    if not calendars or (len(calendars) == len(parts) and len(set(calendars)) == 1):
        return parts
    return [part.convert_calendar(calendars[0], dim=str(dim), use_cftime=True) for part in parts]


def _with_shared_coords(parts: list[xr.DataArray]) -> list[xr.DataArray]:
    """Drop the coordinates that not all arrays have."""
    shared = set.intersection(*(set(part.coords) for part in parts))
    return [part.drop_vars(set(part.coords) - shared) for part in parts]
