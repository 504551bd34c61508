"""Numbers from R's survey package. Each file in tests/r is the output of the script of the same name."""

import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import dfweight
from tests.support import ROOT

ESTIMATES = [
    {"total": "spend"},
    {"mean": "spend", "by": "sex"},
    {"proportion": "cinema"},
    {"ratio": ["spend", "income"]},
]


def config(distance, **sections):
    """The survey of tests/r/design.R."""
    settings = yaml.safe_load((ROOT / "configs" / "two_variables.yaml").read_text())
    for frame in settings["frames"].values():
        frame |= {"file": ROOT / "configs" / frame["file"], "fpc": True}
    calibration = {"distance": distance, "bounds": [0.5, 2] if distance == "logit" else None}
    return settings | {"eta": 0.4, "calibration": calibration, "estimates": ESTIMATES} | sections


def assert_agrees(result, script, case, rtol):
    expected = pd.read_csv(ROOT / "tests" / "r" / f"{script}.csv").query("case == @case")
    found = result.estimates.query("level != 'no'")
    assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=rtol)


@pytest.mark.parametrize("distance", ["linear", "raking", "logit"])
def test_jackknife(distance):
    result = dfweight.calibrate(config(distance, variance={"center": "estimate"}))
    assert_agrees(result, "jackknife", distance, rtol=1e-7)
