"""The values in tests/reference, and the tolerance that they are held to."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[1] / "reference"


def table(name, series=None):
    rows = pd.read_csv(FOLDER / f"{name}.csv")
    return rows if series is None else rows[rows["series"] == series]


def assert_matches(actual, column):
    assert len(column) > 0
    np.testing.assert_allclose(actual, column, rtol=0, atol=1e-9, err_msg=column.name)
