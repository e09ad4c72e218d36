"""Define the commands. `study`, `pot` and `attribute` declare their options and call `_run`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import xarray as xr

from climext import simulate
from climext._analyses import driver, reports
from climext._analyses.rarity.analysis import prepared
from climext._analyses.rarity.settings import PERIODS
from climext._analyses.study.analysis import STUDY
from climext._analyses.study.analysis import study as study_in_memory
from climext._cli import console
from climext._cli.options import (
    Selection,
    analysis_options,
    local_folder,
    pop_reading_options,
    rarity_options,
    reading_options,
)
from climext._cli.output import Output
from climext._cli.runs.run import run_in_blocks
from climext._cli.runs.source import Source
from climext._cli.runs.workers import Resources
from climext._core.apply import cells
from climext._core.apply.cellwise import Cellwise
from climext._core.diagnostics import EXPLANATIONS
from climext._core.errors import InputError, listed
from climext._core.time import daily, yearly
from climext._core.time.axis import TimeAxis
from climext._io import VariableNeeded, files_of, open_covariate, open_dataarray
from climext._io.catalog import local_file, records
from climext._io.outputs import EVENTS, SUMMARY
from climext._io.remote import label_of
from climext._kernels.faults import Fault
from climext._report.overview import by_station, describe
from climext._report.page import Report, aligned

_MAX_DESCRIBED = 4  # variables

Prepared = tuple[driver.Analysis[Any], Any]  # with its settings


def _daily(analysis: driver.Analysis[Any], axis: TimeAxis, **given: Any) -> Prepared:
    """Return an analysis that needs daily values, with its settings."""
    axis.require_daily("This analysis")
    return analysis, analysis.settings(dim=axis.dim, **given)


def _run(prepare: Callable[..., Prepared], **given: Any) -> None:
    """Open the data, analyse them, and write and print the results.

    `prepare` takes the time axis and the analysis's options, and returns the analysis and settings.
    """
    opened: dict[str, Any] = {}  # the covariate, if it is read from a file
    selection = Selection.pop_from(given)
    resources = Resources.from_options(*map(given.pop, ("workers", "memory", "scheduler")))
    output = Output.checked(Path(given.pop("output")), given.pop("format"))

    def in_blocks(job: Cellwise) -> AbstractContextManager[xr.Dataset]:
        """Analyse a field as a resumable run."""
        recorded = {"command": analysis.name, **selection.as_dict(), **given}
        if opened:
            recorded["covariate"] = label_of(given["covariate"])
        output.mention_earlier()
        source = Source(
            selection.files(), selection.is_remote(), selection.date_range, opened.get("covariate")
        )
        return run_in_blocks(job, source, recorded, output.folder, resources)

    resources.warm_up(selection.estimated_bytes())
    with console.data_warnings() as warnings:
        any_spacing = partial(
            yearly.or_finer, season=given["season"], needs_season=bool(given.get("covariate"))
        )
        record = any_spacing if "distribution" in given else daily.record
        da, axis = record(selection.open(given["season"]), selection.start, selection.end)
        inputs = selection.files()
        if given.get("covariate") not in (None, "year"):
            opened["covariate"] = open_covariate(
                given["covariate"],
                given.pop("covariate_variable"),
                smooth_years=given["smooth_years"],
            )
            inputs += files_of(given["covariate"])
        elif given.pop("covariate_variable", None) or given.get("smooth_years"):
            raise click.UsageError(
                "--covariate-variable and --smooth-years need a file or a name as --covariate."
            )
        analysis, settings = prepare(axis, **given | opened)
        is_stationary = analysis.name == "pot" and settings.covariate is None
        has_events = is_stationary and not cells.is_field(da, axis.dim)
        output.check_free([SUMMARY, EVENTS] if has_events else [SUMMARY], inputs)
        with output.locked(), driver.run(analysis, da, axis, settings, in_blocks) as result:
            is_empty = (result[analysis.status] & int(Fault.NO_DATA)).all().compute()
            if not is_empty:
                output.publish(result.assign_attrs(selection.attrs()), analysis.report, warnings)
        if is_empty:  # raised out here, so that the finished run is cleared away
            names = listed([label_of(source) for source in selection.source])
            raise InputError(f"In all series of {names}, {EXPLANATIONS[Fault.NO_DATA]}.")


@click.command()
@analysis_options
@click.option("--window", default=41, show_default=True, help="Years in a window.")
@click.option("--anomalies/--no-anomalies", default=True, help="Rain needs --no-anomalies.")
@click.option(
    "--thresholds",
    type=click.Choice(["moving", "record"]),
    default="moving",
    show_default=True,
    help="Whether the thresholds for θ's curve and trend follow the season.",
)
@click.option("--full", is_flag=True, help="On a grid, keep every window's test of every pair.")
def study(**given: Any) -> None:
    """Test the model and follow θ over the years, at a station or on a grid.

    SOURCE is a name from the catalog, a file, a glob, a folder or a Zarr store. Several make a
    network of stations. θ and its trend are means over twelve pairs of threshold and K, unless you
    fix a pair. On a network or a grid the model is by default tested at --quantile 0.97 --k 4, and
    a run that was stopped resumes when called again.
    """
    _run(partial(_daily, STUDY), **given)


def _numbers(_: object, option: click.Parameter, given: tuple[str, ...]) -> tuple[float, ...]:
    """Return the distinct numbers of a repeated or comma-separated option, in order."""
    try:
        return tuple(sorted({float(part) for text in given for part in text.split(",")}))
    except ValueError:
        raise click.BadParameter(f"{' '.join(given)} is not a list such as 10,100.") from None


@click.command()
@analysis_options
@click.option(
    "--period",
    "periods",
    multiple=True,
    callback=_numbers,
    metavar="YEARS",
    help="Return periods to give levels for.  [default: 10,50,100]",
)
@click.option(
    "--value",
    "values",
    multiple=True,
    callback=_numbers,
    metavar="X",
    help="Values to give return periods for.",
)
@click.option(
    "--threshold", type=float, metavar="X", help="Fix the threshold, in the data's units."
)
@click.option(
    "--per-year", type=float, metavar="N", help="For values without dates: how many make a year."
)
@click.option("--full", is_flag=True, help="On a grid, keep every cell's peaks.")
@rarity_options
def pot(periods: tuple[float, ...], **given: Any) -> None:
    """Choose a threshold and K by the tests, fit the peaks, and give return levels.

    SOURCE is as for `study`, and is taken in its own units, hourly and yearly values too. On a
    grid, each cell gets its own pair. Where extremes have a trend, the levels are today's. With
    --covariate, they are those of two climates: by default the record's first and last.
    """
    _run(prepared, periods=periods or PERIODS, **given)


@click.command()
@analysis_options
@rarity_options
@click.option("--event", metavar="YEAR|DATE", help="That season's extreme, or that day's value.")
@click.option(
    "--value", type=float, metavar="X", help="The event as a number, in place of --event."
)
def attribute(**given: Any) -> None:
    """Say how much likelier and stronger an event has become, at a station or on a grid.

    SOURCE is as for `study`, and is taken in its own units. For example:

    \b
    climext attribute basel --covariate gistemp --event 2003 --reference 1950 -o heat
    """
    if given["covariate"] is None:
        raise click.UsageError("Missing option '--covariate'.")
    _run(partial(prepared, needs_event=True), full=False, **given)


@click.command()
@reading_options
def info(source: tuple[str, ...], variable: str | None, **options: Any) -> None:
    """Show how SOURCE is read, and whether it is suitable for an analysis."""
    options = pop_reading_options(options)
    with console.data_warnings() as warnings:
        try:
            records = [open_dataarray(source, variable, **options)]
        except VariableNeeded as several:
            limit = _MAX_DESCRIBED if len(several.names) < 100 else 1
            names = (several.usual or several.names)[:limit]
            records = [open_dataarray(source, name, **options) for name in names]
        attrs = records[0].attrs
        keys = ("source", "format", "station", "credit", "variables")
        console.table({key: listed(str(attrs[key]).split(", ")) for key in keys if key in attrs})
        for record in records:
            click.echo()
            console.table(describe(record))
            if rows := by_station(record):
                click.echo()
                click.echo(aligned(rows, console.width()))
    for text in warnings:
        if "became NaN" not in text:  # the table has those counts already
            click.echo()
            console.paragraph(f"Caution: {text}")


@click.command()
@click.option(
    "-o", "--output", type=local_folder, default="climext-demo", show_default=True, metavar="DIR"
)
def demo(output: Path) -> None:
    """Study a simulated station whose θ is known. Needs no data and no network."""
    destination = Output.checked(output)
    destination.check_free([SUMMARY])
    station = simulate.station(seed=0)
    result = study_in_memory(station, season="JJA")
    truth = station["true_theta"].groupby("time.year").mean().to_numpy()
    result = result.assign(true_theta=("year", truth, station["true_theta"].attrs))
    with destination.locked():
        destination.publish(result, _demo_report)


def _demo_report(result: xr.Dataset) -> Report:
    """Return the study's report, with a comparison of the estimated and the true θ."""
    from climext._analyses.study import station_report

    truth = result["true_theta"]
    covered = (result["averaged_lower"] <= truth) & (truth <= result["averaged_upper"])
    first, last = (f"{float(end):.2f} in {int(end['year'])}" for end in truth[[0, -1]])
    verdict = (
        f"These data are simulated. The true θ falls from {first} to {last}, and lies within the "
        f"95 % interval in {int(covered.sum())} of the {covered.size} years."
    )
    report = station_report.report(result, truth)
    return replace(report, findings=[*report.findings, verdict])


@click.command()
@click.argument("folder", metavar="DIR", type=local_folder)
def report(folder: Path) -> None:
    """Write the report and the tables of the results in DIR again, whichever version saved them."""
    with reports.opened(folder) as result:
        if (analysis := reports.analysis_of(result)) is None or not analysis.is_whole(result):
            raise InputError(
                f"{folder} holds no whole results of study, pot, attribute or synthesize."
            )
        is_folder = folder.is_dir() and folder.suffix != ".zarr"
        destination = Output.checked(folder if is_folder else folder.parent)
        with destination.locked():
            destination.publish_report(analysis.report(result))


@click.command()
def catalog() -> None:
    """List the named records, and which of them are at hand."""
    for record in records().values():
        path = local_file(record)
        click.echo(f"{record.name}: " + (f"at hand, {path}" if path else "downloads on first use"))
        console.paragraph(record.description, indent="  ")
        terms = (
            f"{record.variable}, in {record.units}. {record.credit.rstrip('.')}. {record.license}"
        )
        console.paragraph(terms, indent="  ")
