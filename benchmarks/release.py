"""This checkout against a release. They take turns, call by call, so that noise hits both alike.

Run with `python -m benchmarks.release [COMMIT] [--no-demo]`, in a clone with its history. It prints
the table of docs/performance.md, and exits with an error if a row is over its limit.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.timing import in_turns, machine, temperatures

ROOT = Path(__file__).parents[1]
RELEASE = "c28998e"

# Each version runs this in a separate process, on the data of this checkout's timing.py. It
# answers each line of code with "done", or with the error.
_SERVER = """
import runpy, sys, warnings
import climext
warnings.simplefilter("ignore")
timing = runpy.run_path(sys.argv[1])
grid, warming = timing["temperatures"](128, 106), timing["warming"](106)
warmed = grid + 2 * warming.sel(year=grid.time.dt.year).to_numpy()
for line in sys.stdin:
    try:
        exec(line)
        print("done", flush=True)
    except Exception as error:
        print(repr(error), flush=True)
"""


class Call(NamedTuple):
    code: str
    rounds: int
    setup: str = "pass"  # not timed
    yardstick: str | None = None  # what the release runs, if it lacks the call
    limit: float = np.inf  # of the ratio


_FIT = "grid.pot.fit(q=0.985, k=3, season='JJA')"
_REGRESS = "warmed.gev.regress(warming, season='JJA')"
_PREDICT = "fit.pot.return_level(100, year=2006, interval='posterior')"
_CALLS = {
    "`study`": Call("climext.study(grid, season='JJA')", 15),
    "`anomalies` and `sliding_test`": Call(
        "grid.robust.anomalies().kgaps.sliding_test(season='JJA')", 15
    ),
    "`sliding_test` of one series, 20 times": Call(
        "for _ in range(20): one.kgaps.sliding_test(season='JJA')",
        30,
        setup="one = grid[0].robust.anomalies()",
    ),
    "`pot.fit`": Call(_FIT, 30),
    "`return_level` of that, with its profile interval": Call(
        "fit.pot.return_level(100)", 30, setup=f"fit = {_FIT}"
    ),
    "`gev.regress`": Call(_REGRESS, 30),
    "the posterior and a predictive level of 106 maxima, ÷ `gev.regress`": Call(
        _PREDICT, 15, f"fit = {_REGRESS}", _REGRESS, limit=8
    ),
    "the same of about 100 peaks": Call(
        _PREDICT, 15, "fit = warmed.pot.regress(warming, season='JJA', q=0.98, k=4)", _REGRESS, 8
    ),
    "`pot.regress` and `attribution`": Call(
        "warmed.pot.regress(warming, season='JJA', q=0.98, k=4)"
        ".pot.attribution(29, year=2006, reference_year=1936)",
        15,
    ),
}


def exported(commit: str) -> Path:
    """Return a folder with the files of `commit`. It is kept, with its compiled kernels."""
    revision = ["git", "rev-parse", "--verify", f"{commit}^{{commit}}"]
    found = subprocess.run(revision, cwd=ROOT, capture_output=True, text=True)
    if found.returncode:
        sys.exit(f"This clone has no commit {commit}.")
    folder = ROOT / "build" / "releases" / found.stdout.strip()
    if not folder.exists():
        (partly := folder.with_suffix(".part")).mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", folder.name], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", partly], input=archive, check=True)
        partly.rename(folder)
    return folder


def environment(folder: Path, **settings: str) -> dict[str, str]:
    """Return the environment that runs the version in `folder`, with bytecode as if installed."""
    path = os.pathsep.join(map(str, [folder, ROOT / "benchmarks" / "site"]))
    usual = {"PYTHONPATH": path, "CLIMEXT_QUIET": "1", "PYTHONDONTWRITEBYTECODE": ""}
    return os.environ | usual | settings


@contextmanager
def _serving(folder: Path, threads: int = 1) -> Iterator[Callable[[str], None]]:
    """Yield a function that runs a line of code with the version in `folder`."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", _SERVER, ROOT / "benchmarks" / "timing.py"]
    variables = environment(folder, DASK_NUM_WORKERS=str(threads))
    with subprocess.Popen(command, cwd=folder, env=variables, **pipes) as server:

        def execute(code: str) -> None:
            print(code, file=server.stdin, flush=True)
            if (answer := server.stdout.readline().strip()) != "done":
                raise RuntimeError(f"{code} failed in {folder}: {answer}")

        yield execute


