"""Small symmetric systems, one in each vector lane."""

import numpy as np

from gpuime.backends.base import PIVOT_FLOOR
from gpuime.backends.cpu.simd import LANES, aligned_zeros, fma, kernel, load, splat, store


@kernel
def solve(matrices: np.ndarray, sides: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """Systems start * LANES up to stop * LANES, by elimination on the upper triangle."""
    n = sides.shape[1]
    pitch = (n + 1) * LANES
    system, inverses = aligned_zeros(n * pitch), aligned_zeros(n * LANES)
    for group in range(start, stop):
        first = group * LANES
        count = min(LANES, len(sides) - first)
        for i in range(n):
            for lane in range(count):
                for j in range(i, n):
                    system[i * pitch + j * LANES + lane] = matrices[first + lane, i, j]
                system[i * pitch + n * LANES + lane] = sides[first + lane, i]
        for i in range(n):
            for lane in range(count):
                pivot = system[i * pitch + i * LANES + lane]
                usable = pivot > max(PIVOT_FLOOR * matrices[first + lane, i, i], 1e-30)
                inverses[i * LANES + lane] = 1 / pivot if usable else 0
            inverse = splat(0) - load(inverses, i * LANES)
            for r in range(i + 1, n):
                factor = load(system, i * pitch + r * LANES) * inverse
                for j in range(r * LANES, pitch, LANES):
                    store(system, r * pitch + j, fma(factor, load(system, i * pitch + j), load(system, r * pitch + j)))
        for i in range(n - 1, -1, -1):
            rest = load(system, i * pitch + n * LANES)
            for j in range(i + 1, n):
                rest = rest - load(system, i * pitch + j * LANES) * load(system, j * pitch + n * LANES)
            store(system, i * pitch + n * LANES, rest * load(inverses, i * LANES))
            for lane in range(count):
                out[first + lane, i] = system[i * pitch + n * LANES + lane]
