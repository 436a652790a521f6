"""Small earths and gathers that the tests share."""

from functools import cache

import numpy as np

import gpuime
from gpuime.core.layers import Layers
from gpuime.core.wavelet import Wavelet
from gpuime.modelling import reflectivity

DT = 0.004
LAND = ((420, 1900, 2.0), (240, 3000, 2.5), (330, 2250, 2.0), (0, 3200, 2.6))
SEA = ((180, 1500, 1.0), (330, 1850, 1.9), (420, 2300, 2.1), (0, 2900, 2.3))


def picks(rows):
    layers = Layers.from_rows(rows)
    return layers.times, layers.rms_velocities


@cache
def _modelled(rows, offsets, samples, peak, source, free_surface):
    def model(surface):
        layers, wavelet = Layers.from_rows(rows), Wavelet.ricker(peak)
        return reflectivity.gather(layers, np.array(offsets), DT, samples, wavelet, source=source, free_surface=surface)

    return (model(True)[0], model(False)[0]) if free_surface else model(False)


def layered(rows=LAND, offsets=None, samples=450, peak=25, source="point", free_surface=False):
    """A gather, and what is left without its internal multiples or, with a free surface, its surface multiples."""
    offsets = np.arange(80) * 12.0 if offsets is None else offsets
    data, truth = _modelled(rows, tuple(offsets), samples, peak, source, free_surface)
    return gpuime.Gathers(data.copy(), dt=DT, offsets=offsets), truth.copy()


def tiny(gathers=2, rows=LAND, free_surface=False):
    """Small enough for the emulator, in a shape that is no multiple of any block. No two gathers are alike."""
    offsets = 15 + np.arange(13) * 31.0
    thin = tuple((h / 2.5, *rest) for h, *rest in rows)
    one, _ = layered(thin, offsets, 157, 14, free_surface=free_surface)
    noise = np.random.default_rng(1).normal(0, 0.01 * one.data.std(), (gathers, *one.data.shape))
    data = (one.data + noise) * (1 + np.arange(gathers))[:, None, None]
    return gpuime.Gathers(data, dt=DT, offsets=offsets, source_xy=offsets[:, None] // 60), picks(thin)


def ricker(times, peak=25.0):
    square = (np.pi * peak * times) ** 2
    return (1 - 2 * square) * np.exp(-square)


def decibels(more, less):
    return 10 * np.log10(np.sum(np.square(more, dtype=float)) / max(np.sum(np.square(less, dtype=float)), 1e-300))


def attenuation(gathers, truth, method, **options):
    return decibels(gathers.data - truth, gpuime.demultiple(gathers, method, **options).primaries.data - truth)


def streamer(gather, shots, side=1):
    """The same gather shot at every group interval, along a line that runs north-east."""
    spacing, fold = gather.offsets[1] - gather.offsets[0], len(gather.data)
    sources, offsets = np.repeat(np.arange(shots) * spacing, fold), np.tile(gather.offsets, shots)
    places = {"source_xy": sources, "receiver_xy": sources + side * offsets}
    places = {name: (5000, 7000) + along[:, None] * (0.6, 0.8) for name, along in places.items()}
    cdp = np.rint((2 * sources + side * offsets) / spacing) + 1000
    return gpuime.Gathers(np.tile(gather.data, (shots, 1)), dt=DT, offsets=offsets, cdp=cdp, **places)


def mirrored(pairs, planes, samples):
    """A point source's reflection off each plane (coefficient, normal, distance) in turn, at 1500 m/s."""
    images, receivers = np.moveaxis(np.pad(pairs, ((0, 0), (0, 0), (0, 1))), 1, 0)
    size = 1.0
    for coefficient, normal, distance in planes:
        images, size = images + 2 * (distance - images @ normal)[:, None] * normal, size * coefficient
    distances = np.linalg.norm(images - receivers, axis=1)[:, None]
    return size * ricker(np.arange(samples) * DT - distances / 1500, 12) / distances
