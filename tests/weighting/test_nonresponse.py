import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dfweight
from dfweight import CalibrationError, ConfigError, DataError
from tests import oracle
from tests.support import one_frame, random_frames, stacked, survey_config

RULE = {"status": "st", "respondent": "R", "nonrespondent": "N", "ineligible": "X", "unknown": "U", "classes": "c"}
SMALL = {"st": list("RNXURRN"), "c": [1, 1, 1, 1, 2, 2, 2], "d": [10, 10, 20, 10, 10, 30, 20]}


def test_weights_rates_and_steps():
    result = one_frame(SMALL, {"nonresponse": RULE})
    assert result.weights.dfw_weight.tolist() == pytest.approx([25, 0, 0, 0, 15, 45, 0])
    first, second = result.diagnostics["nonresponse"]
    assert (first["class"], first["response_rate"], first["factor"], first["unknown"]) == ("c = 1", 0.5, 2.5, 1)
    assert second["weighted_response_rate"] == pytest.approx(2 / 3)
    step = result.diagnostics["steps"][0]
    assert (step["name"], step["before"]["sum"], step["after"]["sum"], step["after"]["max"]) == (
        "nonresponse",
        110,
        85,
        45,
    )
    assert (result.diagnostics["weights"]["n"], result.diagnostics["weights"]["min"]) == (3, 15)


@pytest.mark.parametrize(
    ("statuses", "said"), [("RNXURR?", "'\\?' on row 7"), ("NNXURRN", r"no respondent: class \[c = 1\] of frame 's'")]
)
def test_faults_are_named(statuses, said):
    with pytest.raises(DataError, match=said):
        one_frame(SMALL | {"st": list(statuses)}, {"nonresponse": RULE})


def test_a_code_cannot_have_two_meanings():
    with pytest.raises(ConfigError, match="both"):
        one_frame(SMALL, {"nonresponse": RULE | {"unknown": "N"}})


def test_a_replicate_that_loses_a_class_fails():
    with pytest.raises(CalibrationError, match=r"replicate 1,.*\[c = 1\].*without a respondent"):
        one_frame(SMALL, {"nonresponse": RULE}, estimates=[{"total": "d"}])


@pytest.fixture(scope="module")
def survey():
    data = random_frames(9)
    config = survey_config(data, {"strata": "h", "nonresponse": RULE}, estimates=[{"total": "y"}])
    for frame in data.values():
        frame["st"], frame["c"] = np.resize(list("RRNRRXRRURR"), len(frame)), np.arange(len(frame)) % 2
    rows = stacked(data)
    x, targets = oracle.constraints(rows, config["controls"])

    def total(multipliers):
        d = rows.d * multipliers
        sums = {status: (d * (rows.st == status)).groupby([rows.frame, rows.c]).transform("sum") for status in "RNXU"}
        known = sums["R"] + sums["N"] + sums["X"]
        adjusted = d * (rows.st == "R") * (known + sums["U"]) / known * (sums["R"] + sums["N"]) / sums["R"]
        return oracle.calibrate(x, (adjusted / rows.frames).to_numpy(), targets) @ rows.y

    blanked = {
        name: frame.assign(
            **{column: frame[column].where(frame.st == "R") for column in ("inA", "inB", "sex", "x", "y")}
        )
        for name, frame in data.items()
    }
    return blanked, config, rows, total


def test_replicates_redo_the_adjustment(survey):
    data, config, rows, total = survey
    row = dfweight.calibrate(config, data=data).estimates.iloc[0]
    assert_allclose([row.estimate, row.se], [total(1), oracle.jackknife(rows, total)], rtol=1e-7)
    assert row.n_missing == 0


def test_linearization_accounts_for_the_adjustment():
    """Without controls the linearized variance is exactly that of the estimator's numerical derivatives."""
    random = np.random.default_rng(1)
    rows = pd.DataFrame(
        {"st": list("RRNXRUR" * 4), "c": [0, 1] * 14, "d": random.uniform(5, 9, 28), "y": random.gamma(3, 1, 28)}
    )

    def run(table):
        return one_frame(
            table, {"nonresponse": RULE}, estimates=[{"total": "y"}], variance={"method": "linearization"}
        ).estimates

    base = run(rows)
    slopes = [
        (run(rows.assign(d=rows.d * (1 + 1e-6 * unit))).estimate[0] - base.estimate[0]) / 1e-6 for unit in np.eye(28)
    ]
    assert base.se[0] == pytest.approx(np.sqrt(28 * np.var(slopes, ddof=1)), rel=1e-5)


def test_linearization_accounts_for_trimming_after_the_adjustment():
    random = np.random.default_rng(2)
    rows = pd.DataFrame({"c": np.arange(600) % 2, "d": random.uniform(9, 11, 600)})
    rows["st"], rows["y"] = np.where(random.random(600) < 0.9 - 0.6 * rows.c, "R", "N"), random.normal(5 * rows.c)
    sections = {"calibration": {"trim": {"max": 22}}, "estimates": [{"mean": "y"}]}
    jackknife, linearized = (
        one_frame(rows, {"nonresponse": RULE}, variance={"method": method}, **sections).estimates.se[0]
        for method in ("jackknife", "linearization")
    )
    assert linearized == pytest.approx(jackknife, rel=0.01)


def test_a_trim_that_cuts_nothing_changes_no_standard_error():
    columns = {"st": list("RRNRNRRR"), "c": 1, "d": 10, "y": [1, 4, None, 2, None, 8, 3, 3]}
    plain, trimmed = (
        one_frame(columns, {"nonresponse": RULE}, calibration=calibration, estimates=[{"total": "y"}]).estimates.se[0]
        for calibration in ({}, {"trim": {"iqr": 3}})
    )
    assert trimmed == pytest.approx(plain)
