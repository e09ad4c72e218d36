import json
import re

import pytest
import xarray as xr

_LINKS = ("coordinates", "grid_mapping", "bounds", "ancillary_variables")


def _one_of_each_kind(path, copy):
    """Drop variables that differ from another only in their names: the checker is quadratic."""
    stored, kinds = xr.load_dataset(path, decode_cf=False), {}
    for variable in stored.variables.values():  # or xarray would add a fill value
        variable.encoding = {} if "_FillValue" in variable.attrs else {"_FillValue": None}
    for name, array in stored.items():
        assert re.fullmatch(r"[A-Za-z]\w*", name)
        attrs = {key: key == "long_name" or str(value) for key, value in array.attrs.items()}
        kinds.setdefault((array.dims, array.dtype, str(attrs)), name)
    links = " ".join(
        str(array.attrs.get(key)) for array in stored.values() for key in _LINKS
    ).split()
    stored.drop_vars(set(stored) - {*kinds.values(), *links}).to_netcdf(copy)
    return copy


@pytest.fixture
def cf_problems(tmp_path):
    """Return a function that lists what the CF checker finds wrong with a file."""

    def cf_problems(path):
        from compliance_checker.runner import CheckSuite, ComplianceChecker

        CheckSuite.load_all_available_checkers()
        report, path = tmp_path / "cf.json", _one_of_each_kind(path, tmp_path / "cut.nc")
        passed, crashed = ComplianceChecker.run_checker(
            str(path), ["cf:1.11"], 0, "normal", output_filename=str(report), output_format="json"
        )
        found = json.loads(report.read_text())["cf:1.11"]
        checks = found["high_priorities"] + found["medium_priorities"]
        messages = [message for check in checks for message in check["msgs"]]
        if not passed:
            messages.append("failed")
        if crashed:
            messages.append("crashed")
        return messages

    return cf_problems
