"""What the nearest traces show of the sea floor: the time of its reflection, and the period of its echoes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft

from gpuime.predict.survey import Survey
from gpuime.signal.batch import Geometry, ramp, single
from gpuime.signal.moveout import stacked
from gpuime.signal.tracking import envelope, peaks

NEAR_TRACES = 3  # in a zero-offset trace: further out, echoes are no longer periodic
STACK_STEP = 2  # traces of a stacked section between those that are measured
EARLIEST = 1.5  # periods: a shorter time or lag lies within the wavelet
FIRST = 0.2  # of the strongest envelope, after spreading: the first reflection
OVERSAMPLING = 8  # of the autocorrelation
LONGEST_DELAY = 0.08  # s, by which the wavelet can make a reflection later than its period
LEAST_ECHO = 0.08  # of the zero lag: a sea floor of soft mud gives more
RIVAL = 0.9  # of the deepest trough: a shallower one is not the sea floor's
FARTHER = 0.3  # of twice the depth: a gather that starts so much further out than most, as at a line's end, misleads


@dataclass(frozen=True)
class Echoes:
    """The period of the water layer at some places, and whether the first reflection bears it out."""

    traces: np.ndarray  # a TRACE record for each place
    periods: np.ndarray  # s: the vertical two-way time in the water
    sure: bool


def near_traces(
    survey: Survey, batches: Iterable[tuple[Geometry, np.ndarray]], velocity: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each place: the record of its nearest trace, and a zero-offset trace that is corrected for spreading."""
    band = survey.band
    slowness = np.full(band.samples, 0 if survey.is_flat else 1 / (velocity * band.dt) ** 2, np.float32)
    clear = single(ramp((band.times - survey.first_breaks_end) / band.period)) if survey.first_breaks_end else 1
    for geometry, loaded in batches:
        for traces, data in zip(geometry.traces[: geometry.count], loaded, strict=False):
            live = np.flatnonzero(traces["live"])
            if survey.extent.stacked:
                yield from ((traces[row], data[row] * clear) for row in live[::STACK_STEP])
            elif len(live):
                near = live[np.argsort(np.abs(traces["offsets"][live]))[:NEAR_TRACES]]
                yield (
                    traces[near[0]],
                    stacked(survey.backend, data[near], traces["offsets"][near], slowness) * band.times * clear,
                )


def _first_reflection(survey: Survey, trace: np.ndarray) -> float:
    """Its time, or 0 if there is none."""
    band = survey.band
    events = peaks(envelope(trace) * (band.times > EARLIEST * band.period), band.period / band.dt, FIRST)
    return float(min(events, default=0) * band.dt)


def first_arrival(survey: Survey, geometry: Geometry, loaded: np.ndarray) -> float:
    """The zero-offset time of the earliest reflection in some gathers."""
    found = near_traces(survey, [(geometry, loaded)], survey.velocity.top)
    return min(filter(None, (_first_reflection(survey, trace) for _, trace in found)), default=0.0)


def measure_echoes(survey: Survey, batches: Iterable[tuple[Geometry, np.ndarray]], velocity: float) -> Echoes | None:
    """The first reflection follows the sea floor, but is late by the wavelet's delay, which the echoes give.

    The sea surface reverses polarity, so an echo is a trough of the autocorrelation. Those of all places are summed
    along the first reflection, where primaries cancel. If the deepest trough lies elsewhere, nothing is sure.
    """
    band = survey.band
    found = [(record.copy(), trace) for record, trace in near_traces(survey, batches, velocity)]
    records, traces = np.array([record for record, _ in found]), np.array([trace for _, trace in found])
    arrivals = np.array([_first_reflection(survey, trace) for trace in traces])
    if not arrivals.any():
        return None
    distances = np.abs(records["offsets"])
    kept = (arrivals > 0) & (distances <= np.percentile(distances[arrivals > 0], 25) + FARTHER * velocity * arrivals)
    records, traces, arrivals = records[kept], traces[kept], _aligned(survey, traces[kept], arrivals[kept])

    step = band.dt / OVERSAMPLING
    delays = np.arange(-band.period, np.median(arrivals) - EARLIEST * band.period + step, step)
    spectra = np.abs(scipy.fft.rfft(traces, 2 * band.samples)) ** 2
    troughs = np.empty((len(traces), len(delays)), np.float32)
    for row, spectrum, arrival in zip(troughs, spectra, arrivals, strict=True):
        lags = scipy.fft.irfft(spectrum, 2 * OVERSAMPLING * band.samples)
        row[:] = np.interp((arrival - delays) / step, np.arange(len(lags)), -lags / lags[0])
    common = troughs.mean(axis=0)
    possible = np.where((-band.period / 2 < delays) & (delays < LONGEST_DELAY), common, -1)
    best = int(possible.argmax())
    sure = bool(common[best] > max(LEAST_ECHO, RIVAL * common.max()))
    if sure:
        return Echoes(records, arrivals - delays[best], sure)
    # The wavelet's own side lobe is a deep trough too, and an operator at that lag would cancel the primaries.
    lags = arrivals[:, None] - delays
    deepest = np.where(lags >= EARLIEST * band.period, troughs, -np.inf).argmax(axis=1)
    return Echoes(records, arrivals - delays[deepest], sure)


def _aligned(survey: Survey, traces: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
    """The times, moved to where each first reflection best matches their mean. A lone stray is mended."""
    band = survey.band
    around = np.arange(-band.count(band.period), band.count(band.period) + 1)
    shifts = np.arange(-band.period / 2, band.period / 2, band.dt / OVERSAMPLING)

    def windows(times: np.ndarray) -> np.ndarray:
        return survey.backend.resample(single(traces), single(times[:, None] / band.dt + around))

    own = windows(arrivals)
    pilot = (own / (np.linalg.norm(own, axis=1, keepdims=True) + 1e-30)).mean(axis=0)
    times = arrivals + shifts[np.argmax([windows(arrivals + shift) @ pilot for shift in shifts], axis=0)]
    before, after = times[:-2], times[2:]
    spikes = (np.abs(before - after) < band.period) & (np.abs(times[1:-1] - before) > 2 * band.period)
    times[1:-1] = np.where(spikes, (before + after) / 2, times[1:-1])
    return times
