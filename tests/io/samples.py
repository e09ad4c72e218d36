"""Invented files in MeteoSwiss's two layouts, and a check on every refusal."""

import numpy as np
import pytest

from climext import InputError
from climext._io import open_dataarray
from climext._io.records import ReadOptions
from climext._io.tables import columns

OLDER = """\
station/location;date;tre200dn;tre200dx
NEU;18991231;-7.5;1
NEU;19000101;-;2.5
NEU;19000102;0.25;-
NEU;19000113;12;20.5
"""
CURRENT = """\
station_abbr;reference_timestamp;tre200dn;tre200dx
NEU;31.12.1899 00:00;-7.5;1
NEU;01.01.1900 00:00;;2.5
NEU;02.01.1900 00:00;0.25;
NEU;13.01.1900 00:00;12;20.5
"""
DATES = np.array(["1899-12-31", "1900-01-01", "1900-01-02", "1900-01-13"], dtype="datetime64[s]")
MINIMA = [-7.5, np.nan, 0.25, 12]


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def refusal(source, variable=None):
    """The message with which the source is refused, which must be one line."""
    with pytest.raises(InputError) as caught:
        open_dataarray(source, variable)
    (line,) = str(caught.value).splitlines()
    return line


def read_table(text, variable=None, date_format=None):
    [record] = columns.read(text, ReadOptions(variable, date_format))
    return record.data
