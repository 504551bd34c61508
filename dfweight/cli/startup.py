"""Settings for a process that runs one command. The API leaves its host process alone."""

import atexit
import ctypes
import gc
import os
import sys
from collections.abc import Callable
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_MAX, M_ARENA_MAX = -1, -2, -4, -8


def prepare_process() -> None:
    if "numpy" in sys.modules:  # someone else's process
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # runs use one; the others would only spin at start
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # it would search every installed package for them
    gc.set_threshold(200_000)  # imports make many objects and no garbage
    atexit.register(gc.freeze)  # nor is there any point in collecting at the end
    _reuse_freed_memory()


def run_and_leave(command: Callable[[], object]) -> None:
    """End the process after the last exit handler, without taking the libraries and the arrays apart one by one."""
    code: object = None

    def leave() -> None:
        if isinstance(code, int):
            with suppress(OSError, ValueError):  # then Python's own exit reports it
                for stream in filter(None, (sys.stdout, sys.stderr)):
                    stream.flush()
                os._exit(code)

    atexit.register(leave)  # those that come later run before it
    try:
        command()
    except SystemExit as ending:
        code = ending.code
        raise


def _reuse_freed_memory() -> None:
    """glibc hands each large freed array back to the system, and then faults it in again."""
    if sys.platform == "linux":
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # one heap for Arrow and numpy
        with suppress(OSError, AttributeError):
            libc = ctypes.CDLL(None)
            libc.mallopt(_M_MMAP_MAX, 0)
            libc.mallopt(_M_TRIM_THRESHOLD, 1 << 30)
            libc.mallopt(_M_TOP_PAD, 64 << 20)  # or the heap would grow by a system call for each few pages
            libc.mallopt(M_ARENA_MAX, 1)  # a thread's own heap cannot hold an array of 64 MB, nor lend what it frees
