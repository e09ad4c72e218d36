"""One message, worded for Python and for the shell."""

import ast
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import climext
from climext._cli import program
from climext._cli.console import flags_of
from climext._core.errors import InPython, Option, in_shell, message_of, sentence

FLAGS = flags_of(program)
PYTHON_ADVICE = re.compile(r"(?<![\w<(?!=])[a-z_]+=(?!=)|\b(?:da|ds|xarray|pandas)[.\[]\w")
PACKAGE = Path(climext.__file__).parent


@pytest.mark.parametrize(
    ("message", "python", "shell"),
    [
        (Option("q", 1 - 0.99), "q=0.01", "--quantile 0.01"),
        (Option("season", [6, 7]), "season=[6, 7]", "--season 6,7"),
        (Option("date_format", "%d/%m"), "date_format='%d/%m'", "--date-format %d/%m"),
        (Option("anomalies", False), "anomalies=False", "--no-anomalies"),
        (Option("keep_flagged", True), "keep_flagged=True", "--keep-flagged"),
        (Option("period"), "period=", "--period"),
        ("few" + InPython(" (raise years=)"), "few (raise years=)", "few"),
        (sentence("use " + InPython("a", Option("k", 2))), "Use a.", "Use --k 2."),
    ],
)
def test_both_wordings_survive_the_way_from_a_worker(message, python, shell):
    error = pickle.loads(pickle.dumps(climext.InputError(message)))
    assert str(error) == python
    assert in_shell(message_of(error), FLAGS) == shell


def test_a_file_name_that_looks_like_an_option_is_left_alone(run, tmp_path):
    assert "'my k=3.csv'" in run("info", "my k=3.csv").err


def test_the_shell_gets_no_python_advice(run, station, tmp_path):
    station.where(np.arange(station.size) % 200 == 0).to_netcdf(tmp_path / "sparse.nc")
    station.drop_vars("time").to_netcdf(tmp_path / "undated.nc")
    for name, cause in (("sparse.nc", "fewer than 30"), ("undated.nc", "needs dates")):
        said = run("study", tmp_path / name, "-o", tmp_path / "out").err
        assert cause in said
        assert not PYTHON_ADVICE.search(said)


def plain_texts(node):
    """The strings of a module, but for docstrings, patterns and advice marked as Python's."""
    is_marked = isinstance(node, ast.Call | ast.Assign) and re.match(
        r"InPython|re\.|_OPTIONS", ast.unparse(node)
    )
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (is_marked or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))):
        for child in ast.iter_child_nodes(node):
            yield from plain_texts(child)


def test_no_message_spells_out_python_advice_as_plain_text():
    only_for_python = {"plot", "simulate.py", "docstrings.py", "reports.py"}
    found = [
        (path.name, text)
        for path in PACKAGE.rglob("*.py")
        if not only_for_python & set(path.relative_to(PACKAGE).parts)
        for text in plain_texts(ast.parse(path.read_text(encoding="utf-8")))
        if PYTHON_ADVICE.search(text)
    ]
    assert found == []
