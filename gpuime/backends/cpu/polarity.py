"""The screen's vote on polarity. Its definition is `backends/steps/polarity.py`."""

from typing import Any

import numpy as np

from gpuime.backends.cpu.resample import add_held
from gpuime.backends.cpu.simd import (
    LANES,
    MARGIN,
    at_least,
    at_most,
    copy,
    fma,
    kernel,
    read,
    root,
    sine,
    splat,
    total,
    write,
)
from gpuime.backends.rules import Fan
from gpuime.backends.steps.polarity import AROUND, COHERENT, CROWDED, PARTNERS, REVERSED, ROUNDS, SOFT_CLIP, STRETCH


@kernel
def _ramp(value: np.float32) -> np.float32:
    return sine(min(max(value, np.float32(0)), np.float32(1)) * np.float32(0.5)) ** 2


@kernel
def flatten(
    trace: np.ndarray,
    distance: np.float32,
    slowness: np.ndarray,
    bending: np.ndarray,
    fan: Fan,
    work: Any,
    out: np.ndarray,
) -> None:
    """`bending` is the slowness over the squared time."""
    held, energy = work[0][MARGIN:], splat(0)
    copy(trace, held)
    if fan.before:
        first, last = np.float32(distance * fan.first - fan.before), np.float32(distance * fan.last + fan.after)
        for t in range(len(trace)):
            time = np.float32(t) * np.float32(fan.per_sample)
            held[t] *= np.float32(1) - _ramp(time - first) * _ramp(last - time)
    out[:] = 0
    add_held(np.float32(1), distance * distance, slowness, work, out)
    for t in range(0, len(out), LANES):
        room = splat(STRETCH**2 - 1) - splat(distance * distance) * read(bending, t)
        value = read(out, t) * at_most(at_least(room, splat(0)), splat(1))
        energy = fma(value, value, energy)
        write(out, t, value)
    level = splat(total(energy) * SOFT_CLIP / len(out) + 1e-30)
    for t in range(0, len(out), LANES):
        value = read(out, t)
        write(out, t, value / root(fma(value, value, level)))


@kernel
def dot(a: np.ndarray, b: np.ndarray) -> np.float32:
    s0 = s1 = splat(0)
    for t in range(0, len(a), 2 * LANES):
        s0, s1 = fma(read(a, t), read(b, t), s0), fma(read(a, t + LANES), read(b, t + LANES), s1)
    return total(s0 + s1)


@kernel
def outvoted(products: np.ndarray) -> np.ndarray:
    """Row k has the product of each flattened trace with the one that is k before it. Those are used up."""
    count = products.shape[1]
    expected, votes, signs = np.zeros(count), np.ones(count), np.empty(count)
    for k in range(1, PARTNERS + 1):
        mean, size, both = 0.0, 0.0, 1
        for i in range(k, count):
            norm = np.sqrt(products[0, i] * products[0, i - k])
            products[k, i] /= norm + 1e-30
            mean, size, both = mean + products[k, i], size + abs(products[k, i]), both + (norm > 0)
        weight = mean / both if mean / both > COHERENT else 0.0
        for i in range(k, count):
            products[k, i] *= weight
            if products[0, i] * products[0, i - k] > 0:
                expected[i] += weight * size / both
                expected[i - k] += weight * size / both
    for _ in range(ROUNDS):
        for i in range(count):
            signs[i], votes[i] = min(max(2 * votes[i], -1), 1), 0
        for k in range(1, PARTNERS + 1):
            for i in range(k, count):
                votes[i] += products[k, i] * signs[i - k]
                votes[i - k] += products[k, i] * signs[i]
        for i in range(count):
            votes[i] /= expected[i] + 1e-30
    turned = np.zeros(count, np.bool_)
    for i in range(count):
        if votes[i] < REVERSED:
            against = 0
            for j in range(max(i - AROUND, 0), min(i + AROUND + 1, count)):
                against += votes[j] < 0
            turned[i] = against < CROWDED * (2 * AROUND + 1)
    return turned
