"""What a run is to do: fit a recipe and apply it, or apply one that it is given."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gpuime.apply.observer import Observer
from gpuime.apply.options import Running
from gpuime.apply.order import Order
from gpuime.apply.program import Decided
from gpuime.apply.shots.work import Work
from gpuime.apply.sources import InMemory, Source
from gpuime.core.errors import require
from gpuime.core.options import Options, describe, flag, given, option
from gpuime.fit.fitting import fit
from gpuime.fit.methods.base import Method
from gpuime.fit.request import Request, as_plain
from gpuime.fit.revision import Revision
from gpuime.io import inputs
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.hints import Hints
from gpuime.qc import ties
from gpuime.recipe.history import digest_of
from gpuime.recipe.predictors import UpdownParameters, WedeconShotParameters
from gpuime.recipe.recipe import Recipe


@dataclass(frozen=True, kw_only=True)
class Applying(Options):
    """The files that some methods read or write beside the data."""

    down: Any = option(None, "For updown: the down-going field, trace for trace as the input.", file="traces")
    vertical: Any = option(None, "For updown: the vertical geophone, trace for trace as the input.", file="traces")
    write_image: Any = option(None, "For wedecon by shot: write its image to this SEG-Y file.", file="output")


def chain_of(method: Any) -> list[Method]:
    methods = list(method) if isinstance(method, list | tuple) else [method]
    require(
        methods and all(isinstance(each, Method) for each in methods),
        "Give a method such as gpuime.Iss(), or a list of methods to run one after another.",
    )
    return methods


def _opened(named: Sequence[Any], hints: Hints) -> list[Source]:
    require(all(each is named[0] for each in named), "One run takes one --down or --vertical.")
    return [TraceFile(each, hints) if isinstance(each, str | os.PathLike) else InMemory.of(each) for each in named[:1]]


def announced(observer: Observer, *loaded: Options) -> list[str]:
    """Tells what was guessed of the files that the options name. Returns the doubts about them."""
    observer.found({"guesses": _guesses(loaded)})
    readings = {reading.path: reading for options in loaded for reading in inputs.readings(options)}
    return [doubt for reading in readings.values() for doubt in reading.doubts]


def _guesses(loaded: Sequence[Options]) -> dict[str, list[str]]:
    return {each.path: each.guesses for options in loaded for each in inputs.readings(options) if each.guesses}


def _of_the_files(hints: Hints | None, running: Running | None) -> dict[str, Any]:
    """The parameters of a run record that concern files."""
    if not (hints and running):
        return {}
    how = {"predict_only": running.predict_only, "multiples": running.multiples is not None}
    how |= {"history": True} if running.history else {}
    return describe(hints) | how | {"select": running.select and str(running.select)}


def to_fit(
    request: Request,
    models: Sequence[Source] = (),
    hints: Hints | None = None,
    running: Running | None = None,
    old: Recipe | None = None,
) -> Order:
    """`models` are predictions that were made elsewhere, and `old` is a recipe to start from."""
    revision = Revision(old, request) if old else None
    request = revision.request if revision else request
    companions = [
        *models,
        *_opened([each for method in request.methods for each in method._companions], hints or Hints()),
    ]
    read_with = {
        name: as_plain(value) for name, value in given(hints or Hints()).items() if name != "skip_partial_trace"
    }

    def decide(source: Source, work: Work) -> Decided:
        tables = (*request.loaded.methods, request.loaded.settings)
        doubts = announced(work.observer, *tables)
        work.observer.found({"warnings": doubts, "parameters": request.parameters})
        decided = fit(source, companions, request, work, revision, read_with)
        warnings = [*doubts, *decided.findings["warnings"], *ties.warnings(decided.findings["wells"])]
        return replace(decided, findings=decided.findings | {"warnings": warnings, "guesses": _guesses(tables)})

    watched = [each.path for each in models if isinstance(each, TraceFile)]
    watched += [path for method in request.loaded.methods for path in inputs.paths(method)]
    parameters = request.parameters | _of_the_files(hints, running)
    return Order(decide, parameters, companions, watched, request.paths(), request.paths(written=True))


def to_apply(
    recipe: Recipe,
    applying: Applying,
    hints: Hints | None = None,
    running: Running | None = None,
    path: Path | None = None,
) -> Order:
    """`path` is the recipe's file, if it has one."""
    predictors = [predictor for stage in recipe.stages for predictor in stage.predictors]
    wanted = {"vertical" if each.components else "down" for each in predictors if isinstance(each, UpdownParameters)}
    wanted |= {"write_image" for each in predictors if isinstance(each, WedeconShotParameters)}
    for name in given(applying).keys() - wanted:
        require(False, f"No stage of the recipe takes {flag(name)}. Drop it.")
    companions = _opened([each for each in (applying.down, applying.vertical) if each is not None], hints or Hints())

    parameters = {
        "method": ",".join(stage.method for stage in recipe.stages) or "none",
        "recipe": digest_of(recipe),
    }
    cube = recipe.preparation.velocities.cube if recipe.preparation else None
    tables = [*inputs.paths(applying), *filter(None, [path, Path(cube.path) if cube else None])]
    written = inputs.paths(applying, written=True)
    parameters |= _of_the_files(hints, running)
    return Order(lambda source, work: Decided(recipe), parameters, companions, inputs.paths(applying), tables, written)


def hints_for(recipe: Recipe, hints: Hints, observer: Observer) -> Hints:
    """Those with which the recipe's survey was read, unless the user gives any."""
    if given(hints).keys() - {"skip_partial_trace"} or not (stated := recipe.acquisition.read_with):
        return hints
    unknown = stated.keys() - Hints.__dataclass_fields__.keys()
    require(not unknown, f"The recipe has no key {', '.join(unknown)} in acquisition.read_with.")
    words = " ".join(flag(name) + f" {value}" * (value is not True) for name, value in stated.items() if value)
    if words:
        observer.say(f"The input is read with {words}, as the recipe's survey was.")
    return Hints(**stated | given(hints))
