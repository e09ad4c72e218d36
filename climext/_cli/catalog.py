"""`climext catalog`."""

import click

from climext import _catalog
from climext._cli import console


@click.command()
def catalog() -> None:
    """List the named records, and which of them are at hand."""
    for entry in _catalog.entries().values():
        path = _catalog.local_file(entry)
        click.echo(f"{entry.name}: " + (f"at hand, {path}" if path else "downloads on first use"))
        console.paragraph(entry.description, indent="  ")
        terms = f"{entry.variable}, in {entry.units}. {entry.credit.rstrip('.')}. {entry.license}"
        console.paragraph(terms, indent="  ")
