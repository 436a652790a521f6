"""A run that reads standard input or writes standard output, in bounded memory and scratch space.

A long stream of sorted gathers is taken in pieces. One recipe serves them all: the one that is given, or one that is
fitted to the first. Each piece has enough of its neighbours for the supergathers. Any other input is kept whole.
"""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpuime import backends
from gpuime.apply import record
from gpuime.apply.index import Index, build_index
from gpuime.apply.job import Job
from gpuime.apply.observer import Observer
from gpuime.apply.options import Running
from gpuime.apply.order import Order
from gpuime.apply.outcome import Outcome
from gpuime.apply.pipeline import Pipeline
from gpuime.apply.program import Decided, program_of
from gpuime.apply.shots.work import WorkFolder
from gpuime.backends import Backend
from gpuime.core.depths import DepthTraces
from gpuime.core.errors import require
from gpuime.core.options import flag
from gpuime.core.selection import SAIL_LINE
from gpuime.io import gzipped
from gpuime.io.guard import Guard
from gpuime.io.targets import beside
from gpuime.io.traces import pipes
from gpuime.io.traces import samples as formats
from gpuime.io.traces.depths import draft_images
from gpuime.io.traces.file import BLOCK_BYTES, TraceFile
from gpuime.io.traces.hints import Hints
from gpuime.io.traces.output import OutputFile
from gpuime.io.traces.parts import read_records, recoded
from gpuime.io.traces.pipes import PIPE, Spool
from gpuime.io.traces.survey_output import SurveyOutput
from gpuime.recipe.history import digest_of

WINDOW_BYTES = 768 << 20  # of a stream, kept at a time
PIECE = 2 / 3  # of the window: the rest is kept back, so that the last piece too has enough for its estimates
ROUND_BYTES = 64 << 20  # of output, finished and sent at a time


def run_piped(
    path: Path, target: Path, order: Order, hints: Hints, running: Running, observer: Observer
) -> dict[str, Any]:
    for name in ("resume", "qc", "history", "workers", "scheduler"):
        require(not getattr(running, name), f"{flag(name)} needs files. Name IN and OUT in place of -, or drop it.")
    require(
        not order.companions,
        "--down and --vertical are read trace for trace, so IN and OUT must be files.",
    )
    targets = [each for each in (target, running.multiples) if each]
    files = [each for each in targets if each != PIPE]
    source = TraceFile(path, hints) if path != PIPE else None
    named = [*(source.paths if source else ()), *order.tables]
    backend, began = backends.select(running.backend), time.perf_counter()
    with Guard(named, running.overwrite) as guard, pipes.scratch_folder() as folder, ExitStack() as stack:
        guard.claim([*files, *order.images])
        guard.claim([beside(target, ".json")] * (target != PIPE), reports=True)
        observer.say(f"Back end: {backend.name}" + f". {backend.note}: see gpuime doctor." * bool(backend.note))
        streams = [
            pipes.standard_output() if each == PIPE else stack.enter_context(_file(each, guard)) for each in targets
        ]
        run = _PipedRun(folder, streams, order, hints, running, backend, observer)
        summary = run.whole(source) if source else run.streamed()
        summary |= {"input": str(path), "output": "standard output" if target == PIPE else str(target.absolute())}
        summary |= {"command": observer.command, "recipe_digest": digest_of(run.decided.recipe)}
        summary |= {"gathers_resumed": 0, "seconds": round(time.perf_counter() - began, 3)}
        draft_images(guard, run.images)
        if target != PIPE:
            guard.write_text(beside(target, ".json"), record.as_json(summary))
    return summary


@contextmanager
def _file(path: Path, guard: Guard) -> Iterator[IO[bytes]]:
    with (
        open(guard.draft(path), "xb") as file,
        gzipped.packing(file) if gzipped.has_gzip_name(path) else file as stream,
    ):
        yield stream


