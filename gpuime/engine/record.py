"""The run record, OUT.json."""

from collections.abc import Sequence
from typing import Any

from gpuime.core.options import describe
from gpuime.core.settings import Settings
from gpuime.engine.outcome import Outcome
from gpuime.engine.pipeline import Pipeline
from gpuime.methods.base import Method
from gpuime.version import __version__

FORMAT = 1


def parameters(methods: Sequence[Method], settings: Settings) -> dict[str, Any]:
    labels = [method.label for method in methods]
    own = {label + f" {i + 1}" * (label in labels[:i]): describe(methods[i]) for i, label in enumerate(labels)}
    return {"method": ",".join(labels)} | own | describe(settings)


def summarise(pipeline: Pipeline, parameters: dict[str, Any], backend: str, outcome: Outcome) -> dict[str, Any]:
    passed = f"{outcome.problems:,} of the gathers passed through, in whole or part. The run record lists them."
    return {
        "format": FORMAT,
        "version": __version__,
        "backend": backend,
        "parameters": parameters,
        "chosen": pipeline.chosen,
        "verdicts": pipeline.verdicts,
        "guesses": pipeline.guesses,
        "warnings": pipeline.warnings + [passed] * bool(outcome.problems),
        "gathers": outcome.gathers,
        "traces": pipeline.source.count,
        "energy_removed": round(outcome.removed / outcome.energy, 8) if outcome.energy else 0.0,
        "counts": {name: round(count) for name, count in outcome.tallies.items()},
        "gathers_with_problems": outcome.problems,
        "problems": [{"gather": pipeline.index.name(gather), "problem": why} for gather, why in outcome.named],
    }
