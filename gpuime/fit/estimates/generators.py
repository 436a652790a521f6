"""The reflectors at which internal multiples turn downward: given or found in the data, and the windows around them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuime.conditioning.gain_and_statics import time_gain
from gpuime.core.errors import require
from gpuime.core.estimate import Estimate
from gpuime.core.picks import Horizons, Locations
from gpuime.fit.estimates.sample import Sample
from gpuime.predict.amplitudes import spreading
from gpuime.recipe.quantities import Picks
from gpuime.signal import tracking
from gpuime.signal.batch import Geometry, ramp, single
from gpuime.signal.moveout import stacked

USUAL_GENERATORS = 3  # that are picked, unless --most-generators says otherwise
NEAR_TRACES = 12  # at least, in the stack on which generators are found
STACK_STEP = 4  # traces of a stacked section between those that are tracked
FIRST_BREAK_PERIODS = 2  # the length of a direct wave or a refraction
FAINT = 0.1  # of the usual stack: a gather of far offsets alone, as at a line's end, has too little to track
MOST_TRACKED = 2000  # gathers; between them the horizons are interpolated


def settle_generators(given: Any, count: int | None, survey: Sample) -> Estimate[Picks]:
    """The `given` times or horizons, or else up to `count` that are found and tracked."""
    if "generators" in survey.kept:
        return Estimate(survey.kept["generators"])
    if given is None:
        return Estimate(Picks.of(_found(count or USUAL_GENERATORS, survey)))
    horizons = given if isinstance(given, Horizons) else Horizons(np.sort(given)[None], Locations(np.zeros((1, 1))))
    located = survey.located(horizons, "horizons")
    horizons = located.value
    outside = horizons.times[(horizons.times <= 0) | (horizons.times >= survey.band.duration)]
    require(
        not outside.size,
        f"A generator at {outside[:1].sum():g} s is outside the record, which is {survey.band.duration:.3g} s long. "
        "Give zero-offset times in seconds.",
    )
    return Estimate(Picks.of(horizons), "given", located.doubts)


def _found(count: int, survey: Sample) -> Horizons:
    band, stacks = survey.band, {}
    for geometry, loaded in survey.everything(MOST_TRACKED):
        for keys, stack in _near_stacks(survey, geometry, loaded):
            if stack.any():
                stacks[tuple(survey.places(keys)[0])] = stack
    sizes = {place: np.abs(stack).max() for place, stack in stacks.items()}
    usual = np.median(list(sizes.values()) or [0])
    stacks = {place: stack for place, stack in stacks.items() if sizes[place] > FAINT * usual}
    points = np.array(list(stacks) or [(0,)], float)
    true_amplitude = time_gain(band, spreading(survey, by_trace=True) - survey.gain)
    balanced = np.array(list(stacks.values()) or [0 * true_amplitude]) * true_amplitude
    return Horizons(tracking.generators(balanced, points, band, count), Locations(points))


def _near_stacks(survey: Sample, geometry: Geometry, loaded: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The key and the stack of each gather's near traces. First breaks are muted: they are no generators."""
    band = survey.band
    for g, traces in enumerate(geometry.traces):
        live = np.flatnonzero(traces["live"])
        if survey.extent.stacked:
            yield from ((traces[[row]], loaded[g, row]) for row in live[::STACK_STEP])
            continue
        near = live[np.argsort(np.abs(traces["offsets"][live]))[: max(NEAR_TRACES, len(live) // 3)]]
        offsets = np.abs(traces["offsets"][near])
        first_breaks = 0.0 if survey.is_flat else offsets[:, None] / survey.velocity.top
        muted = loaded[g, near] * single(ramp((band.times - first_breaks) / band.period - FIRST_BREAK_PERIODS))
        slowness = survey.residual_slowness(geometry.keys[[g]])
        yield geometry.keys[[g]], stacked(survey.backend, muted, offsets, slowness)
