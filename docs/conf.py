"""Sphinx settings. The pages are plain Markdown; the hooks below add what only Sphinx needs."""

import re

import climext

project = "climext"
author = copyright = "The climext developers"
release = climext.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
smartquotes = False
toc_object_entries = False

default_role = "literal"
autodoc_typehints = "none"  # the docstrings give the types
napoleon_use_rtype = False

html_theme_options = {
    "description": "Clustering of climate extremes, in xarray",
    "font_family": "system-ui, sans-serif",
    "font_size": "16px",
    "page_width": "1100px",
}
html_sidebars = {"**": ["about.html", "searchfield.html", "navigation.html"]}
html_show_sourcelink = False


def extend_page(app, name, source):
    # Files outside docs/ become downloads. Markdown ones would be taken for missing pages.
    source[0] = re.sub(r"\]\((\.\./[^)]+\.md)\)", r"](path:\1)", source[0])
    if name == "index":  # the navigation is the pages that the index links to, in their order
        pages = dict.fromkeys(re.findall(r"\]\(([\w-]+)\.md\)", source[0]))
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", *pages, "```\n"])
    elif name == "api":  # names link to their entries
        source[0] = re.sub(r"`climext\.[\w.]+`", r"{py:obj}\g<0>", source[0])


def allow_plurals(app, what, name, obj, options, lines):
    """reStructuredText wants a break between `code` and a letter."""
    lines[:] = [re.sub(r"(`\w+`)(?=\w)", r"\1\\ ", line) for line in lines]


def setup(app):
    app.connect("source-read", extend_page)
    app.connect("autodoc-process-docstring", allow_plurals)
