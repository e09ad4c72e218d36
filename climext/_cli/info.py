"""`climext info`."""

from typing import Any

import click

from climext._cli import console
from climext._cli.source import reading_options
from climext._readers import VariableNeeded, open_dataarray
from climext._report.info import describe

_MOST_DESCRIBED = 4


@click.command()
@reading_options
def info(source: str, variable: str | None, **options: Any) -> None:
    """Show what is understood of SOURCE, and whether it is fit for an analysis."""
    with console.data_warnings():  # their counts are among the lines
        try:
            records = [open_dataarray(source, variable, **options)]
        except VariableNeeded as several:
            names = (several.usual or several.names)[:_MOST_DESCRIBED]
            records = [open_dataarray(source, name, **options) for name in names]
        attrs = records[0].attrs
        keys = ("source", "format", "station", "credit", "variables")
        console.table({key: str(attrs[key]) for key in keys if key in attrs})
        for record in records:
            click.echo()
            console.table({key: console.as_flags(text) for key, text in describe(record).items()})
