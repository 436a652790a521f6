"""Run a recipe from file to file."""

import gc
import hashlib
import json
import shutil
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.apply import record
from gpuime.apply.completion import Completion
from gpuime.apply.job import Finished, Job, Runnable, Span
from gpuime.apply.journal import Journal, gives_the_same_results, require_same_inputs, require_same_run
from gpuime.apply.observer import Observer
from gpuime.apply.options import Running
from gpuime.apply.order import Order
from gpuime.apply.outcome import Outcome
from gpuime.apply.program import Decided, program_of
from gpuime.apply.shots.work import WorkFolder
from gpuime.apply.sources import Source
from gpuime.backends import Backend
from gpuime.core.errors import GpuimeError, require
from gpuime.core.printable import named
from gpuime.io import gzipped
from gpuime.io.fingerprints import fingerprint
from gpuime.io.guard import Guard, NameTakenError
from gpuime.io.ranges import allocated, forget
from gpuime.io.targets import FULL, Stamp, beside, cause, stamp
from gpuime.io.traces.depths import draft_images
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.output import OutputFile, flushing, hand_over
from gpuime.io.traces.survey_output import SurveyOutput
from gpuime.recipe.files import from_plain, plain
from gpuime.recipe.history import digest_of, history_of
from gpuime.recipe.predictors import CustomParameters
from gpuime.recipe.recipe import Recipe


