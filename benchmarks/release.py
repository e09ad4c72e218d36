"""This checkout against a release, taking turns on one thread.

Run with `python -m benchmarks.release [COMMIT]`, in a clone with its history.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import machine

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
print(json.dumps(fastest({
    "study of 128 cells × 106 years": lambda: climext.study(grid, season="JJA"),
    "anomalies and sliding test of the same":
        lambda: grid.robust.anomalies().kgaps.sliding_test(season="JJA"),
    "sliding test of one series": lambda: one.kgaps.sliding_test(season="JJA"),
}, rounds=4)))
"""


def times(folder: Path) -> dict[str, float]:
    environment = os.environ | {"DASK_NUM_WORKERS": "1"}
    command = [sys.executable, "-c", _TIMED]
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


def main(commit: str = RELEASE) -> None:
    folder = Path(tempfile.gettempdir(), f"climext-{commit}")  # kept, with its compiled kernels
    folder.mkdir(exist_ok=True)
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    rounds = [(times(folder), times(ROOT)) for _ in range(ROUNDS)]
    print(f"{machine()}\n\n{'':45}{'release, ms':>12}{'now, ms':>10}{'ratio':>8}")
    for name in rounds[0][0]:
        then, now = (min(pair[side][name] for pair in rounds) for side in (0, 1))
        print(f"{name:45}{1e3 * then:12.1f}{1e3 * now:10.1f}{now / then:8.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
