"""Runs independent pieces of long work on threads, processes or a Dask cluster, and reports the progress."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import TypeVar

from dfweight.errors import ConfigError
from dfweight.support.extras import import_extra
from dfweight.support.findings import LOG, Findings
from dfweight.support.parallel import ordered_map

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

LONG_WORK = 300.0  # seconds
_TRIAL = 5.0  # seconds of work from which the rest is forecast


@dataclass(frozen=True)
class Progress:
    """Attached to log records as `progress`, for whoever draws a bar."""

    task: str
    done: int
    total: int


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    scheduler: str | None = None
    silent: bool = False  # for work within other work, which reports the progress
    findings: Findings = field(default_factory=Findings, compare=False)

    def map(
        self,
        work: Callable[[Item], Outcome],
        items: Sequence[Item],
        sizes: Sequence[int],
        task: str,
        *,
        advice: str = "",
        processes: bool = False,
    ) -> Generator[Outcome, None, None]:
        """`work` on each item, in order. `processes` suits work that holds the interpreter lock.

        If the work will take many minutes, that is a warning, with the `advice`.
        """
        if self.silent:
            yield from map(work, items)
            return
        outcomes: Iterator[Outcome]
        if self.scheduler:
            import_extra("distributed", "cluster", "--scheduler", ConfigError)
            from dfweight.support.cluster import on_cluster

            outcomes = on_cluster(work, items, self.scheduler)
        elif processes and self.jobs > 1 and len(items) > 1:
            from dfweight.support.processes import on_processes

            outcomes = on_processes(work, items, self.jobs)
        else:
            outcomes = ordered_map(work, items, self.jobs if len(items) > 1 else 1)
        done, total, forecast = 0, sum(sizes), False
        first: tuple[float, int] | None = None  # the forecast leaves out starting up, which ends with the first piece
        try:
            for size, outcome in zip(sizes, outcomes, strict=True):
                done += size
                LOG.debug("%s: %d of %d", task, done, total, extra={"progress": Progress(task, done, total)})
                now = monotonic()
                first = first or (now, done)
                elapsed = now - first[0]
                left = elapsed * (total - done) / max(done - first[1], 1)
                if elapsed >= _TRIAL and left > LONG_WORK and not forecast:
                    forecast = True
                    message = f"The {total:,} {task} will take about {left / 60:,.0f} more minutes. {advice}".strip()
                    self.findings.warn_now("long-run", message)
                yield outcome
        finally:
            LOG.debug("%s: ended", task, extra={"progress": Progress(task, total, total)})
