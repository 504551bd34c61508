import math

import numpy as np
import pytest
from scipy import sparse

from dfweight import DataError
from dfweight.sample.design import Design
from tests.support import one_frame

LONELY = {"h": ["north", "north", "island"], "y": [1, 2, 6], "d": 10}


def error(columns, frame, **variance):
    return one_frame(columns, frame, estimates=[{"total": "y"}], variance=variance).estimates.se[0]


def test_psu_codes_are_local_to_their_stratum():
    columns = {"h": [1, 1, 1, 2, 2], "c": [1, 1, 2, 1, 2], "y": [1, 2, 7, 1, 4], "d": 10}
    assert error(columns, {"strata": "h", "psu": "c"}) == pytest.approx(math.hypot(40, 30))


@pytest.mark.parametrize(("fpc", "fraction"), [(False, 0), (True, 0.1), ("N", 0.25)])
def test_finite_population_correction(fpc, fraction):
    assert error({"y": [1, 3], "d": 10, "N": 8}, {"fpc": fpc}) == pytest.approx(20 * math.sqrt(1 - fraction))


@pytest.mark.parametrize(
    ("columns", "fpc", "said"),
    [({"N": [8, 9]}, "N", "another value"), ({"N": 0.2}, "N", "not a fraction"), ({"d": 0.5}, True, "below 1")],
)
def test_a_correction_that_cannot_be_right_is_refused(columns, fpc, said):
    with pytest.raises(DataError, match=said):
        error({"y": [1, 3], "d": 10} | columns, {"fpc": fpc})


@pytest.mark.parametrize(("rule", "variance"), [("certainty", 100), ("center", 100 + 30**2), ("merge", 1.5 * 1400)])
def test_lonely_psu(rule, variance):
    assert error(LONELY, {"strata": "h"}, lonely_psu=rule) == pytest.approx(math.sqrt(variance))


def test_lonely_strata_are_merged_with_each_other():
    columns = {"h": ["a", "b", "b", "c"], "y": [1, 2, 4, 7], "d": 10}
    assert error(columns, {"strata": "h"}, lonely_psu="merge") == pytest.approx(math.hypot(20, 60))


def test_a_lonely_psu_fails_only_where_a_variance_is_needed():
    assert one_frame(LONELY, {"strata": "h"}).diagnostics["weights"]["sum"] == 30
    with pytest.raises(DataError, match=r"(?s)island.*lonely_psu"):
        error(LONELY, {"strata": "h"})


def test_a_psu_taken_with_certainty_is_not_lonely():
    assert error(LONELY | {"d": [10, 10, 1]}, {"strata": "h", "fpc": True}) == pytest.approx(math.sqrt(90))


def test_a_census_has_no_sampling_error():
    assert error({"y": [1, 3], "d": 1}, {"fpc": True}) == 0


@pytest.mark.parametrize("rows", [60, 9000])
def test_a_column_rests_on_one_psu_whether_or_not_a_few_rows_show_it(rows):
    psu = np.arange(rows) // 3
    design = Design(psu, np.zeros(rows // 3, dtype=int), np.zeros(1, dtype=int), np.zeros(1), ["s"])
    everywhere, in_one, in_two = np.ones(rows), 1.0 * (psu == 4), 1.0 * np.isin(np.arange(rows), [1, 5])
    assert design.rests_on_one_psu(sparse.csr_array(everywhere[:, None])).tolist() == [False]
    mixed = sparse.csr_array(np.column_stack([everywhere, in_one, in_two]))
    assert design.rests_on_one_psu(mixed).tolist() == [False, True, False]
