"""Each script of validation/ still runs and gives its tables.

Here they have too few replications to show anything. At full size they check their claims.
"""

import importlib
import inspect
import pkgutil

import numpy as np
import pytest
from scipy import stats

import validation
from validation import agreement, trend
from validation._experiment import Table, percent, run

NOT_RUN_HERE = {
    "_experiment": "it is what the scripts share",
    "agreement": "it has no replications, and is run whole below",
    "null_table": "it writes into the package",
    "paper": "tests/recipes/test_simulations.py runs its recipes and its checks",
}
SCRIPTS = sorted(
    {found.name for found in pkgutil.iter_modules(validation.__path__)} - {*NOT_RUN_HERE}
)
TINY = {"replications": 2, "bootstrapped": 1, "n_summers": 20_000}


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_script_gives_its_tables(script, real_file):
    if script == "design":
        real_file("GLB.Ts+dSST.csv"), real_file("us_summer_maxima.csv")
    for make in importlib.import_module(f"validation.{script}").TABLES:
        table = make(**{name: TINY[name] for name in inspect.signature(make).parameters})
        assert {len(row) for row in table.rows} == {len(table.header)}
        assert "nan" not in str(table)


def test_tables_are_markdown_with_monte_carlo_errors():
    table = Table("Title.", ["a", "b"], [["x", percent(np.arange(100) < 20)]])
    assert str(table) == "Title.\n\n| a | b |\n|---|---|\n| x | 20.0 (4.0) |"


def test_a_script_fails_if_a_claim_does_not_hold(capsys):
    good = Table("Good.", ["a"], [[1]], {"it covers": True})
    bad = Table("Bad.", ["a"], [[2]], {"it is unbiased": np.False_})
    run([lambda: good])
    with pytest.raises(SystemExit, match=r"^Does not hold: it is unbiased$"):
        run([lambda: bad, lambda: good])
    assert capsys.readouterr().out.split("\n\n")[::2] == ["Good.", "Bad.", "Good.", ""]


def test_agreement_with_r(real_file):
    table = agreement.differences(agreement.records(*map(real_file, agreement.FILES)))
    assert len(table.claims) == len(agreement.QUANTITIES)
    assert all(table.claims.values())


def test_the_plain_regression_is_least_squares():
    values = trend.max_ar(len(trend.SUMMERS), theta=0.6, rate=1, replications=2, seed=0).values
    at = np.flatnonzero(values[1] > np.quantile(values[1], trend.QUANTILE))
    line = stats.linregress(trend.SUMMERS[at[:-1]].to_julian_date(), 1.0 * (np.diff(at) > 4))
    assert trend.plain_p_values(values, 4)[1] == pytest.approx(line.pvalue)


@pytest.mark.parametrize("process", [trend.gaussian, trend.max_ar])
def test_the_rate_drifts_as_it_is_said_to(process):
    rate, options = trend.RATES["triples"], {"theta": 0.6} if process is trend.max_ar else {}
    values = process(len(rate), rate=rate, replications=200, seed=0, **options).values
    counts = np.sum(values > np.quantile(values, trend.QUANTILE), axis=0)
    assert counts[-2000:].sum() / counts[:2000].sum() == pytest.approx(
        rate[-2000:].sum() / rate[:2000].sum(), rel=0.1
    )
