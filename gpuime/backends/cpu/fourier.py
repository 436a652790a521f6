"""Real FFTs with one trace in each vector lane. SciPy's wheels use vectors of only four floats.

The even and odd samples of a trace are one complex trace z of half its length, n. With Z the transform of that,

    X[k] = (Z[k] + conj Z[n - k]) / 2  -  i exp(-i pi k / n) (Z[k] - conj Z[n - k]) / 2.

Z is found in place, by decimation in frequency, and so lies in digit-reversed order.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft

from gpuime.backends.cpu.pairs import PAIR, either_side, get, minus, plus, put, scaled, times
from gpuime.backends.cpu.simd import LANES, aligned_zeros, from_lanes, into_lanes, kernel, splat

RADICES = (4, 2, 3, 5)
SINE_THIRD = np.sin(2 * np.pi / 3)
COSINES_FIFTH, SINES_FIFTH = (tuple(part(2 * np.pi * k / 5) for k in (1, 2)) for part in (np.cos, np.sin))


class Transforms:
    """As `scipy.fft`, which takes over for all but plain real transforms of single precision along the last axis."""

    def __init__(self, run: Callable[..., np.ndarray]) -> None:
        self._run = run

    def __getattr__(self, name: str) -> Any:
        return getattr(scipy.fft, name)

    def rfft(self, x: np.ndarray, n: int | None = None, *more: Any, **options: Any) -> np.ndarray:
        size = n or x.shape[-1]
        if more or options or x.dtype != np.float32 or not (tables := _tables(size)):
            return scipy.fft.rfft(x, n, *more, **options)
        return self._by_rows(forward, x[..., :size], size + 2, *tables).view(np.complex64)

    def irfft(self, x: np.ndarray, n: int | None = None, *more: Any, **options: Any) -> np.ndarray:
        size, norm = n or 2 * x.shape[-1] - 2, options.get("norm")
        plain = not more and options.keys() <= {"norm", "overwrite_x"} and norm in (None, "forward")
        if not plain or x.dtype != np.complex64 or not (tables := _tables(size)):
            return scipy.fft.irfft(x, n, *more, **options)
        parts = np.ascontiguousarray(x[..., : size // 2 + 1]).view(np.float32)
        return self._by_rows(inverse, parts, size, *tables, 1.0 if norm else 1 / size)

    def _by_rows(self, transform: Any, values: np.ndarray, length: int, *tables: Any) -> np.ndarray:
        rows = values.reshape(-1, values.shape[-1])
        out = self._run(transform, -(-len(rows) // LANES), (len(rows), length), rows, *tables)
        return out.reshape(*values.shape[:-1], length)


@lru_cache(64)
def _tables(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The radices, exp(-2 pi i k / size), and where each Z[k] lies."""
    radices, left = [], size // 2
    for radix in RADICES:
        while left and not left % radix:
            radices.append(radix)
            left //= radix
    if size % 2 or left != 1 or not radices:
        return None
    places = np.arange(size // 2).reshape(radices).T.ravel()
    return np.array(radices), np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64), np.r_[places, 0]


@kernel
def _root(roots: np.ndarray, k: int) -> Any:
    root = roots[np.uint64(k)]
    return splat(root.real), splat(root.imag)


@kernel
def _by_two(z: np.ndarray, n: int, step: int, roots: np.ndarray, turn: int) -> None:
    for k in range(step):
        w = _root(roots, k * turn)
        for i in range(k, n, 2 * step):
            a, b = get(z, i), get(z, i + step)
            put(z, i, plus(a, b))
            put(z, i + step, times(minus(a, b), w))


@kernel
def _by_three(z: np.ndarray, n: int, step: int, roots: np.ndarray, turn: int) -> None:
    for k in range(step):
        w1, w2 = _root(roots, k * turn), _root(roots, 2 * k * turn)
        for i in range(k, n, 3 * step):
            a, b, c = get(z, i), get(z, i + step), get(z, i + 2 * step)
            both = plus(b, c)
            first, second = either_side(minus(a, scaled(both, 0.5)), scaled(minus(b, c), SINE_THIRD))
            put(z, i, plus(a, both))
            put(z, i + step, times(first, w1))
            put(z, i + 2 * step, times(second, w2))


