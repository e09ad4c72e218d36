"""The command `synthesize`: find each model's files and its covariate, and run the study."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import xarray as xr

from climext._analyses.synthesis import analysis
from climext._analyses.synthesis.settings import Settings
from climext._area import area_mean
from climext._cli import console
from climext._cli.options import Selection, synthesis_options
from climext._cli.output import Output
from climext._core import geography
from climext._core.errors import InputError, listed, message_of
from climext._core.time import yearly
from climext._io import files_of, open_covariate
from climext._io.outputs import SUMMARY
from climext._io.remote import label_of
from climext._io.runs import by_run, varying_parts, without_period


@click.command()
@synthesis_options
@click.option(
    "--covariate",
    required=True,
    multiple=True,
    metavar="NAME|FILE",
    help="The observed global temperature. Repeat it for others, such as an index of El Niño.",
)
@click.option("--models", required=True, metavar="PATTERN", help="The models' files, in quotes.")
@click.option(
    "--model-covariates", required=True, metavar="PATTERN", help="Their global temperatures."
)
@click.option("--model-variable", metavar="NAME", help="The variable in the models' files.")
@click.option("--event", required=True, type=int, metavar="YEAR", help="Its season-year.")
@click.option("--future", type=float, metavar="°C", help="Also compare with so much more warming.")
@click.option(
    "--period", type=float, metavar="YEARS", help="Read models at it.  [default: the event's]"
)
@click.option(
    "--include", multiple=True, metavar="A,B", help="The models to use, whatever their grade."
)
@click.option(
    "--convert-units", is_flag=True, help="Convert temperatures and rain to the first's units."
)
def synthesize(**given: Any) -> None:
    """Attribute an event from observed records and climate models together.

    Each SOURCE is one observed record, daily or yearly. A model and its covariate are paired by the
    part of their names that varies. The options for reading, --start, --end and --daily are for the
    observations. For example:

    \b
    climext synthesize era5.dat eobs.dat --covariate gistemp --event 2025 --warming 1.3 \\
        --models 'tx_*.dat' --model-covariates 'gsat_*.dat' -o study
    """
    if given["warming"] is None:
        raise click.UsageError("Missing option '--warming'.")
    selection, season = Selection.pop_from(given), given["season"]
    output = Output.checked(Path(given.pop("output")), given.pop("format"))
    sources, smooth_years = given.pop("covariate"), given.pop("smooth_years")
    patterns = given.pop("models"), given.pop("model_covariates")
    if len(selection.source) > 1 and any(map(os.path.isfile, patterns)):
        # The shell has passed the pattern's other files as observations.
        raise click.UsageError(
            "Put quotes around --models and --model-covariates, as in 'tx_*.dat'."
        )
    variables = given.pop("covariate_variable"), given.pop("model_variable")
    include = [name.strip() for names in given.pop("include") for name in names.split(",")]
    given["distribution"] = given["distribution"] or "gev"
    settings = Settings(include=include or None, **given)

    with console.data_warnings() as warnings:
        runs = paired(*patterns)
        inputs = [
            file for source in (*selection.source, *sources, *patterns) for file in files_of(source)
        ]
        if both := set(selection.files()) & set(files_of(patterns[0])):
            raise InputError(f"{min(both)} is an observed record and a model. Narrow --models.")
        output.check_free([SUMMARY], inputs)
        observations = {}
        for name, source in zip(
            varying_parts(list(map(label_of, selection.source))), selection.source, strict=True
        ):
            da = replace(selection, source=(source,)).open(season, is_one_of_several=True)
            observations[name] = yearly.or_finer(da, selection.start, selection.end, season, True)[
                0
            ]
        terms = [open_covariate(sources[0], variables[0], smooth_years=smooth_years)]
        terms += map(open_covariate, sources[1:])
        smooth_years = terms[0].attrs.get("smooth_years")  # the models' are smoothed alike
        names = [str(term.name) for term in terms]
        names = names if len(set(names)) == len(names) else varying_parts(sources)
        covariate = xr.Dataset(dict(zip(names, terms, strict=True))) if sources[1:] else terms[0]

        steps = {
            name: getattr(selection, name) for name in ("bbox", "area_mean", "region", "yearly")
        }
        simulations, unread = {}, {}
        for name, (files, of_covariate) in runs.items():
            try:
                of_run = Selection(tuple(map(str, files)), variables[1], **steps)
                warming = open_covariate(of_covariate, smooth_years=smooth_years)
                warming = area_mean(warming) if geography.is_grid(warming) else warming
                simulations[name] = of_run.open(season, is_one_of_several=True), warming
            except InputError as error:
                said = console.with_flags(message_of(error))
                unread[name] = "it cannot be read: " + said.replace(
                    "--variable", "--model-variable"
                )
        result = analysis.run(observations, covariate, simulations, settings, unread)
        with output.locked():
            output.publish(
                result.assign_attrs(selection.attrs()), analysis.SYNTHESIS.report, warnings
            )


def paired(models: str, covariates: str) -> Mapping[str, tuple[list[Path], list[Path]]]:
    """Return the files of each run and of its covariate, by the run's name.

    The two have the same text for the patterns' wildcards, or else the run has all the words by
    which the covariate differs from others. Their scenarios must not differ.
    """
    of_covariates = files_of(covariates)
    known, found = by_run(of_covariates), {}
    if not (runs := by_run([file for file in files_of(models) if file not in of_covariates])):
        raise InputError("--models and --model-covariates match the same files. Narrow them.")
    words = {
        run: set(re.split(r"[_/\\ ]", re.sub(r"\.\w+$", "", run[0]))) for run in [*runs, *known]
    }
    in_any, in_all = (
        set.union(*(words[run] for run in runs)),
        set.intersection(*(words[run] for run in runs)),
    )
    ignored = (set.intersection(*(words[run] for run in known)) - in_any) | in_all  # such as "gsat"
    has_scenarios = len({path for path, _ in runs}) < len(runs)
    names = varying_parts(
        [re.sub(r"(?=\.\w+$)", f"_{at}" * has_scenarios, path) for path, at in runs]
    )
    for name, (run, files) in zip(names, runs.items(), strict=True):
        others = [other for other in known if other[1] in ("", run[1]) or not run[1]]
        matches = [
            at
            for at in others
            if _wildcards(known[at][0], covariates) == _wildcards(files[0], models)
        ]
        if not matches:
            marks = {at: words[at] - ignored for at in others if words[at] - ignored <= words[run]}
            # With one run, nothing varies. Its covariate must then be named, or share a word.
            most = max([1, *map(len, marks.values())]) if len(runs) > 1 else 0
            matches = [
                at
                for at in marks
                if len(marks[at]) == most
                and (most or _is_own(known[at][0], covariates, words[run]))
            ]
        if len(matches) != 1:
            raise InputError(
                f"The model {name} has {'several covariates' if matches else 'no covariate'} among "
                f"{listed([known[at][0].name for at in matches or known], 3)}. Each needs one, "
                "with the same varying part in its name."
            )
        found[name] = files, known[matches[0]]
    return found


def _wildcards(file: Path, pattern: str) -> list[str]:
    """Return what each * in the pattern's last part stands for; without any, the file's path."""
    match = re.fullmatch("(.*)".join(map(re.escape, Path(pattern).name.split("*"))), file.name)
    has_all = match and match.groups() and "*" not in str(Path(pattern).parent)
    return [
        without_period(re.sub(r"\.\w+$", "", at)).strip("_")
        for at in (match.groups() if match and has_all else [str(file)])
    ]


def _is_own(file: Path, pattern: str, words: set[str]) -> bool:
    """Tell whether a pattern names its file outright, or its wildcard starts with a word."""
    return "*" not in Path(pattern).name or _wildcards(file, pattern)[0].partition("_")[0] in {
        "",
        *words,
    }
