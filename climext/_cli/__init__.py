"""The program `climext`: run a command, and turn any failure into a one-line message."""

import atexit
import errno
import gc
from collections.abc import Sequence

import click
import xarray as xr

from climext._cli import console
from climext._cli.commands import attribute, catalog, demo, info, pot, report, study
from climext._cli.synthesis import synthesize
from climext._core.errors import InputError, in_shell, message_of
from climext._io.remote import without_addresses
from climext._version import __version__


@click.group(
    commands=[study, pot, attribute, synthesize, report, info, demo, catalog],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="climext")
def program() -> None:
    """Is the model of extremes valid, how do they cluster, and how rare are they today?"""


def _collect_garbage_seldom() -> None:
    """Keep the garbage collector from searching the libraries' objects, also at exit."""
    gc.freeze()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default the one in `sys.argv`, and return the exit code."""
    if arguments is None:  # otherwise the process belongs to the caller
        _collect_garbage_seldom()
    console.tolerate_narrow_encodings()
    try:
        # Compiling numbagg, if it is installed, would take longer than analysing a station.
        with xr.set_options(use_numbagg=False):
            return program.main(arguments, prog_name="climext", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.ClickException as error:
        # click quotes unexpected arguments, and an address among them may hold a password.
        console.print_error(f"{without_addresses(error.format_message())} See --help.")
        return 2
    except InputError as error:
        console.print_error(in_shell(message_of(error), console.flags_of(program)))
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        message = f"{place}{error.strerror or error}."
        if error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            message += " Make room on the disks of -o and of NUMBA_CACHE_DIR."
        console.print_error(message)
    except MemoryError:
        console.print_error("Out of memory. Select fewer cells or years, or allow more memory.")
    except click.Abort:
        console.print_error("Interrupted. On a grid, repeat the command to resume.")
        return 130
    return 1
