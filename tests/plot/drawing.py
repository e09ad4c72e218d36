"""Axes to draw on, and ways to read back what was drawn."""

import io

import matplotlib as mpl
from matplotlib.figure import Figure

BAD_MARKUP = r"$\frac{$ x_1"


def new_axes(projection=None):
    return Figure().add_subplot(projection=projection)


def tagged(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def marks(ax, gid):
    return tagged(ax, gid)[0].get_xydata().tolist()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def render(figure):
    """Save the figure, which fails on bad markup, and return its SVG with text as text."""
    buffer = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format="svg")
    return buffer.getvalue()
