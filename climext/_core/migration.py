"""Bring a result that an earlier release saved up to today's format.

Every public function that takes a result calls `current` first, so no other code knows of earlier
formats. A migration adds variables and attributes, computes nothing at once, and leaves the
caller's Dataset as it is.
"""

import xarray as xr

from climext._core import results
from climext._core.errors import InputError
from climext._core.results import FORMAT_VERSION
from climext._version import __version__


def current(result: xr.Dataset) -> xr.Dataset:
    """Return `result` in today's format. Refuse one from a later release."""
    results.require(result, (), "an analysis")
    version = result.attrs.get("climext_format_version", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise InputError(
            f"This result has format {version}, and climext {__version__} reads up to format "
            f"{FORMAT_VERSION}. Upgrade climext."
        )
    if version == 1:
        result = _fit_from_format_1(_study_from_format_1(result))
    return result.assign_attrs(climext_format_version=FORMAT_VERSION) if version == 1 else result


def _study_from_format_1(result: xr.Dataset) -> xr.Dataset:
    return result


# ------------------------------------------------------------------------------------------ fits


def _fit_from_format_1(result: xr.Dataset) -> xr.Dataset:
    return result
