"""The codes for a missing value that a table declares above its rows."""

import re
from collections.abc import Sequence

_CODE = r"[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?(?![.,]?\d|\w| ?%)"
_DECLARATION = re.compile(
    r"\b(?P<words>(?:missing|no ?data|fill ?value)"
    r"(?: (?:values?|data|codes?|flag|is|are|coded|marked|indicated|as|by)){0,5})"
    rf"[ \t=:,;\"']+(?P<codes>{_CODE}(?:(?:[,;] ?| or | and ){_CODE})*)"
)
_CODE_FIRST = re.compile(rf"(?<![\w.,-])({_CODE}) ?(?:=|means|indicates|denotes) ?missing")
_NAMES_A_CODE = re.compile(r"value\b|code|flag| as| by")
_LONGEST = 500


def declared_codes(lines: Sequence[str]) -> list[float]:
    plain = (line[:_LONGEST].lower().replace("_", " ").replace("−", "-") for line in lines)
    return [float(code.replace(",", ".")) for line in plain for code in _codes(line)]


def _codes(line: str) -> list[str]:
    """'Missing values: 12' is a count, and '1 = missing' explains a flag. Neither is a code."""
    codes = [code for code in _CODE_FIRST.findall(line) if _is_like_a_code(code)]
    for found in _DECLARATION.finditer(line):
        is_named = _NAMES_A_CODE.search(found["words"])
        codes += [c for c in re.findall(_CODE, found["codes"]) if is_named or _is_like_a_code(c)]
    return codes


def _is_like_a_code(code: str) -> bool:
    return re.match(r"-|9[.,]?9[.,]?9", code) is not None
