"""The report on many series: a grid, a network of stations or an ensemble."""

import math
from functools import partial

import numpy as np
import xarray as xr

from climext import plot
from climext._analyses.rarity import estimates, sentences, station_report
from climext._analyses.rarity.display import as_shown
from climext._analyses.rarity.estimates import with_units
from climext._core import results
from climext._core.errors import Option
from climext._fits.goodness import LEVEL_OF_TEST
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._kernels.faults import Fault
from climext._report import fields, tables, wording
from climext._report.fields import counted, noun
from climext._report.page import Report, Section
from climext._report.tables import Estimate, Summary, Table
from climext.plot._map import return_map

_MOST_VALUES = 3  # whose periods are mapped
_map = partial(fields.map_section, return_map)


def report(result: xr.Dataset) -> Report:
    """Return the report. `result` may be larger than memory: only one layer of maps is loaded."""
    layer, note = _first_layer(result)
    whole = _loaded(layer)
    maps = whole.isel(days=0) if "days" in whole.dims else whole
    attrs = maps.attrs
    is_given = attrs["fixed"] == "q k"
    pair = "the threshold and K given" if is_given else "a threshold and K for each series"
    method = sentences.method(whole, pair)
    if maps["shape"].isnull().all():
        said = [f"None of the {counted(maps, maps['shape'].size)} could be fitted."]
        return Report(attrs, said, _summary(whole), [], _faults(maps), method)
    findings = [
        _in_the_region(maps),
        _answer(maps),
        sentences.on_today(maps),
        _tests(maps) + _slopes(maps),
        note,
    ]
    sections, has_covariate = [], estimates.has_covariate(maps)
    if (region := _region(maps)) is not None:
        caption = "This is the attribution of the area-weighted mean of all cells, as one series."
        table = tables.of_series(estimates.of_event(region)).table
        sections.append(Section("The region as a whole", caption, None, table))
    if fields.network(maps) is not None:
        sections += fields.side_by_side(
            partial(plot.return_levels, year=attrs.get("year")),
            as_shown(layer).isel(days=0, missing_dims="ignore"),
            "How rare each level is" + (f" in {attrs['year']}" if "year" in attrs else ""),
            "The level that is passed once in each period on average. The table has the intervals.",
        )
    if fields.is_worth_mapping(maps):
        sections += _maps_of_answers(maps)
        sections += _maps_of_slopes(maps) if has_covariate else _maps_of_the_fit(maps)
    if len(estimates.by_fit(maps)) > 1:
        sections.append(_table_of_fits(maps))
    findings, cautions, credit = [*filter(None, findings)], _cautions(maps), sentences.credit(maps)
    return Report(attrs, findings, _summary(whole), sections, cautions, method, more_credit=credit)


def summary(result: xr.Dataset) -> Summary:
    """Return a row for each station of a network, or the spread over a grid's cells."""
    return _summary(_loaded(_first_layer(result)[0]))


def _summary(whole: xr.Dataset) -> Summary:
    """Do as `summary`, for the maps of one duration or several."""
    if by_days := estimates.each(whole, "days"):
        rows = [
            [row._replace(name=f"{estimates.duration(maps)}: {row.name}") for row in _rows(maps)]
            for maps in by_days
        ]
        if fields.network(by_days[0]) is None:
            return fields.summary(by_days[0], [row for of_one in rows for row in of_one])
        at = 0 if estimates.has_covariate(whole) else whole.sizes["period"] - 1
        more = [row for of_one in rows for row in of_one if row is not of_one[at]]
        return fields.summary(by_days[0], [of_one[at] for of_one in rows], more)
    main, more = _rows(whole), estimates.details(whole)
    if fields.network(whole) is None:
        return fields.summary(whole, main)
    if estimates.has_covariate(whole):  # a network's table has room for few columns
        return fields.summary(whole, main[:3], main[3:])
    shorter = estimates.each(whole, "period")[:-1]
    names = [estimates.predictive_level(one).name for one in shorter]
    more = [row for row in main if row.name in names] + more
    return fields.summary(whole, [row for row in main if row.name not in names], more)


def _first_layer(result: xr.Dataset) -> tuple[xr.Dataset, str]:
    """Return the first map with results, for all durations, and a note if there are more."""
    first, note = fields.first_layer(result)
    if note:
        note += " To fit an ensemble as one, give " + Option("pool") + "."
    if "days" in result.dims:
        days = wording.count(int(result["days"][0]), "day")
        note = f"The maps and counts are for {days}. The table has all durations. " + note
    return first, note


