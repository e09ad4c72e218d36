"""This checkout against a release. They take turns, call by call, so that noise hits both alike.

Run with `python -m benchmarks.release [COMMIT]`, in a clone with its history.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import in_turns, machine

ROOT = Path(__file__).parents[1]
RELEASE = "5edf013"

# Each version runs these in its own process, so they use only what the release offers.
_SERVER = """
import sys, warnings, climext
from benchmarks.timing import temperatures
warnings.simplefilter("ignore")
grid = temperatures(128, 106)
one = grid[0].robust.anomalies()
for line in sys.stdin:
    exec(line)
    print(flush=True)
"""
_CALLS = {  # with their rounds
    "study of 128 cells × 106 years": ("climext.study(grid, season='JJA')", 15),
    "anomalies and sliding test of the same": (
        "grid.robust.anomalies().kgaps.sliding_test(season='JJA')",
        15,
    ),
    "sliding test of one series, 20 times": (
        "for _ in range(20): one.kgaps.sliding_test(season='JJA')",
        30,
    ),
}


def exported(commit: str = RELEASE) -> Path:
    folder = Path(tempfile.gettempdir(), f"climext-{commit}")  # kept, with its compiled kernels
    if not folder.exists():
        folder.mkdir()
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def _environment(threads: int = 1, **settings: str) -> dict[str, str]:
    """An installed package has its bytecode, so both may write theirs."""
    usual = {"DASK_NUM_WORKERS": str(threads), "CLIMEXT_QUIET": "1", "PYTHONDONTWRITEBYTECODE": ""}
    return os.environ | usual | settings


@contextmanager
def _serving(folder: Path, threads: int = 1) -> Iterator[Callable[[str], None]]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", _SERVER]
    with subprocess.Popen(command, cwd=folder, env=_environment(threads), **pipes) as server:

        def call(code: str) -> None:
            print(code, file=server.stdin, flush=True)
            if not server.stdout.readline():
                sys.exit(f"{code} failed in {folder}.")

        call("pass")
        yield call


def _demo(folder: Path, scratch: Path, is_first: bool) -> None:
    if is_first:
        shutil.rmtree(scratch, ignore_errors=True)
    command = [sys.executable, "-m", "climext", "demo", "-o", scratch / "output"]
    environment = _environment(NUMBA_CACHE_DIR=str(scratch / "cache"))
    subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)


def _show(name: str, times: dict[str, list[float]]) -> None:
    """Medians over the rounds. A ratio is taken within each, since the machine's speed drifts."""
    then, now = np.array(times["then"]), np.array(times["now"])
    seconds = f"{np.median(then):12.3f}{np.median(now):10.3f}"
    gain = f"{np.median(now / times['on two']):15.2f}" if "on two" in times else ""
    print(f"{name:42}{seconds}{np.median(now / then):8.2f}{gain}", flush=True)


def main(commit: str = RELEASE) -> None:
    folders = {"then": exported(commit), "now": ROOT}
    print(
        f"{machine()}\n\n{'':42}{'release, s':>12}{'now, s':>10}{'ratio':>8}{'gain from two':>15}"
    )
    with _serving(folders["then"]) as then, _serving(ROOT) as now, _serving(ROOT, 2) as on_two:
        sides = {"then": then, "now": now, "on two": on_two}
        for name, (code, rounds) in _CALLS.items():
            _show(name, in_turns({side: partial(sides[side], code) for side in sides}, rounds))
    with tempfile.TemporaryDirectory() as scratch:
        for name, is_first, rounds in (("with an empty cache", True, 5), ("compiled", False, 9)):
            runs = {
                side: partial(_demo, folder, Path(scratch, side), is_first)
                for side, folder in folders.items()
            }
            _show(f"demo, {name}", in_turns(runs, rounds))


if __name__ == "__main__":
    main(*sys.argv[1:])
