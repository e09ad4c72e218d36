import pytest

from tests.release import inputs


@pytest.fixture(scope="package")
def data():
    return inputs.simulated()


@pytest.fixture(scope="package")
def input_folder(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    inputs.write_files(data, folder)
    return folder
