"""`dfweight variance`."""

from collections.abc import Sequence

from dfweight.config.loading import Config
from dfweight.errors import ConfigError
from dfweight.jobs.analysis import analyse, read_survey
from dfweight.jobs.outputs import rows_table
from dfweight.jobs.run import Options, Run
from dfweight.result import Result
from dfweight.tables.writing import csv_chunks

_ESTIMATES = "variance/estimates.csv"


def overridden(
    config: Config, method: str | None, totals: Sequence[str], means: Sequence[str], by: Sequence[str]
) -> Config:
    """The config with the command line's choices in place of its own."""
    tree = config.document.tree
    if method is not None:
        config = config.edited(variance=(tree.get("variance") or {}) | {"method": method})
    asked = [{"total": column} for column in totals] + [{"mean": column} for column in means]
    if asked or by:
        estimates = asked or tree.get("estimates") or []
        config = config.edited(estimates=[estimate | {"by": list(by)} for estimate in estimates])
    return config


def run_variance(config: Config, options: Options) -> Result:
    if not config.settings.estimates:
        raise ConfigError(
            "there is nothing to estimate.",
            where=config.document.name,
            remedy="List `estimates` in the config, or give --total or --mean.",
        )
    output = config.settings.output
    run = Run("variance", config.document, output.dir, options)
    with run.guarded():
        analysis = analyse(read_survey(config, run), run)
        estimates = rows_table(analysis.estimates)
        if run.folder:
            files = {_ESTIMATES: csv_chunks(run.safe_for_spreadsheets(estimates, _ESTIMATES, output.verbatim))}
            run.publish([_ESTIMATES], files, "variance/diagnostics.json", analysis.record)
    return Result(analysis.record, run.folder, estimates=estimates)
