"""The residual moveout of the multiples, and how much of the primaries passes for curved."""

import numpy as np

from gpuime.fit.estimates.sample import Sample
from gpuime.predict.moveout.flattened import CurvedPlan, Flattening
from gpuime.recipe.predictors import MoveoutParameters
from gpuime.signal import radon
from gpuime.signal.envelopes import Boxcar
from gpuime.signal.spectrum import smooth

LEAST_CUT = 1.1  # periods: less moveout than this cannot be told from none
MOST_CUT = 3  # periods: a wider peak is multiples that lie close to the primaries
COHERENT = 0.05  # of the strongest multiple: the range ends after the last such event
LONGEST_SHARE, LONGEST_PERIODS = 0.4, 40  # of the record, and in periods: the most moveout that is scanned
SCANNED_GATHERS, SCAN_BLOCKS = 3, 32  # the blocks are of frequencies, to bound the memory
BALANCE_PERIODS, QUIET = 4, 1e-4  # either side; and the share of the peak level below which nothing is raised
SLOWER = 2.0  # the fourth power of the stacks that curve down, over that of those that curve up: noise gives 0.8 to 1.3
SLOWEST = 0.9  # of the top velocity, for a hyperbola
QUIETEST = 3  # the percentile of times that is taken to hold no multiples
REFLECTING = 0.01  # of the greatest energy: weaker times say nothing of the leak
LEAK_MARGIN = 20  # the worst reflection leaks so many times as much as the best
MOST_LEAK = 0.22  # AVO, stretch and the errors of picks give no more; so more is multiples at all times


def moveout_range(flattening: Flattening, survey: Sample) -> tuple[float, float]:
    """The cut is where the primaries' peak of coherence ends, and the range runs to the last coherent event."""
    period, (moveouts, coherence) = flattening.band.period, _coherence(flattening, survey)
    past_the_peak = coherence < coherence.max() / 2
    past_the_peak &= (moveouts >= LEAST_CUT * period) & (moveouts <= MOST_CUT * period)
    cut = moveouts[past_the_peak][0] if past_the_peak.any() else LEAST_CUT * period  # multiples crowd the primaries
    above = coherence - coherence.min()
    strongest_multiple = above[moveouts >= min(cut, moveouts[-1])].max()
    return float(cut), float(moveouts[above >= COHERENT * strongest_multiple].max() + 2 * period)


def has_slow_events(survey: Sample) -> bool:
    """Whether more events curve down than up, as multiples do. Noise, AVO and wrong velocities go both ways."""
    flattening = Flattening(MoveoutParameters(stretch=2.0), survey)
    (moveouts, down), (_, up) = (_coherence(flattening, survey, sign) for sign in (1, -1))
    curved = moveouts > LEAST_CUT * survey.band.period
    return bool(np.sum(down[curved] ** 2) > SLOWER * np.sum(up[curved] ** 2))


def _coherence(flattening: Flattening, survey: Sample, sign: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Moveouts, and the 4-norm of the balanced gathers' stack along each: it favours distinct events.

    With a `sign` of -1 the parabolas curve up.
    """
    band, batch = flattening.band, survey.batch(flattening.tables, most=SCANNED_GATHERS)
    backend, (flat, weights) = batch.backend, flattening.flatten(batch)
    level = Boxcar(band.count(BALANCE_PERIODS * band.period))(backend, flat * flat * weights).mean(
        axis=1, keepdims=True
    )
    balanced = flat * weights / np.sqrt(level + QUIET * level.max() + 1e-30)
    longest = min(LONGEST_SHARE * band.duration, LONGEST_PERIODS * band.period)
    axes = radon.Parabolas(band.dt, band.samples, band.high, flattening.farthest, 0, 0, longest, 0)
    moveouts, count = np.arange(0, longest, band.period / 4), len(axes.frequencies)
    blocks, power = np.array_split(np.arange(count), min(SCAN_BLOCKS, count)), np.zeros(len(moveouts))
    for traces, geometry in zip(balanced, batch.geometry.traces, strict=False):
        spectra, offsets = axes.spectra(backend, traces[None]), geometry["offsets"]
        # Frequencies are evenly spaced, so every block's operator is the first one's, turned.
        lowest = axes.modelling(offsets, axes.frequencies[blocks[0]], -sign * moveouts)
        turns = axes.modelling(offsets, axes.frequencies[[f[0] for f in blocks]], -sign * moveouts)
        stacks = [(lowest[: len(f)] * turn).swapaxes(1, 2) @ spectra[f] for f, turn in zip(blocks, turns, strict=True)]
        power += (axes.traces(backend, np.concatenate(stacks))[0].astype(float) ** 4).sum(axis=1)
    return moveouts, smooth(np.sqrt(power), 1)


def slowness_range(flattening: Flattening, survey: Sample, moveout: tuple[float, float]) -> tuple[float, float]:
    """The least and the greatest 1 / v^2 of a velocity stack that spans that residual moveout, s."""
    late = slice(survey.band.samples // 8, None)
    times, arrivals = survey.band.times[late], flattening.primary_arrivals(survey.geometry.keys)[:, late]
    low = ((np.maximum(arrivals + moveout[0], 0) ** 2 - times**2) / flattening.farthest**2).min()
    high = (((arrivals + moveout[1]) ** 2 - times**2) / flattening.farthest**2).max()
    if flattening.moveout:
        low, high = max(low, 0), min(high, (SLOWEST * flattening.moveout.velocity.top) ** -2)
    return float(low), float(high)


def leak_of(plan: CurvedPlan, survey: Sample) -> float:
    """The share of a primary's energy that the plan takes for curved, from the times at which least is curved."""
    batch = survey.batch(plan.tables, most=2)
    flat, weights = plan.flatten(batch)
    kept, curved = plan.energies(batch, flat, weights, plan.curved(batch, flat, weights))
    strong = kept > REFLECTING * kept.max(axis=2, keepdims=True)
    if not strong.any():
        return 0.0
    return min(LEAK_MARGIN * float(np.percentile(curved[strong] / kept[strong], QUIETEST)), MOST_LEAK)
