"""How coarse a lattice of predictions a survey bears.

No one knows the true multiples, but two results can be compared. With e the error of a gather's own prediction and e'
that of the one carried to it, the energy of the output rises by

    rise = |e'|^2 - |e|^2.

What the two do not share is at most |e|^2, and is (|e' - e|^2 - rise) / 2. The lattice costs 10 log(1 + rise / |e|^2).
"""

from dataclasses import replace

import numpy as np

from gpuime import backends
from gpuime.apply.pipeline import Pipeline
from gpuime.core.estimate import Estimate
from gpuime.fit.sampling import Sampler
from gpuime.fit.testbed import GATHERS_A_TRIAL, MOST_TRIAL, USUAL_TRIAL
from gpuime.signal.envelopes import Envelope

STRIDES = (5, 3)  # at 5 predicting is a quarter of the time; at 2 carrying costs a line half of what it saves
MOST_COST = 0.5  # dB, at the corners of the cells, where it is twice the mean
LEAST_ERROR = 10**-2.5  # of the multiples' energy: no method scores much over 25 dB
LEAST_GATHERS = 200  # a check that fails takes 36 predictions, or a sixth of the time of so many gathers


def lattice_for(sampler: Sampler, predict_only: bool) -> Estimate[int]:
    """The stride for a sampler whose pipeline has all its plans. What is `described` belongs to each that applies."""
    pipeline, wanted = sampler.pipeline, sampler.settings.lattice
    applying = [plan for plan in pipeline.plans if plan.applies]
    if wanted == 1 or not applying:
        return Estimate(1)
    if not all(plan.carried_from for plan in applying) or pipeline.index.regrouped:
        useless = "--lattice has no effect: it takes iss, marchenko, feedback or srme on full CMPs."
        return Estimate(1, doubts=(useless,) if wanted else ())
    if wanted or predict_only or len(pipeline.index) < LEAST_GATHERS:
        return Estimate(wanted or 1)
    for stride in STRIDES:
        if (decibels := cost(replace(pipeline, stride=stride), sampler)) < MOST_COST:
            return Estimate(stride, described={"lattice": f"{stride} gathers, which costs {max(decibels, 0):.2f} dB"})
    return Estimate(1, described={"lattice": "every gather"})


def cost(coarse: Pipeline, sampler: Sampler) -> float:
    """The attenuation that a lattice loses, in dB, at opposite corners of cells from all over the survey."""
    index, backend = coarse.index, backends.host()
    assert coarse.screen
    envelope, fine = Envelope(coarse.screen.band), replace(coarse, stride=1)
    rise = apart = removed = 0.0
    for number, gather in enumerate(sampler.spread(min(USUAL_TRIAL + len(index) // GATHERS_A_TRIAL, MOST_TRIAL))):
        cell = index.neighbours(np.array([gather]), 1, coarse.stride).reshape(-1, coarse.stride)
        members = cell[:: (-1) ** number].ravel()  # the two diagonals in turn
        corners = np.unique(members[members >= 0][[0, -1]])
        (_, data, own), (_, _, carried) = fine.separated(corners), coarse.separated(corners)
        fold = min(own.shape[1], carried.shape[1])
        data, own, carried = data[:, :fold], own[:, :fold], carried[:, :fold]

        # Strong primaries only add scatter. These weights favour neither result.
        left, difference = data - (own + carried) / 2, own - carried
        weights = 1 / (envelope(backend, left) + np.mean(own**2) + 1e-20)
        rise += 2 * float(np.sum(weights * left * difference))
        apart += float(np.sum(weights * difference**2))
        removed += float(np.sum(weights * own**2))
    error = max(LEAST_ERROR * removed, (apart - rise) / 2)
    return float(10 * np.log10(max(1 + rise / error, 1e-3))) if error else np.inf
