"""A run that reads standard input or writes standard output, in bounded memory and scratch space.

A long stream of sorted gathers is taken in pieces. Each is processed as a file would be, with its own estimates, and
with enough of its neighbours for the supergathers. Any other input is kept whole.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpuime import backends
from gpuime.backends import Backend
from gpuime.core.errors import require
from gpuime.core.options import flag
from gpuime.engine import record
from gpuime.engine.index import Index, build_index
from gpuime.engine.job import Job
from gpuime.engine.observer import Observer
from gpuime.engine.options import RunOptions
from gpuime.engine.outcome import Outcome
from gpuime.engine.pipeline import Pipeline
from gpuime.engine.preparation import loaded, prepare
from gpuime.engine.shots.work import WorkFolder
from gpuime.io import gzipped, inputs
from gpuime.io.targets import beside, check_own, check_targets, require_folders, write_text
from gpuime.io.traces import pipes
from gpuime.io.traces import samples as formats
from gpuime.io.traces.file import BLOCK_BYTES, TraceFile
from gpuime.io.traces.output import OutputFile
from gpuime.io.traces.parts import read_records, recoded
from gpuime.io.traces.pipes import PIPE, Spool
from gpuime.io.traces.survey_output import SurveyOutput
from gpuime.methods.base import Method
from gpuime.tasks.auto import Choice, settle

WINDOW_BYTES = 768 << 20  # of a stream, kept at a time
PIECE = 2 / 3  # of the window: the rest is kept back, so that the last piece too has enough for its estimates
ROUND_BYTES = 64 << 20  # of output, finished and sent at a time


def run_piped(
    path: Path, target: Path, methods: Sequence[Method], options: RunOptions, observer: Observer
) -> dict[str, Any]:
    settings, _, running = options
    for name in ("resume", "qc", "workers", "scheduler"):
        require(not getattr(running, name), f"{flag(name)} needs files. Name IN and OUT in place of -, or drop it.")
    require(
        not any(method._companions for method in methods),
        "--down and --vertical are read trace for trace, so IN and OUT must be files.",
    )
    require(path != PIPE or not settings.well, "--well is tied to the whole survey, so IN must be a file.")
    targets = [each for each in (target, running.multiples) if each]
    files = [each for each in targets if each != PIPE]
    source = TraceFile(path, options[1]) if path != PIPE else None
    named = [*(source.paths if source else ()), *(p for each in (*methods, settings) for p in inputs.paths(each))]
    written = [*files, *(p for method in methods for p in inputs.paths(method, written=True))]
    require_folders(written)
    check_targets(written, named, running.overwrite)
    check_own([beside(target, ".json")] * (target != PIPE), named, running.overwrite)
    backend, began = backends.select(running.backend), time.perf_counter()
    observer.say(f"Back end: {backend.name}" + f". {backend.note}: see gpuime doctor." * bool(backend.note))
    with pipes.scratch_folder() as folder, ExitStack() as stack:
        streams = [pipes.standard_output() if each == PIPE else stack.enter_context(_file(each)) for each in targets]
        run = _PipedRun(folder, streams, methods, options, backend, observer)
        summary = run.whole(source) if source else run.streamed()
        summary |= {"input": str(path), "output": "standard output" if target == PIPE else str(target.absolute())}
        summary |= {"gathers_resumed": 0, "seconds": round(time.perf_counter() - began, 3)}
        summary |= run.choice.record((path, target), options[1:])
    if target != PIPE:
        write_text(beside(target, ".json"), record.as_json(summary))
    return summary


@contextmanager
def _file(path: Path) -> Iterator[IO[bytes]]:
    """It takes its name if all goes well."""
    partial = beside(path, ".partial")
    try:
        with open(partial, "wb") as file, gzipped.packing(file) if gzipped.has_gzip_name(path) else file as stream:
            yield stream
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


class _PipedRun:
    choice: Choice
    job: Job | None = None  # one for the stream, since every new thread keeps memory of its own

    def __init__(
        self,
        folder: Path,
        streams: list[IO[bytes]],
        methods: Sequence[Method],
        options: RunOptions,
        backend: Backend,
        observer: Observer,
    ) -> None:
        self.folder, self.streams, self.methods, self.backend, self.observer = (
            folder,
            streams,
            methods,
            backend,
            observer,
        )
        self.settings, self.hints, self.running = options
        self.records, self.energies = list[dict[str, Any]](), list[float]()  # of each piece

    def whole(self, source: TraceFile) -> dict[str, Any]:
        self._choose(source)
        self._piece(source, self.running.select.traces(source) if self.running.select else np.arange(source.count))
        return self.records[0]

    def streamed(self) -> dict[str, Any]:
        spool = Spool(pipes.standard_input(), self.folder, self.hints)
        source = spool.filled(size := WINDOW_BYTES)
        if spool.ended:
            return self.whole(source)
        self._choose(source)
        if not _in_file_order(build_index(source)) or any(method._by_shot for method in self.choice.methods):
            self.observer.say(
                "These traces are needed all at once, so the stream is kept in a scratch file to its end."
            )
            return self.whole(spool.filled())
        done = 0
        while not spool.ended:
            keep, cut = self._cut(build_index(source))
            if cut > done:
                self._piece(source, self._selected(source, done, cut))
                spool.drop(keep * source.format.record_bytes)
                done = cut - keep
            else:  # the supergathers reach past the window
                size *= 2
            source = spool.filled(size)
        self._piece(source, self._selected(source, done, source.count))
        require(self.records, f"--select {self.running.select} matches no trace.")
        return record.joined(self.records, self.energies)

    def _choose(self, source: TraceFile) -> None:
        """Once, so that one chain serves the whole stream."""
        if not hasattr(self, "choice"):
            self.choice = settle(source, self.methods, self.settings, self.running.predict_only, self.observer)

    def _cut(self, index: Index) -> tuple[int, int]:
        """The first trace that the next piece needs, and the first that it writes. Zeros if the window is too short."""
        reach = len(self.choice.methods) * (self.choice.settings.supergather // 2)
        along = index.places[:, 0] if index.extent.is_3d and reach else np.arange(len(index))
        firsts = index.starts[index.first_run[:-1]][np.flatnonzero(np.r_[True, np.diff(along) != 0])]
        margin = max(reach, index.sorting == "stacked")  # in gathers, or in 3D whole inlines
        place = min(int(PIECE * len(firsts)), len(firsts) - 1 - margin)  # the last may be incomplete
        return (int(firsts[max(place - margin, 0)]), int(firsts[place])) if place > 0 else (0, 0)

    def _selected(self, source: TraceFile, first: int, end: int) -> np.ndarray:
        traces, select = np.arange(first, end), self.running.select
        return traces[np.concatenate([select.holds(table) for table in source.tables()])[traces]] if select else traces

    def _piece(self, source: TraceFile, traces: np.ndarray) -> None:
        if not len(traces):
            return
        require(source.samples < 1 << 16, f"SU holds at most 65535 samples a trace, not {source.samples}. Name a file.")
        (methods, settings), running, backend = (
            loaded(self.choice.methods, self.choice.settings),
            self.running,
            self.backend,
        )
        work = WorkFolder(self.folder / "work", {}, running.memory, 1)
        work.open(backend, self.observer, lambda job, ranges: job.on_threads(backend, job.spans(ranges)), resume=False)
        pipeline = prepare(
            source, [], methods, settings, backend, self.observer, running.predict_only, work, source.format.suspect
        )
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
        parameters = record.of_a_run(methods, (settings, self.hints, running))
        self.records.append(record.summarise(pipeline, parameters, backend.name, outcome) | {"traces": len(traces)})
        self.energies.append(outcome.energy)


def _in_file_order(index: Index) -> bool:
    return index.sorting in ("by CMP", "stacked")


def _rounds(pipeline: Pipeline, source: TraceFile, traces: np.ndarray) -> Iterator[np.ndarray]:
    """The traces, cut between gathers. Where a gather's traces are scattered, all must be finished together."""
    index, size = pipeline.index, max(1, ROUND_BYTES // source.format.record_bytes)
    firsts = index.starts[index.first_run[:-1]] if _in_file_order(index) else np.zeros(1, int)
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
