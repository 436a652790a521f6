"""How wide a supergather the data bears out.

Neighbouring CMPs fill the near offsets and average noise and statics, but smear whatever dips. With c the correlation
of two CMPs' stacks, the share of the signal that the mean of N of them loses is

    (1 - 1 / N) (1 - mean of c over all their pairs / mean of c over adjacent ones).

The adjacent ones stand for no smear at the same noise.
"""

from collections.abc import Iterable

import numpy as np

from gpuime.fit.estimates.sample import Sample
from gpuime.signal.batch import Geometry
from gpuime.signal.moveout import stacked
from gpuime.signal.spectrum import smooth

WIDEST = 5  # CMPs each way: on random land lines nine lose 0.5 dB, since at a line's ends they lie to one side
MOST_SMEAR = 0.05  # on 24 random land surveys, five CMPs gain 0.3 dB at a loss of about that
COHERENT = 0.5  # the correlation of adjacent stacks: with less, the earth changes from one CMP to the next
BALANCE_PERIODS = 4  # over which the stacks are levelled, so that late events count


def borne_out(survey: Sample, neighbourhoods: Iterable[tuple[Geometry, np.ndarray]]) -> int:
    """An odd width. Each neighbourhood is one gather, with its neighbours out to the widest."""
    widths = np.arange(3, WIDEST + 1, 2)
    losses = [_losses(survey, geometry, loaded, widths) for geometry, loaded in neighbourhoods]
    return int(widths[np.cumprod(np.median(losses, axis=0) < MOST_SMEAR) > 0].max(initial=1)) if losses else 1


def _losses(survey: Sample, geometry: Geometry, loaded: np.ndarray, widths: np.ndarray) -> list[float]:
    band, members = survey.band, geometry.neighbours[0]
    places = np.stack(np.divmod(np.flatnonzero(members >= 0), widths[-1]), axis=1)
    places -= widths[-1] // 2 * np.array([survey.extent.is_3d, 1])
    members, slowness = members[members >= 0], survey.moveout.slowness(geometry.keys[:1])[0]
    live, offsets = geometry.traces["live"], geometry.traces["offsets"]
    stacks = np.array([stacked(survey.backend, loaded[g, live[g]], offsets[g, live[g]], slowness) for g in members])
    level = smooth((stacks**2).mean(axis=0), BALANCE_PERIODS * band.period / band.dt)
    stacks = stacks / np.sqrt(level + 1e-3 * level.mean() + 1e-30)
    stacks /= np.linalg.norm(stacks, axis=1, keepdims=True) + 1e-30
    correlations, apart = stacks @ stacks.T, np.abs(places[:, None] - places).sum(axis=2)
    adjacent = correlations[apart == 1].mean() if (apart == 1).any() else 0.0
    if adjacent < COHERENT:
        return [1.0] * len(widths)
    insides = [np.abs(places).max(axis=1) <= width // 2 for width in widths]
    pairs = [correlations[np.outer(inside, inside) & (apart > 0)] for inside in insides]
    return [
        (1 - 1 / i.sum()) * (1 - c.mean() / adjacent) if len(c) else 1.0 for i, c in zip(insides, pairs, strict=True)
    ]
