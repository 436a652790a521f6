"""The estimates of a recipe, as lines to be drawn on the data."""

from collections.abc import Iterator

import numpy as np

from gpuime.recipe.quantities import Picks
from gpuime.recipe.recipe import Recipe

Lines = dict[str, np.ndarray]  # a time for each column of a picture, s


def horizons(recipe: Recipe | None, keys: np.ndarray) -> Lines:
    """Their zero-offset times at those KEY or TRACE records."""
    lines: Lines = {}
    for name, picks in _picked(recipe) if recipe else ():
        times = picks.horizons.at(keys).T
        lines |= {f"{name} {n}" if len(times) > 1 else name: each for n, each in enumerate(times, 1)}
    return lines


def _picked(recipe: Recipe) -> Iterator[tuple[str, Picks]]:
    if recipe.preparation and recipe.preparation.first_reflection:
        yield "First reflection", recipe.preparation.first_reflection.times
    for stage in recipe.stages:
        for edge in ("below", "above"):
            if picks := getattr(stage.window, edge, None):
                yield f"{stage.method} acts {edge} this", picks
        for predictor in stage.predictors:
            if isinstance(picks := getattr(predictor, "generators", None), Picks):
                yield "Generator", picks


def on_a_gather(apexes: Lines, offsets: np.ndarray, times: np.ndarray, slowness: np.ndarray, flattened: bool) -> Lines:
    """The hyperbolas of horizons at one place. `slowness` is 1 / v^2 at those `times`, in (s/m)^2."""
    squares = offsets**2 * (not flattened)
    return {name: np.sqrt(apex**2 + squares * np.interp(apex, times, slowness)) for name, (apex,) in apexes.items()}
