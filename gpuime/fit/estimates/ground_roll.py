"""Whether the gathers hold ground roll, or any other slow noise from the source: a ridge of energy along t = p x.

In each of some bands, the energy behind the first breaks is divided by its median at that time, and then by each
trace's median of that. The median of the result along a line is near 1 whatever reflections cross it.
"""

import numpy as np
import scipy.fft

from gpuime.backends.steps.erratic import SLOWEST
from gpuime.conditioning.screening.ground_roll import GroundRoll
from gpuime.signal.batch import ramp, single
from gpuime.signal.first_breaks import Gather
from gpuime.signal.spectrum import Band

SLOWNESSES = 1 / np.geomspace(1000, 100, 100)  # s/m: nearer to the speed of water, its guided waves make a ridge too
BANDS = 2 ** np.arange(-2, 1.1, 0.5)  # times the peak frequency
WIDTH = 0.4  # of each, either side, in log frequency. They end there, since ground roll can be 50 dB over the signal
RIDGE, FLANK = 10.0, 3.0  # in energy: three times the signal's amplitude, and where the fan and the band end
QUIET = 1e-3  # of the mean energy in all bands: between the events of a synthetic, less is silence
LEAST_TRACES, MOST_TRACES = 8, 120  # along a line; and of a gather


def find_ground_roll(gathers: list[Gather], band: Band) -> GroundRoll | None:
    """The fan and the band of the ground roll, if most of the gathers show some."""
    frequencies = BANDS[BANDS * band.peak < band.high] * band.peak
    ridges = np.percentile([_ridges(gather, band, frequencies) for gather in gathers], 50, axis=0, method="lower")
    if ridges.max() < RIDGE:
        return None
    strongest = frequencies[ridges.max(axis=1).argmax()]
    fan, highest = SLOWNESSES[ridges.max(axis=0) > FLANK], frequencies[ridges.max(axis=1) > FLANK].max()
    return GroundRoll(
        band, (float(fan.min()), float(fan.max())), float(1 / strongest), float(highest * np.exp(WIDTH / 2))
    )


def _ridges(gather: Gather, band: Band, frequencies: np.ndarray) -> np.ndarray:
    """(frequencies, SLOWNESSES)"""
    kept = np.argsort(np.abs(gather[1]))[:: len(gather[1]) // MOST_TRACES + 1]
    traces, x, size = gather[0][kept], np.abs(gather[1][kept])[:, None], band.padded_size
    behind = (band.times > x / SLOWEST) & (traces != 0)
    if behind.any(axis=1).sum() < LEAST_TRACES:
        return np.zeros((len(frequencies), len(SLOWNESSES)))
    octaves = np.log(scipy.fft.rfftfreq(size, band.dt) / frequencies[:, None, None] + 1e-9)
    analytic = scipy.fft.ifft(
        scipy.fft.rfft(traces * single(band.end_taper), size) * single(ramp(1 - np.abs(octaves) / WIDTH)), size
    )
    energy = np.abs(analytic[..., : band.samples]) ** 2
    energy += QUIET * energy[:, behind].mean() + 1e-30
    energy /= _median(energy, behind, 1)
    energy /= _median(energy, behind, 2)
    samples = np.rint((x * SLOWNESSES + band.period) / band.dt).astype(int)
    lines = (np.arange(len(x))[:, None], np.minimum(samples, band.samples - 1))
    inside = behind[lines] & (samples < band.samples)
    return _median(energy[:, *lines], inside, 1)[:, 0] * (inside.sum(axis=0) >= LEAST_TRACES)


def _median(values: np.ndarray, counted: np.ndarray, axis: int) -> np.ndarray:
    """Of those that are counted, along an axis that is kept; infinite where there are none."""
    ordered = np.sort(np.where(counted, values, np.inf), axis=axis)
    middle = np.maximum(counted[None].sum(axis=axis, keepdims=True) - 1, 0) // 2
    return np.minimum(np.take_along_axis(ordered, middle, axis), np.float32(1e30))
