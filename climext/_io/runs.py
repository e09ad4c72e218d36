"""Tell from a file's attributes and name which run of which model it belongs to."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from climext._core.errors import InputError, listed

_MODEL = ("driving_source_id", "driving_model_id", "source_id", "model_id", "cmip6_source_id")
_EXPERIMENT = ("driving_experiment_id", "driving_experiment_name", "experiment_id", "scenario")
_VARIANT = r"r\d+i\d+p\d+(?:f\d+)?"
_MEMBER = re.compile(
    rf"{_VARIANT}|(?<=member)_?\d+|(?<=[.-])(\d{{4}}\.)?\d{{3}}(?=\.)|(?<=_)\d\d(?=_day_)"
)
_PAST = r"(?:esm-)?hist(?:orical)?(?![a-z-])|20c3m"
_SCENARIO = r"ssp[-_]?\d[-_]?\d[._p]?\d|rcp[-_]?\d[._p]?\d|sres[ab]\d\w?"
_ANY_EXPERIMENT = re.compile(f"{_PAST}|{_SCENARIO}", re.IGNORECASE)
_MODEL_IN_NAME = re.compile(rf"_([A-Za-z][^_]*?)(?:_(?:{_PAST}|{_SCENARIO}))?_{_VARIANT}")
_DATES = re.compile(r"(?<!\d)(\d{4,}-\d{4,}|(1[89]|2[0-3])\d\d([-_]?\d\d){0,4})(?!\d)")
# Words in which the names of one record's pieces may differ.
_OF_A_PIECE = re.compile(
    r"old(er)?|new(er)?|earl(y|ier)|late(r|st)?|first|second|third|last|recent|current|now|akt|prev"
    r"(ious)?|past|present|future|archive|updated?|provisional|final|part|half|before|after|to|one"
    r"|two|three|copy|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*|[a-f]+"
)


class Run(NamedTuple):
    """One simulation: its model, member and experiment. Each is empty if it is unknown."""

    model: str = ""
    member: str = ""
    experiment: str = ""

    @classmethod
    def of(cls, name: str, attrs: Mapping[Any, Any] = {}) -> "Run":
        """Take each part from a file's global attributes, or else from its name."""
        model = " ".join(str(attrs[key]) for key in _MODEL if key in attrs)
        if not model and (found := _MODEL_IN_NAME.search(name)):
            model = found[1]
        member = attrs.get("variant_label")
        if not member:
            found = _MEMBER.search(name)
            member = found[0].lstrip("_") if found else attrs.get("realization", "")
        experiments = [str(attrs[key]) for key in _EXPERIMENT if key in attrs]
        experiments += map(_cmip_spelling, _ANY_EXPERIMENT.findall(name))
        return cls(model, str(member), experiments[0] if experiments else "")

    @property
    def scenario(self) -> str:
        """The experiment, unless it is the historical one, which any scenario may follow."""
        return "" if re.fullmatch(_PAST, self.experiment, re.IGNORECASE) else self.experiment


def check_one_experiment(files: Mapping[str, Run]) -> None:
    """Refuse different experiments, but for a scenario and the historical run before it."""
    file_of = {run.experiment: label for label, run in reversed([*files.items()]) if run.experiment}
    others = [name for name in file_of if Run(experiment=name).scenario]
    historical = [name for name in file_of if name not in others]
    if len(others) > 1 or (historical and others and not re.search(_SCENARIO, others[0], re.I)):
        one, other = (f"{file_of[name]} is of {name}" for name in [*others, *historical][:2])
        raise InputError(f"{one}, and {other}. Give a pattern that matches one experiment only.")


def check_named_alike(paths: Sequence[str]) -> None:
    """Refuse to join tables whose names differ in a word: it may name a station or a model."""
    words = [set(re.findall(r"[^\W\d_]{2,}", without_period(_stem(path)))) for path in paths]
    for path, its_words in zip(paths, words, strict=True):
        if any(not _OF_A_PIECE.fullmatch(word) for word in its_words ^ words[0]):
            raise InputError(
                f"{paths[0]} and {path} follow one another, but their names suggest different "
                "stations, models or variables. Give each by its own name. If they are one record, "
                "let their names differ only in numbers."
            )


def _stem(path: str) -> str:
    """Return a file's name in lower case, without its suffixes."""
    return re.sub(r"(\.[a-z]+)+$", "", PurePath(path).name.lower())


def _cmip_spelling(experiment: str) -> str:
    """Return SSP5-8.5 as ssp585."""
    return re.sub(r"(?<=[p\d])[-._](?=\d)|(?<=\d)p(?=\d)", "", experiment.lower())


def without_period(path: str) -> str:
    """Return a path without what tells the pieces of one run apart: dates, and the experiment."""
    rest = _DATES.sub("", _ANY_EXPERIMENT.sub("", path))
    return re.sub(r"[_.-]+([_./\\-])", r"\1", rest).strip("_-")


def varying_parts(paths: Sequence[str]) -> list[str]:
    """Return the words of each path that are not common to all; of a single one, its stem."""
    words = [re.split(r"[_/\\]", re.sub(r"_?\*|\.\w+$", "", path)) for path in paths]
    first, last = (
        next((at for at, found in enumerate(zip(*lists, strict=False)) if len(set(found)) > 1), 0)
        for lists in (words, [one[::-1] for one in words])
    )
    names = ["_".join(one[first : len(one) - last]).strip("_") for one in words]
    for found in (names if paths[1:] else [""], [PurePath(path).stem for path in paths], paths):
        if all(found) and len(set(found)) == len(found):
            return list(found)
    raise InputError(f"These are not all different: {listed(paths, 4)}. Give each record once.")


def by_run(files: Sequence[Path]) -> dict[tuple[str, str], list[Path]]:
    """Group files by their path without its period, and their scenario.

    The historical files of a run are put before those of each of its scenarios.
    """
    groups: dict[str, dict[str, list[Path]]] = {}
    for file in files:
        scenario = re.search(_SCENARIO, str(file), re.IGNORECASE)
        of_run = groups.setdefault(without_period(str(file)), {})
        of_run.setdefault(_cmip_spelling(scenario[0]) if scenario else "", []).append(file)
    return {
        (path, scenario): [*pieces.get("", []), *(pieces[scenario] if scenario else [])]
        for path, pieces in groups.items()
        for scenario in sorted(pieces.keys() - {""}) or [""]
    }
