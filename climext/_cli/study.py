"""`climext study` and `climext demo`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import xarray as xr

import climext
from climext._cli import console
from climext._cli.invocation import Invocation
from climext._cli.output import Output
from climext._cli.source import analysis_options
from climext._report.page import Report
from climext._series.cells import is_field
from climext._study import field
from climext._study.settings import Settings


@click.command()
@analysis_options
@click.option("--window", default=41, show_default=True, help="Years in a window.")
@click.option("--anomalies/--no-anomalies", default=True, help="Rain needs --no-anomalies.")
@click.option("--full", is_flag=True, help="On a grid, keep every window's test of every pair.")
def study(**given: Any) -> None:
    """Test the model and follow θ over the years, at a station or on a grid.

    SOURCE is a name from the catalog, a file, a glob, a folder or a Zarr store. On a grid the pair
    is by default --quantile 0.97 --k 4, and a run that was stopped resumes when called again.
    """
    call = Invocation.of(**given)
    with console.data_warnings() as warnings:
        da, axis = call.selection.open()
        if not is_field(da, axis.dim):
            call.output.publish(
                climext.study(da, **call.options).assign_attrs(call.selection.attrs()),
                _station_report,
                warnings,
            )
            return
        plan = field.plan(da, axis, Settings(dim=axis.dim, **call.options))
        with call.in_blocks("study", plan) as result:
            call.output.publish(field.finish(result, plan), _field_report, warnings)


@click.command()
@click.option("-o", "--output", type=Path, default="climext-demo", show_default=True, metavar="DIR")
def demo(output: Path) -> None:
    """Study a simulated station whose θ is known. Needs no data and no network."""
    destination = Output.checked(output)
    station = climext.simulate.station(seed=0)
    result = climext.study(station, season="JJA")
    truth = station["true_theta"].groupby("time.year").mean().to_numpy()
    result = result.assign(true_theta=("year", truth, station["true_theta"].attrs))
    destination.publish(result, _demo_report)


# The reports load matplotlib, which other commands and --help should not wait for.
def _station_report(result: xr.Dataset, truth: xr.DataArray | None = None) -> Report:
    from climext._report.station import station_report

    return station_report(result, truth)


def _field_report(result: xr.Dataset) -> Report:
    from climext._report.field import field_report

    return field_report(result)


def _demo_report(result: xr.Dataset) -> Report:
    truth = result["true_theta"]
    covered = (result["smooth_lower"] <= truth) & (truth <= result["smooth_upper"])
    first, last = (f"{float(end):.2f} in {int(end['year'])}" for end in truth[[0, -1]])
    verdict = (
        f"These data are simulated. The true θ falls from {first} to {last}, and lies within the "
        f"95 % interval in {int(covered.sum())} of the {covered.size} years."
    )
    report = _station_report(result, truth)
    return replace(report, findings=[*report.findings, verdict])
