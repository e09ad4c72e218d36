"""The docstrings are a complete reference."""

import inspect
import pydoc
import re

import pytest
import xarray as xr

import climext

MODULES = (
    climext,
    climext.robust,
    climext.kgaps,
    climext.pot,
    climext.gev,
    climext.simulate,
    climext.plot,
)
MEMBERS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
}
FUNCTIONS = {name: member for name, member in MEMBERS.items() if inspect.isfunction(member)}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_option_and_the_result_are_described(name):
    text, signature = FUNCTIONS[name].__doc__, inspect.signature(FUNCTIONS[name])
    assert re.findall(r"^(\w+) : .+\n    \S", text, re.M) == list(signature.parameters)
    assert "\nReturns\n-------\n" in text
    assert ">>> " in text
    assert len(str(signature)) < 350


def test_help_on_a_method_reaches_the_summary_at_once():
    shown = pydoc.plain(pydoc.render_doc(xr.DataArray([1.0]).kgaps.test))
    assert shown.index(climext.kgaps.test.__doc__.splitlines()[0]) < 400
