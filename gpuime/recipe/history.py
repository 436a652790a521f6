"""A recipe in a few lines, for the text header of a delivered file."""

import hashlib
import json

from gpuime.recipe.files import plain
from gpuime.recipe.recipe import Recipe
from gpuime.version import __version__


def digest_of(recipe: Recipe) -> str:
    """Sixteen hexadecimal digits that change with any value that decides the output, and with nothing else."""
    decisive = plain(recipe) | {"evidence": None, "fitted": None, "version": None}
    return hashlib.sha256(json.dumps(decisive).encode()).hexdigest()[:16]


def history_of(recipe: Recipe, title: str) -> list[str]:
    """The first two lines are essential. Each later one describes a stage."""
    stages = [stage for stage in recipe.stages if stage.applied]
    methods = ", then ".join(stage.method for stage in stages) or "nothing applied"
    lines = [f"gpuime {__version__}: {methods}", f"Recipe {digest_of(recipe)}"]
    for stage in stages:
        details = ["by shot" if stage.by_shot else "by gather", "adaptive subtraction" * bool(stage.matching)]
        details += ["dip mask" * bool(stage.dip_mask), "in a window" * bool(stage.window)]
        lines.append(f"{title}: {stage.method} " + ", ".join(filter(None, details)))
    return lines
