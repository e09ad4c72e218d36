"""The report on a study: its answer, the forest plot, the grades, and how firm it all is."""

import math
from typing import Any

import xarray as xr

from climext import plot
from climext._analyses.rarity import estimates, sentences
from climext._analyses.rarity.display import in_millimetres
from climext._analyses.synthesis.evaluation import ENOUGH_YEARS, FARTHEST, NOT_LISTED
from climext._analyses.synthesis.settings import (
    CHANGE,
    COMBINED,
    LAST_FUTURE_YEAR,
    RATIO,
    SOURCE,
    with_limits,
)
from climext._core import covariates, diagnostics, results
from climext._core.errors import Option
from climext._fits.goodness import LEVEL_OF_TEST
from climext._kernels.faults import Fault
from climext._report import wording
from climext._report.page import Method, Report, Section, blank_figure
from climext._report.tables import Estimate, Summary, Table

_FEW_MODELS = 3
_RECENT = 5  # years before the covariate's last
_COMMON = 2  # years: an event that comes more often is no extreme
_HARMLESS = Fault.INFINITE_RATIO | Fault.POSTERIOR_LIMITS | Fault.IRREGULAR_SHAPE


def report(result: xr.Dataset) -> Report:
    """Return the report."""
    result = _as_shown(result.compute())
    findings = [_answer(result), _future(result), _evidence(result)]
    sections = [
        _forest(result),
        *([_forest(result, "future_")] if "future" in result.attrs else []),
    ]
    sections += [_evaluation(result), *map(_fit, _observed(result)), _variants(result)]
    credit, method = sentences.credit(_observed(result)[0]), _method(result)
    findings, cautions = [*filter(None, findings)], _cautions(result)
    return Report(result.attrs, findings, _summary(result), sections, cautions, method, {}, credit)


def summary(result: xr.Dataset) -> Summary:
    """Return the table: the page shows its combined rows, and the spreadsheet all."""
    return _summary(_as_shown(result.compute()))


def _summary(result: xr.Dataset) -> Summary:
    """Do as `summary`, for a result as it is shown."""
    stems = [prefix + stem for prefix in ("", "future_") for stem in (CHANGE, RATIO)]
    names = ["kind", "evaluation", "included", *with_limits(*stems), "reason"]
    frame = result[[name for name in names if name in result]].to_dataframe()
    frame = frame.astype(dict.fromkeys(["kind", "evaluation", "reason"], str))  # Zarr's may not be
    frame.insert(3, "units", _change(result.isel({SOURCE: -1})).units)
    rows = [[name.capitalize(), *_in_brief(result.sel({SOURCE: name}))] for name in COMBINED]
    if "future" in result.attrs:
        rows.append(["Future", *_in_brief(result.isel({SOURCE: -1}), "future_")])
    return Summary(
        Table(["", "Change in intensity (95 %)", "Probability ratio (95 %)"], rows), frame
    )


def _as_shown(result: xr.Dataset) -> xr.Dataset:
    """Return the result with rain in millimetres."""
    shown = in_millimetres(result.rename(observed_rounding_step="rounding_step"))
    return shown.rename(rounding_step="observed_rounding_step")


def _observed(result: xr.Dataset) -> list[xr.Dataset]:
    """Return each observed record's fit, with its name and its event in the attributes."""
    names = [str(name).removeprefix("observed_") for name in result if "observed_" in str(name)]
    found = []
    for fit in estimates.each(results.unprefixed("observed", result, names), "record"):
        name = str(fit["record"].item())
        event = float(result["event_value"].sel({SOURCE: name}))
        fit["covariate"].attrs["long_name"] = fit["covariate"].long_name.rpartition(" (")[0]
        found.append(fit.assign(event_value=event).assign_attrs(station=name))
    return found


def _change(row: xr.Dataset, prefix: str = "") -> Estimate:
    """Return a row's change in intensity."""
    units = results.unit_symbol(row[CHANGE]).replace("percent", "%")
    return Estimate.of("", row, prefix + CHANGE, units, estimates.two_digits)


