import json
from types import SimpleNamespace

import pytest

import climext
from climext._cli import main


@pytest.fixture
def run(capsys):
    """Run the program in this process. Its output comes back with the line breaks undone."""

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(code=code, out=" ".join(printed.out.split()), err=printed.err)

    return run


@pytest.fixture(scope="session")
def station():
    return climext.simulate.station(years=30, seed=3).drop_vars("true_theta")


@pytest.fixture
def station_file(station, tmp_path):
    station.to_netcdf(tmp_path / "station.nc")
    return tmp_path / "station.nc"


@pytest.fixture(scope="session")
def grid():
    return climext.simulate.grid(shape=(4, 6), years=12, seed=2).drop_vars("true_theta")


@pytest.fixture
def yearly_files(grid, tmp_path):
    (folder := tmp_path / "input").mkdir()
    for year, part in grid.groupby("time.year"):
        part.to_netcdf(folder / f"{year}.nc", encoding={"temperature": {"zlib": True}})
    return folder


@pytest.fixture
def cf_problems(tmp_path):
    """What the CF checker finds wrong with a file."""

    def cf_problems(path):
        from compliance_checker.runner import CheckSuite, ComplianceChecker

        CheckSuite.load_all_available_checkers()
        report = tmp_path / "cf.json"
        passed, crashed = ComplianceChecker.run_checker(
            str(path), ["cf:1.11"], 0, "normal", output_filename=str(report), output_format="json"
        )
        found = json.loads(report.read_text())["cf:1.11"]
        checks = found["high_priorities"] + found["medium_priorities"]
        messages = [message for check in checks for message in check["msgs"]]
        return messages + ["failed"] * (not passed) + ["crashed"] * crashed

    return cf_problems
