"""Seeded arguments for the fused passes. See `checks.py`."""

from typing import Any

import numpy as np

from gpuime.backends.rules import Banded, Fan, LowCut, ScreenRule, StaticsRule, WindowRule

ORDERS, UNDER = 12, 6  # cosines of the test for swell, and those of them under the band


def banded_example(random: np.random.Generator, samples: int, outputs: int) -> Banded:
    taps = min(5, samples)
    firsts = np.linspace(0, samples - taps, outputs).astype(int)
    places = np.c_[firsts, firsts + random.integers(0, taps - 1, outputs)]
    return Banded(places.astype(np.int32), random.standard_normal((taps, outputs), np.float32))


def fused_examples(
    random: np.random.Generator, shape: tuple[int, int, int], slowness: np.ndarray, recorded: tuple[Any, ...]
) -> dict[str, tuple[Any, ...]]:
    """`recorded` are the first four arguments of `unpack`."""
    gathers, traces, samples = shape

    def noise(*sizes: int) -> np.ndarray:
        return random.standard_normal(sizes, np.float32)

    def between(low: float, high: float, *sizes: int) -> np.ndarray:
        return random.uniform(low, high, sizes).astype(np.float32)

    order = random.permuted(np.tile(np.arange(traces, dtype=np.int32), (gathers, 1)), axis=1)
    counts = np.maximum(traces - np.arange(gathers, dtype=np.int32) % 3, 1).astype(np.int32)
    ranks = order.argsort(axis=1)
    distances = (2 + 20 * (ranks + between(0, 0.5, gathers, traces)) / traces).astype(np.float32)
    distances = distances if traces > 2 else np.full_like(distances, 9)  # a line through two would leave only rounding
    times = np.arange(samples, dtype=np.float32)
    signal = np.sin(times * 0.8) * (1 + np.sin(times * 0.05) ** 2) + 0.1 * noise(*shape)
    signal *= (ranks < counts[:, None])[..., None] & (times >= ranks[..., None] % 4 * samples / 50)
    tables = (order, counts, distances, slowness / 10)

    taps, model = 5 if traces % 2 else 1, noise(*shape)
    windows = WindowRule((3, 7), taps, 2, 2 if traces % 2 else -1, np.eye(taps, dtype=np.float32) * 9 + 1, 0.5)
    data = (1.3 * model + noise(*shape)) * (signal != 0)
    grids, changes = noise(2, 11, samples), between(-1, 1, 2, 2, 11, 1) * times
    places, steps = np.round(between(0, 12, gathers, traces) * 4) / 4, random.integers(-1, 2, (gathers, 2))
    rows, fewer = gathers * traces, samples * 2 // 3 + 2
    up = banded_example(random, fewer, samples + 2) if traces % 2 else None
    faults = random.integers(0, 16, rows, np.int32)
    return {
        "screen": (_spoiled(signal, ranks), *tables, _screen_rule(samples)),
        "measure_statics": (
            signal * between(0.7, 1.3, gathers, traces, 1),
            *tables,
            between(0, 1, samples),
            StaticsRule(4, 3.5, False),
        ),
        "apply_statics": (
            noise(*shape),
            2 * between(-2, 2, gathers, traces, 2) * np.array([1, 0.1], np.float32),
            -1.0,
            6,
        ),
        "carry": (
            grids,
            np.arange(gathers, dtype=np.int32) % 2,
            places,
            noise(gathers, traces),
            changes,
            np.float32(steps),
        ),
        "window_filters": (
            model,
            data,
            None if traces % 2 else between(0, 1, *shape),
            between(0.5, 1, gathers, samples),
            windows,
        ),
        "restore": (noise(rows, fewer), np.maximum(noise(rows, fewer), 0), faults, *recorded, up),
    }


def _spoiled(signal: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Of each 17 traces, one each is reversed or noisy, or has a spike, swell or a bias."""
    kinds, times = ranks[..., None] % 17, np.arange(signal.shape[2], dtype=np.float32)
    added = 90.0 * ((kinds == 9) & (times == len(times) // 2)) + 1.0 * (kinds == 12)
    added += (kinds == 6) * np.cos(3 * np.pi * (times + 0.5) / len(times))
    return (signal * np.select([kinds == 2, kinds == 5], [-1, 20], 1) + added * (signal != 0)).astype(np.float32)


def _screen_rule(samples: int) -> ScreenRule:
    """A record that is too short for the cosines has no test for swell."""
    orders, coarse = np.arange(ORDERS * (samples > 4 * ORDERS)), min(2 * ORDERS, samples)
    taps = max(samples // coarse, 2)
    firsts = np.linspace(0, samples - taps, coarse).astype(np.int32)
    down = Banded(np.c_[firsts, firsts], np.full((taps, coarse), 1 / taps, np.float32))

    def cosines(count: int) -> np.ndarray:
        turns = (np.arange(count)[:, None] + 0.5) * orders / count
        return (np.cos(np.pi * turns) * np.sqrt((1 + (orders > 0)) / count)).astype(np.float32)

    cut = np.clip((ORDERS - orders) / (ORDERS - UNDER), 0, 1).astype(np.float32)
    low_cut = LowCut(down, cosines(coarse) * np.float32(np.sqrt(samples / coarse)), UNDER, cosines(samples), cut)
    return ScreenRule(low_cut, 8, 0.0015, Fan(0.2, 0.1, 0.2, 2.0, 3.0))
