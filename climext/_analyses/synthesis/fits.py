"""Fit records, and ask what each says alone. Every answer is a table with a row for each record.

Records are fitted side by side along `source`, because the labels of a fit cost more than its
arithmetic.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from climext import pot
from climext._analyses.synthesis.records import Record
from climext._analyses.synthesis.settings import (
    CHANGE,
    MEMBER,
    RATIO,
    SOURCE,
    Settings,
    with_limits,
)
from climext._core.covariates import Yearly
from climext._fits import questions, regression, synthesis
from climext._fits.datasets import FitDataset
from climext._fits.intervals import Interval
from climext._kernels.jit import Floats, Integers, Mask

_SHORTEST_PERIOD = 1.001  # the mildest year of a record has one of nearly 1, and that has no level


def by_layout(records: Sequence[Record]) -> list[list[Record]]:
    """Group the records that can be fitted together: by their members and their covariates."""
    groups: dict[Any, list[Record]] = {}
    for record in records:
        known = record.covariate.values
        layout = record.series.sizes.get(MEMBER), MEMBER in known.dims, known.sizes["term"]
        groups.setdefault(layout, []).append(record)
    return list(groups.values())


@dataclass(frozen=True)
class Fits:
    """The fits of records that share a layout, as `gev.regress` gives them."""

    dataset: xr.Dataset
    records: Sequence[Record]
    settings: Settings

    @classmethod
    def of(
        cls, records: Sequence[Record], settings: Settings, is_used: Callable[[Integers], Mask]
    ) -> Self:
        """Fit each record to the years that `is_used` picks."""
        first, terms = records[0], records[0].covariate.values["term"]
        join: Any = {"dim": SOURCE, "join": "outer"}
        known = xr.concat([at.covariate.values.assign_coords(term=terms) for at in records], **join)
        series = xr.concat([record.series for record in records], data_vars="all", **join)
        years = np.arange(int(known["year"][0]), int(known["year"][-1]) + 1, dtype=np.int32)
        known, series = known.reindex(year=years), series.reindex(year=years)
        is_kept = known.notnull().all("term") & xr.Variable("year", is_used(years))
        series["exposure"] = series["exposure"].where(is_kept).fillna(0)
        series["maximum"] = series["maximum"].where(is_kept)
        series = series.assign_coords({SOURCE: np.array([record.name for record in records])})

        pooled = (MEMBER,) if MEMBER in series.dims else ()
        attrs = {**first.attrs, "analysis": "gev.regress", "model": settings.model}
        attrs |= {"pool": MEMBER, "independent": "yes"} if pooled else {}
        covariate = Yearly(known, first.covariate.name, len(terms) > 1)
        fits = regression.fit_series(series, first.values, covariate, pooled, attrs)
        return cls(fits, records, settings)

    def period_of(self, value: float) -> float:
        """Return the present period of a value in the first record."""
        found = pot.return_period(self.dataset, value, covariate=self._climates(0), interval=None)
        return float(found["return_period"][0].clip(_SHORTEST_PERIOD))

    def change(self, warmer: float, period: float, values: Any = np.nan) -> pd.DataFrame:
        """Compare the present with a climate so much `warmer`: the later one against the earlier.

        The event has the `values`, and where those are NaN the present level of the `period`.
        """
        fits, present, scales = self.dataset, self._climates(0), self.settings.form.scales
        level = pot.return_level(fits, period, covariate=present, interval=None)["return_level"]
        value = xr.DataArray(np.where(np.isnan(values), level, values), dims=SOURCE)
        other = self._climates(warmer)
        found = pot.attribution(fits, value, covariate=present, reference_covariate=other)
        change, ratio = (
            np.column_stack([found[name] for name in with_limits(stem)])
            for stem in ("relative_change" if scales else CHANGE, RATIO)
        )
        if warmer > 0:  # the present is the earlier climate
            change = -100 * change / (100 + change) if scales else -change
            change, ratio = change[:, [0, 2, 1]], 1 / ratio[:, [0, 2, 1]]
        rows = np.hstack([change, ratio])
        table = pd.DataFrame(rows, fits[SOURCE].values, with_limits(CHANGE, RATIO))
        rest = {name: found[name].values for name in (*with_limits("return_period"), "status")}
        return table.assign(event_value=value.values, n_years=self._n_years(), **rest)

    def variability(self) -> pd.DataFrame:
        """Return the scale and the shape with their limits, and how many years gave them."""
        names, fits = with_limits("scale", "shape"), FitDataset.of(self.dataset)
        how, nothing = Interval("profile", 0.95), [xr.DataArray(0.0)]
        found = questions.answer(fits, synthesis.variability, names, how, nothing)
        columns = {f"graded_{name}": found[name].values for name in names}
        return pd.DataFrame(columns, found[SOURCE].values).assign(graded_n_years=self._n_years())

    def ratios(self, value: float, changes: Floats, is_future: bool) -> Floats:
        """Return the ratio that each row of `changes` gives a value in the first record."""
        fit = FitDataset.of(self.dataset.isel({SOURCE: 0})).only_fit()
        present = self.records[0].climate(self.settings.event)
        return np.array([synthesis.ratio(fit, value, present, row, is_future) for row in changes])

    def _climates(self, warmer: float) -> xr.Dataset:
        """Return each record's covariates in the event's year, with the first so much `warmer`."""
        values = np.array([record.climate(self.settings.event) for record in self.records]).T
        values[0] += warmer
        terms = self.records[0].covariate.values["term"].values
        return xr.Dataset({str(at): (SOURCE, row) for at, row in zip(terms, values, strict=True)})

    def _n_years(self) -> Integers:
        """Return how many years each fit rests on."""
        is_used = self.dataset["exposure"] > 0
        return is_used.any(set(is_used.dims) - {SOURCE, "year"}).sum("year").values
