"""The estimates of a recipe, as lines to be drawn on the data."""

from collections.abc import Iterator

import numpy as np

from gpuime.recipe.quantities import Picks
from gpuime.recipe.recipe import Recipe

Lines = dict[str, np.ndarray]  # a time for each column of a picture, s
FIRST, ECHO = "First reflection", "Its surface multiple"


def horizons(recipe: Recipe | None, keys: np.ndarray) -> Lines:
    """Their zero-offset times at those KEY or TRACE records."""
    lines: Lines = {}
    for name, picks in _picked(recipe) if recipe else ():
        times = picks.horizons.at(keys).T
        lines |= {f"{name} {n}" if len(times) > 1 else name: each for n, each in enumerate(times, 1)}
    if recipe and FIRST in lines and any(_is_for_the_surface(stage.method) for stage in recipe.stages):
        lines[ECHO] = 2 * lines[FIRST]
    return lines


def _is_for_the_surface(method: str) -> bool:
    return bool({"srme", "mwd", "wedecon"} & set(method.split("+")))


def _picked(recipe: Recipe) -> Iterator[tuple[str, Picks]]:
    if recipe.preparation and recipe.preparation.first_reflection:
        yield FIRST, recipe.preparation.first_reflection.times
    for stage in recipe.stages:
        for edge in ("below", "above"):
            if picks := getattr(stage.window, edge, None):
                yield f"{stage.method} acts {edge} this", picks
        for predictor in stage.predictors:
            if isinstance(picks := getattr(predictor, "generators", None), Picks):
                yield "Generator", picks


def on_a_gather(apexes: Lines, offsets: np.ndarray, times: np.ndarray, slowness: np.ndarray, flattened: bool) -> Lines:
    """The hyperbolas of horizons at one place. `slowness` is 1 / v^2 at those `times`, in (s/m)^2."""
    arrivals, lines = np.sqrt(times**2 + offsets[:, None] ** 2 * slowness), {}
    for name, (apex,) in apexes.items():
        own = np.interp(apex / 2 if name == ECHO else apex, times, slowness)
        lines[name] = np.sqrt(apex**2 + offsets**2 * own)
        if flattened and name == ECHO:  # the latest zero-offset time that NMO takes from there
            lines[name] = times[len(times) - 1 - (arrivals[:, ::-1] <= lines[name][:, None]).argmax(axis=1)]
        elif flattened:
            lines[name] = np.full(len(offsets), apex)
    return lines
