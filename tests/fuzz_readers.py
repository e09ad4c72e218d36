"""Fuzz the readers of text, or of workbooks, as series and covariates. Not part of the test suite.

    pip install atheris
    python tests/fuzz_readers.py [workbooks] -max_total_time=600 -timeout=10 [CORPUS_FOLDER]

Any exception but a one-line InputError is a fault, and so is a result that is not a float64 array
on `time`. Inputs that show a fault are kept in a temporary folder, one for each place in the code.
"""

import contextlib
import datetime
import io
import sys
import tempfile
import traceback
import warnings
import zipfile
from pathlib import Path

import atheris
import numpy as np
import openpyxl
import xarray  # noqa: F401 (imported first so that it is not instrumented)

with atheris.instrument_imports(include=["climext"], enable_loader_override=False):
    import climext._io

import climext

# Invented files, one for each reader, with the variable to ask for.
SEEDS = [
    ("Title\n\ndate,Tmin (°C)\n1950-01-01,-1.5\n1950-01-02,\n1950-01-03,2\n\nSource: us\n", None),
    ("Datum;x;flag\n;mm;\n13.01.1950 06:00;1,5;0\n14.01.1950 06:00;1.002,5;1\n", "x"),
    ('site date x\nA "Jan 5, 1950" 1\nA 6-Jan-1950 NA\nA 13/01/1950 3\n', None),
    ("year\tmonth\tday\thour\tx\n1950\t1\t31\t0\t1\n1950\tJan\t31\t1\t2\n", None),
    ("time,x\n2000-01-02T01:00+02:00,1\n2000-01-02T01:00+01:00,2\n", None),
    ("date,x\n01/02/50,1\n02/02/50,2\n", None),
    ("1950 1 1 0.5\n1950 1 2 0.7\n", None),
    ("surge\n0,5\n-1\n1e-3\n", None),
    ("station/location;date;tre200dn\nNEU;18991231;-7.5\nNEU;19000101;-\n", "tmin"),
    (
        "EUROPEAN CLIMATE ASSESSMENT & DATASET (ECA&D)\n"
        "24-28 TN   : minimum temperature in 0.1 &#176;C\n"
        "This is the blended series of station TOWN, LAND (STAID: 1).\n"
        "STAID, SOUID,    DATE,   TN, Q_TN\n1,2,19500101,  -15,    0\n1,2,19500102,-9999,    9\n",
        "tmin",
    ),
    ("XX000000001195001TMIN" + "  -15  6" * 29 + "   20 I6-9999   \n", "tmin"),
    ("XX000000001,19500101,TMIN,-15,,,6,\nXX000000001,19500102,TMIN,20,,I,6,0700\n", "tmin"),
    (
        "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,TMIN,TMIN_ATTRIBUTES\n"
        'XX000000001,1950-01-01,40.1,-7.2,42.7,"TOWN, XX","  -15",",,6"\n'
        'XX000000001,1950-01-02,40.1,-7.2,42.7,"TOWN, XX","   20",",I,6"\n',
        "tmin",
    ),
    (
        "STATIONS_ID;MESS_DATUM;QN_3;FX;QN_4;RSK;TMK;TXK;TNK;eor\n"
        "1;19500101;-999;-999;5;0.1;1.0;2.0;-1.5;eor\n1;19500102;1;3;5;0.0;1.0;2.0;-999;eor\n",
        "tmin",
    ),
    (
        "SOURCE: ROYAL NETHERLANDS METEOROLOGICAL INSTITUTE (KNMI)\n"
        "TN        = Minimum temperature (in 0.1 degrees Celsius)\n"
        "# STN,YYYYMMDD,   TG,   TN,   RH\n\n1,19500101,  10,  -15,  -1\n1,19500102,  10,,   3\n",
        "tmin",
    ),
    ('STATION,DATE,MIN,PRCP,FRSHTT\n"01234599999",1950-01-01,9999.9,0.10,010000\n', "tmin"),
    (
        "#YY MM DD hh mm WSPD\n#yr mo dy hr mn m/s\n1990 01 01 00 50 99.0\n1990 01 01 01 50 MM\n",
        None,
    ),
    ("year,day,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec\n1900,29,1,-999" + ",2" * 10, None),
    ("site\tdate\tx\tx_cd\n5s\t10d\t14n\t3s\nA\t1950-01-01\t3\tP\n", None),
    ("Date/Date,Rain/Pluie (mm)\n1950-01-01,T\n1950-01-02,***\n1950-01-03,2\nTotal,2\n", None),
    ("year,A1,A2,A3\n1950,1,2,\n1951,3,Ice,<1\n1952,4,5,6\n", None),
    ("date,name,element,value\n1950-01-01,A,x,1\n1950-01-01,A,y,2\n1950-01-01,B,x,3\n", "x"),
    ("# Ta [Celsius] annual mean\n1950.0000 0.5\n1950.0833 -999.9\n1950.1667 0.7\n", None),
    (" 1950 1951\n 1950" + " 0.5" * 12 + "\n 1951" + " -9.9" * 12 + "\n -9.9\n A note\n", None),
    ("% Monthly\n% Year, Month, Anomaly, Unc.\n 1950 1 0.5 0.1\n 1950 2 0.6 0.1\n", None),
    ("[AM Rejected]\n1950,1950\n[AM Values]\n1 Jan 1951, 3, 1\n2 Feb 1952, 4, 2\n[END]\n", None),
]
VARIABLES = [None, "tmin", "x", "precip"]
DATE_FORMATS = [None, None, None, "%d/%m/%y"]
OPTIONS = [{}] * 10 + [{"header": 2}, {"header": False}, {"absent": "zero"}, {"missing": "x"}]
OPTIONS += [{"encoding": "utf-16"}, {"keep_flagged": True}]

