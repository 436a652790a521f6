"""Complex vectors. Each is a pair of vectors, and is stored as LANES real parts, then LANES imaginary parts."""

from typing import Any

import numpy as np

from gpuime.backends.cpu.simd import LANES, fma, kernel, load, splat, store

PAIR = 2 * LANES


@kernel
def get(vectors: np.ndarray, i: int) -> Any:
    return load(vectors, i * PAIR), load(vectors, i * PAIR + LANES)


@kernel
def put(vectors: np.ndarray, i: int, z: Any) -> None:
    store(vectors, i * PAIR, z[0])
    store(vectors, i * PAIR + LANES, z[1])


@kernel
def times(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], fma(a[0], b[1], a[1] * b[0])


@kernel
def times_conjugate(a: Any, b: Any) -> Any:
    return fma(a[0], b[0], a[1] * b[1]), a[1] * b[0] - a[0] * b[1]


@kernel
def plus(a: Any, b: Any) -> Any:
    return a[0] + b[0], a[1] + b[1]


@kernel
def scaled(a: Any, factor: float) -> Any:
    return a[0] * splat(factor), a[1] * splat(factor)
