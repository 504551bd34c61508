"""Runs a command's work: the summary to stdout, warnings and errors to stderr, and the exit code."""

import sys
import traceback
from collections.abc import Callable, Iterable

import click

from dfweight.errors import DfweightError
from dfweight.report.formats import printable
from dfweight.result import Result


def execute(work: Callable[[], Result], quiet: bool) -> None:
    try:
        result = work()
    except DfweightError as error:
        _tell("warning", error.warnings)
        _tell("error", (fault.message for fault in (error, *error.others)))
        sys.exit(error.exit_code)
    except Exception:
        _tell("error", [f"this is a bug in dfweight; please report it.\n{traceback.format_exc()}"])
        sys.exit(1)
    _tell("warning", result.warnings)
    if not quiet:
        _summarize(result)


def _tell(kind: str, messages: Iterable[str]) -> None:
    for message in messages:
        label = click.style(f"{kind}:", fg="red" if kind == "error" else "yellow", bold=True)
        click.echo(f"{label} {printable(message)}", err=True)


def _summarize(result: Result) -> None:
    from rich.console import Console

    from dfweight.report.terminal import summary

    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 160)
    console.print(summary(result.diagnostics))
    if written := [output["path"] for output in result.diagnostics["outputs"]]:
        console.print(printable(f"Wrote {', '.join(written)} and diagnostics to {result.folder}"), soft_wrap=True)
