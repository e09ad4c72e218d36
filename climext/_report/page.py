"""The web page: one file, with its figures inside."""

import base64
import io
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from climext._core.results import printable
from climext._report import wording
from climext._report.tables import Summary, Table
from climext._version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDTH = 7.0  # inches: a printed page's, and still legible on a phone


@dataclass(frozen=True)
class Section:
    title: str
    caption: str
    figure: "Figure | None"
    table: Table | None = None
    finding: str = ""  # what the figure shows of these data

    @property
    def png(self) -> str:
        from matplotlib import rc_context
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        assert self.figure is not None
        image = io.BytesIO()
        self.figure.set_dpi(150)
        with rc_context({"agg.path.chunksize": 500}):  # a long line is quicker in pieces
            # savefig would draw it twice.
            canvas: Any = FigureCanvasAgg(self.figure)
            canvas.print_png(image, pil_kwargs={"compress_level": 3})  # quick, and nearly as small
        return base64.b64encode(image.getvalue()).decode()


class Method(NamedTuple):
    settings: Mapping[str, str]
    paragraph: str  # for a paper


@dataclass(frozen=True)
class Report:
    attrs: wording.Attrs
    findings: Sequence[str]  # a few lines
    summary: Summary | None
    sections: Sequence[Section]
    cautions: Sequence[str]  # they stand below the summary
    method: Method
    tables: Mapping[str, str] = field(default_factory=dict)  # further CSV files, by name
    more_credit: str = ""

    @property
    def title(self) -> str:
        return wording.title(self.attrs)

    @property
    def subtitle(self) -> str:
        return wording.subtitle(self.attrs)

    def worded(self, word: Callable[[str], str]) -> "Report":
        return replace(
            self,
            findings=list(map(word, self.findings)),
            sections=[replace(own, finding=word(own.finding)) for own in self.sections],
            cautions=list(dict.fromkeys(map(word, self.cautions))),
        )

    def text(self, width: int) -> str:
        """The answer, and what to know before quoting it."""

        def filled(lines: Iterable[str]) -> list[str]:
            return [textwrap.fill(printable(line), width, break_long_words=False) for line in lines]

        blocks = filled([f"{self.title}. {self.subtitle}.", *self.findings])
        if self.summary:
            blocks.append(aligned([self.summary.table.header, *self.summary.table.rows], width))
        return "\n\n".join(blocks + filled(f"Caution: {line}" for line in self.cautions))

    def html(self) -> str:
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
    """In columns. Where those are too wide, brackets go on a line of their own."""
    from rich.cells import cell_len, set_cell_size  # θ̃ is two characters wide only in memory

    cells = [[printable(cell) for cell in row] for row in rows]
    if sum(max(map(len, column)) + 2 for column in zip(*cells, strict=True)) > width + 2:
        parts = [zip(*(cell.partition(" (")[::2] for cell in row), strict=True) for row in cells]
        cells = [
            own
            for top, rest in parts
            for own in (list(top), [f"({cell}" * bool(cell) for cell in rest])
            if any(own)
        ]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(set_cell_size, row, widths)).rstrip() for row in cells)


def blank_figure(height: float, width: float = WIDTH) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def _without_controls(value: object) -> object:
    return printable(value) if isinstance(value, str) and not hasattr(value, "__html__") else value
