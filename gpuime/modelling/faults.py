"""What the field adds to a gather, and what processing makes of one."""

import numpy as np

from gpuime import backends
from gpuime.core.layers import Layers
from gpuime.core.wavelet import Wavelet

ROLL_SPEEDS, ROLL_HZ = (350.0, 550.0), 10.0  # m/s at the top and the foot of the band of ground roll, and its peak
NOISY = 10  # times the gather's RMS, on a noisy trace
STRETCH = 1.5  # of NMO, past which an image is muted


def _wave(spectrum: np.ndarray, delays: np.ndarray, frequencies: np.ndarray, samples: int) -> np.ndarray:
    """(traces, samples), with a peak of 1 on each trace. What is late enough to wrap around in time is left out."""
    traces = np.fft.irfft(spectrum * np.exp(-2j * np.pi * frequencies * delays) * (delays < 0.8 / frequencies[1]))
    return (traces / (np.abs(traces).max(axis=1, keepdims=True) + 1e-30))[:, :samples]


def direct_wave(distances: np.ndarray, velocity: float, wavelet: Wavelet, dt: float, samples: int) -> np.ndarray:
    """(traces, samples), with a peak of 1 on the nearest trace. It spreads as a body wave does."""
    frequencies, x = np.fft.rfftfreq(4 * samples, dt), np.maximum(distances, 10.0)[:, None]
    return _wave(wavelet.spectrum(frequencies), x / velocity, frequencies, samples) * x.min() / x


def ground_roll(distances: np.ndarray, dt: float, samples: int) -> np.ndarray:
    """Likewise. It is dispersive, and spreads as a surface wave does."""
    frequencies, x = np.fft.rfftfreq(4 * samples, dt), np.maximum(distances, 10.0)[:, None]
    speeds = ROLL_SPEEDS[0] + np.ptp(ROLL_SPEEDS) * np.exp(-frequencies / ROLL_HZ)
    spectrum = Wavelet.ricker(ROLL_HZ).spectrum(frequencies)
    return _wave(spectrum, 1 / ROLL_HZ + x / speeds, frequencies, samples) * np.sqrt(x.min() / x)


def with_bad_traces(pair: np.ndarray, share: float, random: np.random.Generator) -> np.ndarray:
    """The data and its truth (2, traces, samples), with that share of traces dead, noisy or reversed in both."""
    kinds = np.where(random.random(pair.shape[1]) < share, random.integers(1, 4, pair.shape[1]), 0)[:, None]
    noise = NOISY * pair[0].std() * random.standard_normal(pair.shape[1:])
    return pair * np.array([1, 0, 1, -1])[kinds] + noise * (kinds == 2)


def imaged(pair: np.ndarray, offsets: np.ndarray, layers: Layers, dt: float, stack: bool) -> np.ndarray:
    """After NMO by the true RMS velocities and a mute, which over flat layers is a time migration; or stacked too."""
    times = (np.arange(pair.shape[2]) + 1e-3) * dt
    arrivals = np.hypot(times, offsets[:, None] / np.interp(times, layers.times, layers.rms_velocities))
    weights = np.clip(5 * (STRETCH - arrivals / times), 0, 1) * (arrivals < times[-1])
    rows, positions = pair.reshape(-1, len(times)).astype(np.float32), (arrivals / dt).astype(np.float32)
    flat = backends.select("numpy").resample(rows, positions).reshape(pair.shape) * weights
    return (flat.sum(axis=1, keepdims=True) / np.maximum(weights.sum(axis=0), 1) if stack else flat).astype(np.float32)
