"""Random series, written in random dialects, come back as they were."""

import datetime

import numpy as np
import pandas as pd
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from climext._io.files import decode
from tests.io.samples import read_table as read

DATE_COLUMNS = [
    *({"Date": form} for form in ("%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y")),
    *({"time": form} for form in ("%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%Y-%m-%d 00:00:00")),
    {"year": "%Y", "month": "%m", "day": "%d"},
    {"Day": "%d", "Month": "%b", "Year": "%Y"},
    {},
]
one_of = st.sampled_from
dialects = st.fixed_dictionaries(
    {
        "dates": one_of(DATE_COLUMNS),
        "delimiter": one_of([",", ";", "\t", "|", " "]),
        "decimal": one_of(".,"),
        "minus": one_of("-−"),
        "blank": one_of(["", "NA", "NaN", "-"]),
        "padding": one_of(["", " "]),
        "quoted": st.booleans(),
        "labels": one_of([{}, {"station": "6604"}, {"flag": "0", "site": "Zürich"}]),
        "above": one_of([[], ["Températures, 1864–2020", ""], ["# version 2", "Height: 485 m"]]),
        "below": one_of([[], ["", "Source: the observatory, 2024"], ["", ""]]),
        "double_spaced": st.booleans(),
        "newest_first": st.booleans(),
        "case": one_of([str, str.upper, str.lower]),
        "line_end": one_of(["\n", "\r\n", "\r"]),
        "encoding": one_of(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    }
)


def number(value, dialect):
    if np.isnan(value):  # nothing else would show an empty cell
        is_unmarked = dialect["delimiter"] == " " or not dialect["dates"]
        return dialect["blank"] or "NA" * is_unmarked
    minus = "–" if dialect["encoding"] == "cp1252" else dialect["minus"]
    return f"{value:g}".replace(".", dialect["decimal"]).replace("-", minus)


def line(cells, dialect):
    delimiter, padding = dialect["delimiter"], dialect["padding"]
    cells = [f'"{cell}"' if dialect["quoted"] or delimiter in cell else cell for cell in cells]
    return (padding + delimiter + padding).join(cells) + "\n" * dialect["double_spaced"]


def written(time, values, dialect):
    dates, labels = dialect["dates"], dialect["labels"]
    rows = [
        [*labels.values(), *map(day.strftime, dates.values()), number(value, dialect)]
        for day, value in zip(time, values, strict=True)
    ]
    rows = rows[::-1] if dates and dialect["newest_first"] else rows
    table = [line(cells, dialect) for cells in [[*labels, *dates, "Tmin (°C)"], *rows]]
    text = dialect["case"]("\n".join([*dialect["above"], *table, *dialect["below"]]))
    return text.replace("\n", dialect["line_end"]).encode(dialect["encoding"])


@settings(max_examples=80, phases=[Phase.generate])
@given(
    # Thirteen days in a row always settle day against month.
    hundredths=st.lists(st.integers(-6000, 120000), min_size=13, max_size=25),
    holes=st.sets(st.integers(0, 12), max_size=6),
    start=st.dates(datetime.date(1750, 1, 1), datetime.date(2100, 1, 1)),
    dialect=dialects,
)
def test_any_series_in_any_dialect(hundredths, holes, start, dialect):
    values = np.array(hundredths) / 100
    values[list(holes)] = np.nan
    time = pd.date_range(start, periods=len(values))
    data = read(decode(written(time, values, dialect)))
    assert_array_equal(data, values)
    assert_array_equal(data.time, time if dialect["dates"] else range(len(values)))
    assert (data.name.lower(), data.attrs["units"]) == ("tmin", "degC")
