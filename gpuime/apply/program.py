"""A recipe made ready for some traces."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from gpuime.apply import suitability
from gpuime.apply.building import Builder, labels
from gpuime.apply.faults import noises
from gpuime.apply.observer import Observer
from gpuime.apply.pipeline import Pipeline
from gpuime.apply.shots import Stagewise, with_cmps
from gpuime.apply.shots.work import Work
from gpuime.apply.sources import Source, require_alike
from gpuime.apply.thin import by_node, gathered_as
from gpuime.core.depths import DepthTraces
from gpuime.core.errors import require
from gpuime.recipe.predictors import GivenParameters, UpdownParameters
from gpuime.recipe.recipe import Recipe, Stage

KEPT = "kept"  # the outcome of a stage's own candidate in the evidence


@dataclass(frozen=True)
class Decided:
    """A recipe, and what a run is to say of its fit. A recipe that was fitted earlier has no `findings`."""

    recipe: Recipe
    findings: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Program:
    """The last job of a recipe, and the entries of the run record that are known before it runs."""

    recipe: Recipe
    pipeline: Pipeline
    findings: dict[str, Any]
    images: dict[Path, DepthTraces]  # that are to be written


def program_of(
    decided: Decided,
    source: Source,
    companions: Sequence[Source],
    work: Work,
    predict_only: bool = False,
    selected: np.ndarray | None = None,
    images: Sequence[Path] = (),
    warnings: Sequence[str] = (),
    quiet: bool = False,
) -> Program:
    """The shot domain makes its predictions here, in `work`, and only those that the `selected` traces need.

    `images` are the files for the depth images of its stages, and `warnings` are those about the source.
    """
    recipe, observer = decided.recipe, Observer() if quiet else work.observer
    _require_inputs(recipe, source, companions, predict_only)
    by_shot = any(stage.by_shot for stage in recipe.stages)
    binned = with_cmps(source, recipe.acquisition.frame, work) if by_shot else source
    index = gathered_as(binned, recipe.acquisition, partial(observer.progress, "Indexing traces"))
    if recipe.acquisition.by_node and not by_shot:
        index = _of_nodes(source, recipe)
    warnings = [*warnings, *decided.findings.get("warnings", ())]
    if not decided.findings and recipe.stages:
        suitability.require_same_gathers(recipe.acquisition, index)
        warnings += filter(None, suitability.doubts(recipe, binned, index))
    observer.found({"warnings": warnings})

    chosen: list[dict[str, Any]]
    pictured: dict[Path, DepthTraces] = {}
    if not recipe.preparation:
        pipeline, chosen = Pipeline(source, [], index, predict_only=predict_only), []
        observer.say("The recipe has no stage, so all traces are passed through.")
    elif by_shot:
        stages = Stagewise(
            binned, companions, recipe.acquisition, Builder(recipe.preparation, index, work.backend), work
        )
        pipeline, chosen = stages.last_job(source, recipe.stages, predict_only, selected, images)
        pictured = stages.images
    else:
        builder = Builder(recipe.preparation, index, work.backend)
        pipeline = replace(builder.pipeline(source, companions), predict_only=predict_only)
        for stage in recipe.stages:
            pipeline = pipeline.then(builder.plan(stage, pipeline))
        chosen, applying = [plan.chosen for plan in pipeline.plans], [plan for plan in pipeline.plans if plan.applies]
        if recipe.preparation.lattice > 1 and all(plan.carried_from for plan in applying) and not index.regrouped:
            pipeline = replace(pipeline, stride=recipe.preparation.lattice)
            for plan in applying:
                plan.chosen["lattice"] = f"{pipeline.stride} gathers"
        if not any(plan.takes_neighbours for plan in applying):
            pipeline = replace(pipeline, supergather=1)

    names, more = labels([stage.method for stage in recipe.stages]), decided.findings.get("chosen", {})
    findings: dict[str, Any] = {
        "verdicts": {},
        "assessments": _assessments(recipe, names),
        "wells": [],
        "guesses": {},
    } | decided.findings
    findings["chosen"] = {}
    for name, stage, own in zip(names, recipe.stages, chosen, strict=True):
        findings["chosen"] |= _by_method(name, stage, own | more.get(name, {}))
    findings["warnings"] = list(dict.fromkeys(warnings))
    observer.found(findings | {"screening": {"noise": noises(recipe._screening)}})
    return Program(recipe, pipeline, findings, pictured)


def _by_method(name: str, stage: Stage, chosen: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """A stage's entries in the run record. In the shot domain, each part of a joint has one of its own."""
    parts = stage.method.split("+") if stage.by_shot and len(stage.predictors) > 1 else []
    entries: dict[str, dict[str, Any]] = {each: {} for each in (*parts, name)}
    for key, value in chosen.items():
        part, _, rest = key.partition(" ")
        entries[part if part in parts else name][rest if part in parts else key] = value
    return entries


def chosen_of(decided: Decided, source: Source, companions: Sequence[Source], work: Work) -> dict[str, dict[str, Any]]:
    """What a run of the recipe would print of each stage, with nothing predicted."""
    recipe, chosen = decided.recipe, dict[str, dict[str, Any]]()
    for name, stage in zip(labels([stage.method for stage in recipe.stages]), recipe.stages, strict=True):
        alone = Decided(msgspec.structs.replace(recipe, stages=(stage,)), {"warnings": []})
        own = program_of(alone, source, companions, work, selected=np.zeros(0, int), quiet=True).findings["chosen"]
        more = _by_method(stage.method, stage, decided.findings["chosen"].get(name, {}))
        chosen |= {name if key == stage.method else key: own[key] | more[key] for key in own}
    return chosen


def _require_inputs(recipe: Recipe, source: Source, companions: Sequence[Source], predict_only: bool) -> None:
    suitability.require_same_sampling(recipe.acquisition, source)
    require(len(recipe.stages) <= 1 or not predict_only, "--predict-only takes one method, not a chain.")
    for number, companion in enumerate(companions, 1):
        require_alike(source, companion, getattr(companion, "path", f"Model {number}"))
    for predictor in (predictor for stage in recipe.stages for predictor in stage.predictors):
        if isinstance(predictor, GivenParameters):
            require(companions, "The recipe subtracts predictions that were made elsewhere. Use gpuime subtract.")
        if isinstance(predictor, UpdownParameters):
            require(companions, f"The recipe's updown needs {'--vertical' if predictor.components else '--down'}.")


def _of_nodes(source: Source, recipe: Recipe) -> Any:
    nodes = by_node(source)
    require(nodes, f"The recipe is for sea-floor nodes under a carpet of shots. {suitability.CURE}")
    assert nodes
    return replace(nodes, extent=replace(nodes.extent, samples=recipe.acquisition.samples))


def _assessments(recipe: Recipe, names: list[str]) -> dict[str, dict[str, Any]]:
    """Of the stages that are applied, as they were measured on the fit's sample."""
    kept = {each.stage: each for each in recipe.evidence if each.outcome == KEPT}
    return {
        name: {
            "score": own.score,
            "primaries_kept": own.primaries_kept,
            "intercept_kept": own.intercept_kept,
            "gradient_kept": own.gradient_kept,
            "applied": True,
            "reason": "",
            "as_fitted": True,
        }
        for number, (name, stage) in enumerate(zip(names, recipe.stages, strict=True), 1)
        if stage.applied and (own := kept.get(number))
    }
