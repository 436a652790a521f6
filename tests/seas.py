"""A streamer over flat layers, with ghosts and a minimum-phase source. It shares no code with gpuime."""

from functools import cache

import numpy as np
import scipy.signal
import scipy.special

import gpuime
from tests.synthetic import DT

BEDS = ((90, 1750, 1.9), (170, 1950, 2.0), (240, 1850, 1.85), (300, 2400, 2.2), (0, 2800, 2.3))
SAMPLES, SIZE, DECAY = 400, 640, 2.0
OMEGA = 2 * np.pi * np.fft.rfftfreq(SIZE, DT)[:190] - 1j * DECAY
TIMES = np.arange(SAMPLES) * DT


def source(omega=OMEGA):
    low, high = (scipy.signal.butter(n, 2 * np.pi * f, kind, True) for n, f, kind in ((3, 8, "high"), (8, 42, "low")))
    return np.prod([np.polyval(b, 1j * omega) / np.polyval(a, 1j * omega) for b, a in (low, high)], axis=0)


def rows(depth):
    return ((depth, 1500, 1.0), *BEDS)


def _response(layers, k):
    """Of the layers, and kz in the top one."""
    kz = [-1j * np.sqrt(k**2 - (OMEGA / v) ** 2) for _, v, _ in layers]
    response = 0
    for i in range(len(layers) - 2, -1, -1):
        above, below = layers[i + 1][2] * kz[i], layers[i][2] * kz[i + 1]
        r = (above - below) / (above + below)
        response = (r + response) / (1 + r * response) * np.exp(-2j * kz[i] * layers[i][0])
    return response, kz[0]


def _traces(spectra):
    return np.fft.irfft(spectra, SIZE)[..., :SAMPLES] * np.exp(DECAY * TIMES)


@cache
def streamer_gather(depth, near, step=20.0, fold=50, tows=(6.0, 8.0)):
    """The gather, and the same with no surface multiples."""
    return gather_over(rows(depth), near + step * np.arange(fold), 1.0, tows)


def gather_over(layers, offsets, surface, tows):
    """Under a surface that reflects that share."""
    k = (np.arange(900)[:, None] + 0.5) * 3.8e-4
    response, kz = _response(layers, k)
    ghosts = np.prod([2j * np.sin(kz * z) if z else 1 + 0 * kz for z in tows], axis=0)
    hankel = scipy.special.j0(offsets[:, None] * k.T) * k.T
    both = (response / (1 + surface * response), response)
    data, truth = (_traces(hankel @ (r * ghosts * source() / (1j * kz))) for r in both)
    return gpuime.Gathers(data, dt=DT, offsets=offsets), truth


def stack(depths):
    """At vertical incidence, and so with no spreading."""
    responses = np.array([_response(rows(depth), 0.0)[0] for depth in depths])
    data, truth = (_traces(r * source()) for r in (responses / (1 + responses), responses))
    return gpuime.Gathers(data, dt=DT, cdp=np.arange(len(depths)) + 1), truth


def steep(gathers):
    """Weights for a score: within some 35 degrees, and corrected for spreading."""
    return (gathers.offsets[:, None] < 900 * TIMES) * TIMES * (TIMES < 1.5)
