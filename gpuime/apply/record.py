"""The run record, OUT.json."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from gpuime.apply import suitability
from gpuime.apply.faults import as_a_record, in_words, of_pieces
from gpuime.apply.outcome import MOST_NAMED, Outcome
from gpuime.apply.pipeline import Pipeline
from gpuime.apply.program import Program
from gpuime.core.selection import KEYS
from gpuime.recipe.files import plain
from gpuime.version import __version__

FORMAT = 1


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


def summarise(program: Program, parameters: dict[str, Any], backend: str, outcome: Outcome) -> dict[str, Any]:
    """Where `auto` has chosen, its findings replace the `parameters`, which then stand under "requested"."""
    pipeline, recipe, findings = program.pipeline, program.recipe, dict(program.findings)
    requested = {"requested": parameters} if "parameters" in findings else {}
    poor_fit = suitability.poor_fit(recipe, pipeline.index, outcome.removals)
    passed = f"{outcome.problems:,} of the gathers passed through, in whole or part. The run record lists them."
    found = as_a_record(pipeline.index, recipe._screening, outcome)
    strengths = sorted(outcome.strengths) if not pipeline.index.regrouped else []
    shares = [share for _, share in outcome.removals if np.isfinite(share)]
    return {
        "format": FORMAT,
        "version": __version__,
        "backend": backend,
        "parameters": {n: v for n, v in parameters.items() if n != "auto"} | findings.pop("parameters", {}),
        **requested,
        **findings,
        "warnings": findings["warnings"]
        + [poor_fit] * bool(poor_fit)
        + in_words(found)
        + [passed] * bool(outcome.problems),
        "screening": found,
        "gathers": outcome.gathers,
        "traces": pipeline.source.count,
        "energy_removed": round(outcome.removed / outcome.energy, 8) if outcome.energy else 0.0,
        "balanced_energy_removed": round(float(np.median(shares)), 6) if shares else None,
        "counts": {name: round(count) for name, count in outcome.tallies.items()},
        "gathers_with_problems": outcome.problems,
        "problems": [{"gather": pipeline.index.name(gather), "problem": why} for gather, why in outcome.named],
        "maps": {
            "passed": _places(pipeline, [gather for gather, _ in outcome.named]),
            "own_prediction": _places(pipeline, outcome.alone),
            "strength": _places(pipeline, [gather for gather, _ in strengths]) | {"value": [v for _, v in strengths]},
        },
        "recipe": plain(recipe),
    }


def joined(records: list[dict[str, Any]], energies: list[float]) -> dict[str, Any]:
    """Of the pieces of one stream. One recipe has served them all."""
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