FOLDER = Path(tempfile.mkdtemp(prefix="climext-fuzz-"))
OF_WORKBOOKS = "workbooks" in sys.argv


def workbook_parts():
    book, stream = openpyxl.Workbook(), io.BytesIO()
    first = datetime.datetime(1950, 1, 1)
    for row in (["date", "x"], [first, 1.5], ["1950-01-02", "=B2"], ["1950-01-03", "NA"]):
        book.active.append(row)
    book.save(stream)
    with zipfile.ZipFile(stream) as archive:
        return {name: archive.read(name) for name in archive.namelist() if "theme" not in name}


PARTS = workbook_parts()
NAMES = [name for name in PARTS if name.startswith("xl/")]


def workbook_with(data):
    """Damaged zips all fail alike, so the bytes replace one part of a sound one."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in (PARTS | {NAMES[sum(data[:1]) % len(NAMES)]: data[1:]}).items():
            archive.writestr(name, content)
    return stream.getvalue()


def check(data):
    """The first byte chooses the options, and the others are the file."""
    choice = data[0] if data else 0
    path = FOLDER / "input.csv"
    path.write_bytes(workbook_with(data[1:]) if OF_WORKBOOKS else data[1:])
    try:
        series = climext.open_dataarray(
            path,
            VARIABLES[choice % 4],
            date_format=DATE_FORMATS[choice // 4 % 4],
            **OPTIONS[choice // 16],
        )
    except climext.InputError as error:
        lines = str(error).splitlines()
    else:
        assert series.dtype == np.float64
        assert series.sizes["time"] > 0
        assert not np.isinf(series).any()
        assert not series["time"].isnull().any()
        with contextlib.suppress(climext.InputError):
            assert climext.open_covariate(path, VARIABLES[choice % 4]).count()
        return
    assert len(lines) == 1


def check_and_go_on(data):
    try:
        check(data)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = [frame for frame in frames if "site-packages" not in frame.filename][-1]
        kept = FOLDER / f"{Path(ours.filename).stem}-{ours.lineno}-{type(error).__name__}"
        if not kept.exists():
            kept.write_bytes(data)
            print(f"FAULT {kept}: {error!r}", flush=True)


def main():
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", climext.DataWarning)
    seeds = FOLDER / "seeds"
    seeds.mkdir()
    for number, (text, variable) in enumerate(SEEDS):
        choice = VARIABLES.index(variable) + 12 * ("/50," in text)
        (seeds / str(number)).write_bytes(bytes([choice]) + text.encode())
    if OF_WORKBOOKS:
        sys.argv.remove("workbooks")
        for number, seed in enumerate(sorted(seeds.iterdir())):
            part = number % len(NAMES)
            content = PARTS[NAMES[part]].replace(b"<v />", b"<v>2</v>")
            seed.write_bytes(bytes([0, part]) + content)
    atheris.Setup([*sys.argv, f"-artifact_prefix={FOLDER}/", str(seeds)], check_and_go_on)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