class FileRun:
    """Checks everything that can be checked before it writes anything."""

    def __init__(
        self,
        source: TraceFile,
        target: Path,
        order: Order,
        running: Running,
        observer: Observer,
        traces: np.ndarray | None = None,
    ) -> None:
        """`traces` are the numbers of those to process, in place of a selection."""
        self.source, self.order, self.running, self.observer = source, order, running, observer
        self.traces = source.selected(running.select) if running.select else traces
        require(
            not running.history or all(part.format.container == "SEG-Y" for part in source.parts),
            "--history writes into the text header, and an SU file has none. The run record holds the history.",
        )
        self.named = named_inputs(source, order.companions, order.tables)
        self.outputs = [SurveyOutput(p, source, self.traces) for p in (running.multiples, target) if p is not None]
        self.files = [file for output in self.outputs for file in output.files]
        self.target = self.outputs[-1].path if source.is_folder else target
        self.record, self.state = beside(self.target, ".json"), beside(self.target, ".resume")
        self.identity = json.loads(json.dumps({"inputs": self._fingerprints(), "parameters": order.parameters}))
        folder = beside(self.target.absolute(), ".work")
        self.work = WorkFolder(folder, self.identity, running.memory, running.workers or 1)
        self.work.needs_every_trace, self.work.needs = self.traces is None, self.traces

    def __call__(self, began: float) -> dict[str, Any]:
        """`began` is the `time.perf_counter` at which the whole run did, choosing included."""
        done = self._finished_record() if self.running.resume else None
        try:
            with Guard(self.named, self.running.overwrite or bool(done)) as guard:
                self._claim(guard)
                with Journal(self.state) as journal:
                    try:
                        if done:
                            self.observer.say(f"{self.target} is complete already.")
                        summary = done or self._run(guard, journal, began)
                        self.work.discard()
                        journal.discard()
                        return summary
                    finally:
                        self._tidy(guard, journal)
        except NameTakenError as error:
            raise GpuimeError(f"{error} Move it or give --overwrite, and finish with --resume.") from None
        except OSError as error:
            cure = "Free some space" if error.errno in FULL else "Mend that"
            raise GpuimeError(
                f"Cannot write {error.filename or self.target}: {cause(error)}. {cure}, then run again with --resume."
            ) from error

    def _fingerprints(self) -> list[dict[str, Any]]:
        try:
            return [fingerprint(path) for path in (self.source.path, *self.order.watched)]
        except OSError as error:
            raise GpuimeError(f"Cannot read {error.filename}: {cause(error)}. Check that it is still there.") from None

    def _claim(self, guard: Guard) -> None:
        """To resume is no leave to overwrite, but for the very files that the interrupted run had leave for."""
        if (earlier := Journal(self.state)).has_work:
            guard.replaceable = earlier.stamps("named")
            if self.running.resume:
                guard.replaceable |= earlier.stamps("replace") | self._leave_of_a_release(earlier)
        for output in reversed(self.outputs):
            output.claim(guard)
        guard.claim(self.order.images)
        guard.claim([self.record, self.state], reports=True)

    def _leave_of_a_release(self, earlier: Journal) -> set[Stamp]:
        """Up to 0.3.0 the resume state said only that --overwrite was given. That holds for older files."""
        if not earlier.read()[0].get("overwrite"):
            return set()
        stamps = (stamp(path) for path in self.outputs[-1].paths if path.exists())
        return {each for each in stamps if each[2] <= stamp(self.state)[2]}

    def _tidy(self, guard: Guard, journal: Journal) -> None:
        """Keep what a resumed run can use, and nothing else."""
        guard.keeps_drafts = journal.has_work
        for file in self.files if not journal.has_work else ():
            file.discard()
        self.work.close()
        if not self.work.has_work:
            self.work.discard()

    def _finished_record(self) -> dict[str, Any] | None:
        """The record of this very run, if it vouches for the outputs as they stand, and no later run has begun."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            done, later = json.loads(self.record.read_text("utf-8")), Journal(self.state)
            require_same_run(done, self.identity)
            if "outputs" not in done:  # as up to 0.3.0
                return done if all(file.is_finished for file in self.files) and not later.has_work else None
            images = [path for path in self.order.images if path.exists()]
            stamps = {stamp(path) for path in (*(file.path for file in self.files), *images)}
            if done["outputs"] == _digest(stamps) and (not later.has_work or later.stamps("named") == stamps):
                return done
        return None

    def _backend(self) -> Backend:
        """Workers choose for themselves. This process takes no GPU from them, and its machine need have none."""
        running = self.running
        if running.scheduler or (running.workers and running.backend in ("auto", "cuda")):
            return backends.host()
        backend = backends.select(running.backend)
        self.observer.say(f"Back end: {backend.name}" + f". {backend.note}: see gpuime doctor." * bool(backend.note))
        return backend

    def _run(self, guard: Guard, journal: Journal, began: float) -> dict[str, Any]:
        running, backend = self.running, self._backend()
        header, earlier = journal.read() if running.resume and journal.has_work else ({}, [])
        require(
            running.resume or running.overwrite or not (journal.has_work or self.work.has_work),
            f"An interrupted run was writing {self.target}. Give --resume to finish it, or --overwrite to start again.",
        )
        if header:
            require_same_run(header, self.identity)
            if not gives_the_same_results(header):
                self.observer.say(
                    f"The run began under gpuime {header['version']}, whose results differ. All is computed again."
                )
                earlier = []
        self._take_back(journal.stamps("named") if header else set())
        intact, present = all(file.is_intact for file in self.files), guard.present
        _require_space(self.files)

        self.work.open(backend, self.observer, partial(self._execute, backend), running.resume)
        if earlier and "recipe" in header:
            decided = Decided(from_plain(Recipe, header["recipe"], journal.path), header["findings"])
        else:
            decided = self.order.decide(self.source, self.work)
            gc.collect()  # the variants of a fit's sample refer to each other, and would stay in memory through the run
        program = program_of(
            *(decided, self.source, self.order.companions, self.work, running.predict_only, self.traces),
            images=self.order.images,
            warnings=[*self.source.format.suspect, *self._doubts_of_models(), *self._doubts_of_outputs()],
        )
        pipeline = program.pipeline
        sinks = [self.outputs[-1], self.outputs[0] if running.multiples else None]
        primaries, multiples = sinks[::-1] if running.predict_only else sinks
        only = None if self.traces is None else pipeline.index.gathers_of(self.traces)
        job = Job(pipeline, primaries, multiples, only, processes=1 if running.scheduler else running.workers or 1)
        job.fit(backend, running.memory)
        if running.history:
            program.findings["warnings"] += self._note_the_history(program.recipe)
        header = self.identity | {"replace": present} | _for_resuming(decided)
        completion = Completion(job, journal, header, self.observer, "Processing gathers")
        earlier = completion.on_disk(earlier) if intact else []
        if resumed := sum(each.outcome.gathers for each in earlier):
            self.observer.say(f"Resuming: {resumed} of {len(job)} gathers are done.")
        else:
            for file in self.files:
                file.create()
        added = completion(partial(self._flushing, backend), earlier, self._forget_what_workers_wrote)
        outcome, used = Outcome(), {each.backend for each in added}
        for finished in (*earlier, *added):
            outcome.add(finished.outcome)

        summary = record.summarise(
            program, self.identity["parameters"], ",".join(sorted(used)) or backend.name, outcome
        )
        summary |= {
            "input": str(self.source.path),
            "output": str(self.outputs[-1].path),
            "inputs": self.identity["inputs"],
            "command": self.observer.command,
            "recipe_digest": digest_of(program.recipe),
        }
        summary |= {"gathers_resumed": resumed, "seconds": round(time.perf_counter() - began, 3)}
        summary |= {"traces": self.outputs[-1].traces}
        summary |= {"files": [path.name for path in self.outputs[-1].paths]} if self.source.is_folder else {}
        self.observer.doing("Finishing the output")
        hand_over(self.files, guard)
        draft_images(guard, program.images)
        require_same_inputs(self.identity["inputs"], self._fingerprints())
        journal.add_named(stamps := guard.sealed())
        summary |= {"outputs": _digest(stamps)}
        guard.write_text(self.record, record.as_json(summary))
        guard.commit()
        return summary

    def _note_the_history(self, recipe: Recipe) -> list[str]:
        """In the text header of each file that is about to be made. Returns a warning if one has no room."""
        what = ["Predicted multiples" if self.running.predict_only else "Demultiple", "Removed multiples"]
        full = [
            file.path.name
            for output, title in zip(reversed(self.outputs), what, strict=False)
            for file in output.files
            if not file.note(history_of(recipe, title))
        ]
        if not full:
            return []
        return [f"The text header of {named(full)} is full, so the history stands only in the run record."]

    def _take_back(self, named: set[Stamp]) -> None:
        """Of a run that was stopped while its files took their names. They are verified again, with all the others."""
        for file in self.files:
            if file.path.exists() and stamp(file.path) in named:
                file.take_back()
        for image in self.order.images:
            if image.exists() and stamp(image) in named:
                image.unlink()

    def _doubts_of_outputs(self) -> list[str]:
        return [doubt for output in self.outputs for doubt in output.doubts()]

    def _doubts_of_models(self) -> list[str]:
        """Only of their samples: their headers are not used."""
        files = [model for model in self.order.companions if isinstance(model, TraceFile)]
        return [
            f"{file.path.name}: {remark}" for file in files for remark in file.format.suspect if "samples" in remark
        ]

    def _forget_what_workers_wrote(self) -> None:
        """They may be on other machines. What this process wrote is in its own cache, as the disk will have it."""
        for file in self.files if self.running.workers or self.running.scheduler else ():
            forget(file.partial)

    def _flushing(self, backend: Backend, job: Runnable, ranges: list[Span]) -> Iterator[Finished]:
        with flushing(self.files) as flush_soon, closing(self._execute(backend, job, ranges)) as results:  # type: ignore[type-var]
            for finished in results:
                yield finished
                flush_soon()

    def _execute(self, backend: Backend, job: Runnable, ranges: list[Span]) -> Iterator[Finished]:
        if self.running.workers or self.running.scheduler:
            from gpuime.apply.cluster import on_cluster

            return on_cluster(job, ranges, self.running, self.observer)
        return job.on_threads(backend, job.spans(ranges))


def _digest(stamps: Iterable[Stamp]) -> str:
    return hashlib.sha256(json.dumps(sorted(set(stamps))).encode()).hexdigest()[:32]


def _for_resuming(decided: Decided) -> dict[str, Any]:
    """A resumed run applies the same recipe, with no second fit. A method of the user's own cannot be stored."""
    own = any(isinstance(each, CustomParameters) for stage in decided.recipe.stages for each in stage.predictors)
    return {} if own else {"recipe": plain(decided.recipe), "findings": decided.findings}


def named_inputs(source: TraceFile, others: Sequence[Source], tables: Sequence[Path]) -> list[Path]:
    """Every file that is read. One that an option names must not lie among the survey's, and pass for traces."""
    survey = {path.resolve() for path in source.paths} if source.is_folder else set()
    for path in tables:
        require(
            path.resolve() not in survey, f"{path} would be read as a part of the survey. Move it out of the folder."
        )
    return [*source.paths, *(path for each in others if isinstance(each, TraceFile) for path in each.paths), *tables]


def _require_space(outputs: Sequence[OutputFile]) -> None:
    needed: dict[int, int] = {}
    for output in outputs:
        folder = output.path.parent
        held = allocated(output.partial) if output.partial.exists() else 0
        size = output.size * (1 + gzipped.has_gzip_name(output.path))  # it is packed beside itself
        total = needed[folder.stat().st_dev] = needed.get(folder.stat().st_dev, 0) + max(size - held, 0)
        free = shutil.disk_usage(folder).free
        require(
            total <= free,
            f"The output needs {total / 1e6:,.1f} MB, but the disk of {folder} has {free / 1e6:,.1f} MB free. "
            "Free some space, or write elsewhere.",
        )
