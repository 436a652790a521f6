"""Stacks over thin beds, and the logs of wells in them."""

from dataclasses import replace
from functools import cache

import numpy as np
import scipy.signal

import gpuime
from bench.earths import DT, thin_beds
from gpuime.core.wavelet import Wavelet
from gpuime.modelling.reflectivity import plane_wave

SAMPLES = 400
TIMES = np.arange(SAMPLES) * DT


def beds(seed=0, q=np.inf):
    layers = thin_beds(seed, 70, 0.022)
    return replace(layers, q=np.r_[np.inf, np.full(len(layers.q) - 1, q)])


def rows(layers):
    return np.c_[layers.thickness, layers.velocity, layers.density]


def pair(layers, phase=0):
    """The trace and its truth, with a Ricker wavelet of that phase."""
    traces = np.array(plane_wave(layers, DT, SAMPLES, Wavelet.ricker(25), kept_lag=0.08))
    return (scipy.signal.hilbert(traces) * np.exp(1j * np.radians(phase))).real


def thickened(layers, top=0.0, wedge=0.0):
    """The first layer gains `top` s, and those from the 10th to the 20th gain `wedge` s between them."""
    times = 2 * layers.thickness / layers.velocity
    factors = np.ones(len(times))
    factors[0], factors[10:20] = 1 + top / times[0], 1 + wedge / max(times[10:20].sum(), 1e-9)
    return replace(layers, thickness=layers.thickness * factors)


def section(traces, noise=0.02, **keys):
    """A stack with noise of that share of its RMS. By default its CDPs count from 1."""
    traces = np.asarray(traces)
    noisy = traces + np.random.default_rng(0).normal(0, noise * traces.std(), traces.shape)
    return gpuime.Gathers(noisy, dt=DT, **keys or {"cdp": np.arange(len(traces)) + 1})


@cache
def structure(count=25):
    """(data and truth, traces, samples). The beds sink by 60 ms along it, and a wedge among them grows by 40."""
    shares = np.linspace(0, 1, count)
    return np.stack([pair(thickened(beds(), 0.06 * share, 0.04 * share)) for share in shares], axis=1)


def las(depths, slowness, density, **more):
    """Its text. A further curve is NAME=(unit, values)."""
    names = "".join(f"{name}.{unit} :\n" for name, (unit, _) in more.items())
    head = f"~V\nVERS. 2.0:\nWRAP. NO:\n~W\nNULL. -999.25:\n~C\nDEPT.M :\nDT.US/M :\nRHOB.KG/M3 :\n{names}~A\n"
    table = np.c_[depths, 1e6 * slowness, density, *(values for _, values in more.values())]
    return head + "\n".join(" ".join(f"{value:.4f}" for value in row) for row in table)


def logged(layers, start=None):
    """Depths, slowness and density, every metre from a little above the first interface."""
    depths = np.arange(start or layers.thickness[0] - 40, layers.thickness.sum(), 1.0)
    bed = np.searchsorted(np.cumsum(layers.thickness), depths)
    return depths, 1 / layers.velocity[bed], layers.density[bed]
