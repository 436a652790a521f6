"""Take a job to its end: skip what an earlier run has left on disk, do the rest, and read all of it back."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from gpuime.apply.job import Finished, Runnable, Span, remaining
from gpuime.apply.journal import Journal
from gpuime.apply.observer import Observer
from gpuime.core.errors import require

Execute = Callable[[Runnable, list[Span]], Iterator[Finished]]
TRIES = 2  # a write that is lost twice is no accident


@dataclass(frozen=True)
class Completion:
    job: Runnable
    journal: Journal
    header: dict[str, Any]  # of the resume state
    observer: Observer
    doing: str  # the work and its unit
    only: list[Span] | None = None  # the part of the job that is wanted, if not all

    def on_disk(self, written: list[Finished]) -> list[Finished]:
        """Those whose checksums hold."""
        good = {}
        for count, finished in enumerate(written, 1):
            if self.job.written(finished.span) == finished.checksum:
                good[finished.span] = finished
            self.observer.progress("Verifying batches", count, len(written))
        return list(good.values())

    def __call__(self, execute: Execute, earlier: list[Finished], before_reading: Callable[[], None]) -> list[Finished]:
        """What it has added to the `earlier` work, which is on disk."""
        added: list[Finished] = []
        for _ in range(TRIES):
            written = self._written(execute, [*earlier, *added])
            before_reading()
            added += (good := self.on_disk(written))
            if len(good) == len(written):
                break
            self.observer.say(
                f"Warning: {len(written) - len(good):,} of the batches did not reach the disk as they were written."
            )
        require(
            len(good) == len(written),
            "The disk does not hold what was written to it. On NFS, mount it with locks (no nolock or local_lock). "
            "Then run again with --resume, or write elsewhere.",
        )
        return added

    def _written(self, execute: Execute, done: list[Finished]) -> list[Finished]:
        self.journal.start(self.header | {"span": self.job.batch}, done)
        waiting, written = remaining((each.span for each in done), len(self.job), self.only), []
        count = sum(each.outcome.gathers for each in done)
        total = count + sum(end - first for first, end in waiting)
        self.observer.progress(self.doing, count, total)
        if waiting:
            with closing(execute(self.job, waiting)) as results:  # type: ignore[type-var]
                for finished in results:
                    self.journal.add(finished)
                    written.append(finished)
                    self.observer.progress(self.doing, count := count + finished.outcome.gathers, total)
        return written
