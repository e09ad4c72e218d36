import subprocess
import sys


def test_import_is_light():
    code = "import sys, climext._cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "climext.kgaps" in loaded
    assert not {"matplotlib", "statsmodels", "distributed", "dask.array"} & set(loaded)
