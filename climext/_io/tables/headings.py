"""Read what a table says about its columns: their roles, units and codes for missing values."""

import functools
import re
from collections.abc import Sequence
from enum import Enum

from climext._io.tables.cells import MONTHS

_SPELLINGS = {
    "degC": r"[°º˚] ?c|℃|deg(rees?)?[ _.]{0,2}c(elsius)?|celsius",
    "degF": r"[°º˚] ?f|℉|deg(rees?)?[ _.]{0,2}f(ahrenheit)?|fahrenheit",
    "K": r"(?-i:K)|kelvin",
    "mm": r"mm|millimet(re|er)s?",
    "mm day-1": r"mm/d(ay)?|mm d(ay)?-1",
    "mm h-1": r"mm/h(r|our)?|mm hr?-1",
    "cm": r"cm",
    "m": r"(?-i:m)|met(re|er)s",
    "inch": r"inch(es)?",
    "hPa": r"hpa|mbar",
    "kPa": r"kpa",
    "Pa": r"pa",
    "m s-1": r"m/s|m s-1",
    "km h-1": r"km/h",
    "m3 s-1": r"m[3³]/s|m3 s-1",
    "W m-2": r"w/m[2²]|w m-2",
    "kg m-2 s-1": r"kg m-2 s-1|kg/m[2²]/s",
    "%": r"%",
}
_BRACKETED = re.compile(r"(.+?) ?[(\[]([^()\[\]]+)[)\]]")
_TRAILING = re.compile(r"(.*[^\W\d]),?(?: in)? ([°º][CcFf]|mm|hPa)")
# Only endings that can mean nothing else: tmax_mm may be a monthly mean, and flow_m a model's.
_SUFFIX = re.compile(r".*[a-z]_(deg_?[cf]|hpa)|(?:rain|pr[ec]|snow)[a-z]*_(mm|cm)", re.IGNORECASE)
# Climate Explorer's description of a series: "# Ta [Celsius] annual mean of …".
_DESCRIPTION = re.compile(r"# +([^\W\d]\w*) +\[([^][]{1,20})\]")
# What a heading that names a quantity, and no station, may hold.
QUANTITY = re.compile(
    r"(?i)(?<![a-z])(t_?(max|min|mean|avg|as|[xng]x?)|max|min|mean|temp|prec|pr(cp)?|rain|rr|rx|flow"
    r"|stage|level|wind|gust|snow|total|anom|unc|lower|upper|nino|index|co2|gmst|sd|std|count|peak"
    r"|volume|duration|discharge|height|rank|median|days|annual|winter|spring|summer|autumn|fall|djf"
    r"|jja|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|enso|nao|amo|pdo|soi|ssp|rcp|[pq]\d\d?$)"
    r"(?:imum|erature|ipitation|fall|aly|ertainty|\d+day)?(?![a-z])"
)
_LONGEST_HEADING = 200

_CODE = r"[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?(?![.,]?\d|\w| ?%)"
_DECLARATION = re.compile(
    r"\b(?P<words>(?:missing|no ?data|fill ?value)"
    r"(?: (?:values?|data|codes?|flag|is|are|coded|marked|indicated|denoted|represented"
    r"|flagged|given|written|set|as|by|to|with)){0,5})"
    rf"[ \t=:,;\"']+(?P<codes>{_CODE}(?:(?:[,;] ?| or | and ){_CODE})*)"
)
_CODE_FIRST = re.compile(
    rf"(?<![\w.,-])({_CODE}) ?(?:=|means|indicates|denotes) ?(?:missing|no ?data)"
)
_NAMES_A_CODE = re.compile(r"value\b|code|flag| as| by| to| with")
_LONGEST_LINE = 500


class Role(Enum):
    """What a column is for. Each value matches its headings, in lower case with underscores."""

    DATE = (
        r"(\w+_)?(date|datum|datetime|timestamp|fecha)(_\w+)?|dates|yyyy_?mm_?dd|年月日|日付|日期"
    )
    TIME = r"(valid_)?time(_\w+)?|zeit|step"  # dates, times of day, or step numbers
    YEAR = r"(water_?|hydro\w*_)?years?|wy|yr|yyyy|yy|jahr|an|ann[ée]e|anno|año|ano|年|년|год"
    MONTH = r"month|mon|mo|mm|mnth|mth|monat|mois|mese|m[eê]s|月|월|месяц"
    DAY = r"day|dy|dd|tag|jour|giorno|d[ií]a|日|일|день"
    DAY_OF_YEAR = r"doy|yday|day_?of_?(the_)?year|julian_day"
    HOUR = r"hour|hr|hh|stunde|heure|hora"
    MINUTE = r"minutes?"
    STATION = (
        r"(stations?|stn|site|location|gauge|wmo|climate)_?(id|no|nr|num|number|code|name|abbr)?"
        r"|staid|name|city|ort|estaci[oó]n|estação|posto|stazione|num_poste|member"
    )
    ELEMENT = r"element|variable|parameter|data_?type"
    PLACE = r"lat|latitude|lon|long|longitude|elev|elevation|altitude"
    ID = r"id|code|index|idx|row|no|nr|unnamed_\d+"
    REMARK = (
        r"(\w+_)?(\w?flags?|qc|qa|quality|qualit[äé]t?|status|attributes)(_\w+)?"
        r"|remarks?|comments?|notes?|source|units?|weekday|ind|\w+_cd|kvalitet"
    )


