"""The run record, OUT.json."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from gpuime.core.options import describe
from gpuime.core.settings import Settings
from gpuime.engine.faults import as_a_record, in_words, of_pieces
from gpuime.engine.options import RunOptions
from gpuime.engine.outcome import MOST_NAMED, Outcome
from gpuime.engine.pipeline import Pipeline
from gpuime.engine.selection import KEYS
from gpuime.methods.base import Method
from gpuime.version import __version__

FORMAT = 1


def parameters(methods: Sequence[Method], settings: Settings) -> dict[str, Any]:
    labels = [method.label for method in methods]
    own = {label + f" {i + 1}" * (label in labels[:i]): describe(methods[i]) for i, label in enumerate(labels)}
    return {"method": ",".join(labels)} | own | describe(settings)


def of_a_run(methods: Sequence[Method], options: RunOptions) -> dict[str, Any]:
    """The parameters, with those that concern files."""
    settings, hints, running = options
    how = {"predict_only": running.predict_only, "multiples": running.multiples is not None}
    return parameters(methods, settings) | describe(hints) | how | {"select": running.select and str(running.select)}


def as_json(summary: dict[str, Any]) -> str:
    """A list of numbers takes one line."""
    return (
        re.sub(r"\[\n[-+\d\s.,e]+\]", lambda numbers: json.dumps(json.loads(numbers[0])), json.dumps(summary, indent=2))
        + "\n"
    )


def _places(pipeline: Pipeline, gathers: list[int]) -> dict[str, list[int]]:
    """Their keys. Shots have no place among the CMPs."""
    keys = pipeline.index.keys[gathers if not pipeline.index.regrouped else []]
    return {name: keys[name].tolist() for name in KEYS}


def findings(pipeline: Pipeline) -> dict[str, Any]:
    """What is known before the traces are processed."""
    return {
        "chosen": pipeline.chosen,
        "verdicts": pipeline.verdicts,
        "assessments": pipeline.assessments,
        "wells": pipeline.ties,
        "guesses": pipeline.guesses,
        "warnings": pipeline.warnings,
    }


def summarise(pipeline: Pipeline, parameters: dict[str, Any], backend: str, outcome: Outcome) -> dict[str, Any]:
    passed = f"{outcome.problems:,} of the gathers passed through, in whole or part. The run record lists them."
    found = as_a_record(pipeline, outcome)
    strengths = sorted(outcome.strengths) if not pipeline.index.regrouped else []
    return {
        "format": FORMAT,
        "version": __version__,
        "backend": backend,
        "parameters": parameters,
        **findings(pipeline),
        "warnings": pipeline.warnings + in_words(found) + [passed] * bool(outcome.problems),
        "screening": found,
        "gathers": outcome.gathers,
        "traces": pipeline.source.count,
        "energy_removed": round(outcome.removed / outcome.energy, 8) if outcome.energy else 0.0,
        "counts": {name: round(count) for name, count in outcome.tallies.items()},
        "gathers_with_problems": outcome.problems,
        "problems": [{"gather": pipeline.index.name(gather), "problem": why} for gather, why in outcome.named],
        "maps": {
            "passed": _places(pipeline, [gather for gather, _ in outcome.named]),
            "strength": _places(pipeline, [gather for gather, _ in strengths]) | {"value": [v for _, v in strengths]},
        },
    }


def joined(records: list[dict[str, Any]], energies: list[float]) -> dict[str, Any]:
    """Of the pieces of one stream. What was chosen, and the verdicts, are the first piece's."""
    totals = {name: sum(each[name] for each in records) for name in ("gathers", "traces", "gathers_with_problems")}
    removed = sum(each["energy_removed"] * energy for each, energy in zip(records, energies, strict=True))
    found = of_pieces([each["screening"] for each in records], [each["traces"] for each in records])
    warnings = [w for each in records for w in each["warnings"] if w not in in_words(each["screening"])]
    whole = {name: value for name, value in records[0].items() if name != "maps"}
    return (
        whole
        | totals
        | {
            "pieces": len(records),
            "screening": found,
            "warnings": list(dict.fromkeys(warnings)) + in_words(found),
            "energy_removed": round(removed / sum(energies), 8) if any(energies) else 0.0,
            "counts": dict(sum((Counter(each["counts"]) for each in records), Counter[str]())),
            "problems": [problem for each in records for problem in each["problems"]][:MOST_NAMED],
        }
    )
