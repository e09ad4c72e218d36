"""Time and memory of reading a station file of each provider, at 150 years and at ten times that.

Run with `python -m benchmarks.readers`. The larger file holds 1,500 years of one station.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import climext
from benchmarks.timing import machine

ELEMENTS = ["TMIN", "TMAX", "PRCP", "SNOW", "SNWD"]
# The header and a row, as wide as the providers' own.
LAYOUTS = {
    "MeteoSwiss": (
        "station/location;date;tre200dn" + "".join(f";x{n}" for n in range(9)),
        "NEU;{day};{value}" + ";{value}" * 9,
    ),
    "ECA&D": ("STAID, SOUID,    DATE,   TN, Q_TN", "     1,     2,{day},{tenths:5},    0"),
    "DWD": (
        "STATIONS_ID;MESS_DATUM;TNK" + "".join(f";X{n}" for n in range(15)) + ";eor",
        "       1346;{day}" + ";{value:6}" * 16 + ";eor",
    ),
    "KNMI": (
        "# STN,YYYYMMDD,   TN" + "".join(f",X{n}" for n in range(38)),
        "  260,{day}" + ",{tenths:5}" * 39,
    ),
    "GHCN-Daily, a column an element": (
        "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME"
        + "".join(f",{name},{name}_ATTRIBUTES" for name in ELEMENTS),
        '"USW00000001","{iso}","40.7","-73.9","42.7","PARK, US"' + ',"{tenths:5}",",,Z"' * 5,
    ),
    "GHCN-Daily, a row an element": (
        "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME",
        "\n".join(f"USW00000001,{{day}},{name},{{tenths}},,,Z," for name in ELEMENTS),
    ),
}
DLY = "GHCN-Daily, .dly"


def write(path: Path, layout: str, years: int) -> None:
    days = np.arange("1700", str(1700 + years), dtype="datetime64[D]").astype(str).tolist()
    tenths = np.random.default_rng(0).integers(-200, 300, len(days)).tolist()
    with path.open("w") as file:
        if layout == DLY:
            for n, month in enumerate(day[:4] + day[5:7] for day in days if day.endswith("-01")):
                cells = "".join(f"{value:5}  Z" for value in tenths[n : n + 31])
                file.writelines(f"USW00000001{month}{name}{cells}\n" for name in ELEMENTS)
            return
        header, row = LAYOUTS[layout]
        print(header, file=file)
        for iso, n in zip(days, tenths, strict=True):
            print(row.format(iso=iso, day=iso.replace("-", ""), tenths=n, value=n / 10), file=file)


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def measure(path: Path) -> str:
    """Processor seconds, and the growth of the peak memory."""
    before, start = peak_megabytes(), time.process_time()
    try:
        climext.open_dataarray(path, "tmin")
    except climext.InputError as error:
        if "the limit is" not in str(error):
            raise
        return "over the limit for a table"
    return f"{time.process_time() - start:.1f} s, {peak_megabytes() - before:.0f} MB"


def main() -> None:
    print(machine())
    print("| format | 150 years | 1,500 years |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "station.txt"
        for layout in [*LAYOUTS, DLY]:
            cells = []
            for years in (150, 1500):
                write(path, layout, years)
                # A process each, since the peak never falls.
                with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
                    cost = pool.submit(measure, path).result()
                cells.append(f"{path.stat().st_size / 1e6:.0f} MB: {cost}")
            print(f"| {layout} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
