"""From a source and the user's options to a pipeline that is ready to run."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gpuime.backends import Backend
from gpuime.core.errors import require
from gpuime.core.options import Options
from gpuime.core.settings import Settings
from gpuime.engine.calibration import calibrate
from gpuime.engine.faults import noises
from gpuime.engine.lattice import on_a_lattice
from gpuime.engine.observer import Observer
from gpuime.engine.pipeline import Pipeline
from gpuime.engine.record import findings
from gpuime.engine.screening import screened
from gpuime.engine.shots import Stages
from gpuime.engine.shots.work import Work
from gpuime.engine.sources import InMemory, Source, require_alike
from gpuime.engine.thin import by_node, gathered
from gpuime.engine.tie_record import recorded
from gpuime.io import inputs
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.hints import Hints
from gpuime.methods.base import Method
from gpuime.qc import ties


def chain_of(method: Any) -> list[Method]:
    methods = list(method) if isinstance(method, list | tuple) else [method]
    require(
        methods and all(isinstance(each, Method) for each in methods),
        "Give a method such as gpuime.Iss(), or a list of methods to run one after another.",
    )
    return methods


def companions_of(methods: Sequence[Method], hints: Hints) -> list[Source]:
    """The traces that the methods read beside the data."""
    named = [companion for method in methods for companion in method._companions]
    require(all(each is named[0] for each in named), "One run takes one --down or --vertical.")
    return [TraceFile(each, hints) if isinstance(each, str | os.PathLike) else InMemory.of(each) for each in named[:1]]


def announced(observer: Observer, *loaded: Options) -> list[str]:
    """Tells what was guessed of the files that the options name. Returns the doubts about them."""
    readings = {reading.path: reading for options in loaded for reading in inputs.readings(options)}
    observer.found({"guesses": {path: reading.guesses for path, reading in readings.items() if reading.guesses}})
    return [doubt for reading in readings.values() for doubt in reading.doubts]


def prepare(
    source: Source,
    models: Sequence[Source],
    methods: Sequence[Method],
    settings: Settings,
    backend: Backend,
    observer: Observer,
    predict_only: bool = False,
    work: Work | None = None,
    warnings: Sequence[str] = (),
    selected: np.ndarray | None = None,
) -> Pipeline:
    """The files that `methods` and `settings` name must have been loaded. The shot domain uses `work`, and predicts
    only what the `selected` traces need.

    `warnings` are those about the source, which join the methods' own.
    """
    for number, model in enumerate(models, 1):
        require_alike(source, model, getattr(model, "path", f"Model {number}"))
    require(len(methods) == 1 or not predict_only, "--predict-only takes one method, not a chain.")
    warnings = [*warnings, *announced(observer, *methods, settings)]
    observer.found({"warnings": warnings})
    if any(method._by_shot for method in methods):
        observer.doing("Estimating from a sample")
        stages = Stages(source, models, settings, work or Work(backend, observer), selected)
        pipeline = stages.pipeline(methods, predict_only)
    else:
        index = gathered(source, partial(observer.progress, "Indexing traces"))
        if methods[0]._by_node and (nodes := by_node(source)):
            index = nodes
        elif index.regrouped:
            observer.say(f"The CMPs are too thin to predict from, so the traces are gathered {index.sorting}.")
        observer.doing("Estimating from a sample")
        cycles = min(part._cycles for method in methods for part in method._parts)
        pipeline = screened(Pipeline(source, models, index, settings, predict_only), backend, cycles)
        calibrate(pipeline, methods, backend)
        on_a_lattice(pipeline)
    # A shot-domain prediction for some traces does not exist at the well.
    in_part = selected is not None and any(method._by_shot for method in methods)
    pipeline.ties = recorded(pipeline, pipeline.wells, with_output=not (predict_only or in_part))
    pipeline.warnings = [*warnings, *pipeline.warnings, *ties.warnings(pipeline.ties)]
    pipeline.guesses = {r.path: r.guesses for each in (*methods, settings) for r in inputs.readings(each) if r.guesses}
    known = {"parameters": {"subtraction": settings.subtraction}, "screening": {"noise": noises(pipeline)}}
    observer.found(findings(pipeline) | known)
    if not pipeline.plans:
        observer.say("No trace is live, so all are passed through.")
    return pipeline


def loaded(methods: Sequence[Method], settings: Settings) -> tuple[list[Method], Settings]:
    return [inputs.load(method) for method in methods], inputs.load(settings)
