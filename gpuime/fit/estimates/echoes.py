"""The echo of the first reflection, whose period is the vertical two-way time in the water."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from gpuime.conditioning.swell import SMOOTH_TRACES
from gpuime.fit.estimates.first_reflection import EARLIEST, OVERSAMPLING, STACK_STEP, Batches, picked
from gpuime.fit.estimates.sample import Sample
from gpuime.predict.surface.mwd.stack import SHORTEST_ECHO
from gpuime.signal.spectrum import smooth

LONGEST_DELAY = 0.08  # s, by which the wavelet can make a reflection later than its period
LEAST_ECHO = 0.08  # of the zero lag: a sea floor of soft mud gives more
RIVAL = 0.9  # of the deepest trough: a shallower one is not the sea floor's
DEEPER = 1.1  # by which the trough must deepen along the smoothed horizon, for its ripple to be swell


@dataclass(frozen=True)
class Echoes:
    """The period of the water layer at some places, and whether the first reflection bears it out."""

    traces: np.ndarray  # a TRACE record for each place
    periods: np.ndarray  # s: the vertical two-way time in the water
    sure: bool
    swell: bool = False  # whether the first reflection has a ripple that the period lacks


def echoes_of_the_sample(survey: Sample, velocity: float) -> Echoes | None:
    """The echoes of the first reflection in the sample, under water of that velocity in m/s."""
    return survey.once_for_all(
        ("echoes", velocity), lambda own: measure_echoes(own, [(own.geometry, own.loaded)], velocity)
    )


def measure_echoes(survey: Sample, batches: Batches, velocity: float) -> Echoes | None:
    """The first reflection follows the sea floor, but is late by the wavelet's delay, which the echoes give.

    The sea surface reverses polarity, so an echo is a trough of the autocorrelation. Those of all places are summed
    along the first reflection, where primaries cancel. If the deepest trough lies elsewhere, nothing is sure.
    Swell lifts the two ends of a path, but not the bounce between them. So it moves the reflection, and not the period.
    """
    band = survey.band
    records, traces, arrivals = picked(survey, batches, velocity)
    if not len(arrivals) or survey.on_the_sea_floor:  # a node's first arrival has crossed the water only once
        return None
    step = band.dt / OVERSAMPLING
    delays = np.arange(-band.period, np.median(arrivals) - EARLIEST * band.period + step, step)
    possible = (-band.period / 2 < delays) & (delays < LONGEST_DELAY)
    horizons = [arrivals]
    if survey.extent.stacked:
        possible &= np.median(arrivals) - delays > SHORTEST_ECHO * band.period
        ripple = arrivals - smooth(arrivals, SMOOTH_TRACES / STACK_STEP)
        horizons.append(arrivals - ripple + smooth(ripple, SMOOTH_TRACES / STACK_STEP))

    troughs = np.empty((len(horizons), len(traces), len(delays)), np.float32)
    for place, spectrum in enumerate(np.abs(scipy.fft.rfft(traces, 2 * band.samples)) ** 2):
        lags = scipy.fft.irfft(spectrum, 2 * OVERSAMPLING * band.samples)
        for rows, times in zip(troughs, horizons, strict=True):
            rows[place] = np.interp((times[place] - delays) / step, np.arange(len(lags)), -lags / (lags[0] + 1e-30))
    commons = troughs.mean(axis=1)
    depths = np.where(possible, commons, -1).max(axis=1)
    swell = int(depths[-1] > DEEPER * max(depths[0], 0))
    common, best = commons[swell], int(np.where(possible, commons[swell], -1).argmax())
    if depths[swell] > max(LEAST_ECHO, RIVAL * common.max()):
        return Echoes(records, horizons[swell] - delays[best], True, bool(swell))
    # The wavelet's own side lobe is a deep trough too, and an operator at that lag would cancel the primaries.
    deepest = np.where(arrivals[:, None] - delays >= EARLIEST * band.period, troughs[0], -np.inf).argmax(axis=1)
    return Echoes(records, arrivals - delays[deepest], False)
