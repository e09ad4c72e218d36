"""Join the records of a source: those of each station, and then the stations side by side."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from climext._core.apply.plausibility import BELOW_LIMIT, WITHHELD
from climext._core.errors import InputError
from climext._core.time.hourly import STAMPS_OFFSET
from climext._core.units import Quantity
from climext._io import limits, runs
from climext._io.joining import members, pieces
from climext._io.missing import with_dry_days
from climext._io.records import COUNTS, Record, Station

_LIST_SEPARATORS = dict.fromkeys(["format", "variables", BELOW_LIMIT], ", ")
_LIST_SEPARATORS |= dict.fromkeys(["credit", WITHHELD], "; ")
# Providers whose file of recent days is not yet quality-checked, and overlaps the historical one.
_WITH_PROVISIONAL_FILES = ("DWD",)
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
    period, they are joined along time instead.
    """
    labels = [data.attrs["source"] for data in sources]
    names = [str(data.attrs.get("station", "")) for data in sources]
    parts = [Record(_as_station(data), label=data.attrs["source"]) for data in sources]
    places = {name or runs.without_period(label) for name, label in zip(names, labels, strict=True)}
    if len(places) == 1 and not pieces.overlap(pieces.span([part]) for part in parts):
        runs.check_one_experiment({label: runs.Run.of(label) for label in labels})
        return pieces.along_time(parts)
    names = [
        name if name and names.count(name) == 1 else label.removesuffix(PurePath(label).suffix)
        for name, label in zip(names, labels, strict=True)
    ]
    names = [f"{name} {at}" if names.count(name) > 1 else name for at, name in enumerate(names, 1)]
    members.check_one_kind({part.label: Quantity.of_data(part.data) for part in parts})
    records = []
    for name, part in zip(names, parts, strict=True):
        place = (float(part.data[key]) if key in part.data.coords else None for key in _PLACE)
        values = part.data.reset_coords(drop=True).rename(sources[0].name)
        records.append(Record(values, Station("", name, None, *place), label=part.label))
    return _side_by_side(records).assign_attrs(_totals(records))


def is_series(data: xr.DataArray) -> bool:
    """Tell whether this is one series with dates of the standard calendar."""
    return (one := data.squeeze()).ndim == 1 and one[one.dims[0]].dtype.kind == "M"


def _as_station(data: xr.DataArray) -> xr.DataArray:
    """Return one series in memory on `time`, with daily stamps moved to midnight."""
    if not is_series(data := data.squeeze()):
        raise InputError(
            f"{data.attrs['source']} is not one series with dates of the standard calendar, so it "
            "cannot join other sources. Give it alone, or files of one kind as a pattern."
        )
    data = data.rename({data.dims[0]: "time"}).compute()
    days = data.indexes["time"].normalize()  # providers stamp their days at different hours
    return data.assign_coords(time=days) if days.is_unique else data


def _joined(parts: list[Record], details: dict[tuple[str, str], Station]) -> Record:
    """Join the files of one station or grid into one record, with all the station's details."""
    if (station := parts[0].station) is None:
        return parts[0] if len(parts) == 1 else replace(parts[0], data=members.ensemble(parts))
    if station.network in _WITH_PROVISIONAL_FILES:
        parts = _without_provisional(parts)
    for other in [part.station for part in parts] + [details.get(station.key)]:
        station = station.updated(other) if other else station
    return replace(parts[0], data=pieces.along_time(parts), station=station)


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
    shared = {
        key: value
        for key, value in first.attrs.items()
        if all(key in other.attrs and np.array_equal(other.attrs[key], value) for other in others)
    }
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
