"""The layouts in which climate indices and flood peaks are published, turned into plain tables.

Every line keeps its number, for the messages.
"""

import calendar
import re
from typing import NamedTuple

from climext._core.errors import InputError

_MONTHS = list(calendar.month_abbr[1:])
_PSL = re.compile(r"\s*(\d{4})[ \t]+(\d{4})[ \t]*\n\s*\1(?:[ \t]+\S+){12}[ \t]*$", re.MULTILINE)
_BERKELEY = re.compile(r"% *Year, +(Month, +)?(\w+ )?Anomaly,")
_CRU = re.compile(r"\A\s*(\d{4})( +-?\d+\.\d+){13} *\n *\1( +\d+){12} *$", re.MULTILINE)
# Without a header: the dates, the anomaly, and then its limits or variances.
_HADCRUT4 = re.compile(r"\A\s*\d{4}(/\d\d)?( +-?\d\.\d{3}){11} *$", re.MULTILINE)
_NOAA_GLOBAL_TEMP = re.compile(
    r"\A\s*\d{4}( +\d\d?)?( +-?\d+\.\d{6}){5}(( +-?\d+\.\d{6}){3})? *$", re.MULTILINE
)


class Index(NamedTuple):
    """A plain table, and what its layout tells beyond it."""

    text: str
    headings: list[str] = []  # noqa: RUF012
    codes: list[float] = []  # noqa: RUF012
    factor: float = 1
    variable: str | None = None  # the one that is meant by default


def as_plain_table(text: str, header: int | None) -> Index:
    """Return the text of a known layout as a plain table, and any other as it is."""
    head = text[:20_000]
    if _PSL.match(head):
        return _psl(text.split("\n"))
    if _BERKELEY.search(head):
        return _berkeley(text.split("\n"), header or 0)
    if "[AM Values]" in head:
        return _river_archive(text)
    if _CRU.match(head):  # every second row gives the coverage
        lines = [line if "." in line else "" for line in text.split("\n")]
        return Index("\n".join(lines), ["year", *_MONTHS, "annual"], [-9.999])
    if found := _HADCRUT4.match(head) or _NOAA_GLOBAL_TEMP.match(head):
        dates = ["year", "month"] if found[1] and "/" not in found[1] else ["date"]
        n_more = len(found[0].split()) - len(dates) - 1
        return Index(text, [*dates, "anomaly", *(f"uncertainty {at + 1}" for at in range(n_more))])
    return Index(text, factor=0.01 if "in 0.01 degrees" in head[:2000] else 1)  # GISTEMP's text


def _psl(lines: list[str]) -> Index:
    """NOAA PSL: the first and last year, a row for each year, the missing code, and notes."""
    filled = [at for at, line in enumerate(lines) if line.strip()]
    first, last = map(int, lines[filled[0]].split())
    rows, after = filled[1 : last - first + 2], filled[last - first + 2 : last - first + 3]
    code = lines[after[0]].split() if after and first <= last else []
    if not code or len(code) == 13 or not re.fullmatch(r"-?\d+\.?\d*", code[0]):
        raise InputError(
            f"its first line promises {last - first + 1} years of twelve values and then the "
            "missing code, which do not follow. Download it again."
        )
    return Index("\n".join([""] * rows[0] + lines[rows[0] : after[0]]), codes=[float(code[0])])


def _berkeley(lines: list[str], header: int) -> Index:
    """Berkeley Earth: headings in comments, and a second table that treats sea ice otherwise."""
    tops = [at for at, line in enumerate(lines) if _BERKELEY.match(line) and at >= header - 1]
    if not tops:
        return Index("\n".join(lines))
    names = [name.strip() for name in lines[tops[0]].lstrip("%").split(",") if name.strip()]
    spans = lines[tops[0] - 1].lstrip("%").split()  # Monthly, Annual and so on
    if len(names) == 2 + 2 * len(spans) and names[1] == "Month":
        names[2:] = [f"{spans[at // 2]} {name}" for at, name in enumerate(names[2:])]
    return Index("\n".join(lines[: [*tops, len(lines)][1]]), names)


def _river_archive(text: str) -> Index:
    """The UK's National River Flow Archive: sections in brackets, of which one has the peaks."""
    before, _, after = text.partition("[AM Values]")
    rejected = re.findall(
        r"(\d{4}),(\d{4})", before.partition("[AM Rejected]")[2].partition("[")[0]
    )
    rows = after.partition("[")[0].split("\n")
    for at, row in enumerate(rows):
        if date := re.match(r"\s*\d+ (\w+) (\d{4})", row):  # a water year starts in October
            year = int(date[2]) - (date[1] not in _MONTHS[9:])
            rows[at] = "" if any(int(a) <= year <= int(b) for a, b in rejected) else row
    text = "\n" * before.count("\n") + "\n".join(rows)
    return Index(text, ["date", "flow (m3/s)", "stage (m)"], variable="flow")
