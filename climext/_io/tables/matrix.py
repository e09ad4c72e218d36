"""A table with the months or the days across its columns, as one with a row for each day."""

import re

import numpy as np
import pandas as pd

from climext._io.tables.dates import MONTHS
from climext._io.tables.headings import Role, role_of
from climext._io.tables.layout import Table

VALUE = "value"


def unfolded(table: Table) -> Table | None:
    """None unless it is such a table."""
    cells, names = table.cells, list(map(str, table.cells))
    roles = {role_of(name): name for name in reversed(names)}
    if len(table.unnamed) == len(names) and len(names) in (14, 33):
        second = Role.DAY if len(names) == 14 else Role.MONTH
        year, part = (pd.to_numeric(cells[name], errors="coerce") for name in names[:2])
        most = 31 if second is Role.DAY else 12
        # Rows of year, month and day with many values would repeat the first two.
        is_dated = year.between(1000, 9999).all() and set(part) == set(range(1, most + 1))
        if not is_dated or cells[names[:2]].duplicated().any():
            return None
        roles, across = {Role.YEAR: names[0], second: names[1]}, names[2:]
    elif Role.YEAR not in roles or (Role.DAY in roles) == (Role.MONTH in roles):
        return None
    else:
        second = Role.DAY if Role.DAY in roles else Role.MONTH
        across = [name for name in names if _number(name, second)]
        if [_number(name, second) for name in across] != list(
            range(1, 13 if second is Role.DAY else 32)
        ):
            return None
    n, third = len(across), "month" if second is Role.DAY else "day"
    columns = {
        "year": cells[roles[Role.YEAR]].to_numpy().repeat(n),
        second.name.lower(): cells[roles[second]].to_numpy().repeat(n),
        third: np.tile(np.arange(1, n + 1).astype(str), len(cells)),
        VALUE: cells[across].to_numpy().ravel(),
    }
    labels = [name for name in names if role_of(name) is Role.SERIES]
    columns |= {name: cells[name].to_numpy().repeat(n) for name in labels}
    # Each cell needs a label of its own, whose whole part is its line.
    lines = (cells.index.to_numpy()[:, None] + np.arange(n) / 100).ravel()
    return Table(pd.DataFrame(columns, lines, dtype=object), frozenset(), table.above)


def _number(heading: str, down_the_rows: Role) -> int | None:
    """Which month or day a column is of."""
    if down_the_rows is Role.DAY and (month := MONTHS.get(heading.lower().rstrip("."))):
        return month
    found = re.fullmatch(r"(?i)(?:m|d|month|day)?[ _]?(\d\d?)", heading)
    return int(found[1]) if found else None
