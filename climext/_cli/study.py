"""`climext study` and `climext demo`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import climext
from climext._cli import console, output


@click.command()
@click.argument("source")
@click.option("--variable", help="The variable or column, where there are several.")
@click.option("--season", help="Months, as JJA or 6,7,8.  [default: all]")
@click.option("--tail", type=click.Choice(["upper", "lower"]), default="upper", show_default=True)
@click.option("--start", metavar="DATE", help="The first year, month or day: 1901, 1901-06-15.")
@click.option("--end", metavar="DATE", help="The last year, month or day.")
@click.option("--window", default=41, show_default=True, help="Years in a window.")
@click.option("--quantile", "q", type=float, help="Fix the threshold, such as 0.97.")
@click.option("--k", type=int, help="Fix the run length, in days.")
@click.option("--anomalies/--no-anomalies", default=True, help="Rain needs --no-anomalies.")
@click.option("-o", "--output", "folder", type=Path, required=True, metavar="DIR", help="Folder.")
def study(source: str, variable: str | None, folder: Path, **options: Any) -> None:
    """Test the model and follow θ over the years.

    SOURCE is a name from the catalog or a file of daily values. Writes results.nc and report.html.
    """
    from climext._report.station import station_report  # loads matplotlib

    output.check_folder(folder)
    with console.data_warnings() as warnings:
        result = climext.study(climext.open_dataarray(source, variable), **options)
        report = station_report(result)
    output.publish(result, replace(report, warnings=warnings), folder)


@click.command()
@click.option(
    "-o", "--output", "folder", type=Path, default="climext-demo", show_default=True, metavar="DIR"
)
def demo(folder: Path) -> None:
    """Study a simulated station whose θ is known. Needs no data and no network."""
    from climext._report.station import station_report

    output.check_folder(folder)
    station = climext.simulate.station(seed=0)
    result = climext.study(station, season="JJA")
    truth = station["true_theta"].groupby("time.year").mean().sel(year=result["year"])
    covered = (result["smooth_lower"] <= truth) & (truth <= result["smooth_upper"])
    first, last = truth["year"].to_numpy()[[0, -1]]
    verdict = (
        f"These data are simulated. The true θ falls from {float(truth[0]):.2f} in {first} to "
        f"{float(truth[-1]):.2f} in {last}, and lies within the 95 % interval in {int(covered.sum())} of "
        f"the {covered.size} years."
    )
    result["true_theta"] = truth.variable
    result["true_theta"].attrs = station["true_theta"].attrs
    report = station_report(result, truth)
    output.publish(result, replace(report, findings=[*report.findings, verdict]), folder)