def _loaded(layer: xr.Dataset) -> xr.Dataset:
    """Load the maps as they are shown, and leave the peaks and the yearly values on disk."""
    dims = {"cluster", "present_cluster", "year"}
    long = [name for name, variable in layer.items() if dims & set(variable.dims)]
    return as_shown(layer.drop_vars(set(long) - {"covariate"}).compute())


def _rows(maps: xr.Dataset) -> list[Estimate]:
    """Return the estimates of the main table."""
    return estimates.answers(maps, all_periods=not estimates.has_covariate(maps))


def _region(maps: xr.Dataset) -> xr.Dataset | None:
    """Return the answers for the area mean under their plain names, if the result has them."""
    names = [str(name).removeprefix("region_") for name in maps if str(name).startswith("region_")]
    if not names or maps["region_intensity_change"].isnull():
        return None
    return maps.assign(results.unprefixed("region", maps, names)).assign(attribution_status=0)


def _in_the_region(maps: xr.Dataset) -> str:
    """Attribute the event in the area mean."""
    if (region := _region(maps)) is None:
        return ""
    said = station_report.attribution(region)
    return f"In the mean over the whole region, {said[0].lower()}{said[1:]}"


def _answer(maps: xr.Dataset) -> str:
    """Answer the main question for the typical cell."""
    if "event_value" in maps:
        return _attribution(maps)
    now, *reference = map(estimates.level, estimates.in_each_climate(maps.isel(period=-1)))
    if np.isnan(now.value).all():
        return f"There is no {now.name}: even the thresholds are passed less often than that."
    duration = estimates.duration(maps)
    said = (
        f"{f'For the {duration}, the' if duration else 'The'} median {now.name} is "
        f"{now.across().text}"
    )
    for then in reference:
        said += f", against {then.across().text} in {estimates.climate_names(maps)[1]}"
    said += f". {_spread(maps, now)}"
    if np.isfinite(width := now._replace(value=now.upper - now.lower).across().value):
        said += f" A typical 95 % interval is {with_units(maps, width)} wide."
    if not math.isnan(
        (predictive := estimates.predictive_level(estimates.present(maps)).across()).value
    ):
        said += (
            " The median predictive level, which allows for the record's length, is "
            f"{predictive.text}."
        )
    if n_short := (maps["shape"].notnull() & np.isnan(now.value)).sum():
        said += f" In {counted(maps, n_short)} the period is too short to reach the threshold."
    return said


def _spread(maps: xr.Dataset, estimate: Estimate) -> str:
    """Say how far an estimate varies between the cells."""
    which = "The" if np.size(estimate.value) < tables.FEW_CELLS else "Nine in ten"
    return f"{which} {noun(maps)} range from {estimate.across().interval}."


def _attribution(maps: xr.Dataset) -> str:
    """Say how much likelier and stronger the event has become in the typical cell."""
    now, then = estimates.climate_names(maps)
    event = f"the event of {maps.attrs['event']}" if "event" in maps.attrs else "the event"
    ratio, change, *_ = (estimate.across() for estimate in estimates.of_event(maps))
    n_fitted = maps["shape"].count()
    if not (n_answered := int(maps["probability_ratio"].count())):
        return (
            f"The fits could not assess {event}: everywhere it is short of the "
            "threshold, or beyond the fit's bound. See the yearly extremes in the last table."
        )
    said = f"The single fits could assess {event} in {n_answered:,} of {counted(maps, n_fitted)}. "
    if ratio.value in (0, math.inf):
        year = then if ratio.value else now
        said += f"In most of them, the fit makes it impossible in {sentences.climate_of(year)}."
    else:
        said += f"It is typically {ratio.text} times as likely in the climate of {now} as in "
        said += f"{sentences.climate_of(then, 'that')}."
    return f"{said} An equally rare event is typically {sentences.stronger(maps, change)}."


def _tests(maps: xr.Dataset) -> str:
    """Say how many cells were fitted, and how often the tests object."""
    said = f"{fields.analysed(maps, 'status')} were fitted, to their {estimates.fitted(maps)}."
    said = _pairs(maps) if estimates.of_peaks(maps) else said
    if not maps["sizes_p_value"].count():
        return said
    n_rejected = int((maps["sizes_p_value"] < LEVEL_OF_TEST).sum())
    return f"{said} The test of the sizes rejects the fit (p < 0.05) in {n_rejected or 'none':}."


