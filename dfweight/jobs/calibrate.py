"""`dfweight calibrate`."""

from collections.abc import Iterable

from dfweight.config.loading import Config
from dfweight.jobs.analysis import analyse, read_survey
from dfweight.jobs.outputs import kept_columns, rows_table, weights_table
from dfweight.jobs.run import Options, Run
from dfweight.result import Result
from dfweight.tables.writing import csv_chunks

_OWNED = ("weights.csv", "estimates.csv", "report.html")


def run_calibrate(config: Config, options: Options) -> Result:
    output = config.settings.output
    run = Run("calibrate", config.document, output.dir, options)
    with run.guarded():
        survey = read_survey(config, run)
        with run.findings.attempt():
            kept_columns(survey.records, output)
        if config.settings.variance.export_replicates:
            run.findings.warn("Replicate weights are written by `dfweight variance`, not by `calibrate`.")
        analysis = analyse(survey, run)
        weights = weights_table(analysis.weights, survey.records, output)
        estimates = rows_table(analysis.estimates) if analysis.estimates else None
        if run.folder:
            files: dict[str, Iterable[bytes]] = {
                name: csv_chunks(run.safe_for_spreadsheets(table, name, output.verbatim), run.jobs)
                for name, table in (("weights.csv", weights), ("estimates.csv", estimates))
                if table is not None
            }
            if output.report:
                from dfweight.report.html import weights_page

                files["report.html"] = [weights_page(analysis.record)]
            run.publish(_OWNED, files, "diagnostics.json", analysis.record)
    return Result(analysis.record, run.folder, weights=weights, estimates=estimates)
