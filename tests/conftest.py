import pytest
from click.testing import CliRunner
from hypothesis import settings

from dfweight.cli import main
from dfweight.support import sparse_arrays
from tests.support import random_frames, survey_config, write_survey

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["dense", "sparse"])
def storage(request, monkeypatch):
    """Small problems use plain arrays. This runs a test with the sparse matrices of large problems too."""
    if request.param == "sparse":
        monkeypatch.setattr(sparse_arrays, "_SMALL", -1)


@pytest.fixture
def cli():
    return lambda *arguments: CliRunner().invoke(main, [str(argument) for argument in arguments])


@pytest.fixture
def project(tmp_path):
    """Writes a two-frame survey with the given config sections, and returns the config's path."""

    def write(**sections):
        data = random_frames(1)
        config = survey_config(data, {"strata": "h"}, **({"estimates": [{"mean": "y"}]} | sections))
        return write_survey(tmp_path, data, config)

    return write
