"""The parts of a source, put together: along time for each station, then along `station`."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from climext._errors import InputError
from climext._readers import limits
from climext._readers.joining import join_along_time
from climext._readers.parts import COUNTS, Part, Station

_LISTS = {"format": ", ", "variables": ", ", "credit": "; "}
_PLACE = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "elevation": {"long_name": "elevation of the station", "units": "m"},
}


def combine(parts: Sequence[Part], listed: Sequence[Station]) -> xr.DataArray:
    """`listed` has details of stations from the files beside the data."""
    groups: dict[tuple[str, str] | None, list[Part]] = defaultdict(list)
    for part in parts:
        groups[part.station.key if part.station else None].append(part)
    if None in groups and len(groups) > 1:
        named = next(part for part in parts if part.station)
        raise InputError(
            f"{named.label} names its station and {groups[None][0].label} does not, so they "
            "cannot be combined. Give a pattern that matches files of one kind only."
        )
    details = {station.key: station for station in listed}
    records = [_record(group, details) for group in groups.values()]
    data = _placed(records[0]) if len(records) == 1 else _side_by_side(records)
    return data.assign_attrs(_totals(parts))


def _record(parts: list[Part], details: dict[tuple[str, str], Station]) -> Part:
    data = join_along_time([(part.label, part.data) for part in parts])
    station = parts[0].station
    if station:
        for other in [part.station for part in parts] + [details.get(station.key)]:
            station = station.updated(other) if other else station
    return replace(parts[0], data=data, station=station)


def _totals(parts: Sequence[Part]) -> dict[str, str | int]:
    totals: dict[str, str | int] = {}
    for key in COUNTS:
        totals[key] = sum(part.data.attrs.get(key, 0) for part in parts)
    for key, comma in _LISTS.items():
        items = [item for part in parts for item in str(part.data.attrs.get(key, "")).split(comma)]
        totals[key] = comma.join(dict.fromkeys(filter(None, items)))
    return {key: value for key, value in totals.items() if value}


def _placed(record: Part) -> xr.DataArray:
    if (station := record.station) is None:
        return record.data
    place = {name: getattr(station, name) for name in _PLACE}
    coords = {name: ((), value, _PLACE[name]) for name, value in place.items() if value is not None}
    names = {"station": station.name or station.id}
    names |= {"station_id": station.id} if station.name else {}
    return record.data.assign_coords(coords).assign_attrs(names)


def _side_by_side(records: list[Part]) -> xr.DataArray:
    _check_same_quantity(records)
    _check_span(records)
    time = np.empty(0, "datetime64[s]")
    for record in records:  # one at a time, to hold no copy of every station's dates
        time = np.union1d(time, record.data["time"].to_numpy())
    limits.check_network(len(records), len(time))
    values = np.stack([_on_axis(record, time) for record in records], axis=1)
    first, *others = (record.data for record in records)
    shared = {k: v for k, v in first.attrs.items() if all(o.attrs.get(k) == v for o in others)}
    coords = {"time": time} | _station_coords([r.station for r in records if r.station])
    return xr.DataArray(values, coords, ("time", "station"), first.name, shared)


def _check_same_quantity(records: list[Part]) -> None:
    ours = (records[0].data.name, records[0].data.attrs.get("units"))
    for record in records:
        if (theirs := (record.data.name, record.data.attrs.get("units"))) != ours:
            raise InputError(
                f"{records[0].label} and {record.label} cannot be combined: they differ in "
                f"variable or units ({ours} and {theirs}). Read them separately."
            )


def _check_span(records: list[Part]) -> None:
    """The analysis fills in every day between the first and the last, for every station."""
    first, early = min((r.data.indexes["time"].min(), r.label) for r in records)
    last, late = max((r.data.indexes["time"].max(), r.label) for r in records)
    if last.year - first.year > limits.NETWORK_YEARS:
        raise InputError(
            f"The stations' dates run from the year {first.year} ({early}) to {last.year} "
            f"({late}), and the limit is {limits.NETWORK_YEARS} years. Look for a mistyped year."
        )
    days = (last.to_datetime64() - first.to_datetime64()) // np.timedelta64(1, "D") + 1
    limits.check_network(len(records), int(days))


def _on_axis(record: Part, time: NDArray[np.datetime64]) -> NDArray[np.float64]:
    """A repeated date can have one value only here, so its rows must agree."""
    own, where = record.data.to_numpy(), np.searchsorted(time, record.data["time"].to_numpy())
    values = np.full(len(time), np.nan)
    filled = ~np.isnan(own)
    values[where[filled]] = own[filled]
    if (clashes := where[filled & (values[where] != own)]).size:
        assert record.station is not None
        raise InputError(
            f"{record.label}: station {record.station.id!r} has different values for "
            f"{time[clashes[0]].astype('datetime64[D]')}. Keep one row for each date."
        )
    return values


def _station_coords(stations: list[Station]) -> dict[str, object]:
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
