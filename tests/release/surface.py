"""The public names, arguments, flags and status bits, as plain data."""

import contextlib
import inspect
import io
import json
import re

import xarray as xr

import climext
from climext._cli import main

MODULES = ("robust", "kgaps", "pot", "simulate", "plot")
ACCESSORS = ("robust", "kgaps", "pot")


def surface():
    members = dict(_members())
    return {
        "names": sorted(members),
        "signatures": {name: signature(own) for name, own in members.items() if _is_call(own)},
        "bases": {
            name: [base.__name__ for base in own.__mro__[1:]]
            for name, own in members.items()
            if inspect.isclass(own)
        },
        "commands": {" ".join(["climext", *words]): _command(words) for words in _commands()},
        "status": status_bits(climext.simulate.max_ar(2000, seed=0).kgaps.test(q=0.9).status.attrs),
    }


def signature(function):
    return {
        name: {"kind": own.kind.name}
        | ({} if own.default is own.empty else {"default": json.loads(json.dumps(own.default))})
        for name, own in inspect.signature(function).parameters.items()
    }


def status_bits(attrs):
    return dict(zip(attrs["flag_meanings"].split(), map(int, attrs["flag_masks"]), strict=True))


def _is_call(member):
    return callable(member) and not inspect.isclass(member)


def _members():
    for module in (climext, *(getattr(climext, name) for name in MODULES)):
        yield from ((f"{module.__name__}.{name}", getattr(module, name)) for name in module.__all__)
    for data in (xr.DataArray(), xr.Dataset()):
        for name in ACCESSORS:
            if hasattr(data, name):
                yield from _methods(getattr(data, name), f"{type(data).__name__}.{name}")


def _methods(accessor, path):
    for name in dir(accessor):
        if name == "plot":
            yield from _methods(accessor.plot, f"{path}.plot")
        elif not name.startswith("_"):
            yield f"{path}.{name}", getattr(accessor, name)


def _help(words):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main([*words, "--help"])
    return printed.getvalue()


def _commands():
    listed = re.findall(r"^  (\S+)", _help([]).partition("\nCommands:\n")[2], re.M)
    return [[], *([name] for name in listed)]


def _command(words):
    text = _help(words)
    usage = text.splitlines()[0].partition("[OPTIONS]")[2]
    options = text.partition("\nOptions:\n")[2].partition("\n\n")[0]
    flags = {}
    for entry in re.split(r"^  (?=-)", options, flags=re.M)[1:]:
        heading = re.split(r"  |\n", entry)[0]
        choices = re.search(r"\[(.*)\]", heading)
        # A default of several words is a description, which may be reworded.
        default = re.search(r"\[default:\s+([^\s\];]+)[\];]", entry)
        for flag in re.findall(r"(?<!\S)--?[\w-]+", heading):
            flags[flag] = {
                "takes_value": not heading.split()[-1].startswith("-"),
                "required": "required]" in entry,
                "default": default and default[1],
                "choices": choices[1].split("|") if choices else [],
            }
    return {"required_arguments": len(re.findall(r"(?<!\S)[A-Z]+", usage)), "flags": flags}
