import runpy

import pytest

from tests.support import ROOT

PAGES = runpy.run_path(ROOT / "docs" / "generate.py")["PAGES"]


@pytest.mark.parametrize("name", PAGES)
def test_reference_pages_match_the_code(name):
    assert (ROOT / "docs" / name).read_text(encoding="utf-8") == PAGES[name](), "run python docs/generate.py"