def _ratio(row: xr.Dataset, prefix: str = "") -> Estimate:
    """Return a row's probability ratio."""
    return Estimate.of("", row, prefix + RATIO, "", estimates.ratio_text)


def _in_brief(row: xr.Dataset, prefix: str = "") -> list[str]:
    """Return a row's change and ratio, for a table."""
    return [_change(row, prefix).in_brief, _ratio(row, prefix).in_brief]


def _climate(result: xr.Dataset, warmer: float) -> str:
    """Name the climate so much warmer than the present."""
    return covariates.climate_name(result["observed_covariate"], warmer)


def _effect(result: xr.Dataset, source: str = "synthesis", prefix: str = "") -> str:
    """Write "2.3 °C hotter (…) and about 600 times as likely (…)"."""
    row = result.sel({SOURCE: source})
    change, ratio = _change(row, prefix), _ratio(row, prefix)
    said = f"{sentences.size_of(change, _observed(result)[0])}{change.bracket}"
    if 0 < ratio.value < math.inf:
        return f"{said} and about {ratio.text} times as likely{ratio.bracket}"
    side, limit = ("least", ratio.lower) if ratio.value else ("most", ratio.upper)
    times = f"at {side} {estimates.ratio_text(limit)} times as likely"
    return f"{said} and {times}" if 0 < limit < math.inf else said


def _disagree(result: xr.Dataset) -> bool:
    """Tell whether the intervals of the observations and of the models lie apart."""
    seen, simulated = (_change(result.sel({SOURCE: name})) for name in COMBINED[:2])
    return bool(seen.lower > simulated.upper or seen.upper < simulated.lower)


def _answer(result: xr.Dataset) -> str:
    """Return the sentence that a study would publish, and what the event was."""
    attrs, lead, fit = result.attrs, result.isel({SOURCE: 0}), _observed(result)[0]
    is_recent = attrs["year"] > fit["covariate"].dropna("year")["year"].max() - _RECENT
    now = "now" if is_recent else f"in the climate of {attrs['year']}"
    event, then = f"an event like that of {attrs['event']} is", _climate(result, -attrs["warming"])
    event += " now" if is_recent else f", {now},"
    if _disagree(result):
        said = (
            f"Observations and climate models disagree, so quote both. Compared with {then}, "
            f"{event} {_effect(result, 'observations')} by the observations, but "
            f"{_effect(result, 'models')} by the models."
        )
    else:
        change = _change(result.isel({SOURCE: -1}))
        said = f"Observations and climate models together show that {event} {_effect(result)}, "
        said += f"compared with {then}."
        said += wording.when(change.lower <= 0 <= change.upper, " So they show no clear change.")
    period = Estimate.of("", lead, "return_period", "years", wording.in_years)
    return (
        f"{said} In {lead[SOURCE].item()}, its {estimates.duration(fit) or 'value'} of "
        f"{estimates.with_units(fit, lead['event_value'])} comes once in {period.in_words} {now}."
    )


def _future(result: xr.Dataset) -> str:
    """Say what the models expect of further warming."""
    if "future" not in result.attrs or result[f"future_{CHANGE}"][-1].isnull():
        return ""
    return (
        f"In {_climate(result, result.attrs['future'])} than that of {result.attrs['year']}, "
        f"the models make such an event {_effect(result, prefix='future_')}."
    )


def _of_kind(result: xr.Dataset, kind: str) -> xr.Dataset:
    """Return the rows of one kind."""
    return result.isel({SOURCE: result["kind"].values == kind})


def _names(rows: xr.Dataset, is_named: xr.DataArray) -> str:
    """List some of the rows."""
    return wording.series_of(list(map(str, rows[SOURCE].values[is_named.values])))


def _evidence(result: xr.Dataset) -> str:
    """Say what the answer rests on."""
    included = _of_kind(result, "model")["included"]
    seen, simulated = (_change(result.sel({SOURCE: name})).in_brief for name in COMBINED[:2])
    return (
        f"The observations alone ({wording.count(result.sizes['record'], 'record')}) give a change "
        f"of {seen}, and the models ({int(included.sum())} of {included.size}) one of {simulated}."
    )


