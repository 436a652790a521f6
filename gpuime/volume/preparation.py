"""From a source and the user's options to a pipeline that is ready to run."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from gpuime.backends import Backend
from gpuime.core.errors import require
from gpuime.core.settings import Settings
from gpuime.io import inputs
from gpuime.methods.base import Method
from gpuime.volume.index import build_index
from gpuime.volume.observer import Observer
from gpuime.volume.pipeline import Pipeline
from gpuime.volume.sources import Source, require_alike


def chain_of(method: Any) -> list[Method]:
    methods = list(method) if isinstance(method, list | tuple) else [method]
    require(
        methods and all(isinstance(each, Method) for each in methods),
        "Give a method such as gpuime.Iss(), or a list of methods to run one after another.",
    )
    return methods


def prepare(
    source: Source,
    models: Sequence[Source],
    methods: Sequence[Method],
    settings: Settings,
    backend: Backend,
    observer: Observer,
    predict_only: bool = False,
    memory: int | None = None,
) -> Pipeline:
    """The files that `methods` and `settings` name must have been loaded."""
    for number, model in enumerate(models, 1):
        require_alike(source, model, getattr(model, "path", f"Model {number}"))
    index = build_index(source, partial(observer.progress, "Indexing traces"))
    pipeline = Pipeline(source, models, index, settings, predict_only)
    pipeline.prepare(methods, backend)
    for label, chosen in pipeline.chosen.items():
        if chosen:
            observer.say(f"{label}: " + "; ".join(f"{name}: {value}" for name, value in chosen.items()))
    if not pipeline.plans:
        observer.say("No trace is live, so all are passed through.")
    return pipeline


def loaded(methods: Sequence[Method], settings: Settings) -> tuple[list[Method], Settings]:
    return [inputs.load(method) for method in methods], inputs.load(settings)
