import numpy as np
import pandas as pd
import pytest

import dfweight
from dfweight import CalibrationError, DataError
from tests.support import frames_config, random_frames

DATA = random_frames(3)
SCREENED = {"A": DATA["A"], "B": DATA["B"].assign(inA=0)}
NESTED = {"A": DATA["A"], "B": DATA["B"].assign(inA=1, d=12.3)}


def run(data, eta, sizes=(None, None), **sections):
    frames = frames_config(data)
    frames["A"]["size"], frames["B"]["size"] = sizes
    return dfweight.calibrate({"frames": frames, "eta": eta, **sections}, data=data)


def test_eta_rules():
    a, b = DATA["A"], DATA["B"]
    v_ab, v_ba = (len(z) * z.var() for z in (a.d * a.inB, b.d * b.inA))
    n_ab, n_ba = (d.sum() ** 2 / (d**2).sum() for d in (a.d[a.inB == 1], b.d[b.inA == 1]))
    only_a, only_b = a.d[a.inB == 0].sum(), b.d[b.inA == 0].sum()

    def skinner_rao(n_a, n_b, size_a, size_b):
        return n_a * size_b * v_ba / (n_b * size_a * v_ab + n_a * size_b * v_ba)

    for expected, result in [
        (0.5, run(DATA, "equal")),
        (n_ab / (n_ab + n_ba), run(DATA, "effective-size")),
        (v_ba / (v_ab + v_ba), run(DATA, "overlap-variance")),
        (skinner_rao(only_a, only_b, a.d.sum(), b.d.sum()), run(DATA, "skinner-rao")),
        (skinner_rao(only_a, only_b, 1300, 850), run(DATA, "skinner-rao", (1300, 850))),
        (skinner_rao(800, 350, 1300, 850), run(DATA, "skinner-rao", (1300, 850), overlap_size=500)),
    ]:
        assert result.diagnostics["eta"] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("eta", [0.5, 0, "equal", "overlap-variance", "skinner-rao"])
def test_a_share_for_a_frame_without_overlap_sample_is_refused(eta):
    with pytest.raises(DataError, match="`eta: 1`"):
        run(SCREENED, eta)


@pytest.mark.parametrize("eta", [1, "effective-size"])
def test_screened_design(eta):
    weights = run(SCREENED, eta, overlap_size=500).weights
    assert weights.dfw_weight[weights.dfw_domain == "A+B"].sum() == pytest.approx(500)


def test_rows_that_are_screened_out_may_be_blank_and_stay_in_the_design():
    b = DATA["B"]
    data = {"A": DATA["A"], "B": b.assign(x=b.x.where(b.inA == 0), y=b.y.where(b.inA == 0))}
    result = run(data, 1, estimates=[{"total": "y"}])
    z = [DATA["A"].d * DATA["A"].y, b.d * b.y * (1 - b.inA)]
    assert result.estimates.se[0] == pytest.approx(np.sqrt(sum(len(part) * part.var() for part in z)))
    assert (result.estimates.n[0], result.estimates.n_missing[0]) == (80, 0)
    assert run(data, 1, controls=[{"sum": "x", "total": 20_000}]).diagnostics["weights"]["n"] == 80


def test_a_frame_inside_the_other():
    weights = run(NESTED, 0.4, (1300, 500), overlap_size=500).weights
    sums = weights.groupby(["dfw_domain", "dfw_frame"]).dfw_weight.sum()
    assert sums.to_dict() == pytest.approx({("A", "A"): 800, ("A+B", "A"): 200, ("A+B", "B"): 300})


def test_a_frame_inside_the_other_cannot_be_larger_than_the_overlap():
    with pytest.raises(CalibrationError, match=r"600.*500|500.*600"):
        run(NESTED, 0.4, (1300, 600), overlap_size=500)


def test_a_rule_that_comes_to_nothing():
    with pytest.raises(DataError, match=r"(?s)0/0.*eta: 0\.5"):
        run(NESTED, "skinner-rao")


def test_an_overlap_larger_than_its_frame():
    with pytest.raises(CalibrationError, match="-50 units for the domain B"):
        run(DATA, 0.5, (1300, 850), overlap_size=900)


@pytest.mark.parametrize("split", [True, False])
def test_overlap_controls_are_split_by_eta(split):
    control = {"domain": ["A", "B"], "sum": "x", "total": 6000, "split": split}
    weights = run(DATA, 0.2, controls=[control]).weights.query("dfw_domain == 'A+B'")
    totals = (weights.dfw_weight * pd.to_numeric(weights.x)).groupby(weights.dfw_frame).sum()
    assert totals.sum() == pytest.approx(6000)
    assert (totals["A"] == pytest.approx(1200)) == split
