"""Seeded arguments for every primitive, and a back end's distance from the NumPy definition.

`gpuime doctor` and the test suite both run these, so a new primitive needs an entry in `examples`.
"""

from typing import Any

import numpy as np

from gpuime.backends.base import PEF_TAPS, RADON_GROUP, Backend, Coding, cell_counts
from gpuime.backends.formula import Formula, Operation
from gpuime.backends.fused_examples import banded_example, fused_examples
from gpuime.backends.reference import NumpyBackend

TOLERANCE = 2e-4  # of the largest value: float32 sums in another order, and rounded interpolation positions


def examples(gathers: int = 2, traces: int = 7, samples: int = 151) -> dict[str, tuple[Any, ...]]:
    random = np.random.default_rng([gathers, traces, samples])
    rows, lags, cell, coarse = gathers * traces, range(-4, 5, 2), (3, 37), samples * 2 // 3 + 1

    def noise(*shape: int) -> np.ndarray:
        return random.standard_normal(shape, np.float32)

    def between(low: float, high: float, *shape: int) -> np.ndarray:
        return random.uniform(low, high, shape).astype(np.float32)

    models, data, factors = noise(gathers, 2, traces, samples), noise(gathers, traces, samples), noise(rows, 9, 20)
    slowness = np.linspace(1, 0.3, samples, dtype=np.float32) * between(0.5, 1, gathers, 1)
    terms = random.integers(0, rows, (gathers, traces, 3), np.int32)
    shifts = between(-900, 900, *terms.shape) * (terms % 4 > 0)
    spectra = noise(3, gathers, traces, 2 * samples).view(np.complex64)
    # Conjugate gradients must converge here, or rounding decides the result: so many equations, or very few.
    stencil = (gathers, traces, 12 if traces > 4 else 1, PEF_TAPS)
    neighbours = np.where(random.random(stencil) < 2 / 3, random.integers(0, traces, stencil, np.int32), -1)
    across, down = cell_counts(data.shape, cell)
    curves = between(-0.1, 0.5, gathers, traces, 3) * samples**2
    coding, words = Coding(1, ibm=True, swapped=True), NumpyBackend().ibm_encode(noise(rows, 1 + samples)).byteswap()
    places = np.c_[random.permutation(rows), random.integers(-3, 4, rows), random.permutation(rows)].astype(np.int32)
    powers = np.array([0.5, 0, 4], np.float32)[np.arange(rows) % 3]
    distances = np.sort(np.where(terms[..., 0] % 5 == 1, np.inf, between(3, 90, gathers, traces)))
    moveouts = np.array([[-0.02], [0.011]], np.float32) * np.arange(samples // 2 + 1, dtype=np.float32)
    counts = (2 + np.arange(-(-moveouts.shape[1] // RADON_GROUP), dtype=np.int32)[:, None] % 5) * np.array(
        [1, 3], np.int32
    )
    ends = np.array([samples + 1, samples, samples // 2], np.int32)
    recorded = (words, coding, places[:, :2].copy(), powers)
    return fused_examples(random, (gathers, traces, samples), slowness, recorded) | {
        "unpack": (*recorded, samples + 2, banded_example(random, samples + 2, coarse) if traces % 2 else None),
        "repack": (words, coding, noise(rows, samples + 2), places, powers, True),
        "evaluate": (_every_operation(samples + 3), data, between(1, 2, gathers, 1, samples), noise(1, traces, 1)),
        "regrid": (
            noise(rows, samples),
            *(terms[..., 1].copy(), distances, noise(gathers, traces)),
            *(np.arange(0, 120, 10, dtype=np.float32), (10.0, 25.0), slowness[:, None]),
        ),
        "parabolic_radon": (spectra[0], between(-0.2, 1, gathers, traces), moveouts, counts, 18, 0.04),
        "iss": (noise(rows, samples), noise(rows, samples), np.array([0, 0, 0.2, 0.7], np.float32), ends),
        "transmission": (between(0, 1.5 / samples, rows, samples), 1 + samples // 15, 0.25),
        "resample": (noise(rows, samples), between(-12, samples + 12, 3, samples + 5), 2),
        "banded": (np.maximum(noise(rows, samples + 4), 0), banded_example(random, samples + 4, coarse)),
        "moveout_slowness": (slowness, between(0, 0.3 * samples**2, gathers, traces)),
        "moveout_stack": (noise(rows, samples), terms, noise(*terms.shape), shifts, slowness[:, None]),
        "move_traces": (
            *(noise(rows, samples), between(-1, 1, rows, 4) * samples, between(-1, 1, rows, 4) * samples),
            random.integers(0, (rows, gathers, 3), (rows, 3), np.int32),
            between(0, 0.1, gathers, 3, coarse),
            *(random.integers(0, coarse, (3, coarse), np.int32), np.maximum(noise(3, coarse), 0), 1.7, True),
        ),
        "normal_equations": (models, data, between(0, 1, *data.shape), lags, cell),
        "solve": (factors @ factors.swapaxes(1, 2), noise(rows, 9)),
        "convolve": (models, noise(gathers, traces, 2, len(lags)), lags, noise(samples)),
        "convolve_windows": (models, noise(gathers, across, down, 2, len(lags)), lags, cell),
        "triple_product": (*spectra, spectra[0, 0].conj()),
        "marchenko": (noise(rows, samples) * (0.3 / samples**0.5), noise(rows, samples), 3, (2, 3, 6), ends),
        "pef_estimate": (data + noise(gathers, 1, samples) / 2, neighbours, cell, 2),
        "pef_convolve": (data, neighbours, noise(gathers, across + 1, down, PEF_TAPS), cell),
        "hyperbola_sum": (noise(gathers, 3, samples), curves),
        "hyperbola_spread": (data, curves),
        "autocorrelate": (noise(rows, samples), 2, samples // 3 + 1),
        "levinson": (
            between(0, 0.8, rows, 1) ** np.arange(samples // 3 + 1, dtype=np.float32),
            noise(rows, samples // 3 + 1),
        ),
        "running_sum": (data,),
        "mute": (noise(*data.shape), np.maximum(data, 0)),
        "ibm_decode": (NumpyBackend().ibm_encode(data),),
        "ibm_encode": (data,),
    }


def _every_operation(length: int) -> Formula:
    """Slot 0 passes through each, with one of the operands in slots 1 and 2, or the number in slot 3."""
    steps = [(Operation.LOAD, slot, slot, slot) for slot in range(3)] + [(Operation.NUMBER, 3, 0, 0)]
    others = {"MAXIMUM": 2, "RAMP": 0, "ADD": 3, "ROOT": 0, "DIVIDE": 1, "MINIMUM": 3, "MULTIPLY": 1, "SUBTRACT": 2}
    steps += [(Operation[name], 0, 0, other) for name, other in others.items()] + [(Operation.DIFFERS, 1, 0, 3)]
    return Formula(tuple((int(first), *rest) for first, *rest in steps), (0.7,), (0, 1), length)  # type: ignore[misc]


def uploaded(backend: Backend, arguments: tuple[Any, ...]) -> list[Any]:
    arrays = backend.upload({str(i): a.copy() for i, a in enumerate(arguments) if isinstance(a, np.ndarray)})
    return [arrays.get(str(i), argument) for i, argument in enumerate(arguments)]


def call(backend: Backend, name: str, *arguments: Any) -> Any:
    """A primitive, from host arrays to a host array, or to several."""
    result = getattr(backend, name)(*uploaded(backend, arguments))
    return tuple(map(backend.download, result)) if isinstance(result, tuple) else backend.download(result)


def distance(got: Any, wanted: Any) -> float:
    """The largest error over the largest value. Infinite for NaN, another shape or type, or any wrong integer."""
    if isinstance(wanted, tuple):
        return max(distance(*pair) for pair in zip(got, wanted, strict=True))
    if (got.shape, got.dtype) != (wanted.shape, wanted.dtype) or not np.isfinite(got).all():
        return np.inf
    if wanted.dtype.kind in "iu":
        return 0.0 if np.array_equal(got, wanted) else np.inf
    return float(np.abs(got - wanted).max(initial=0)) / max(float(np.abs(wanted).max(initial=0)), 1e-37)


def error(backend: Backend, name: str, *arguments: Any) -> float:
    return distance(call(backend, name, *arguments), call(NumpyBackend(), name, *arguments))


def solving_error(backend: Backend) -> float:
    """Of the library that solves for `srme --domain shot`. CuPy takes cuBLAS up to 256 unknowns, and then cuSOLVER."""
    errors = []
    for size in (8, 257):
        matrices = (np.eye(size) + np.random.default_rng(0).standard_normal((2, size, size)) * 0.1j / size).astype("c8")
        with backend.guarded():
            there = backend.upload({"matrices": matrices})["matrices"]
            errors.append(np.abs(backend.download(backend.xp.linalg.solve(there, there)) - np.eye(size)).max())
    return float(np.max(errors))
