"""The command `synthesize`: find each model's files and its covariate, and run the study."""

import os
import re
from collections.abc import Mapping, Sequence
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

# What tells apart the files of one run: their dates, and the experiments that follow each other.
_PIECE_OF_A_RUN = re.compile(r"(1[89]|2[0-3])\d\d[-\d]*|hist(orical)?|(ssp|rcp)\d{2,3}")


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
            _names(list(map(label_of, selection.source))), selection.source, strict=True
        ):
            da = replace(selection, source=(source,)).open(season, is_one_of_several=True)
            observations[name] = yearly.or_finer(da, selection.start, selection.end, season, True)[
                0
            ]
        terms = [open_covariate(sources[0], variables[0], smooth_years=smooth_years)]
        terms += map(open_covariate, sources[1:])
        smooth_years = terms[0].attrs.get("smooth_years")  # the models' are smoothed alike
        names = [str(term.name) for term in terms]
        names = names if len(set(names)) == len(names) else _names(sources)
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


def paired(models: str, covariates: str) -> Mapping[str, tuple[list[Path], Path]]:
    """Return the files and the covariate of each run, by its name."""
    known = files_of(covariates)
    runs: dict[tuple[str, ...], list[Path]] = {}
    for file in (file for file in files_of(models) if file not in known):
        runs.setdefault(_run_of(file), []).append(file)
    if not runs:
        raise InputError("--models and --model-covariates match the same files. Narrow them.")
    names = _names(
        [f"{'/'.join(words)}.run" if len(runs) > 1 else str(runs[words][0]) for words in runs]
    )
    in_any, in_all = set().union(*runs), set.intersection(*map(set, runs))
    # A covariate's words that say which run it is of: not those such as "gsat", which no run has.
    shared = set.intersection(*(set(_run_of(file)) for file in known)) - in_any
    marks = {file: set(_run_of(file)) - shared - in_all for file in known}
    # One run has no varying words. Its covariate's wildcards must then stand for some of its own.
    for file in known if len(runs) == 1 and "*" in Path(covariates).name else []:
        marks[file] |= set(re.split(r"[_.]", "_".join(_wildcards(file, covariates)))[:1]) - {""}
    found = {}
    for name, (words, files) in zip(names, runs.items(), strict=True):
        matches = [at for at in known if _wildcards(at, covariates) == _wildcards(files[0], models)]
        if not matches:
            fitting = [
                at for at in known if marks[at] <= set(words) and (marks[at] or len(runs) == 1)
            ]
            most = max((len(marks[at]) for at in fitting), default=0)
            matches = [at for at in fitting if len(marks[at]) == most]
        if len(matches) != 1:
            raise InputError(
                f"The model {name} has {'several covariates' if matches else 'no covariate'} among "
                f"{listed([file.name for file in matches or known], 3)}. Each needs one file, "
                "with the same varying part in its name."
            )
        found[name] = files, matches[0]
    return found


def _run_of(file: Path) -> tuple[str, ...]:
    """Return the words of a path, without those that differ between the files of one run."""
    words = re.split(r"[_./\\ ]", str(file.absolute().with_suffix("")))
    return tuple(word for word in words if word and not _PIECE_OF_A_RUN.fullmatch(word))


def _wildcards(file: Path, pattern: str) -> tuple[str, ...]:
    """Return what each * in the pattern's last part stands for; without any, the file's path."""
    parts = map(re.escape, Path(pattern).name.split("*"))
    match = re.fullmatch("(.*)".join(parts), file.name)
    is_all = "*" not in str(Path(pattern).parent)
    return match.groups() if match and match.groups() and is_all else (str(file),)


def _names(paths: Sequence[str]) -> list[str]:
    """Return the words of each path that are not common to all; of a single one, its stem."""
    words = [re.split(r"[_/\\]", re.sub(r"_?\*|\.\w+$", "", path)) for path in paths]
    first, last = (
        next((at for at, found in enumerate(zip(*lists, strict=False)) if len(set(found)) > 1), 0)
        for lists in (words, [one[::-1] for one in words])
    )
    names = ["_".join(one[first : len(one) - last]) for one in words]
    names = names if all(names) and paths[1:] else [Path(path).stem for path in paths]
    if len(set(names)) < len(names):
        raise InputError(f"These are not all different: {listed(paths, 4)}. Give each record once.")
    return names
