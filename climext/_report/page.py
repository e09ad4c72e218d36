"""A report, as text for the terminal and as one web page with its figures inside."""

import base64
import io
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from climext._core.results import printable
from climext._report import wording
from climext._report.tables import Summary, Table
from climext._version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDTH = 7.0  # of a figure, in inches: it fits a printed page, and is still legible on a phone


@dataclass(frozen=True)
class Section:
    """A figure or a table, or both."""

    title: str
    caption: str
    figure: "Figure | None"
    table: Table | None = None
    finding: str = ""  # what the figure shows of these data

    @property
    def png(self) -> str:
        """The figure as a PNG image, in base 64."""
        from matplotlib import rc_context
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        assert self.figure is not None
        image = io.BytesIO()
        self.figure.set_dpi(150)
        with rc_context({"agg.path.chunksize": 500}):  # a long line is quicker in pieces
            canvas = FigureCanvasAgg(self.figure)  # savefig would draw the figure twice
            canvas.print_png(image, pil_kwargs={"compress_level": 3})  # type: ignore[no-untyped-call]
        return base64.b64encode(image.getvalue()).decode()


class Method(NamedTuple):
    """How the analysis was made: as a table, and as a paragraph for a paper."""

    settings: Mapping[str, str]
    paragraph: str


@dataclass(frozen=True)
class Report:
    """All that a report says, in the order of the page."""

    attrs: wording.Attrs
    findings: Sequence[str]
    summary: Summary | None
    sections: Sequence[Section]
    cautions: Sequence[str]  # the page shows them right below the summary
    method: Method
    tables: Mapping[str, str] = field(default_factory=dict)  # further CSV files, by name
    more_credit: str = ""

    @property
    def title(self) -> str:
        """The place and the variable."""
        parts = (self.attrs.get("station") or self.attrs.get("source"), self.attrs.get("variable"))
        return ": ".join(str(part) for part in parts if part) or "Extremes"

    @property
    def subtitle(self) -> str:
        """The tail, the season and the period."""
        side = "High" if self.attrs["tail"] == "upper" else "Low"
        return f"{side} extremes, {wording.season(self.attrs)}, {wording.period(self.attrs)}"

    def worded(self, word: Callable[[str], str]) -> "Report":
        """Pass each sentence through `word`, with which a command names its flags."""
        return replace(
            self,
            findings=list(map(word, self.findings)),
            sections=[replace(section, finding=word(section.finding)) for section in self.sections],
            cautions=list(dict.fromkeys(map(word, self.cautions))),
        )

    def text(self, width: int) -> str:
        """Return the findings, the table and the cautions, in lines of `width` characters."""

        def filled(lines: Iterable[str]) -> list[str]:
            return [textwrap.fill(printable(line), width, break_long_words=False) for line in lines]

        blocks = filled([f"{self.title}. {self.subtitle}.", *self.findings])
        if self.summary:
            blocks.append(aligned([self.summary.table.header, *self.summary.table.rows], width))
        return "\n\n".join(blocks + filled(f"Caution: {line}" for line in self.cautions))

    def html(self) -> str:
        """Return the whole page."""
        import jinja2

        pages = jinja2.Environment(
            loader=jinja2.PackageLoader("climext._report", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            finalize=_without_controls,
        )
        credit = wording.credit(self.attrs) + self.more_credit
        return pages.get_template("page.html").render(
            report=self, credit=credit, version=__version__
        )


def aligned(rows: Sequence[Sequence[str]], width: int) -> str:
    """Lay the rows out in columns. If those are too wide, brackets move to a second line."""
    from rich.cells import cell_len, set_cell_size  # θ̃ is two characters, but one column

    lines = [[printable(cell) for cell in row] for row in rows]
    if sum(max(map(len, column)) + 2 for column in zip(*lines, strict=True)) > width + 2:
        whole, lines = lines, []
        for row in whole:
            parts = [cell.partition(" (") for cell in row]
            lines.append([before for before, _, _ in parts])
            lines.append([bracket.lstrip() + rest for _, bracket, rest in parts])
        lines = list(filter(any, lines))
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(set_cell_size, line, widths)).rstrip() for line in lines)


def blank_figure(height: float, width: float = WIDTH) -> "Figure":
    """Return an empty figure of so many inches, of which pyplot knows nothing."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def _without_controls(value: object) -> object:
    """Take the control characters out of any text that goes into the page."""
    return printable(value) if isinstance(value, str) and not hasattr(value, "__html__") else value
