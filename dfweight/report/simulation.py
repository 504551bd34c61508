"""A study's results, grouped for display."""

from dfweight.report.record import Record


def by_setting(results: list[Record]) -> list[tuple[str, list[Record], list[Record]]]:
    """For each population, plan and statistic: a title, one row for each arm, and the rows that have intervals."""
    show_eta = len({row["eta"] for row in results} - {""}) > 1
    groups: dict[str, list[Record]] = {}
    for row in results:
        details = [row["information"], f"η {row['eta']}" if show_eta and row["eta"] else "", row["calibration"]]
        label = f"{row['estimator']} [{'; '.join(filter(None, details))}]"
        groups.setdefault(f"{row['population']}, {row['sample']}: {row['statistic']}", []).append(
            row | {"label": label, "mse_reach": _reach(row, "relative_mse"), "coverage_reach": _reach(row, "coverage")}
        )
    return [
        (title, list({row["label"]: row for row in rows}.values()), [row for row in rows if row["variance"]])
        for title, rows in groups.items()
    ]


def _reach(row: Record, key: str) -> list[float | None]:
    return [None if row[key] is None else row[key] + errors * row[f"{key}_mce"] for errors in (-2, 2)]


def measured(row: Record, key: str, decimals: int = 1) -> str:
    """A summary with its Monte Carlo error."""
    return "–" if row[key] is None else f"{row[key]:,.{decimals}f} ± {row[f'{key}_mce']:,.{decimals}f}"
