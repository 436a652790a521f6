"""Where the stages of a shot-domain run keep their results: in memory, or in the folder OUT.work.

That folder holds rows of floats, and a resume state for each stage. It lasts until the output is complete, and only
the release that wrote it reads it: any other starts afresh.
"""

import shutil
from collections.abc import Callable, Hashable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpuime.apply.completion import Completion, Execute
from gpuime.apply.job import Runnable, Span, remaining
from gpuime.apply.journal import Journal, gives_the_same_results, require_same_run
from gpuime.apply.observer import Observer
from gpuime.apply.shots.stored import SomeRows, Stored
from gpuime.apply.sources import Source
from gpuime.backends import Backend
from gpuime.core.errors import require
from gpuime.core.machine import usable_memory
from gpuime.io.rows import RowFile

MARK = "gpuime-work"  # a file by which the folder is known for ours


class Work:
    """In memory. A fit and the run of its recipe share one, so that nothing is predicted twice."""

    needs_every_trace = False  # if so, a fit predicts whole tiles, which the run will need
    needs: np.ndarray | None = (
        None  # or else the traces that the run will need, which a fit predicts along with its own
    )

    def __init__(self, backend: Backend, observer: Observer) -> None:
        self.backend, self.observer, self.memory = backend, observer, usable_memory()
        self._kept: dict[Hashable, Any] = {}

    @property
    def folder(self) -> Path | None:
        """For scratch files, if there is one."""
        return None

    def kept(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """What `make` gives, made once for each key."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def traces(self, name: str, like: Source, only: np.ndarray | None = None) -> Stored:
        """Zeros at first, of which `only` some may be written."""

        def rows() -> SomeRows | np.ndarray:
            return np.zeros((like.count, like.samples), np.float32) if only is None else SomeRows(only, like.samples)

        return Stored(like, self.kept(("traces", name), rows))

    def run(self, name: str, job: Runnable, doing: str, only: list[Span] | None = None) -> None:
        """Those spans of a job, or all of it, but for what has been done under that name."""
        done = self.kept(("done", name), list)
        job.fit(self.backend, None)
        for finished in job.on_threads(self.backend, job.spans(remaining(done, len(job), only))):
            done.append(finished.span)


class WorkFolder(Work):
    """On disk, where it outlasts a run that is stopped. The folder is made when it is first needed."""

    def __init__(self, path: Path, identity: dict[str, Any], memory: int | None, processes: int) -> None:
        self.path, self._identity, self._given_memory = path, identity, memory
        self.memory, self._kept = memory or usable_memory() // processes, {}

    @classmethod
    def temporary(cls, parent: Path, memory: int | None, backend: Backend, observer: Observer) -> "WorkFolder":
        """An empty one in a scratch folder. Its stages run in this process, and are never resumed."""
        work = cls(parent / "work", {"inputs": [], "parameters": {}}, memory, 1)
        work.open(backend, observer, lambda job, ranges: job.on_threads(backend, job.spans(ranges)), resume=False)
        return work

    @cached_property
    def folder(self) -> Path:  # type: ignore[override]
        require(
            not self.path.exists() or (self.path / MARK).exists(),
            f"{self.path} is in the way of the shot domain's work. Move it, or choose another name for the output.",
        )
        self.path.mkdir(exist_ok=True)
        (self.path / MARK).touch()
        return self.path

    @property
    def has_work(self) -> bool:
        return (self.path / MARK).exists() and any(self.path.glob("*.resume"))

    def open(
        self,
        backend: Backend,
        observer: Observer,
        execute: Execute,
        resume: bool,
    ) -> None:
        self.backend, self.observer, self._execute = backend, observer, execute
        for path in self.path.glob("*.resume") if resume and self.has_work else ():
            with Journal(path) as journal:
                if journal.has_work:
                    header = journal.read()[0]
                    require_same_run(header, self._identity)
                    resume = resume and gives_the_same_results(header)
        if not resume:
            self.discard()

    def close(self) -> None:
        """Let go of the run and its traces. The folder stays."""
        self._kept.clear()
        vars(self).pop("_execute", None)

    def discard(self) -> None:
        if (self.path / MARK).exists():
            shutil.rmtree(self.path)

    def traces(self, name: str, like: Source, only: np.ndarray | None = None) -> Stored:
        return Stored(like, RowFile(self.folder / f"{name}.f32", like.count, like.samples))

    def run(self, name: str, job: Runnable, doing: str, only: list[Span] | None = None) -> None:
        job.fit(self.backend, self._given_memory)
        with Journal(self.folder / f"{name}.resume") as journal:
            completion = Completion(job, journal, self._identity, self.observer, doing, only)
            earlier = completion.on_disk(journal.read()[1] if journal.has_work else [])
            count = sum(finished.outcome.gathers for finished in earlier)
            if self.kept(("found", name), lambda: count) and name not in self.kept("told", set):
                self._kept["told"].add(name)
                self.observer.say(f"Resuming. {doing}: {count} of {len(job)} are done.")
            completion(self._execute, earlier, lambda: None)  # each read opens the file anew, which checks the cache
