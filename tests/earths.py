"""An earth of many thin beds, as a well log has, and what recording and processing do to its gathers."""

from functools import cache

import numpy as np

import gpuime
from bench.earths import DT, thin_beds
from gpuime.core.wavelet import Wavelet
from gpuime.modelling.reflectivity import Modeller

SAMPLES, OFFSETS = 450, np.arange(64) * 18.0
TIMES = (np.arange(SAMPLES) + 1) * DT


@cache
def _modeller(seed):
    return Modeller(thin_beds(seed, 70, 0.022), OFFSETS[-1], DT, SAMPLES, Wavelet.ricker(25), kept_lag=0.08)


def logged(seed=0, offsets=OFFSETS):
    """Data, truth and picks."""
    layers = thin_beds(seed, 70, 0.022)
    return (*_modeller(seed)(offsets), (layers.times, layers.rms_velocities))


def as_gathers(data, offsets=OFFSETS):
    return gpuime.Gathers(data, dt=DT, offsets=offsets)


def steep(traces):
    """What a score is taken on: angles under some 30 degrees, with the spreading undone."""
    return traces * TIMES * (OFFSETS[:, None] < 1100 * TIMES)


def shifted(traces, delays, scalars=1.0):
    frequencies = np.fft.rfftfreq(2 * traces.shape[-1], DT)
    spectra = np.fft.rfft(traces, 2 * traces.shape[-1]) * np.exp(-2j * np.pi * frequencies * delays) * scalars
    return np.fft.irfft(spectra)[..., : traces.shape[-1]]
