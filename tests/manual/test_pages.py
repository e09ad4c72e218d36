"""The manual's lists are complete, and its links lead somewhere."""

import inspect
import pkgutil
import re
from pathlib import Path

import jupytext
import pytest
import xarray as xr
import yaml

import climext
from climext._accessors import Accessor

ROOT = Path(__file__).parents[2]
PAGES = sorted(ROOT.glob("docs/*.md"))
RECIPES = sorted(ROOT.glob("recipes/*.py"))


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def links(page):
    """Return the files that a page links to."""
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", read(page))
    return {((ROOT / page).parent / target).resolve() for target in targets}


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda path: path.stem)
def test_recipe_is_a_notebook(recipe):
    """`python -m tests.notebooks` also runs them in a kernel."""
    assert jupytext.guess_format(read(recipe), ".py")[0] == "percent"
    cells = jupytext.read(recipe).cells
    assert {cell.cell_type for cell in cells} == {"markdown", "code"}
    assert cells[0].cell_type == "markdown"
    assert cells[0].source.startswith("# ")
    for cell in cells:
        if cell.cell_type == "code":
            compile(cell.source, recipe.name, "exec")  # no cell ends inside a statement
            assert "__file__" not in cell.source


def test_every_page_and_recipe_is_listed():
    index = ROOT / "docs" / "index.md"
    assert {path.resolve() for path in PAGES} <= links("README.md")
    assert {path.resolve() for path in PAGES + RECIPES if path != index} <= links(index)


def test_links_lead_to_files():
    targets = {target for page in ["README.md", "CHANGELOG.md", *PAGES] for target in links(page)}
    assert [target for target in targets if not target.exists()] == []


def test_links_lead_to_headings():
    for page in [ROOT / "README.md", ROOT / "CHANGELOG.md", *PAGES]:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#([^)]+)\)", read(page)):
            headings = re.findall(r"^#+ (.*)", read(page.parent / (target or page.name)), re.M)
            anchors = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in anchors, f"{page.name} links to {target}#{anchor}"


def methods(accessor, path):
    """Yield the path and the function of each method of an accessor, and of its `plot`."""
    for name in vars(type(accessor)):
        if not name.startswith("_"):
            member = getattr(accessor, name)
            if isinstance(member, Accessor):
                yield from methods(member, f"{path}.{name}")
            else:
                yield f"{path}.{name}", inspect.unwrap(member)


def test_api_page_pairs_every_method_with_its_function():
    rows = re.findall(r"^\| `(\.[\w.]+)` \| `([\w.]+)`", read("docs/api.md"), re.M)
    actual = {
        path: function
        for data in (xr.DataArray(), xr.Dataset())
        for name in ("robust", "kgaps", "pot", "gev")
        if hasattr(data, name) and (name, type(data)) != ("gev", xr.Dataset)  # the same as pot
        for path, function in methods(getattr(data, name), f".{name}")
    }
    assert {path: inspect.unwrap(pkgutil.resolve_name(name)) for path, name in rows} == actual


def test_citation_has_this_version():
    assert yaml.safe_load(read("CITATION.cff"))["version"] == climext.__version__


def test_the_way_from_the_paper_leads_to_code():
    """The table names each kernel as `clustering/kgaps.py:estimate`."""
    table = read("docs/method.md").partition("| kernel |")[2].partition("\n\n")[0]
    cells = [row.split("|")[-2] for row in table.splitlines()[2:]]
    kernels = [found for cell in cells for found in re.findall(r"`([\w/]+)\.py:(\w+)`", cell)]
    assert len(kernels) > 5
    for path, name in kernels:
        assert pkgutil.resolve_name(f"climext._kernels.{path.replace('/', '.')}:{name}").__doc__
