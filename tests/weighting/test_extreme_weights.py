import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import dfweight
from dfweight import CalibrationError, DataError
from dfweight.calibration import box_program
from tests import oracle
from tests.support import DISTANCES, one_frame, random_frames, stacked, survey_config

DATA = random_frames(11)
ROWS = stacked(DATA)
BASE = (ROWS.d / ROWS.frames).to_numpy()


def test_a_cap_holds_with_the_controls_met():
    result = one_frame({"d": [1, 1, 9, 19]}, controls=[{"total": 30}], calibration={"weight_bounds": [None, 10]})
    assert result.weights.dfw_weight.tolist() == pytest.approx([5, 5, 10, 10])
    assert result.weights.dfw_weight.max() == 10


@pytest.mark.parametrize(
    ("trim", "expected"), [({"max": 12}, [8 / 3, 16 / 3, 8, 12, 12]), ({"quantile": 0.75}, [8 / 3, 16 / 3, 8, 12, 12])]
)
def test_trimming_keeps_the_sum(trim, expected):
    result = one_frame({"d": [1, 2, 3, 12, 22]}, calibration={"trim": trim})
    assert result.weights.dfw_base.tolist() == pytest.approx(expected)
    assert (result.diagnostics["steps"][0]["cap"], result.diagnostics["steps"][0]["capped"]) == (12, 2)


def test_trimming_by_iqr():
    assert (
        one_frame({"d": [1, 2, 3, 12, 22]}, calibration={"trim": {"iqr": 1.5}}).weights.dfw_base.max() == 3 + 1.5 * 10
    )


def test_a_cap_below_the_mean():
    with pytest.raises(DataError, match="mean of 8"):
        one_frame({"d": [1, 2, 3, 12, 22]}, calibration={"trim": {"max": 7}})


def test_replicates_trim_again():
    config = survey_config(
        DATA, {"strata": "h"}, controls=[], calibration={"trim": {"max": 22}}, estimates=[{"total": "y"}]
    )

    def total(copies):
        base = BASE * copies
        factor = optimize.brentq(lambda s: np.minimum(s * base, 22 * copies).sum() - base.sum(), 1, 5, xtol=1e-14)
        return np.minimum(factor * base, 22 * copies) @ ROWS.y

    jackknife = dfweight.calibrate(config, data=DATA).estimates.se[0]
    assert jackknife == pytest.approx(oracle.jackknife(ROWS, total), rel=1e-9)
    linearized = dfweight.calibrate(config | {"variance": {"method": "linearization"}}, data=DATA)
    assert linearized.estimates.se[0] == pytest.approx(jackknife, rel=0.01)
    assert "trim" in linearized.warnings[0]


@pytest.mark.parametrize("calibration", DISTANCES)
def test_q(calibration, storage):
    config = survey_config(
        DATA, {"strata": "h"}, calibration=calibration | {"q": "p_other"}, estimates=[{"total": "y"}]
    )
    x, targets = oracle.constraints(ROWS, config["controls"])

    def weights(copies):
        return oracle.calibrate(x, BASE * copies, targets, q=ROWS.p_other.to_numpy(), **calibration)

    result = dfweight.calibrate(config, data=DATA)
    assert_allclose(result.weights.dfw_weight, weights(1), rtol=1e-9)
    assert result.estimates.se[0] == pytest.approx(
        oracle.jackknife(ROWS, lambda copies: weights(copies) @ ROWS.y), rel=1e-7
    )


def test_replicates_hold_the_bounds_on_weights():
    calibration = {"distance": "raking", "weight_bounds": [6, 26]}
    config = survey_config(DATA, {"strata": "h"}, calibration=calibration, estimates=[{"total": "y"}])
    x, targets = oracle.constraints(ROWS, config["controls"])

    def total(copies):
        return oracle.calibrate(x, BASE * copies, targets, distance="raking", bounds=(6 / BASE, 26 / BASE)) @ ROWS.y

    assert dfweight.calibrate(config, data=DATA).estimates.se[0] == pytest.approx(
        oracle.jackknife(ROWS, total), rel=1e-6
    )


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("distance", ["linear", "raking", "logit", "kl"])
def test_tightest_bounds(distance, grouped, monkeypatch):
    if grouped:
        monkeypatch.setattr(box_program, "_UNGROUPED_ROWS", 0)
    config = survey_config(DATA, calibration={"distance": distance, "bounds": "tightest"})
    x, targets = oracle.constraints(ROWS, config["controls"])
    unit, ones = np.eye(len(ROWS)), np.ones((len(ROWS), 1))
    expected = optimize.linprog(
        np.append(0 * BASE, [-1, 1]),
        np.block([[-unit, ones, 0 * ones], [unit, 0 * ones, -ones]]),
        np.zeros(2 * len(ROWS)),
        np.pad(x.T * BASE, ((0, 0), (0, 2))),
        targets,
    ).fun
    result = dfweight.calibrate(config, data=DATA)
    low, high = result.diagnostics["calibration"]["tightest_bounds"]
    assert high - low == pytest.approx(expected, rel=1e-5)
    assert np.ptp(result.weights.dfw_g) <= 1.0021 * expected


@pytest.mark.parametrize("distance", ["linear", "logit"])
def test_tightest_bounds_of_no_width_and_their_replicates(distance):
    calibration = {"distance": distance, "bounds": "tightest"}
    result = one_frame(
        {"d": [1, 1, 1], "y": [1, 2, 6]}, controls=[{"total": 6}], calibration=calibration, estimates=[{"mean": "y"}]
    )
    assert result.weights.dfw_g.tolist() == pytest.approx([2, 2, 2])
    assert result.estimates.se[0] == pytest.approx(np.sqrt(7 / 3))


@pytest.mark.parametrize(
    ("calibration", "nearest"),
    [
        ({"bounds": [0.5, 1.5]}, {"bounds": (0.5, 2.01)}),
        ({"bounds": [3, None], "distance": "raking"}, {"bounds": (1.99, None)}),
        ({"bounds": [None, 1]}, {"bounds": (None, 2.01)}),
        ({"weight_bounds": [None, 3]}, {"weight_bounds": (None, 4.01)}),
        ({"weight_bounds": [None, 3], "bounds": [0.1, 9]}, {"weight_bounds": (None, 4.01)}),
        ({"weight_bounds": [None, 2], "bounds": [1, 1.5]}, {"bounds": (1, 2.01), "weight_bounds": (None, None)}),
    ],
)
def test_the_nearest_bounds_that_work(calibration, nearest):
    with pytest.raises(CalibrationError, match="The nearest that work") as caught:
        one_frame({"d": [1, 3]}, controls=[{"total": 8}], calibration=calibration)
    assert caught.value.details["nearest"] == nearest


def test_tightest_bounds_without_controls():
    result = one_frame({"d": [2, 3]}, calibration={"bounds": "tightest"})
    assert (result.weights.dfw_g.tolist(), result.diagnostics["calibration"]["tightest_bounds"]) == ([1, 1], [1, 1])
