import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import dfweight
from tests.support import final_weights, one_frame, random_frames, survey_config, write_survey


def test_dataframes_give_exactly_what_files_give(tmp_path):
    data = random_frames(2)
    config = survey_config(data)
    assert_array_equal(final_weights(write_survey(tmp_path, data, config)), final_weights(config, data))


def test_nothing_is_written_unless_asked(project):
    config = project()
    dfweight.calibrate(config)
    assert not (config.parent / "output").exists()
    assert (dfweight.calibrate(config, out=True).folder / "weights.csv").parent == config.parent / "output"


def test_a_dataframe_can_replace_a_totals_file():
    config = {"frames": {"s": {"weight": "d"}}, "controls": [{"by": "k", "file": "totals.csv"}]}
    data = {
        "s": pd.DataFrame({"k": [1.0, 2.0], "d": 1}),
        "totals.csv": pd.DataFrame({"k": [2, 1], "total": [30, 20]}),
    }
    assert final_weights(config, data) == pytest.approx([20, 30])


def test_pandas_types_and_gaps():
    columns = {
        "d": pd.array([1, 2, 3], "Int64"),
        "k": pd.Categorical(["a", "b", None]),
        "mixed": [1.0, "x", None],
        "y": np.array([1, np.nan, 0.5], np.float32),
    }
    result = one_frame(columns, estimates=[{"total": "y"}])
    assert result.weights.mixed.tolist() == ["1", "x", ""]
    assert result.weights.k.tolist() == ["a", "b", ""]
    assert (result.estimates.estimate[0], result.estimates.n_missing[0]) == (2.5, 1)


def test_a_dataframe_that_nothing_uses_is_refused(project):
    with pytest.raises(dfweight.ConfigError, match="'typo'"):
        dfweight.calibrate(project(), data={"typo": pd.DataFrame()})


def test_variance_overrides(project):
    result = dfweight.variance(project(), total="x", by="sex")
    assert result.estimates[["statistic", "variable", "group"]].to_numpy().tolist() == [
        ["total", "x", "f"],
        ["total", "x", "m"],
    ]
