"""How a run tells of its progress. The library itself prints nothing."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from gpuime import backends
from gpuime.backends import Backend

COMPILING_SECONDS = 3.0  # between two lines about it


class Observer:
    """Hears everything and does nothing. The command line overrides it."""

    def say(self, text: str) -> None:
        """A line of news: the back end, a choice made, something suspect."""

    def progress(self, stage: str, done: int, total: int) -> None:
        """`stage` names the work and its unit."""


@contextmanager
def compilation_shown(backend: Backend, observer: Observer) -> Iterator[None]:
    """A first start compiles its kernels as it meets them, and would seem to hang."""
    used, finished = {backend, backends.host(backend)}, threading.Event()

    def watch(before: int) -> None:
        shown = 0
        while not finished.wait(COMPILING_SECONDS):
            if (count := sum(each.compiled() for each in used) - before) > shown:
                observer.say(f"Compiling kernels, which later runs will find ready: {count} so far.")
                shown = count

    watcher = threading.Thread(target=watch, args=[sum(each.compiled() for each in used)], daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()
