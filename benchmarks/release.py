"""This checkout against a release, taking turns on one thread.

Run with `python -m benchmarks.release [COMMIT]`, in a clone with its history.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import fastest, machine

ROOT = Path(__file__).parents[1]
RELEASE = "5edf013"
ROUNDS = 3

# Each version runs this in its own process, so it uses only what the release offers.
_TIMED = """
import json, warnings, climext
from benchmarks.timing import fastest, temperatures
warnings.simplefilter("ignore")
grid = temperatures(128, 106)
one = grid[0].robust.anomalies()
times = fastest({
    "study of 128 cells × 106 years": lambda: climext.study(grid, season="JJA"),
    "anomalies and sliding test of the same":
        lambda: grid.robust.anomalies().kgaps.sliding_test(season="JJA"),
}, rounds=3)
times |= fastest({"sliding test of one series": lambda: one.kgaps.sliding_test(season="JJA")}, 30)
print(json.dumps(times))
"""


def exported(commit: str = RELEASE) -> Path:
    folder = Path(tempfile.gettempdir(), f"climext-{commit}")  # kept, with its compiled kernels
    if not folder.exists():
        folder.mkdir()
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def _python(folder: Path, *arguments: str, **settings: str) -> bytes:
    environment = os.environ | {"DASK_NUM_WORKERS": "1", "CLIMEXT_QUIET": "1"} | settings
    return subprocess.check_output([sys.executable, *arguments], cwd=folder, env=environment)


def in_memory(folder: Path, threads: int = 1) -> dict[str, float]:
    return json.loads(_python(folder, "-c", _TIMED, DASK_NUM_WORKERS=str(threads)))


def demo(folder: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        run = {
            "": lambda: _python(
                folder, "-m", "climext", "demo", "-o", scratch, NUMBA_CACHE_DIR=f"{scratch}/cache"
            )
        }
        return {
            "demo, with an empty cache": fastest(run, 1)[""],
            "demo, compiled": fastest(run, 3)[""],
        }


def main(commit: str = RELEASE) -> None:
    folders = (exported(commit), ROOT)
    rounds = [[*map(in_memory, folders), in_memory(ROOT, threads=2)] for _ in range(ROUNDS)]
    print(
        f"{machine()}\n\n{'':42}{'release, ms':>12}{'now, ms':>10}{'ratio':>8}{'gain from two':>15}"
    )
    for name in rounds[0][0]:
        then, now, on_two = (min(own[side][name] for own in rounds) for side in range(3))
        print(f"{name:42}{1e3 * then:12.1f}{1e3 * now:10.1f}{now / then:8.2f}{now / on_two:15.2f}")
    then, now = map(demo, folders)
    for name in now:
        print(
            f"{name:42}{1e3 * then[name]:12.0f}{1e3 * now[name]:10.0f}{now[name] / then[name]:8.2f}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
