"""Sums over bounce points of the products of two spectra."""

import numpy as np

from gpuime.backends.cpu.simd import LANES, fma, kernel, load, splat, store, swapped


@kernel
def bounce_sum(
    first: np.ndarray,
    second: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Spectra come as real and imaginary parts in turn. Like and unlike parts are summed apart, and joined last.

    Two bounce points go into each pass over the sums, which halves the stores; the spectra are read in order.
    """
    points, n = first.shape[1], first.shape[2]
    whole = n - n % LANES
    like, unlike, used = np.empty(n, np.float32), np.empty(n, np.float32), np.empty(points + 1, np.int64)
    for r in range(start, stop):
        a, b, weight, count = first[pairs[r, 0]], second[pairs[r, 1]], weights[r], 0
        for x in range(points):
            used[count] = x
            count += weight[x] != 0
        like[:], unlike[:] = 0, 0
        for i in range(0, count, 2):
            x, y = used[i], used[min(i + 1, count - 1)]
            w, v = weight[x], weight[y] if i + 1 < count else np.float32(0)
            for f in range(0, whole, LANES):
                p, q = load(a, x * n + f) * splat(w), load(b, x * n + f)
                s, t = load(a, y * n + f) * splat(v), load(b, y * n + f)
                store(like, f, fma(s, t, fma(p, q, load(like, f))))
                store(unlike, f, fma(s, swapped(t), fma(p, swapped(q), load(unlike, f))))
            for f in range(whole, n):
                like[f] += w * a[x, f] * b[x, f] + v * a[y, f] * b[y, f]
                unlike[f] += w * a[x, f] * b[x, f ^ 1] + v * a[y, f] * b[y, f ^ 1]
        for f in range(0, n, 2):
            out[r, f], out[r, f + 1] = like[f] - like[f + 1], unlike[f] + unlike[f + 1]
