"""Settings for a process that runs one command. The API leaves its host process alone."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def prepare_process() -> None:
    if "numpy" in sys.modules:  # someone else's process
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # runs use one; the others would only spin at start
    gc.set_threshold(200_000)  # imports make many objects and no garbage
    atexit.register(gc.freeze)  # nor is there any point in collecting at the end
    _reuse_freed_memory()
    _keep_pyarrow_from_importing_pandas()


def _reuse_freed_memory() -> None:
    """glibc hands each freed block of replicates back to the system, and then faults it in again."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            libc = ctypes.CDLL(None)
            libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            libc.mallopt(_M_TRIM_THRESHOLD, 128 << 20)


def _keep_pyarrow_from_importing_pandas() -> None:
    """pyarrow looks for pandas at its first conversion, which takes 0.3 s. It looks again if it needs it."""
    import pyarrow as pa

    class NoPandas:
        def find_spec(self, name: str, *_: object) -> None:
            if name == "pandas":
                raise ModuleNotFoundError(name)

    finder: Any = NoPandas()
    sys.meta_path.insert(0, finder)
    try:
        pa.array([0])
    finally:
        sys.meta_path.remove(finder)
