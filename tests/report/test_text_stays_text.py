import pandas as pd
import pytest

from tests.support import write_survey

LABELS = ["<script>alert(1)</script>", "[bold red]x[/]", "=1+1", "\x1b[2J", "$x^$"]


@pytest.fixture
def survey(tmp_path):
    def write(total):
        data = {"<i>s": pd.DataFrame({"<b>k": LABELS * 2, "y": range(10), "d": 1})}
        config = {
            "frames": {"<i>s": {"weight": "d"}},
            "controls": [{"by": "<b>k", "totals": dict.fromkeys(LABELS, total)}],
            "calibration": {"bounds": [0, 3]},
            "estimates": [{"mean": "y", "by": "<b>k"}],
        }
        return write_survey(tmp_path, data, config)

    return write


def test_in_the_report_the_terminal_and_the_tables(cli, survey, tmp_path):
    result = cli("calibrate", survey(2.5))
    page = (tmp_path / "output" / "report.html").read_text()
    assert "&lt;script&gt;" in page
    assert not any(markup in page for markup in ("<script", "<b>", "<i>"))
    assert "[bold red]x[/]" in result.stdout
    assert "\x1b" not in result.output
    assert "2 cells of weights.csv" in result.stderr
    assert ",'=1+1," in (tmp_path / "output" / "estimates.csv").read_text()


def test_in_the_failure_page(cli, survey, tmp_path):
    assert cli("calibrate", survey(100)).exit_code == 4
    page = (tmp_path / "output" / "failure.html").read_text()
    assert "&lt;b&gt;k" in page
    assert "<b>" not in page