def _pairs(maps: xr.Dataset) -> str:
    """Say how many cells were fitted, at which pairs, and how often the K-gaps test objects."""
    is_fitted = maps["shape"].notnull()
    used = np.array([maps[f"chosen_{name}"].to_numpy()[is_fitted] for name in ("q", "k")])
    pairs, counts = np.unique(used, axis=1, return_counts=True)
    commonest = wording.pair(*pairs[:, counts.argmax()])
    if "given_threshold" in maps.attrs:
        where = f"beyond {with_units(maps, maps.attrs['given_threshold'])}"
    elif len(counts) == 1:
        where = f"at {commonest}"
    else:
        where = "each at its own threshold and K"
        where += f", most often {commonest} (in {counts.max():,})" if counts.max() > 1 else ""
    n_rejected = int(((maps["chosen_statistic"] > CRITICAL_VALUE) & is_fitted).sum())
    return (
        f"{fields.analysed(maps, 'status')} were fitted, {where}. The K-gaps test rejects the "
        f"model (T > 3.84) in {f'{n_rejected:,}' if n_rejected else 'none'} of them."
    )


def _slopes(maps: xr.Dataset) -> str:
    """Count the cells whose extremes clearly follow a single covariate."""
    if "slope_rejected" not in maps or "term" in maps.dims:
        return ""
    clear = maps["slope"].where(maps["slope_rejected"] == 1)
    return (
        f" Allowing for the number of tests, the extremes clearly rise with the covariate in "
        f"{int((clear > 0).sum()):,}, and fall in {int((clear < 0).sum()):,}."
    )


def _maps_of_answers(maps: xr.Dataset) -> list[Section]:
    """Map any event's attribution, the level of the longest period, and the periods of values."""
    found, present = [], estimates.present(maps)
    if "event_value" in maps:
        now, then = estimates.climate_names(maps)
        ratio = (
            f"Its probability in the climate of {now}, divided by that in {then}. Grey "
            f"{noun(maps)} have no fit, or an event that does not reach their threshold."
        )
        change = f"How far the event's value lies above that of an equally rare event in {then}."
        found.append(_map(maps, "probability_ratio", "How much likelier the event is", ratio))
        variable = "relative_change" if "relative_change" in maps else "intensity_change"
        found.append(_map(maps, variable, "How much stronger it is", change))
    level = (
        f"The value that is passed once in {float(present['period']):,.10g} years on average. Each "
        f"{noun(maps, 1)} is fitted alone, so much of the difference between neighbours is chance."
    )
    found.append(_map(present, "return_level", f"The {estimates.level(present).name}", level))
    scale = (
        "The scale is logarithmic: 1 is 10 years, 2 is 100 years, and 6 is a million years or "
        "more. A value that does not reach the threshold has no period."
    )
    for value in estimates.each(present, "value")[-_MOST_VALUES:]:
        title = estimates.period(value).name
        found.append(_map(value, "return_period", title, scale, _periods(value)))
    return found


def _periods(maps: xr.Dataset) -> str:
    """Sum up the periods of one value."""
    periods, value = maps["return_period"], estimates.asked_value(maps)
    said = []
    if np.isfinite(median := estimates.period(maps).across().value):
        said.append(f"{value} is typically passed once in {wording.in_years(median)} years.")
    if np.isfinite(shortest := float(periods.min())):
        said.append(f"The shortest return period is {wording.in_years(shortest)} years.")
    if n_infinite := np.isinf(periods).sum():
        said.append(
            f"In {counted(maps, n_infinite)}, {value} lies beyond the bound of the fitted "
            "distribution. Its period is infinite there, which does not prove it impossible."
        )
    if n_mild := maps["shape"].count() - periods.count():
        said.append(f"In {counted(maps, n_mild)}, {value} does not reach the threshold.")
    return " ".join(said)


def _maps_of_slopes(maps: xr.Dataset) -> list[Section]:
    """Map the slope of each covariate."""
    caption = (
        "The change in the extremes for each unit of the covariate. Dots mark where it is more "
        "than chance, allowing for the number of tests."
    )
    terms = estimates.each(maps, "term") or [maps]
    return [_map(term, "slope", "How the extremes follow the covariate", caption) for term in terms]


