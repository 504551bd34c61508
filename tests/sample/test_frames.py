import pandas as pd
import pytest

import dfweight
from dfweight import DataError
from tests.support import one_frame


def run(answers, overlap="both", **sections):
    frames = {"A": {"weight": "d", "overlap": {"B": overlap}}, "B": {"weight": "d", "overlap": {"A": True}}}
    data = {"A": pd.DataFrame({"both": answers, "d": 10, "other": [10, None]}), "B": pd.DataFrame({"d": [4]})}
    return dfweight.calibrate({"frames": frames, "eta": 0.25} | sections, data=data).weights


@pytest.mark.parametrize(
    "answers", [[1, 0], ["1.0", "0.0"], ["Yes", "NO"], ["y", "n"], [True, False], ["T", "F"], ["ab", "a"], ["BA", "b"]]
)
def test_overlap_codings(answers):
    weights = run(answers)
    assert weights.dfw_weight.tolist() == [2.5, 10, 3]
    assert weights.dfw_domain.tolist() == ["A+B", "A", "A+B"]


def test_other_codings_name_both_sides():
    assert run([2, 1], {"column": "both", "in": [2], "out": [1]}).dfw_weight.tolist() == [2.5, 10, 3]


@pytest.mark.parametrize("answers", [[1, 2], [1, None], ["yes", "maybe"]])
def test_any_other_answer_is_refused(answers):
    with pytest.raises(DataError, match=r"column 'both': 1 row has .* row 2"):
        run(answers)


def test_single_frame_takes_the_other_weight_and_ignores_it_outside_the_overlap():
    frames = {
        "A": {"weight": "d", "overlap": {"B": {"column": "both", "weight": "other"}}},
        "B": {"weight": "d", "overlap": {"A": {"column": True, "weight": "d"}}},
    }
    assert run([1, 0], frames=frames, method="single-frame", eta=None).dfw_weight.tolist() == [5, 10, 2]


@pytest.mark.parametrize("value", [0, 1.5, -0.1])
def test_probabilities_must_be_probabilities(value):
    with pytest.raises(DataError, match="outside"):
        one_frame({"p": [0.5, value]}, {"weight": None, "probability": "p"})


def stacked_file(first, second):
    frames = {
        "A": {"file": "all", "where": first, "weight": "d", "overlap": {"B": False}},
        "B": {"file": "all", "where": second, "weight": "d", "overlap": {"A": False}},
    }
    rows = pd.DataFrame({"drawn": [2, 1, 3, 1], "d": [1, 2, 3, 4]})
    return dfweight.calibrate({"frames": frames, "eta": 0.5}, data={"all": rows})


def test_a_stacked_file_comes_out_in_frame_order():
    result = stacked_file({"drawn": 1}, {"drawn": [2, 3]})
    assert (result.weights.dfw_weight.tolist(), result.warnings) == ([2, 4, 1, 3], [])


def test_rows_that_no_frame_takes_are_warned_of():
    assert "row 3" in stacked_file({"drawn": 1}, {"drawn": 2}).warnings[0]


@pytest.mark.parametrize(("first", "second", "said"), [({"drawn": 9}, {"drawn": 2}, "'9'"), ({}, {}, "`where`")])
def test_a_stacked_file_must_be_divided(first, second, said):
    with pytest.raises(DataError, match=said):
        stacked_file(first, second)
