"""The feedback product in f-k, in one pass over its spectra."""

import numpy as np

from gpuime.backends.cpu.simd import kernel


@kernel
def triple_product(
    first: np.ndarray,
    reversed_: np.ndarray,
    second: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for row in range(start, stop):
        g, k = row // len(weights), row % len(weights)
        a, b, c, w, target = first[g, k], reversed_[g, k], second[g, k], weights[k], out[g, k]
        for f in range(len(w)):
            target[f] = a[f] * b[f].conjugate() * c[f] * w[f]
