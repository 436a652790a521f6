"""Run methods on traces that are in memory."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.apply import record
from gpuime.apply.job import Job, Rows
from gpuime.apply.observer import Observer
from gpuime.apply.order import Order
from gpuime.apply.outcome import Outcome
from gpuime.apply.program import program_of
from gpuime.apply.shots.work import Work
from gpuime.apply.sources import InMemory
from gpuime.core.errors import require
from gpuime.core.gathers import Gathers, like
from gpuime.core.labelled import as_gathers, like_the_input
from gpuime.core.printable import printable
from gpuime.io.guard import Guard
from gpuime.io.traces.depths import draft_images
from gpuime.io.traces.whole import doubts_of
from gpuime.recipe.recipe import Recipe


@dataclass(frozen=True)
class Result:
    """`primaries` and `multiples` add up to the input. `record` is as in OUT.json, without the files."""

    primaries: Gathers  # or an xarray, if the input was one
    multiples: Gathers
    record: dict[str, Any]


def fit_gathers(gathers: Gathers, order: Order, backend_name: str) -> Recipe:
    require(not order.images, "fit writes no image. Give write_image to gpuime.apply.")
    decided = order.decide(InMemory.of(gathers), Work(backends.select(backend_name), Observer()))
    for doubt in decided.findings["warnings"]:
        warnings.warn(printable(doubt), stacklevel=3)
    return decided.recipe


def separate(given: Gathers, order: Order, backend_name: str, predict_only: bool = False) -> Result:
    """The order's recipe, applied to `Gathers` or to an xarray."""
    gathers = as_gathers(given)
    source, backend = InMemory.of(gathers), backends.select(backend_name)
    work = Work(backend, Observer())
    work.needs_every_trace = True
    with Guard() as guard:
        guard.claim(order.images)
        decided, doubts = order.decide(source, work), doubts_of(gathers)
        program = program_of(decided, source, order.companions, work, predict_only, None, order.images, doubts)
        draft_images(guard, program.images)
    pipeline = program.pipeline
    primaries, multiples = (Rows(np.empty((source.count, source.samples), np.float32)) for _ in range(2))
    job, outcome = Job(pipeline, primaries, multiples), Outcome()
    job.fit(backend, None)
    for finished in job.on_threads(backend, job.spans()):
        outcome.add(finished.outcome)
    kept, removed = (
        gathers.with_data(like(gathers.data, rows.data.reshape(gathers.data.shape))) for rows in (primaries, multiples)
    )
    summary = record.summarise(program, order.parameters, backend.name, outcome)
    for doubt in summary["warnings"][len(doubts_of(gathers)) :]:
        warnings.warn(printable(doubt), stacklevel=3)  # `read` has told of the others
    return Result(like_the_input(given, kept), like_the_input(given, removed), summary)
