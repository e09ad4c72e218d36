import numpy as np
import pytest

from validation import attribution


def summers(weather, replications=1, seed=0):
    made = attribution.WEATHERS[weather]
    da = attribution.records(
        len(attribution.SUMMERS), weather=made, replications=replications, seed=seed
    )
    return da.squeeze().assign_attrs(units="degC" if made.model == "shift" else "mm")


@pytest.fixture(scope="session")
def warming():
    return attribution.WARMING


@pytest.fixture(scope="session")
def heat():
    return summers("the same with year effects")


@pytest.fixture(scope="session")
def rain():
    return summers("rain, Pareto")


@pytest.fixture(scope="session")
def members():
    return summers("temperature", 4).rename(replication="member").assign_coords(member=np.arange(4))
