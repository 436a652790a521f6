"""Run methods on traces that are in memory."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.core.gathers import Gathers, like
from gpuime.core.printable import printable
from gpuime.core.settings import Settings
from gpuime.engine import record
from gpuime.engine.job import Job, Rows
from gpuime.engine.observer import Observer
from gpuime.engine.outcome import Outcome
from gpuime.engine.preparation import companions_of, loaded, prepare
from gpuime.engine.sources import InMemory, Source
from gpuime.io import inputs
from gpuime.io.targets import check_targets, require_folders
from gpuime.io.traces.hints import Hints
from gpuime.io.traces.whole import doubts_of
from gpuime.methods.base import Method
from gpuime.tasks.auto import settle


@dataclass(frozen=True)
class Result:
    """`primaries` and `multiples` add up to the input. `record` is as in OUT.json, without the files."""

    primaries: Gathers
    multiples: Gathers
    record: dict[str, Any]


def separate(
    gathers: Gathers,
    models: Sequence[Source],
    methods: Sequence[Method],
    settings: Settings,
    backend_name: str,
    predict_only: bool = False,
) -> Result:
    source, backend = InMemory.of(gathers), backends.select(backend_name)
    require_folders(written := [path for method in methods for path in inputs.paths(method, written=True)])
    check_targets(written, [], overwrite=False)
    models = [*models, *companions_of(methods, Hints())]
    choice = settle(source, methods, settings, predict_only, Observer())
    methods, settings = loaded(choice.methods, choice.settings)
    pipeline = prepare(
        source, models, methods, settings, backend, Observer(), predict_only, warnings=doubts_of(gathers)
    )
    primaries, multiples = (Rows(np.empty((source.count, source.samples), np.float32)) for _ in range(2))
    job, outcome = Job(pipeline, primaries, multiples), Outcome()
    job.fit(backend, None)
    for finished in job.on_threads(backend, job.spans()):
        outcome.add(finished.outcome)
    kept, removed = (
        gathers.with_data(like(gathers.data, rows.data.reshape(gathers.data.shape))) for rows in (primaries, multiples)
    )
    summary = record.summarise(pipeline, record.parameters(methods, settings), backend.name, outcome) | choice.record()
    for doubt in summary["warnings"][len(doubts_of(gathers)) :]:
        warnings.warn(printable(doubt), stacklevel=3)  # `read` has told of the others
    return Result(kept, removed, summary)
