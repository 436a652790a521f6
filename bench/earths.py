"""Gathers with known primaries, for the benches and the tests."""

from functools import cache
from typing import Any

import numpy as np

import gpuime
from gpuime.core.layers import Layers
from gpuime.core.wavelet import Wavelet
from gpuime.modelling import reflectivity

DT = 0.004
LAND = ((420, 1900, 2.0), (240, 3000, 2.5), (330, 2250, 2.0), (0, 3200, 2.6))


def picks(rows: Any) -> tuple[np.ndarray, np.ndarray]:
    layers = Layers.from_rows(rows)
    return layers.times, layers.rms_velocities


@cache
def _modelled(rows: Any, offsets: tuple[float, ...], samples: int, peak: float, source: str, free_surface: bool) -> Any:
    def model(surface: bool) -> tuple[np.ndarray, np.ndarray]:
        layers, wavelet = Layers.from_rows(rows), Wavelet.ricker(peak)
        return reflectivity.gather(layers, np.array(offsets), DT, samples, wavelet, source=source, free_surface=surface)

    return (model(True)[0], model(False)[0]) if free_surface else model(False)


def layered(
    rows: Any = LAND,
    offsets: Any = None,
    samples: int = 450,
    peak: float = 25,
    source: str = "point",
    free_surface: bool = False,
) -> tuple[gpuime.Gathers, np.ndarray]:
    """A gather, and what is left without its internal multiples or, with a free surface, its surface multiples."""
    offsets = np.arange(80) * 12.0 if offsets is None else offsets
    data, truth = _modelled(rows, tuple(offsets), samples, peak, source, free_surface)
    return gpuime.Gathers(data.copy(), dt=DT, offsets=offsets), truth.copy()


def ricker(times: np.ndarray, peak: float = 25.0) -> np.ndarray:
    square = (np.pi * peak * times) ** 2
    return (1 - 2 * square) * np.exp(-square)


def mirrored(pairs: np.ndarray, planes: Any, samples: int) -> np.ndarray:
    """A point source's reflection off each plane (coefficient, normal, distance) in turn, at 1500 m/s."""
    images, receivers = np.moveaxis(np.pad(pairs, ((0, 0), (0, 0), (0, 1))), 1, 0)
    size = 1.0
    for coefficient, normal, distance in planes:
        images, size = images + 2 * (distance - images @ normal)[:, None] * normal, size * coefficient
    distances = np.linalg.norm(images - receivers, axis=1)[:, None]
    return size * ricker(np.arange(samples) * DT - distances / 1500, 12) / distances


def thin_beds(seed: int, count: int, mean_time: float, q: float = np.inf) -> Layers:
    """Random beds of that mean two-way time, under 300 m of soft cover, with a velocity that rises with depth."""
    random = np.random.default_rng(seed)
    hardness = np.clip(random.normal(0, 0.1, count), -0.25, 0.25)
    velocity = np.linspace(2300, 3400, count) * np.exp(hardness)
    thickness = (0.002 + random.exponential(mean_time - 0.002, count)) * velocity / 2
    return Layers.from_rows(
        [(300, 1900, 1.9, q), *np.c_[thickness, velocity, 2.3 * np.exp(hardness / 2), np.full(count, q)]]
    )
