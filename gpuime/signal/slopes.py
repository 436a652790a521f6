"""Local time slopes: how the zero-offset time of each reflection changes with the midpoint.

Traces of short offset around a place are corrected for moveout and stacked along every plane

    t0(midpoint) = t0 + p . midpoint.

Each event has the slope p of its strongest stack. Under the velocity v it dips by a, where sin(a) = v |p| / 2.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.fft
from scipy import ndimage

from gpuime.backends import Backend
from gpuime.signal.batch import ramp, single
from gpuime.signal.moveout import corrected
from gpuime.signal.spectrum import Band

RADIUS = 1.5  # wavelengths at the top velocity: a stack then tells dips of 10 degrees apart, and finds one to 0.2
STEEPEST = 0.6  # the sine of the steepest dip that is sought: 37 degrees, or the fourth multiple of a floor of 9
TRIALS = 14  # slopes either side of level: a quarter of the stack's main lobe apart, so that a parabola fits its top
SMOOTHED_PERIODS = 0.4  # of a stack's energy: a wavelet is then one event
WEAKEST, AROUND_PERIODS = 0.02, 4  # of the energy within that time: a weaker stack may be a steep cut through another
SILENCE = 1e-6  # of the strongest event, in energy
TURN_PERIODS = 0.2  # over which the slope turns from one event's to the next


@dataclass(frozen=True)
class Slopes:
    """The events under a place, from the top."""

    times: np.ndarray  # s, at zero offset
    slopes: np.ndarray  # (events, 2), s/m
    energies: np.ndarray  # of the mean of the traces

    def at(self, times: np.ndarray, band: Band, cuts: np.ndarray | None = None) -> np.ndarray:
        """(2, times), for evenly spaced times. The slope changes at the `cuts`, or else halfway between events."""
        nearest = np.searchsorted((self.times[1:] + self.times[:-1]) / 2 if cuts is None else cuts, times)
        return ndimage.gaussian_filter1d(self.slopes[nearest].T, TURN_PERIODS * band.period / (times[1] - times[0]))

    @property
    def strengths(self) -> np.ndarray:
        """The events' shares of the energy, corrected for spreading."""
        strengths = self.energies * self.times**2 + 1e-30
        return strengths / strengths.sum()

    def layers(self, most: int, tolerance: float) -> tuple["Slopes", np.ndarray]:
        """Runs of events that can share a slope, each as one event; and the times between them.

        They minimise the mean square error of the slopes, plus tolerance^2 for each layer.
        """
        weights, count = self.strengths, len(self.times)
        terms = np.c_[np.ones(count), self.slopes, (self.slopes**2).sum(axis=1)] * weights[:, None]
        sums = np.r_[np.zeros((1, 4)), terms.cumsum(axis=0)]
        runs = sums - sums[:, None]  # from the first index to the second
        errors = np.where(
            runs[..., 0] > 0, runs[..., 3] - (runs[..., 1:3] ** 2).sum(axis=2) / (runs[..., 0] + 1e-300), 1
        )
        costs, starts = [errors[0]], [np.zeros(count + 1, int)]
        for _ in range(min(most, count) - 1):
            totals = costs[-1][:, None] + errors + tolerance**2
            costs.append(totals.min(axis=0))
            starts.append(totals.argmin(axis=0))
        edges = [count]
        for start in starts[int(np.argmin([cost[-1] for cost in costs])) :: -1]:
            edges.insert(0, start[edges[0]])
        parts = [slice(*ends) for ends in pairwise(edges)]
        times, slopes = (np.array([np.average(v[p], 0, weights[p]) for p in parts]) for v in (self.times, self.slopes))
        energies = np.array([weights[part].sum() for part in parts]) / (times**2 + 1e-30)
        inner = np.array(edges[1:-1], int)
        return Slopes(times, slopes, energies), (self.times[inner - 1] + self.times[inner]) / 2


def local_slopes(
    backend: Backend, band: Band, traces: np.ndarray, places: np.ndarray, offsets: np.ndarray, slowness: np.ndarray
) -> Slopes:
    """From traces whose midpoints lie at `places` (n, 2) around the place. `slowness` is as for `moveout_stack`.

    A direction in which the midpoints do not spread has no slope.
    """
    flat, kept = corrected(backend, traces, offsets, slowness)
    distances = np.hypot(*places.T)
    weights = ramp(2 - 1.7 * distances / (distances.max() + 1e-9))
    weights = weights / np.sqrt((flat**2).sum(axis=1) / (kept.sum(axis=1) + 1) + 1e-30)
    level = len(weights) / weights.sum()
    frequencies = scipy.fft.rfftfreq(band.padded_size, band.dt)
    frequencies = frequencies[: max(4, np.searchsorted(frequencies, band.high))]
    spectra = scipy.fft.rfft(flat * single(weights * level / len(weights))[:, None], band.padded_size)

    spreads, axes = np.linalg.eigh(np.cov(places.T, bias=True))
    step = 2 * STEEPEST * band.dt * np.sqrt(slowness.max()) / TRIALS
    resolved = np.sqrt(np.maximum(spreads, 0)) * step * TRIALS > band.period / 4
    trials = [np.arange(-TRIALS, TRIALS + 1) * step if each else np.zeros(1) for each in resolved]
    across, along = (_phases(frequencies, each[:, None] * x) for each, x in zip(trials, (places @ axes).T, strict=True))
    stacks = (across * spectra.T[: len(frequencies), None]) @ along.swapaxes(1, 2)

    size = scipy.fft.next_fast_len(3 * len(frequencies) // 2)
    dt = band.padded_size * band.dt / size
    envelopes = scipy.fft.ifft(stacks, size, axis=0)[: int(band.duration / dt) + 1] * (2 * size / band.padded_size)
    energy = ndimage.gaussian_filter1d(np.abs(envelopes) ** 2, SMOOTHED_PERIODS * band.period / dt, axis=0)
    height = energy.max(axis=(1, 2))
    floor = WEAKEST * ndimage.maximum_filter1d(height, 2 * int(AROUND_PERIODS * band.period / dt) + 1)
    events = np.flatnonzero(
        (height == ndimage.maximum_filter1d(height, 3)) & (height >= floor + SILENCE * height.max())
    )
    slopes = np.array([_top(energy[event]) for event in events]) * step * height.any()
    return Slopes(events * dt, slopes @ axes.T, height[events].astype(float))


def _phases(frequencies: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """exp(2 pi i f delay), by products, which are ten times faster."""
    phases = np.tile(single(np.exp(2j * np.pi * frequencies[1] * delays)), (len(frequencies), 1, 1))
    phases[0] = 1
    return np.cumprod(phases, axis=0, out=phases)


def _top(energy: np.ndarray) -> list[float]:
    """The place of its maximum from its middle, with a parabola through the logarithms along each axis."""
    row, column = np.unravel_index(energy.argmax(), energy.shape)
    top = []
    for line, best in ((energy[:, column], row), (energy[row], column)):
        before, peak, after = np.log(line[best - 1 : best + 2] + 1e-37) if 0 < best < len(line) - 1 else (0, 1, 0)
        top.append(best - len(line) // 2 + (after - before) / (4 * peak - 2 * (before + after) + 1e-30))
    return top
