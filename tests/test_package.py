import ast
import os
import subprocess
import sys
from pathlib import Path

import climext

KERNELS = Path(climext.__file__).parent / "_kernels"


def python(code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_import_is_light():
    loaded = python("import sys, climext; print(*sys.modules)")
    assert not {"matplotlib", "statsmodels", "distributed", "pooch"} & set(loaded)


def test_kernels_run_without_a_cache_folder():
    code = """
import numba.core.caching as caching
caching.CacheImpl._locator_classes = []
import climext
from climext._kernels.processes import max_autoregression
print(climext.simulate.max_ar(7).size, max_autoregression.stats.cache_path)
"""
    assert python(code) == ["7", "None"]


def test_compiled_functions_call_only_into_their_own_file():
    """numba's cache would keep a stale copy of a helper that was edited in another file."""
    own = {}
    for path in KERNELS.glob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        own[path] = [
            node
            for node in tree.body
            if isinstance(node, ast.FunctionDef)
            and {"compiled", "inlined"} & set(map(ast.unparse, node.decorator_list))
        ]
    everywhere = {function.name for functions in own.values() for function in functions}
    assert len(everywhere) > 20
    for path, functions in own.items():
        calls = [n for f in functions for n in ast.walk(f) if isinstance(n, ast.Call)]
        called = {ast.unparse(call.func) for call in calls}
        assert called & everywhere <= {function.name for function in functions}, path.name