class _PipedRun:
    decided: Decided
    job: Job | None = None  # one for the stream, since every new thread keeps memory of its own

    def __init__(
        self,
        folder: Path,
        streams: list[IO[bytes]],
        order: Order,
        hints: Hints,
        running: Running,
        backend: Backend,
        observer: Observer,
    ) -> None:
        self.folder, self.streams, self.order, self.hints, self.running = folder, streams, order, hints, running
        self.backend, self.observer = backend, observer
        self.records, self.energies = list[dict[str, Any]](), list[float]()  # of each piece
        self.images: dict[Path, DepthTraces] = {}

    def whole(self, source: TraceFile, decided: Decided | None = None) -> dict[str, Any]:
        work = self._work()
        self.decided = decided or self.order.decide(source, work)
        selected = source.selected(self.running.select)
        self._piece(source, np.arange(source.count) if selected is None else selected, work)
        return self.records[0]

    def streamed(self) -> dict[str, Any]:
        spool = Spool(pipes.standard_input(), self.folder, self.hints)
        source = spool.filled(size := WINDOW_BYTES)
        if spool.ended:
            return self.whole(source)
        decided = None  # a sample of part of the traces cannot stand for gathers whose other traces are still to come
        if in_order := _in_file_order(build_index(source)):
            self.decided = decided = self.order.decide(source, self._work())
        if not in_order or any(stage.by_shot for stage in self.decided.recipe.stages):
            self.observer.say(
                "These traces are needed all at once, so the stream is kept in a scratch file to its end."
            )
            return self.whole(spool.filled(), decided)
        done = 0
        while not spool.ended:
            keep, cut = self._cut(build_index(source))
            if cut > done:
                self._piece(source, self._selected(source, done, cut), self._work())
                spool.drop(keep * source.format.record_bytes)
                done = cut - keep
            else:  # the supergathers reach past the window
                size *= 2
            source = spool.filled(size)
        self._piece(source, self._selected(source, done, source.count), self._work())
        require(self.records, f"--select {self.running.select} matches no trace.")
        return record.joined(self.records, self.energies)

    def _work(self) -> WorkFolder:
        """An empty one, since each piece has other traces."""
        work = WorkFolder.temporary(self.folder, self.running.memory, self.backend, self.observer)
        work.needs_every_trace = not self.running.select
        return work

    def _cut(self, index: Index) -> tuple[int, int]:
        """The first trace that the next piece needs, and the first that it writes. Zeros if the window is too short."""
        recipe = self.decided.recipe
        widths = (recipe.preparation.supergather // 2, recipe.preparation.lattice - 1) if recipe.preparation else (0,)
        reach = len(recipe.stages) * sum(widths)
        starts = index.starts[index.first_run[:-1]]
        along = index.places[np.argsort(starts), 0] if index.extent.is_3d and reach else np.arange(len(index))
        firsts = np.sort(starts)[np.flatnonzero(np.r_[True, np.diff(along) != 0])]
        margin = max(reach, index.sorting == "stacked")  # in gathers, or in 3D whole inlines
        place = min(int(PIECE * len(firsts)), len(firsts) - 1 - margin)  # the last may be incomplete
        return (int(firsts[max(place - margin, 0)]), int(firsts[place])) if place > 0 else (0, 0)

    def _selected(self, source: TraceFile, first: int, end: int) -> np.ndarray:
        select = self.running.select
        require(
            not select or SAIL_LINE not in select.keys,
            "Sail lines are counted over the whole survey, so --select sail needs a file. Select by shot instead.",
        )
        traces = source.selected(select, may_be_empty=True)
        return np.arange(first, end) if traces is None else traces[(first <= traces) & (traces < end)]

    def _piece(self, source: TraceFile, traces: np.ndarray, work: WorkFolder) -> None:
        if not len(traces):
            return
        require(source.samples < 1 << 16, f"SU holds at most 65535 samples a trace, not {source.samples}. Name a file.")
        running, backend = self.running, self.backend
        program = program_of(
            self.decided, source, [], work, running.predict_only, None, self.order.images, source.format.suspect
        )
        pipeline, self.images = program.pipeline, program.images
        outcome, job = Outcome(), self.job or Job(pipeline, None, None)
        self.job, job.pipeline = job, pipeline
        for own in _rounds(pipeline, source, traces):
            outputs = [SurveyOutput(self.folder / f"output {n}", source, own) for n in range(len(self.streams))]
            for output in outputs:
                output.make_folder()
                for file in output.files:
                    file.create()
            sinks = [*outputs, None][:2]
            job.primaries, job.multiples = sinks[::-1] if running.predict_only else sinks
            job.only = pipeline.index.gathers_of(own)
            job.fit(backend, running.memory)
            with closing(job.on_threads(backend, job.spans())) as results:  # type: ignore[type-var]
                for finished in results:
                    outcome.add(finished.outcome)
            for output, stream in zip(outputs, self.streams, strict=True):
                for file in output.files:
                    _send(file, source, stream)
                output.discard()
            self.observer.progress("Writing traces", int(np.searchsorted(traces, own[-1])) + 1, len(traces))
        self.records.append(
            record.summarise(program, self.order.parameters, backend.name, outcome) | {"traces": len(traces)}
        )
        self.energies.append(outcome.energy)


def _in_file_order(index: Index) -> bool:
    return index.sorting in ("by CMP", "stacked") and index.in_order is None


def _rounds(pipeline: Pipeline, source: TraceFile, traces: np.ndarray) -> Iterator[np.ndarray]:
    """The traces, cut between gathers. Where a gather's traces are scattered, all must be finished together."""
    index, size = pipeline.index, max(1, ROUND_BYTES // source.format.record_bytes)
    firsts = np.sort(index.starts[index.first_run[:-1]]) if _in_file_order(index) else np.zeros(1, int)
    cuts = firsts[np.searchsorted(firsts, traces[size::size], side="right") - 1]
    return (own for own in np.split(traces, np.searchsorted(traces, cuts)) if len(own))


def _send(output: OutputFile, source: TraceFile, stream: IO[bytes]) -> None:
    form = output.format
    size = max(1, BLOCK_BYTES // form.record_bytes)
    for first in range(0, form.traces, size):
        records = read_records(output.partial, form, np.arange(first, min(first + size, form.traces)))
        if any(part.format.container != "SU" for part in source.parts):
            samples = formats.decode(records[:, form.header_bytes :], form.code, form.sample_order, backends.host())
            records = pipes.as_su(records, form, samples)
        else:
            records = recoded(records, form, source.format)
        unsent = records.reshape(-1).data
        while unsent:  # an unbuffered stream may take only a part
            unsent = unsent[stream.write(unsent) :]
    stream.flush()
