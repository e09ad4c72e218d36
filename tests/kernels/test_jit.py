"""The cache of compiled kernels, tried on a copy of jit.py with two small kernels beside it."""

import os
import pickle
import shutil
import subprocess
import sys

import pytest

from climext._kernels import jit

HELPER = "from toy.jit import inlined\n@inlined\ndef step(x):\n    return x + {}\n"
CALLER = """
from toy.helper import step
from toy.jit import compiled
@compiled
def twice(x):
    return step(step(x))
def run():
    return twice(0), len(twice.stats.cache_hits)
"""
HERE = "from toy.caller import run; print(*run())"
IN_A_WORKER = """
import dask
from toy.caller import run
print(*dask.delayed(run)().compute(scheduler="processes", num_workers=1))
"""


@pytest.fixture
def python(tmp_path):
    (package := tmp_path / "toy").mkdir()
    shutil.copy(jit.__file__, package)
    (package / "helper.py").write_text(HELPER.format(1))
    (package / "caller.py").write_text(CALLER)

    def python(code, **settings):
        usual = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        command = [sys.executable, "-B", "-c", code]
        printed = subprocess.check_output(command, cwd=tmp_path, env=usual | settings, text=True)
        return [int(word) for word in printed.split()]

    return python


def test_an_edit_to_a_helper_recompiles_its_callers(python, tmp_path):
    assert python(HERE) == [2, 0]
    assert python(IN_A_WORKER) == [2, 1]
    (tmp_path / "toy" / "helper.py").write_text(HELPER.format(5))
    assert python(IN_A_WORKER) == [10, 0]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_compiled_again(python, tmp_path, pattern):
    python(HERE)
    (path,) = tmp_path.rglob(pattern)
    whole = path.read_bytes()
    half = whole[: len(whole) // 2]
    assert jit._is_whole(whole)
    assert not any(map(jit._is_whole, [b"", half, half + bytes(len(half)), bytes(len(whole))]))
    assert not jit._is_whole(pickle.dumps(b"code" + bytes(4096) + b"code"))
    assert not any(jit._is_whole(whole[:cut]) for cut in range(0, len(whole), 512))
    path.write_bytes(half)
    assert python(HERE) == [2, 0]
    assert jit._is_whole(path.read_bytes())


def test_the_users_cache_folder_is_used_and_stays_set(python, tmp_path):
    code = f"{HERE}; import numba; print(int(numba.config.CACHE_DIR == 'mine'))"
    assert python(code, NUMBA_CACHE_DIR="mine") == [2, 0, 1]
    assert len(list(tmp_path.rglob("*.nbi"))) == len(list(tmp_path.glob("mine/**/*.nbi"))) == 1


def test_kernels_run_without_a_cache_folder(python, tmp_path):
    for blocked in (tmp_path / "toy" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    home = str(tmp_path / "home")
    assert python(HERE, HOME=home, XDG_CACHE_HOME=home) == [2, 0]
    assert not list(tmp_path.rglob("*.nbi"))
