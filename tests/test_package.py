import subprocess
import sys


def test_import_is_light():
    code = "import sys, climext._cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "climext.kgaps" in loaded
    assert not {"matplotlib", "statsmodels", "distributed", "pooch"} & set(loaded)


def test_a_station_needs_no_cluster_library(tmp_path):
    code = "import sys, climext._cli; climext._cli.main(['demo']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path).split()
    assert "matplotlib" in loaded
    assert "distributed" not in loaded
