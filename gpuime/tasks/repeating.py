"""The command that runs what `auto` has chosen, with no choosing."""

import shlex
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from gpuime.apply.order import Order
from gpuime.apply.program import Decided
from gpuime.apply.shots.work import Work
from gpuime.apply.sources import Source
from gpuime.core.options import Options, flag, several
from gpuime.fit.request import Request
from gpuime.recipe.recipe import Recipe


def with_its_command(
    order: Order, request: Request, files: Sequence[object] = ("IN", "OUT"), others: Sequence[Options] = ()
) -> Order:
    """The same order, whose findings under "auto" will name that command."""

    def decide(source: Source, work: Work) -> Decided:
        decided = order.decide(source, work)
        auto = decided.findings.get("auto", {"reasons": []}) | {
            "command": _command(decided.recipe, request, files, others)
        }
        return replace(decided, findings=decided.findings | {"auto": auto})

    return replace(order, decide=decide) if request.automatic else order


def _command(recipe: Recipe, request: Request, files: Sequence[object], others: Sequence[Options]) -> str | None:
    if not (recipe.stages and recipe.preparation):
        return None
    first = recipe.stages[0]
    settings = replace(
        request.settings, source=first.predictors[0].gridding.source, supergather=recipe.preparation.supergather
    )
    settings = replace(settings, dip_mask=first.dip_mask.strength) if first.dip_mask else settings
    words = ["gpuime", "run", ",".join(stage.method for stage in recipe.stages), *map(str, files)]
    words += ["--domain", "shot"] * first.by_shot
    words += ["--sparse"] * getattr(first.predictors[0], "sparse", False)
    return shlex.join([*words, *(word for options in (settings, *others) for word in _flags(options))])


def _flags(options: Options) -> list[str]:
    """Of what is not the default. An array has no flag, so it gets a placeholder."""
    words = []
    for spec in fields(options):
        value = getattr(options, spec.name)
        if value is spec.default or (isinstance(value, str | int | float) and value == spec.default):
            continue
        for each in several(value) if spec.metadata["many"] else [value]:
            words += [flag(spec.name)] if each is True else [flag(spec.name), _word(each, spec.metadata["file"])]
    return words


def _word(value: Any, is_file: bool) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}={item}" for key, item in value.items())
    if isinstance(value, tuple | list | np.ndarray):
        return "FILE" if is_file else ",".join(map(str, value))
    return str(value)