CALENDAR = frozenset({Role.DATE, Role.TIME, Role.YEAR, Role.MONTH, Role.DAY})
PARTS = (Role.MONTH, Role.DAY, Role.HOUR, Role.MINUTE)  # these may head values too, as mm does


@functools.lru_cache(2**15)
def role_of(heading: str) -> Role | None:
    """Return a heading's role, or None if it may head values. Either of two languages counts."""
    if len(heading) > _LONGEST_HEADING:
        return None
    if role := _role(re.split(r"[(\[]", heading)[0]):
        return role
    first, *others = map(str.strip, re.split(r"[/|(\[]", heading))
    if len(others) != 1 or units_of(heading) or units_of(first):
        return None
    first_role, second_role = _role(first), _role(others[0])
    # "Rain/day" is no day, so the first half must agree or be in a script that is not known.
    is_foreign = not re.search("[A-Za-z]", first) and others[0][:1].isupper()
    if first_role is second_role or is_foreign:
        return second_role
    return first_role if first_role in CALENDAR else None


def _role(words: str) -> Role | None:
    """Return the role whose pattern matches the words, or None."""
    key = "_".join(re.findall(r"[^\W_]+", words.lower()))
    return next((role for role in Role if re.fullmatch(role.value, key)), None)


def spellings(heading: str) -> set[str]:
    """Return the names that select a column: its heading, or either language, without units."""
    bare = re.sub(r"[(\[][^()\[\]]*[)\]]", "", heading[:_LONGEST_HEADING])
    return {name.strip().lower() for name in (heading, bare, *re.split(r"[/|]", bare))}


def month_of(word: str) -> int | None:
    """Return the month of a name, or the middle one of three initials, as CPC writes them."""
    word, initials = word.lower().rstrip("."), "djfmamjjasondj"
    return MONTHS.get(word) or (initials.find(word) + 1 if len(word) == 3 else 0) or None


def described(lines: Sequence[str]) -> tuple[str, str] | None:
    """Return the name and the units from a comment that describes the table's one series."""
    found = next(filter(None, map(_DESCRIPTION.match, lines)), None)
    return (found[1], units_of(found[2]) or found[2]) if found else None


def units_in_legend(name: str, lines: Sequence[str]) -> str | None:
    """Return the units from a line that starts with the column's name."""
    for line in lines:
        if (found := described([line])) and found[0] == name:
            return found[1]
        if len(line) < _LONGEST_LINE and re.match(rf"[# ]*{re.escape(name)} *[:=;,\t]", line):
            return units_of(re.split(r"[(\[;,\t]", line.rstrip(" ;,\t"))[-1])
    return None


def units_of(text: str) -> str | None:
    """Return the CF spelling of a unit that stands alone, in brackets or not, or else None."""
    text = text.strip("()[] ")
    return next((u for u, form in _SPELLINGS.items() if re.fullmatch(form, text, re.I)), None)


def name_and_units(heading: str) -> tuple[str, str | None]:
    """Split "Tmin (°C)" into "Tmin" and "degC". "Tmin (0.1 °C)" stays whole, without units."""
    if len(heading) > _LONGEST_HEADING:
        return heading, None
    for form in (_BRACKETED, _TRAILING):
        if (parts := form.fullmatch(heading)) and (units := units_of(parts[2])):
            return parts[1].removesuffix(" in"), units
    suffix = _SUFFIX.fullmatch(heading)
    return heading, units_of(suffix[1] or suffix[2]) if suffix else None


def declared_codes(lines: Sequence[str]) -> list[float]:
    """Return the codes for a missing value that the lines above a table declare."""
    plain = (line[:_LONGEST_LINE].lower().replace("_", " ").replace("−", "-") for line in lines)
    return [float(code.replace(",", ".")) for line in plain for code in _codes(line)]


def _codes(line: str) -> list[str]:
    """Return the codes in one line. "Missing values: 12" is a count, and "1 = missing" a flag."""
    codes = [code for code in _CODE_FIRST.findall(line) if _is_like_a_code(code)]
    for found in _DECLARATION.finditer(line):
        is_named = _NAMES_A_CODE.search(found["words"])
        codes += [c for c in re.findall(_CODE, found["codes"]) if is_named or _is_like_a_code(c)]
    return codes


def _is_like_a_code(code: str) -> bool:
    """Return whether a number is negative or starts with three nines."""
    return re.match(r"-|9[.,]?9[.,]?9", code) is not None
