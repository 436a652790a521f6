"""A whole run from file to file: fit a recipe or take one, apply it, and draw the pictures."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpuime.apply.files import FileRun
from gpuime.apply.observer import Observer
from gpuime.apply.options import Running, RunOptions
from gpuime.apply.order import Order
from gpuime.core.errors import GpuimeError, require
from gpuime.core.settings import Settings
from gpuime.fit.methods.base import Method
from gpuime.fit.request import Request
from gpuime.io.guard import Guard
from gpuime.io.targets import cause
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.hints import Hints
from gpuime.io.traces.pipes import PIPE
from gpuime.recipe.recipe import Recipe
from gpuime.tasks.foretelling import foretell
from gpuime.tasks.inspection import claim_qc, write_qc
from gpuime.tasks.orders import Applying, hints_for, to_apply, to_fit
from gpuime.tasks.piped import run_piped
from gpuime.tasks.repeating import with_its_command


def run_file(
    path: Path,
    models: Sequence[Path],
    target: Path,
    methods: Sequence[Method],
    options: RunOptions,
    observer: Observer,
) -> dict[str, Any]:
    """Fit and apply in turn. `models` are predictions that were made elsewhere. Returns the run record."""
    settings, hints, running = options
    piped = PIPE in (path, target)
    require(
        not (piped and models), "subtract reads its files trace for trace, so it takes no pipe. Save the traces first."
    )
    require(path != PIPE or not settings.well, "--well is tied to the whole survey, so IN must be a file.")
    began, request = time.perf_counter(), Request(methods, settings, running.predict_only)
    observer.doing("Opening")
    order = to_fit(request, [TraceFile(model, hints) for model in models], hints, running)
    return _carried_out(
        with_its_command(order, request, (path, target), (hints, running)),
        path,
        target,
        hints,
        running,
        observer,
        began,
    )


def apply_file(
    recipe: Recipe | Path,
    path: Path,
    target: Path,
    applying: Applying,
    hints: Hints,
    running: Running,
    observer: Observer,
) -> dict[str, Any]:
    """The recipe may be a file of its own, or a run record. Returns the record of this run."""
    began, recipe_path = time.perf_counter(), None if isinstance(recipe, Recipe) else recipe
    observer.doing("Opening")
    recipe = recipe if isinstance(recipe, Recipe) else Recipe.read(recipe)
    hints = hints_for(recipe, hints, observer)
    order = to_apply(recipe, applying, hints, running, recipe_path)
    return _carried_out(order, path, target, hints, running, observer, began)


def _carried_out(
    order: Order, path: Path, target: Path, hints: Hints, running: Running, observer: Observer, began: float
) -> dict[str, Any]:
    if running.dry_run:
        return foretell(order, path, hints, running, observer, began)
    if PIPE in (path, target):
        return run_piped(path, target, order, hints, running, observer)
    with Guard(overwrite=running.overwrite) as guard:
        if running.qc is not None:
            claim_qc(guard, running.qc, "--qc")
        source = TraceFile(path, hints)
        if running.select and any(each.count < source.count for each in order.companions):
            # A model of only the selected traces leaves no others to design the matching on.
            source, running = source.only(source.selected(running.select)), replace(running, select=None)
        run = FileRun(source, target, order, running, observer)
        record = run(began)
        if running.qc is not None:
            after = TraceFile(target, hints, names=record.get("files"))
            draw(source.only(run.traces), after, guard, running.qc, record, observer, "the output is complete")
    return record


def draw(
    before: TraceFile,
    after: TraceFile,
    guard: Guard,
    folder: Path,
    record: dict[str, Any],
    observer: Observer,
    done: str,
) -> None:
    """With the velocities of the record's recipe. `done` says what stands if there are no pictures."""
    observer.doing("Drawing")
    try:
        write_qc(before, after, Settings(), guard, folder, record)
        observer.found({"page": folder / "index.html"})
    except GpuimeError as error:  # the shot domain can process a file that has no CMPs to show
        observer.found({"warnings": [f"{done}, but there are no pictures. {error}"]})
    except OSError as error:
        raise GpuimeError(
            f"{done.capitalize()}, but the pictures cannot be written: {cause(error)}. gpuime qc draws them."
        ) from None
