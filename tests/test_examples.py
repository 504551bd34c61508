"""The shipped configs and sample data."""

import runpy

import pytest

import dfweight
from tests.support import ROOT

TRUE_SPEND = 12_973_230.12  # the total in the population of sample_data/make.py


@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_example_recovers_the_population_total(config):
    result = dfweight.calibrate(config)
    total = result.estimates.iloc[0]
    assert result.warnings == []
    assert abs(total.estimate - TRUE_SPEND) < 3 * total.se < 0.1 * TRUE_SPEND


def test_sample_data_comes_from_its_script(tmp_path):
    runpy.run_path(ROOT / "sample_data" / "make.py")["main"](tmp_path)
    made = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert made == {path.name: path.read_text() for path in (ROOT / "sample_data").glob("*.csv")}
