import numpy as np
import pytest
from numpy.testing import assert_allclose

import dfweight
from dfweight import ConfigError
from tests import oracle
from tests.support import final_weights, random_frames, stacked, survey_config

DATA = random_frames(1, (60, 45, 36), "ABC")
ROWS = stacked(DATA)
DOMAIN = [ROWS.inA, ROWS.inB, ROWS.inC]
EFFECTIVE = ROWS.d.groupby([ROWS.frame, *DOMAIN]).transform(lambda d: d.sum() ** 2 / (d**2).sum() / len(d))
SHARE = EFFECTIVE.groupby([ROWS.frame, *DOMAIN]).transform("sum") / EFFECTIVE.groupby(DOMAIN).transform("sum")
BASES = [
    ({"eta": "equal"}, ROWS.d / ROWS.frames),
    ({"eta": "effective-size"}, ROWS.d * SHARE),
    ({"method": "single-frame"}, 1 / (1 / ROWS.d + (ROWS.frames - 1) * ROWS.p_other)),
]


@pytest.mark.parametrize(("sections", "base"), BASES)
def test_weights_and_every_variance_method(sections, base):
    config = survey_config(DATA, {"strata": "h"}, estimates=[{"total": "y"}], **sections)
    x, targets = oracle.constraints(ROWS, config["controls"])
    result = dfweight.calibrate(config, data=DATA)
    expected = oracle.jackknife(ROWS, lambda copies: oracle.calibrate(x, base.to_numpy() * copies, targets) @ ROWS.y)
    assert_allclose(result.weights.dfw_base, base, rtol=1e-12)
    assert result.estimates.se[0] == pytest.approx(expected, rel=1e-8)
    for variance in ({"method": "linearization"}, {"method": "bootstrap"}, {"groups": 36}):
        assert dfweight.variance(config | {"variance": variance}, data=DATA).estimates.se[0] == pytest.approx(
            expected, rel=0.15
        )


def test_a_control_on_a_domain_is_split_three_ways():
    config = survey_config(DATA, eta="effective-size", controls=[{"domain": ["C", "A", "B"], "total": 300}])
    inside = ROWS.frames == 3
    sums = (final_weights(config, DATA) * inside).groupby(ROWS.frame).sum()
    assert_allclose(sums, 300 * SHARE[inside].groupby(ROWS.frame).first())
    assert np.ptp(sums) > 1


def test_rules_for_two_frames_are_refused():
    with pytest.raises(ConfigError, match="for two frames"):
        final_weights(survey_config(DATA, eta=0.5), DATA)