def _forest(result: xr.Dataset, prefix: str = "") -> Section:
    """Return the forest plot of the change so far, or of that to come."""
    n_rows = int((result["included"] & result[prefix + CHANGE].notnull()).sum())
    figure = blank_figure(1.1 + 0.21 * n_rows)
    plot.forest(result, future=bool(prefix), ax=figure.subplots())
    caption = (
        "The change in an equally rare event, with 95 % intervals. The combined intervals include "
        "the disagreement between the records, so more models do not narrow them."
    )
    title = "With further warming" if prefix else "What each record says"
    return Section(title, caption, figure)


def _evaluation(result: xr.Dataset) -> Section:
    """Return the table of the grades, with every record's estimates."""
    scale = "Scale ÷ location" if result.attrs["model"] == "scale" else "Scale"
    columns: dict[str, Any] = {"graded_scale": (scale, wording.number)}
    if "distribution" not in result.attrs:
        columns["graded_shape"] = "Shape", wording.two_decimals
    units = _change(result).units
    columns[CHANGE] = f"Change ({units})".removesuffix(" ()"), wording.two_decimals
    if not 0.1 < abs(result[CHANGE]).median() < 100:
        columns[CHANGE] = columns[CHANGE][0], estimates.two_digits
    rows, left_out = [], []
    for row in estimates.each(result, SOURCE)[: -len(COMBINED)]:
        name, grade = str(row[SOURCE].item()), [str(row["evaluation"].item())]
        if not row["included"]:
            grade.append("left out")
            left_out.append(f"{name} is left out because {row['reason'].item()}.")
        cells = [
            Estimate.of("", row, key, "", shown).in_brief for key, (_, shown) in columns.items()
        ]
        rows.append([name, *cells, ", ".join(filter(None, grade))])
    table = Table(["", *(heading for heading, _ in columns.values()), "Grade"], rows)
    finding = " ".join(text for text in left_out if NOT_LISTED not in text)
    caption = (
        f"Each model is fitted to the years of {result[SOURCE].values[0]}. It is good if its "
        "estimates lie in the observed 95 % intervals, reasonable if the intervals overlap, and "
        "otherwise poor. The worse grade counts. Seasonal cycles and spatial patterns are not "
        "graded."
    )
    return Section("How well the models match the observations", caption, None, table, finding)


def _fit(fit: xr.Dataset) -> Section:
    """Show one observed record against the covariate, and its levels in the two climates."""
    figure = blank_figure(3.8, 10)
    left, right = figure.subplots(1, 2)
    plot.covariate(fit, ax=left)
    plot.return_levels(fit, ax=right)
    is_held = fit["maximum"].sel(year=fit.attrs["year"]).notnull()
    years = fit["year"].values[fit["exposure"] > 0]
    finding = (
        f"The fit rests on {covariates.spans(years)}, and the test of the sizes gives "
        f"{wording.chance(float(fit['sizes_p_value']))}."
    ) + wording.when(
        not is_held,
        f" The record lacks {fit.attrs['year']}, so its event is its "
        f"{wording.in_years(fit.attrs['period'])}-year level.",
    )
    caption = "On the right, the crosses are the yearly values, moved into each climate by the fit."
    return Section(f"The fit to {fit.attrs['station']}", caption, figure, finding=finding)


def _variants(result: xr.Dataset) -> Section:
    """Return the table of the answer without the event's year, and with all models."""
    row, event = result.isel({SOURCE: -1}), result.attrs["event"]
    variants = {"This page": "", f"Without the observations of {event}": "without_"}
    models = _of_kind(result, "model")
    if (~models["included"] & models[CHANGE].notnull()).any():
        variants["With the models that were left out"] = "all_"
    rows = [[name, *_in_brief(row, prefix)] for name, prefix in variants.items()]
    caption = (
        "These ratios follow from the change in intensity. A single record's own ratio, in the "
        "spreadsheet, rests on its far tail alone, and has wider limits. "
        "If the event prompted this study, keeping its year makes it look too common, and dropping "
        "that year makes it look too rare."
    )
    if (share := float(row["without_impossible_share"])) >= 0.005:
        caption += f" Without it, {100 * share:.0f} % of the plausible fits make the event "
        caption += "impossible in both climates, and give no ratio."
    if row[f"protocol_{RATIO}"].notnull():
        rows.append(["Combining the records' own ratios", "", _ratio(row, "protocol_").in_brief])
    table = Table(["Synthesis", "Change in intensity", "Probability ratio"], rows)
    return Section("How far the answer moves", caption, None, table)


