"""Where the stages of a shot-domain run keep their results: in memory, or in the folder OUT.work.

That folder holds rows of floats, and a resume state for each stage. It lasts until the output is complete, and only
the release that wrote it reads it: any other starts afresh.
"""

import shutil
from pathlib import Path
from typing import Any

import numpy as np

from gpuime.backends import Backend
from gpuime.core.errors import require
from gpuime.core.machine import usable_memory
from gpuime.engine.completion import Completion, Execute
from gpuime.engine.job import Runnable
from gpuime.engine.journal import Journal, gives_the_same_results, require_same_run
from gpuime.engine.observer import Observer
from gpuime.engine.shots.stored import RowFile, SomeRows, Stored
from gpuime.engine.sources import Source

MARK = "gpuime-work"  # a file by which the folder is known for ours


class Work:
    folder: Path | None = None

    def __init__(self, backend: Backend, observer: Observer) -> None:
        self.backend, self.observer, self.memory = backend, observer, usable_memory()

    def traces(self, name: str, like: Source, only: np.ndarray | None = None) -> Stored:
        """Zeros, of which `only` some may be written."""
        return Stored(
            like, np.zeros((like.count, like.samples), np.float32) if only is None else SomeRows(only, like.samples)
        )

    def run(self, name: str, job: Runnable, doing: str) -> None:
        job.fit(self.backend, None)
        for _ in job.on_threads(self.backend, job.spans()):
            pass


class WorkFolder(Work):
    def __init__(self, folder: Path, identity: dict[str, Any], memory: int | None, processes: int) -> None:
        self.folder: Path = folder
        self._identity, self._given_memory, self.memory = identity, memory, memory or usable_memory() // processes
        require(
            not folder.exists() or (folder / MARK).exists(),
            f"{folder} is in the way of the shot domain's work. Move it, or choose another name for the output.",
        )

    @property
    def has_work(self) -> bool:
        return any(self.folder.glob("*.resume"))

    def open(
        self,
        backend: Backend,
        observer: Observer,
        execute: Execute,
        resume: bool,
    ) -> None:
        self.backend, self.observer, self._execute = backend, observer, execute
        for path in self.folder.glob("*.resume") if resume else ():
            with Journal(path) as journal:
                if journal.has_work:
                    header = journal.read()[0]
                    require_same_run(header, self._identity)
                    resume = resume and gives_the_same_results(header)
        if not resume:
            self.discard()
        self.folder.mkdir(exist_ok=True)
        (self.folder / MARK).touch()

    def discard(self) -> None:
        if (self.folder / MARK).exists():
            shutil.rmtree(self.folder)

    def traces(self, name: str, like: Source, only: np.ndarray | None = None) -> Stored:
        return Stored(like, RowFile(self.folder / f"{name}.f32", like.count, like.samples))

    def run(self, name: str, job: Runnable, doing: str) -> None:
        job.fit(self.backend, self._given_memory)
        with Journal(self.folder / f"{name}.resume") as journal:
            completion = Completion(job, journal, self._identity, self.observer, doing)
            earlier = completion.on_disk(journal.read()[1] if journal.has_work else [])
            if count := sum(finished.outcome.gathers for finished in earlier):
                self.observer.say(f"Resuming. {doing}: {count} of {len(job)} are done.")
            completion(self._execute, earlier, lambda: None)  # each read opens the file anew, which checks the cache
