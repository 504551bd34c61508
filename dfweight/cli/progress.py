"""Shows what a run logs while it works: a progress bar in a terminal, and warnings that cannot wait."""

import logging
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from dfweight.cli.listening import listening

if TYPE_CHECKING:
    import rich.progress

_PATIENCE = 1.0  # seconds before a bar appears


class _Display(logging.Handler):
    def __init__(self, bars: bool, warn: Callable[[str], None]) -> None:
        super().__init__()
        self._bars, self._warn = bars, warn
        self._since: float | None = None
        self._bar: rich.progress.Progress | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "urgent", False):
            self._remove_bar()
            self._warn(record.getMessage())
        if not self._bars or (progress := getattr(record, "progress", None)) is None:
            return
        if progress.done == progress.total:
            self._remove_bar()
            self._since = None
        elif self._since is None:
            self._since = time.monotonic()
        elif time.monotonic() - self._since >= _PATIENCE:
            if self._bar is None:
                self._bar = _start_bar(progress.task, progress.total, progress.done)
            self._bar.update(self._bar.task_ids[0], completed=progress.done)

    def _remove_bar(self) -> None:
        if self._bar is not None:
            self._bar.stop()
        self._bar = None

    def close(self) -> None:
        self._remove_bar()
        super().close()


def _start_bar(task: str, total: int, done: int) -> "rich.progress.Progress":
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), "left")
    bar = Progress(*columns, console=Console(file=sys.stderr), transient=True, refresh_per_second=4)
    bar.add_task(task, total=total, completed=done)
    bar.start()
    return bar


def showing_progress(bars: bool, warn: Callable[[str], None]) -> AbstractContextManager[None]:
    return listening(_Display(bars, warn), logging.DEBUG)
