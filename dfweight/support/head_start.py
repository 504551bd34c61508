"""Work for a core that would be idle, while the main thread does what cannot be shared."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Outcome = TypeVar("Outcome")


class HeadStart:
    """One thread that begins work before it is asked for. With one job there is none."""

    def __init__(self, jobs: int) -> None:
        self._pool = ThreadPoolExecutor(1) if jobs > 1 else None

    def begin(self, work: Callable[[], Outcome]) -> Callable[[], Outcome]:
        """What gives the outcome, or raises the error. It does the work itself if the thread has not come to it.

        The work must change nothing that is shared, and import no library: two threads that import can deadlock.
        """
        if self._pool is None:
            return work
        future = self._pool.submit(work)
        return lambda: work() if future.cancel() else future.result()

    def close(self) -> None:
        """Drop the work that is not begun, and wait for the rest."""
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
