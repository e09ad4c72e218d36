"""Name the files that the commands write, and tell them from a user's files of the same name."""

import json
from pathlib import Path

FORMATS = {"netcdf": "results.nc", "zarr": "results.zarr"}
REPORT, EVENTS, SUMMARY = "report.html", "events.csv", "summary.csv"
SUMMARY_MARK = "climext_format_version"  # its last column
NAMES = (*FORMATS.values(), REPORT, EVENTS, SUMMARY)

_COPY_SECONDS = 5  # by which the times of a copied folder's files may differ
_RESULT_ATTRS = {"climext_format_version", "analysis"}


def is_ours(path: Path) -> bool:
    """Return whether a command wrote this file, judged by its content. False if unreadable."""
    try:
        if path.name == FORMATS["zarr"]:
            return _is_our_store(path)
        if path.name not in NAMES or not path.is_file():
            return False
        if path.name == FORMATS["netcdf"]:
            import netCDF4

            with netCDF4.Dataset(path) as file:
                return set(file.ncattrs()) >= _RESULT_ATTRS
        with path.open(encoding="utf-8-sig", errors="replace") as text:
            if path.name == REPORT:
                return " · climext</title>" in text.read(2000)
            header = text.readline(2**20).strip()
        if path.name == SUMMARY:
            return header.endswith(f",{SUMMARY_MARK}")
        # The table of events has no mark, so it must also lie beside its report, and be no newer.
        report = path.with_name(REPORT)
        is_with_report = (
            is_ours(report) and path.stat().st_mtime <= report.stat().st_mtime + _COPY_SECONDS
        )
        return header == "start,end,peak_time,peak,size" and is_with_report
    except (OSError, ValueError, AttributeError):
        return False


def _is_our_store(path: Path) -> bool:
    """Return whether a command wrote this Zarr store, and the user has put nothing into it."""
    attrs = json.loads((path / "zarr.json").read_bytes()).get("attributes", {})
    return set(attrs) >= _RESULT_ATTRS and all(
        entry.name in ("zarr.json", ".DS_Store") or (entry / "zarr.json").is_file()
        for entry in path.iterdir()
    )
