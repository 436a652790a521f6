"""Small earths and gathers that the tests share."""

import numpy as np

import gpuime
from bench.earths import DT, LAND, layered, mirrored, picks, ricker
from gpuime import backends
from gpuime.apply.pipeline import Pipeline
from gpuime.apply.sources import InMemory
from gpuime.apply.thin import gathered
from gpuime.core.settings import Settings
from gpuime.fit.sampling import Sampler
from gpuime.io import inputs
from gpuime.predict.build import build

__all__ = ["DT", "LAND", "layered", "mirrored", "picks", "ricker"]

SEA = ((180, 1500, 1.0), (330, 1850, 1.9), (420, 2300, 2.1), (0, 2900, 2.3))


def tiny(gathers=2, rows=LAND, free_surface=False):
    """Small enough for the emulator, in a shape that is no multiple of any block. No two gathers are alike."""
    offsets = 15 + np.arange(13) * 31.0
    thin = tuple((h / 2.5, *rest) for h, *rest in rows)
    one, _ = layered(thin, offsets, 157, 14, free_surface=free_surface)
    noise = np.random.default_rng(1).normal(0, 0.01 * one.data.std(), (gathers, *one.data.shape))
    data = (one.data + noise) * (1 + np.arange(gathers))[:, None, None]
    return gpuime.Gathers(data, dt=DT, offsets=offsets, source_xy=offsets[:, None] // 60), picks(thin)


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


def sampler_of(gathers, **options):
    """With no screen, and at the file's rate."""
    source, settings = InMemory.of(gathers), inputs.load(Settings(**options))
    return Sampler(Pipeline(source, [], gathered(source), settings.supergather), settings)


def survey_of(gathers, **options):
    return sampler_of(gathers, **options).sample(backends.host())


def plan_of(method, survey):
    """Its operators, from what it estimates of that survey."""
    return build(method._estimate(survey).value, survey)