def _command(arguments: list[str], folder: Path, scratch: Path, is_first: bool) -> None:
    """Run a command of the version in `folder`. A first run has no compiled kernels."""
    if is_first:
        shutil.rmtree(scratch, ignore_errors=True)
    shutil.rmtree(output := scratch / "output", ignore_errors=True)
    command = [sys.executable, "-m", "climext", *arguments, "-o", output]
    variables = environment(folder, DASK_NUM_WORKERS="1", NUMBA_CACHE_DIR=str(scratch / "cache"))
    subprocess.run(command, cwd=folder, env=variables, capture_output=True, check=True)


def _print_row(name: str, times: dict[str, list[float]], limit: float) -> bool:
    """Print medians over the rounds, and return whether the ratio is over its `limit`.

    Each round gives a ratio, since the machine's speed drifts.
    """
    now = np.array(times["now"])
    ratio = np.median(now / times.get("then", np.nan))
    gain = f"{np.median(now / times['two threads']):.1f}" if "two threads" in times else ""
    over = f" (over {limit})" if ratio > limit else ""
    print(f"| {name} | {np.median(now):.3g} | {ratio:.2f}{over} | {gain} |", flush=True)
    return bool(over)


def time_calls(release: Path) -> Iterator[bool]:
    """Print a row for each call. One that the release lacks has no ratio."""
    with _serving(release) as then, _serving(ROOT) as now, _serving(ROOT, 2) as on_two:
        for name, call in _CALLS.items():
            tasks = {}
            for side, execute in {"then": then, "now": now, "two threads": on_two}.items():
                code = (side == "then" and call.yardstick) or call.code
                try:
                    execute(call.setup)
                    execute(code)  # compiles the kernels
                    tasks[side] = partial(execute, code)
                except RuntimeError as error:
                    if side != "then":
                        raise
                    print(error, file=sys.stderr)
            yield _print_row(name, in_turns(tasks, call.rounds), call.limit)


def time_commands(release: Path) -> Iterator[bool]:
    """Print rows for the demo, and for `climext pot` at a station."""
    with tempfile.TemporaryDirectory() as scratch:
        station = temperatures(1, 106)[0].round(1).to_series().rename("tmax")
        station.to_csv(file := Path(scratch, "station.csv"))
        rows = {
            "`climext demo`, the first time": (["demo"], True, 3, 1.25),
            "`climext demo`, after that": (["demo"], False, 5, np.inf),
            "`climext pot` at a station": (["pot", file, "--season", "JJA"], False, 9, 1),
        }
        for name, (arguments, is_first, rounds, limit) in rows.items():
            runs = {
                side: partial(_command, arguments, folder, Path(scratch, side), is_first)
                for side, folder in {"then": release, "now": ROOT}.items()
            }
            in_turns(runs, 0 if is_first else 1)  # compiles the kernels
            yield _print_row(name, in_turns(runs, rounds), limit)


def main() -> int:
    """Print the table, and return whether a row is over its limit."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default=RELEASE, help="by default %(default)s")
    parser.add_argument("--no-demo", action="store_true", help="skip the commands' slow rounds")
    given = parser.parse_args()
    release = exported(given.commit)
    print(f"{machine()}\n\n| | seconds | ÷ {given.commit} | gain from a second thread |")
    print("|---|---|---|---|")
    return any([*time_calls(release), *([] if given.no_demo else time_commands(release))])


if __name__ == "__main__":
    sys.exit(main())
