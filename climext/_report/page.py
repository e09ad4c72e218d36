"""The web page: one file, with its figures inside."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from climext._report import wording
from climext._report.tables import Table
from climext._results import printable
from climext._version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Section:
    title: str
    caption: str
    figure: "Figure | None"
    table: Table | None = None

    @property
    def png(self) -> str:
        assert self.figure is not None
        image = io.BytesIO()
        self.figure.savefig(image, format="png", dpi=130)
        return base64.b64encode(image.getvalue()).decode()


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    findings: Sequence[str]
    cautions: Sequence[str]
    sections: Sequence[Section]
    settings: Mapping[str, str]
    credit: str
    is_simulated: bool = False
    tables: Mapping[str, str] = field(default_factory=dict)  # CSV files, by name
    table: Table | None = None

    @classmethod
    def on(
        cls,
        attrs: wording.Attrs,
        findings: Sequence[str],
        cautions: Sequence[str],
        sections: Sequence[Section],
        settings: Mapping[str, str],
    ) -> "Report":
        """With the heading and the credit that a result's attributes give."""
        heading, credit = (wording.title(attrs), wording.subtitle(attrs)), wording.credit(attrs)
        return cls(*heading, findings, cautions, sections, settings, credit, "simulated" in attrs)

    def html(self) -> str:
        import jinja2

        pages = jinja2.Environment(
            loader=jinja2.PackageLoader("climext._report", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            finalize=_without_controls,
        )
        return pages.get_template("page.html").render(report=self, version=__version__)


def blank_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def _without_controls(value: object) -> object:
    return printable(value) if isinstance(value, str) and not hasattr(value, "__html__") else value