@kernel
def _by_four(z: np.ndarray, n: int, step: int, roots: np.ndarray, turn: int) -> None:
    for k in range(step):
        w1, w2, w3 = _root(roots, k * turn), _root(roots, 2 * k * turn), _root(roots, 3 * k * turn)
        for i in range(k, n, 4 * step):
            a, b, c, d = get(z, i), get(z, i + step), get(z, i + 2 * step), get(z, i + 3 * step)
            even, odd = plus(a, c), plus(b, d)
            first, third = either_side(minus(a, c), minus(b, d))
            put(z, i, plus(even, odd))
            put(z, i + step, times(first, w1))
            put(z, i + 2 * step, times(minus(even, odd), w2))
            put(z, i + 3 * step, times(third, w3))


@kernel
def _by_five(z: np.ndarray, n: int, step: int, roots: np.ndarray, turn: int) -> None:
    (c1, c2), (s1, s2) = COSINES_FIFTH, SINES_FIFTH
    for k in range(step):
        for i in range(k, n, 5 * step):
            a, b, c, d, e = (
                get(z, i),
                get(z, i + step),
                get(z, i + 2 * step),
                get(z, i + 3 * step),
                get(z, i + 4 * step),
            )
            outer, inner, outer_odd, inner_odd = plus(b, e), plus(c, d), minus(b, e), minus(c, d)
            put(z, i, plus(a, plus(outer, inner)))
            even = plus(a, plus(scaled(outer, c1), scaled(inner, c2)))
            first, fourth = either_side(even, plus(scaled(outer_odd, s1), scaled(inner_odd, s2)))
            put(z, i + step, times(first, _root(roots, k * turn)))
            put(z, i + 4 * step, times(fourth, _root(roots, 4 * k * turn)))
            even = plus(a, plus(scaled(outer, c2), scaled(inner, c1)))
            second, third = either_side(even, minus(scaled(outer_odd, s2), scaled(inner_odd, s1)))
            put(z, i + 2 * step, times(second, _root(roots, 2 * k * turn)))
            put(z, i + 3 * step, times(third, _root(roots, 3 * k * turn)))


@kernel
def _transform(z: np.ndarray, radices: np.ndarray, roots: np.ndarray) -> None:
    n = step = len(roots) // 2
    for radix in radices:
        turn, step = len(roots) // step, step // radix
        if radix == 4:
            _by_four(z, n, step, roots, turn)
        elif radix == 2:
            _by_two(z, n, step, roots, turn)
        elif radix == 3:
            _by_three(z, n, step, roots, turn)
        else:
            _by_five(z, n, step, roots, turn)


@kernel
def _unmixed(a: Any, b: Any, root: Any, factor: float) -> Any:
    """2 X[k] and 2 X[n - k] times that factor, from Z[k] and Z[n - k]."""
    even, odd = (a[0] + b[0], a[1] - b[1]), (a[0] - b[0], a[1] + b[1])
    low, high = either_side(scaled(even, factor), times(scaled(odd, factor), root))
    return low, (high[0], splat(0) - high[1])


@kernel
def forward(
    rows: np.ndarray, radices: np.ndarray, roots: np.ndarray, places: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    """Rows start * LANES up to stop * LANES. `out` holds real and imaginary parts."""
    n = len(roots) // 2
    z, spectrum = aligned_zeros(n * PAIR), aligned_zeros((n + 1) * PAIR)
    for group in range(start, stop):
        into_lanes(rows, group * LANES, z)
        z[rows.shape[1] * LANES :] = 0
        _transform(z, radices, roots)
        for k in range(n // 2 + 1):
            low, high = _unmixed(get(z, places[k]), get(z, places[n - k]), _root(roots, k), 0.5)
            put(spectrum, n - k, high)
            put(spectrum, k, low)
        from_lanes(spectrum, out, group * LANES)


@kernel
def inverse(
    rows: np.ndarray,
    radices: np.ndarray,
    roots: np.ndarray,
    places: np.ndarray,
    factor: float,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """The same unmixing takes X[n - k] and X[k] to Z[n - k] and Z[k]. The transform of that is z, reversed."""
    n = len(roots) // 2
    z, trace = aligned_zeros((n + 1) * PAIR), aligned_zeros(n * PAIR)
    for group in range(start, stop):
        into_lanes(rows, group * LANES, z)
        z[rows.shape[1] * LANES :] = z[LANES:PAIR] = z[n * PAIR + LANES :] = 0  # zero and Nyquist frequency are real
        for k in range(n // 2 + 1):
            high, low = _unmixed(get(z, n - k), get(z, k), _root(roots, k), factor)
            put(z, n - k, high)
            put(z, k, low)
        _transform(z, radices, roots)
        for t in range(n):
            put(trace, t, get(z, places[n - t]))
        from_lanes(trace, out, group * LANES)
