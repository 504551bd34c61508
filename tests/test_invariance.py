"""Results do not depend on how the same survey is written down."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dfweight
from tests.support import DISTANCES, random_frames, survey_config

ESTIMATES = [{"total": "y"}, {"mean": "y"}, {"ratio": ["y", "x"]}]


@pytest.fixture(params=range(8))
def survey(request):
    data = random_frames(request.param)
    design = {"strata": "h", "fpc": True} | ({"psu": "psu"} if request.param > 3 else {})
    calibration = DISTANCES[request.param % 4]
    return data, survey_config(data, design, eta="skinner-rao", calibration=calibration, estimates=ESTIMATES)


def numbers(config, data):
    result = dfweight.calibrate(config, data=data)
    return np.sort(result.weights.dfw_weight), result.estimates[["estimate", "se"]].to_numpy()


def assert_same(first, second):
    assert_allclose(first[0], second[0], rtol=1e-9)
    assert_allclose(first[1], second[1], rtol=1e-7)


def test_order_of_rows_frames_and_controls(survey):
    data, config = survey
    shuffled = {name: frame.sample(frac=1, random_state=3) for name, frame in data.items()}
    reversed_config = config | {
        "frames": dict(reversed(config["frames"].items())),
        "controls": config["controls"][::-1],
    }
    assert_same(numbers(config, data), numbers(reversed_config, shuffled))


def test_labels(survey):
    data, config = survey
    relabelled = {
        name: frame.assign(
            h=frame.h.map({0: "z", 1: "NA", 2: "07"}), psu=9 - frame.psu, sex=frame.sex.map({"f": 2, "m": 1})
        )
        for name, frame in data.items()
    }
    other = copy.deepcopy(config)
    totals = config["controls"][0]["totals"]
    other["controls"][0]["totals"] = {1: totals["m"], 2: totals["f"]}
    assert_same(numbers(config, data), numbers(other, relabelled))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_of_measure(survey, unit):
    data, config = survey
    other = copy.deepcopy(config)
    other["controls"][2]["total"] *= unit
    weights, estimates = numbers(other, {name: frame.assign(x=frame.x * unit) for name, frame in data.items()})
    assert_same(numbers(config, data), (weights, estimates * [[1], [1], [unit]]))


def test_number_of_cores(survey):
    data, config = survey
    one, two = (dfweight.calibrate(config, data=data, jobs=jobs).estimates for jobs in (1, 2))
    assert one.equals(two)
