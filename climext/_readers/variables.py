"""Choose the variable to read."""

from collections.abc import Sequence

from climext._errors import InputError


def choose_variable(names: Sequence[str], variable: str | None) -> str:
    """The name asked for, in any letter case, or the only one there is."""
    if not names:
        raise InputError("there is no data variable in it. Check that this is the right file.")
    if variable is None:
        if len(names) == 1:
            return names[0]
        raise InputError(f"there are several variables. {_choices(names)}")
    if variable in names:
        return variable
    alike = [name for name in names if name.lower() == variable.lower()]
    if len(alike) == 1:
        return alike[0]
    raise InputError(f"there is no variable {variable!r}. {_choices(names)}")


def _choices(names: Sequence[str]) -> str:
    return f"Choose with variable= from: {', '.join(map(repr, names))}."
