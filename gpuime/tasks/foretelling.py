"""A dry run: what a run would take, from the headers and a short trial. Nothing is written."""

import time
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from gpuime import backends
from gpuime.apply.dry import DryWork
from gpuime.apply.job import Job
from gpuime.apply.observer import Observer
from gpuime.apply.options import Running
from gpuime.apply.order import Order
from gpuime.apply.program import Decided, program_of
from gpuime.apply.shots.work import Work
from gpuime.backends import Backend
from gpuime.core.errors import require
from gpuime.io.traces import pipes
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.hints import Hints
from gpuime.version import __version__

HEADER_BYTES = 240  # of a trace


class _Nowhere:
    """A sink that keeps nothing."""

    def write(self, indices: np.ndarray, records: np.ndarray, samples: np.ndarray, backend: Backend, kept: Any) -> int:
        return 0

    def checksum(self, indices: np.ndarray) -> int:
        return 0


def foretell(
    order: Order, path: Path, hints: Hints, running: Running, observer: Observer, began: float
) -> dict[str, Any]:
    """For one process on this machine. The fit of a run is made in full, but for the tiles of the shot domain."""
    require(path != pipes.PIPE, "--dry-run reads the headers of the whole survey, so IN must be a file.")
    source, backend = TraceFile(path, hints), backends.select(running.backend)
    selected = source.selected(running.select)
    with pipes.scratch_folder() as folder:
        work = DryWork(backend, observer, folder, running.memory)
        work.needs_every_trace, work.needs = selected is None, selected
        with work.watch.watching():
            # auto chooses by what the shot domain predicts, so it cannot do with a trial of that.
            fitting = Work(backend, observer) if order.parameters["method"] == "auto" else work
            decided = order.decide(source, fitting)
            for number, (part, predict_only) in enumerate(_parts(decided, running.predict_only)):
                program = program_of(part, source, order.companions, work, predict_only, selected, quiet=True)
                only = None if selected is None else program.pipeline.index.gathers_of(selected)
                work.run(f"last {number}", Job(program.pipeline, _Nowhere(), None, only), "Gathers")
    traces, outputs = source.count if selected is None else len(selected), 1 + (running.multiples is not None)
    return {
        "version": __version__,
        "dry_run": True,
        "backend": backend.name,
        "method": ",".join(stage.method for stage in decided.recipe.stages),
        "traces": traces,
        "seconds": round(time.perf_counter() - began + work.watch.skipped, 1),
        "memory": work.watch.memory,
        "scratch": work.watch.disk,
        "output": outputs * traces * (HEADER_BYTES + 4 * source.samples),
    }


def _parts(decided: Decided, predict_only: bool) -> list[tuple[Decided, bool]]:
    """The recipes to try, and whether each only predicts.

    A fit that has seen only a trial of the shot domain has designed no subtraction for it. Each stage is then tried by
    itself, and only predicts. The prediction is most of its time.
    """
    recipe = decided.recipe
    if not (decided.findings and any(stage.by_shot for stage in recipe.stages)):
        return [(decided, predict_only)]
    alone = [msgspec.structs.replace(recipe, stages=(stage,)) for stage in recipe.stages]
    return [(Decided(each, {"warnings": []}), each.stages[0].by_shot or predict_only) for each in alone]