def _cautions(result: xr.Dataset) -> list[str]:
    """Return what to know before quoting the answer."""
    found: list[str] = []
    models, row = _of_kind(result, "model"), result.isel({SOURCE: -1})
    if result["return_period"][0] < _COMMON:
        found.append(
            "The event is milder than a typical year's. Check " + Option("event") + " and "
            + Option("tail") + "."
        )  # fmt: skip
    if result.attrs["chosen_by"] == "evaluation" and not models["included"].all():
        found.append(
            f"Left out: {_names(models, ~models['included'])}. The reasons are with the grades."
        )
    elif (is_lost := models[CHANGE].isnull()).any():
        found.append(f"These models cannot be fitted: {_names(models, is_lost)}.")
    if models["included"].sum() < _FEW_MODELS:
        found.append(
            "So few models cannot show how far models disagree, so their interval is too narrow."
        )
    sources = models["covariate_source"].to_series()[models["included"].values]
    for source, names in sources.groupby(sources).groups.items():
        if source and len(names) > 1:
            found.append(f"{wording.series_of(list(names))} share the covariate {source}.")
    if row[RATIO].isnull():
        found.append("The observed fit's tail is too heavy or too uncertain to give a ratio.")
    return found + _on_the_fits(result)


def _on_the_fits(result: xr.Dataset) -> list[str]:
    """Return the cautions on single records that take part."""
    found, year = [], result.attrs["year"]
    for fit in _observed(result):
        name = fit.attrs["station"]
        if fit["sizes_p_value"] < LEVEL_OF_TEST:
            found.append(
                f"{name} does not follow the fitted distribution, so doubt its rarest levels."
            )
        if 0 < fit["exposure"].sel(year=year) < 0.9:
            found.append(
                f"In {name}, {year} is incomplete, so its true extreme may have been missed."
            )
    status = result["status"] | result.get("future_status", 0)
    status = status.where(result["included"], 0) & ~int(_HARMLESS)
    for fault in diagnostics.faults_in(status):
        names = _names(result, diagnostics.has_fault(status, fault))
        found.append(f"In {names}, " + diagnostics.EXPLANATIONS[fault] + ".")
    return found


def _method(result: xr.Dataset) -> Method:
    """Describe the method: as a table of settings, and as a paragraph for a paper."""
    attrs, fit = result.attrs, _observed(result)[0]
    choice = (
        f"all but those that grade as poor, have under {ENOUGH_YEARS} of the observed years, or "
        f"whose change lies over {FARTHEST} robust standard deviations from the others'"
    )
    rows: dict[str, str] = {
        "Duration": estimates.duration(fit),
        "Model": sentences.model(fit),
        "Years fitted": f"up to {attrs['event']}"
        + wording.when("future" in attrs, f"; for the future, up to {LAST_FUTURE_YEAR}"),
        "Models read at": f"their {wording.in_years(attrs['period'])}-year level",
        "Models used": choice if attrs["chosen_by"] == "evaluation" else "those that were named",
    }
    paragraph = (
        f"The yearly values of each record and model were fitted by maximum likelihood with "
        f"{sentences.model(fit)}, with 95 % intervals by profile likelihood. The changes in "
        "intensity were combined as by Otto et al. (2024, ASCMO 10, 159–171). The ratio was "
        f"derived from that change and the posterior of the fit to {fit.attrs['station']}."
    )
    return Method(wording.shared_settings(attrs) | {k: v for k, v in rows.items() if v}, paragraph)
