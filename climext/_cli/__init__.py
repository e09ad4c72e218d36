"""The program `climext`: its commands, and one line for each failure."""

import atexit
import errno
import gc
from collections.abc import Sequence

import click
import xarray as xr

from climext._cli import console
from climext._cli.commands import attribute, catalog, demo, info, pot, report, study
from climext._core.errors import InputError, in_shell, message_of
from climext._io.remote import without_addresses
from climext._version import __version__


@click.group(
    commands=[study, pot, attribute, report, info, demo, catalog],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="climext")
def program() -> None:
    """Is the model of extremes valid, how do they cluster, and how rare are they today?"""


def _collect_garbage_seldom() -> None:
    """The libraries hold a million objects, and searching them takes a fifth of a short run."""
    gc.freeze()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:  # the process is ours alone
        _collect_garbage_seldom()
    console.tolerate_narrow_encodings()
    try:
        # Where numbagg is installed, xarray would spend longer compiling it than a station takes.
        with xr.set_options(use_numbagg=False):
            return program.main(arguments, prog_name="climext", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.ClickException as error:
        # click quotes the arguments that it cannot place.
        console.fail(f"{without_addresses(error.format_message())} See --help.")
        return 2
    except InputError as error:
        console.fail(in_shell(message_of(error), console.flags_of(program)))
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        is_full = error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
        remedy = " Make room on the disks of -o and of NUMBA_CACHE_DIR." * is_full
        console.fail(f"{place}{error.strerror or error}.{remedy}")
    except MemoryError:
        console.fail("Out of memory. Take fewer cells or years, or give this process more.")
    except click.Abort:
        console.fail("Interrupted. On a grid, repeat the command to resume.")
        return 130
    return 1
