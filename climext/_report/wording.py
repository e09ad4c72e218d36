"""Phrases that several reports share."""

import calendar
from collections.abc import Mapping
from typing import Any

from climext._series.seasons import months_of

Attrs = Mapping[Any, Any]

# Süveges and Davison (2010, section 2.3): with fewer, the test has little power.
ENOUGH_EXCEEDANCES = 80

_ANOMALIES = {
    "yes": "median and MAD: annual cycle smoothed over 31 days, then a 10-year window",
    "no": "none: the values as they are",
}
_RULE = "most clusters, with mean T ≤ 1 and no window above 3.84"
_CHOICES = {
    "none": _RULE,
    "q": f"threshold fixed; K for {_RULE}",
    "k": f"K fixed; threshold for {_RULE}",
    "q k": "fixed beforehand",
}


def pair(q: float, k: float) -> str:
    return f"the {q:g} quantile with K = {k:g}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def season(attrs: Attrs) -> str:
    months = months_of(attrs["season"])
    if len(months) == 12:
        return "all year"
    return "–".join(dict.fromkeys(calendar.month_name[month] for month in (months[0], months[-1])))


def title(attrs: Attrs) -> str:
    place = attrs.get("station") or attrs.get("source")
    return ": ".join(str(part) for part in (place, attrs.get("variable")) if part) or "Extremes"


def subtitle(attrs: Attrs) -> str:
    side = "High" if attrs["tail"] == "upper" else "Low"
    return f"{side} extremes, {season(attrs)}, {attrs['start']} to {attrs['end']}"


def credit(attrs: Attrs) -> str:
    if attrs.get("simulated"):
        return "simulated by climext."
    parts = [str(attrs[key]).rstrip(".") for key in ("credit", "license") if attrs.get(key)]
    return ". ".join(parts or ["the input names no credit or licence"]) + "."


def raw_trend(attrs: Attrs) -> str | None:
    if attrs["anomalies"] == "yes":
        return None
    return "Without anomalies, a drift in the mean can show as a trend in the clustering."


def shared_settings(attrs: Attrs) -> dict[str, str]:
    return {
        "Source": str(attrs.get("source", "simulated" if attrs.get("simulated") else "not named")),
        "Variable": str(attrs.get("variable", "not named")),
        "Period": f"{attrs['start']} to {attrs['end']}",
        "Season": season(attrs),
        "Tail": attrs["tail"],
    }


def study_settings(attrs: Attrs) -> dict[str, str]:
    return shared_settings(attrs) | {
        "Anomalies": _ANOMALIES[attrs["anomalies"]],
        "Window": f"{attrs['window']} years",
        "Threshold and run length": pair(attrs["q"], attrs["k"]),
        "Choice of pair": _CHOICES[attrs["fixed"]],
        "Smoother": "Epanechnikov kernel; 95 % normal intervals with the adjusted variance",
        "P-values": "from the simulated distribution of T",
        "False discovery rate over years": "Benjamini–Yekutieli at 5 %, for each pair",
    }
