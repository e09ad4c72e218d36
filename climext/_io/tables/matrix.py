"""Unfold a table with the months or the days across its columns into one row for each day."""

import re

import numpy as np
import pandas as pd

from climext._io.tables.dates import MONTHS
from climext._io.tables.delimited import cell_labels
from climext._io.tables.headings import Role, role_of
from climext._io.tables.layout import Table


def unfolded(table: Table) -> Table | None:
    """Return the table with a row for each day, or None if it has another shape."""
    cells, names = table.cells, list(map(str, table.cells))
    roles = {role_of(name): name for name in reversed(names)}
    if len(table.unnamed) == len(names) and len(names) in (14, 33):
        down = Role.DAY if len(names) == 14 else Role.MONTH
        year, part = (pd.to_numeric(cells[name], errors="coerce") for name in names[:2])
        most = 31 if down is Role.DAY else 12
        # Rows of year, month and day with many values would repeat the first two.
        is_dated = year.between(1000, 9999).all() and set(part) == set(range(1, most + 1))
        if not is_dated or cells[names[:2]].duplicated().any():
            return None
        roles, across = {Role.YEAR: names[0], down: names[1]}, names[2:]
    elif Role.YEAR not in roles or (Role.DAY in roles) == (Role.MONTH in roles):
        return None
    else:
        down = Role.DAY if Role.DAY in roles else Role.MONTH
        across = [name for name in names if _number(name, down)]
        most = 12 if down is Role.DAY else 31
        if [_number(name, down) for name in across] != list(range(1, most + 1)):
            return None
    n, across_name = len(across), "month" if down is Role.DAY else "day"
    columns = {
        "year": cells[roles[Role.YEAR]].to_numpy().repeat(n),
        down.name.lower(): cells[roles[down]].to_numpy().repeat(n),
        across_name: np.tile(np.arange(1, n + 1).astype(str), len(cells)),
        "value": cells[across].to_numpy().ravel(),
    }
    labels = [name for name in names if role_of(name) is Role.SERIES]
    columns |= {name: cells[name].to_numpy().repeat(n) for name in labels}
    by_day = pd.DataFrame(columns, cell_labels(cells, n), dtype=object)
    return Table(by_day, frozenset(), table.above)


def _number(heading: str, down_the_rows: Role) -> int | None:
    """Return the month or day that a heading stands for, or None."""
    if down_the_rows is Role.DAY and (month := MONTHS.get(heading.lower().rstrip("."))):
        return month
    found = re.fullmatch(r"(?i)(?:m|d|month|day)?[ _]?(\d\d?)", heading)
    return int(found[1]) if found else None
