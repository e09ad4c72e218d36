"""Results as plain data, and what a later version may change in them."""

import numpy as np
import xarray as xr

from tests.release.surface import status_bits

SAMPLE = 200  # values kept of a large variable
FREE_ATTRIBUTES = {"climext_version", "history", "long_name", "title"}
TOLERANCES = {"float64": {"rtol": 1e-9, "atol": 1e-12}, "float32": {"rtol": 1e-6, "atol": 1e-6}}


def snapshot(result, most=None):
    """With `most`, keep only so many values of each variable, spread evenly."""
    if isinstance(result, list):
        return {"type": "list", "items": sorted({type(item).__name__ for item in result})}
    if not isinstance(result, xr.DataArray | xr.Dataset):
        return {"type": type(result).__name__}
    found = {"type": type(result).__name__, "lazy": bool(result.chunks)}
    result = result.compute()
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "unnamed")
    return found | {
        "attrs": _attributes(result.attrs),
        "variables": {
            name: _variable(own, most) | {"is_coordinate": name in result.coords}
            for name, own in result.variables.items()
        },
    }


def assert_keeps(now, then):
    """`now` may have more variables, attributes and status bits than `then`, and nothing less."""
    for key in then.keys() - {"attrs", "variables"}:
        assert now.get(key) == then[key], f"{key} was {then[key]}, and is {now.get(key)}"
    _assert_keeps_attributes(now.get("attrs"), then.get("attrs", {}), "the result")
    for name, variable in then.get("variables", {}).items():
        assert name in now["variables"], f"{name} is gone"
        _assert_keeps_variable(now["variables"][name], variable, name)


def _variable(variable, most):
    values = variable.to_numpy().ravel()
    if most and values.size > most:
        values = values[np.linspace(0, values.size - 1, most).round().astype(int)]
    dtype = values.dtype.name
    # The resolution of dates and the storage of text are xarray's choice.
    if values.dtype.kind == "M":
        dtype, values = "date", values.astype("datetime64[s]").astype(str)
    elif values.dtype.kind in "OUT":
        dtype, values = "text", np.array([str(value) for value in values])
    return {
        "dims": list(variable.dims),
        "shape": list(variable.shape),
        "dtype": dtype,
        "attrs": _attributes(variable.attrs),
        "values": values.tolist(),
    }


def _attributes(attrs):
    kept = {key: np.asarray(own).tolist() for key, own in attrs.items()}
    if "flag_masks" in attrs:
        kept["status_bits"] = status_bits(attrs)
    return {key: kept[key] for key in sorted(kept.keys() - FREE_ATTRIBUTES) if "flag_" not in key}


def _assert_keeps_attributes(now, then, owner):
    for key, value in then.items():
        assert key in now, f"{owner} has lost the attribute {key}"
        if key == "climext_format_version":
            kept = now[key] >= value
        elif key == "status_bits":
            kept = now[key].items() >= value.items()
        else:
            kept = now[key] == value
        assert kept, f"{key} of {owner} was {value!r}, and is {now[key]!r}"


def _assert_keeps_variable(now, then, name):
    for key in ("dims", "shape", "dtype", "is_coordinate"):
        assert now[key] == then[key], f"{key} of {name} was {then[key]}, and is {now[key]}"
    _assert_keeps_attributes(now["attrs"], then["attrs"], name)
    values = np.array(now["values"])
    if then["dtype"] in TOLERANCES:
        tolerance = TOLERANCES[then["dtype"]]
        np.testing.assert_allclose(values, then["values"], **tolerance, err_msg=name)
        return
    if bits := then["attrs"].get("status_bits"):
        values &= sum(bits.values())
    np.testing.assert_array_equal(values, then["values"], err_msg=name)
