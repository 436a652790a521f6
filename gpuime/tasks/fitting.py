"""Fit a recipe to a file, write it, and draw what it does to some of the gathers."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.apply.files import FileRun, named_inputs
from gpuime.apply.observer import Observer
from gpuime.apply.options import Running
from gpuime.apply.order import Order
from gpuime.apply.program import Decided, chosen_of
from gpuime.apply.shots.work import WorkFolder
from gpuime.apply.thin import gathered
from gpuime.core.errors import require
from gpuime.fit.request import Request
from gpuime.io.guard import Guard
from gpuime.io.traces import pipes
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.hints import Hints
from gpuime.recipe.files import as_toml
from gpuime.recipe.recipe import Recipe
from gpuime.tasks.inspection import claim_qc, section_of
from gpuime.tasks.orders import hints_for, to_fit
from gpuime.tasks.run import draw

SHOWN_GATHERS = 60  # along the middle line, that a recipe is applied to for its pictures
FITTING = ("select", "qc", "backend", "overwrite", "memory")  # the options of a run that a fit has too


def fit_file(
    path: Path,
    target: Path | None,
    request: Request,
    old: Recipe | None,
    hints: Hints,
    running: Running,
    observer: Observer,
) -> Decided:
    """The recipe is written to `target`, if there is one. With a selection, only those gathers are looked at."""
    require(target != pipes.PIPE, "A recipe is a file. Name one in place of -.")
    require(not request.paths(written=True), "fit writes no image. Give --write-image to gpuime apply.")
    observer.doing("Opening")
    hints, backend = hints_for(old, hints, observer) if old else hints, backends.select(running.backend)
    order = to_fit(request, [], hints, running, old)
    with pipes.scratch_folder() as folder, Guard(overwrite=running.overwrite) as guard:
        if running.qc is not None:
            claim_qc(guard, running.qc, "--qc")
        source = (
            pipes.Spool(pipes.standard_input(), folder, hints).filled()
            if path == pipes.PIPE
            else TraceFile(path, hints)
        )
        if target:
            guard.inputs = named_inputs(source, order.companions, order.tables)
            guard.claim([target])
        require(not (running.select and order.companions), "fit takes --down and --vertical whole, so drop --select.")
        observer.found({"warnings": list(source.format.suspect)})
        work = WorkFolder.temporary(folder, running.memory, backend, observer)
        selected = source.selected(running.select)
        decided = order.decide(source.only(selected), work)
        if target:
            guard.write_text(target, as_toml(decided.recipe, decided.recipe.fitted.options))
            guard.commit()
        decided = replace(
            decided,
            findings=decided.findings | {"chosen": chosen_of(decided, source.only(selected), order.companions, work)},
        )
        if running.qc is not None:
            fitted = replace(order, decide=lambda *_: decided)
            _draw(source, selected, fitted, folder / "sample", hints, running, guard, observer)
    return decided


def _draw(
    source: TraceFile,
    selected: np.ndarray | None,
    order: Order,
    target: Path,
    hints: Hints,
    running: Running,
    guard: Guard,
    observer: Observer,
) -> None:
    assert running.qc
    index = gathered(source.only(selected) if selected is not None else source)
    traces = np.sort(index.traces(section_of(index, SHOWN_GATHERS)))
    traces = traces if selected is None else selected[traces]
    target = target.with_suffix(source.output_suffix)
    quiet = Running(backend=running.backend, memory=running.memory)
    observer.doing("Applying the recipe to some gathers")
    record: dict[str, Any] = FileRun(source, target, order, quiet, Observer(), traces)(time.perf_counter())
    record["command"] = observer.command
    after = TraceFile(target, hints, names=record.get("files"))
    draw(source.only(traces), after, guard, running.qc, record, observer, "the recipe is written")