def _map_of_the_spread(maps: xr.Dataset) -> Section:
    """Map how far the level moves with the threshold."""
    last = estimates.present(maps)
    name = estimates.level(last).name
    spread = (last["return_level_max"] - last["return_level_min"]).assign_attrs(
        long_name=f"range of the {name}", units=maps["threshold"].attrs["units"]
    )
    caption = (
        f"The range of the {name} over the thresholds that pass the test, at the K used. The "
        "intervals leave out this uncertainty. It is 0 where only one threshold passes."
    )
    moves = ""
    if (several := spread.where(spread > 0)).count():
        moves = (
            f"In {counted(maps, several.count())}, several thresholds pass. Across those, the "
            f"{name} typically moves by {with_units(maps, several.median())}, and at most by "
            f"{with_units(maps, several.max())}."
        )
    return _map(
        last.assign(spread=spread), "spread", "How much the threshold matters", caption, moves
    )


def _maps_of_the_fit(maps: xr.Dataset) -> list[Section]:
    """Map the threshold's influence, the shape, and the pairs chosen, without a covariate."""
    found = [_map_of_the_spread(maps)] if "return_level_max" in maps else []
    n_events = maps["n_clusters" if "n_clusters" in maps else "n_peaks"]
    shape, n_events = estimates.shape(maps), n_events.where(maps["shape"].notnull())
    tail = f"A typical fit rests on {float(n_events.median()):,.0f} events. The median shape is "
    tail += f"{shape.across().text}. {_spread(maps, shape)}"
    meaning = "A shape above 0 is a heavy tail, without a bound. Below 0 the tail has a bound."
    if maps.attrs.get("distribution", "gev") == "gev":
        found.append(_map(maps, "shape", "How heavy the tail is", meaning, tail))
    choices = {
        "q": ("threshold", "The rule favours the lowest quantile that passes the test."),
        "k": ("K", "Exceedances more than K time steps apart count as separate events."),
    }
    for option, (what, caption) in choices.items():
        if estimates.of_peaks(maps) and option not in maps.attrs["fixed"].split():
            title = f"The {what} of each {noun(maps, 1)}"
            found.append(_map(maps, f"chosen_{option}", title, caption))
    return found


def _table_of_fits(maps: xr.Dataset) -> Section:
    """Set the median answers of the peaks beside those of the other fits."""
    fits = estimates.by_fit(maps)
    rows = [[name, *(one.across().text for one in found)] for name, found in fits.items()]
    table = Table(
        [f"Median of the {noun(maps)}", *(one.name for one in next(iter(fits.values())))], rows
    )
    caption = "The first fit is that of this page. " + wording.when(
        "maxima_shape" in maps, sentences.ON_MAXIMA
    )
    return Section("How far the answer moves between fits", caption, None, table)


def _cautions(maps: xr.Dataset) -> list[str]:
    """Return what to know before quoting the answer."""
    found = _on_the_peaks(maps) if estimates.of_peaks(maps) else []
    from_posterior = np.broadcast_arrays(*(row.from_posterior for row in _rows(maps)))
    if n_posterior := np.any(from_posterior, axis=0).sum():
        found.append(f"In {counted(maps, n_posterior)}, some intervals are {sentences.POSTERIOR}.")
    return found + _faults(maps) + sentences.on_the_model(maps, float(maps["period"].max()))


def _on_the_peaks(maps: xr.Dataset) -> list[str]:
    """Count the cells whose peaks may not be independent, or are few."""
    found, is_fitted = [], maps["shape"].notnull()
    if n_doubtful := (is_fitted & (maps["well_specified"] == 0)).sum():
        found.append(
            f"In {counted(maps, n_doubtful)}, T is above 1 at the threshold and K used, so the "
            "peaks may not be independent events. The variable well_specified shows where."
        )
    n_exceedances, enough = maps["n_exceedances"].where(is_fitted), wording.ENOUGH_EXCEEDANCES
    if n_weak := (n_exceedances < enough).sum():
        found.append(
            f"In {counted(maps, n_weak)} there are under {enough} exceedances (the fewest: "
            f"{int(n_exceedances.min())}). There the test can miss a wrong model, and the shape "
            "is poorly known."
        )
    return found


def _faults(maps: xr.Dataset) -> list[str]:
    """Count the cells with each fault of the fit or the attribution."""
    status = (maps["status"] | maps.get("attribution_status", 0)) & ~int(Fault.POSTERIOR_LIMITS)
    found = fields.faults(maps.assign(status=status), "status")
    # No other fault explains a cell that has data but no pair.
    is_sound = maps["status"] & int(Fault.NO_DATA | Fault.IMPLAUSIBLE_VALUES) == 0
    if "origin" in maps and (untested := maps["chosen_k"].isnull() & is_sound).any():
        reason = "there are too few exceedances to test any threshold and K, so there is no fit"
        found.append(f"In {counted(maps, untested.sum())}, {reason}.")
    return found
