"""Choose the variable to read."""

from collections.abc import Mapping, Sequence

from climext._core.errors import InputError, Option, listed

SHORT_NAMES = ("tmin", "tmax", "tmean", "precip")


class VariableNeeded(InputError):
    """There are several `names`, and none was chosen. `usual` are short names, such as tmin."""

    def __init__(self, message: str, names: Sequence[str] = (), usual: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names, self.usual = list(names), list(usual)


class VariableAbsent(InputError):
    """The variable named is not there."""


def choose_variable(
    names: Sequence[str], variable: str | None, usual: Mapping[str, str] | None = None
) -> str:
    """Return the name asked for, in any letter case, or the only one there is.

    `usual` maps short names such as tmin to the names that they stand for.
    """
    usual = usual or {}
    if not names:
        raise InputError("there is no data variable in it. Check that this is the right file.")
    if variable is None:
        if len(names) == 1:
            return names[0]
        raise needed(names, list(usual))
    if variable in names:
        return variable
    alike = [name for name in names if name.lower() == variable.lower()]
    if len(alike) == 1:
        return alike[0]
    if variable.lower() in usual:
        return usual[variable.lower()]
    message = f"there is no variable {variable!r}. " + _choices(names, list(usual))
    if not variable.isascii():
        message += " If those look garbled, give the file's " + Option("encoding") + "."
    raise VariableAbsent(message)


def needed(names: Sequence[str], usual: Sequence[str], advice: str = "") -> VariableNeeded:
    """Return the error for a file with several variables, of which none was named."""
    return VariableNeeded(
        "there are several variables. " + advice + _choices(names, usual), names, usual
    )


def _choices(names: Sequence[str], usual: Sequence[str]) -> str:
    """Return the sentence that lists the variables to choose from."""
    short = f"{', '.join(map(repr, usual))}, or " if usual else ""
    return "Choose with " + Option("variable") + f" {short}from: {listed(list(map(repr, names)))}."
