"""Every primitive on every back end: against NumPy, and against something independent."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import gpuime
from gpuime.backends import checks
from gpuime.backends.base import Backend
from gpuime.backends.checks import call

random = np.random.default_rng


def noise(seed, *shape):
    return random(seed).standard_normal(shape, np.float32)


def test_every_primitive_has_an_example():
    assert set(checks.examples()) == Backend.__abstractmethods__


@pytest.mark.parametrize("backend", ["numba", "cuda"], indirect=True)
@pytest.mark.parametrize("name", checks.examples())
@pytest.mark.parametrize("shape", [(1, 1, 2), (3, 6, 45), (1, 17, 131), (1, 2, 601)], ids=str)
def test_agrees_with_numpy(backend, name, shape):
    assert checks.error(backend, name, *checks.examples(*shape)[name]) <= checks.TOLERANCE


@pytest.mark.parametrize("backend", ["numba"], indirect=True)
@pytest.mark.parametrize("name", checks.examples())
def test_threads_change_nothing(backend, name):
    arguments = checks.examples(9, 40, 400)[name]
    spread = call(backend, name, *arguments)
    with backend.lane():
        assert np.array_equal(spread, call(backend, name, *arguments))


def test_the_comparison_can_fail():
    good = np.ones(3, np.float32)
    for bad in (good * np.nan, good[:2], good.astype(float), good * np.float32(1.001)):
        assert checks.distance(bad, good) > checks.TOLERANCE


def triple_sum(b, gap):
    n, out = len(b), np.zeros(len(b))
    for j in range(n):
        for i in range(j + gap, n - gap):
            out[i + gap :] += b[i] * b[j] * b[j + gap : n - i + j]  # every k at once
    return out


@pytest.mark.parametrize(("samples", "gap"), [(1, 1), (3, 1), (17, 9), (33, 1), (97, 5), (131, 64), (259, 7), (547, 2)])
def test_iss_is_the_triple_sum(backend, samples, gap):
    traces = noise(samples, 2, samples)
    wanted = np.array([triple_sum(trace.astype(float), gap) for trace in traces], np.float32)
    assert checks.distance(gpuime.ops.iss(traces, gap, backend=backend.name), wanted) < 1e-5


def test_iss_predicts_a_multiple_too_weak_by_the_transmission(backend):
    r1, r2, trace = 0.4, -0.3, np.zeros(100)
    trace[20], trace[50] = r1, (1 - r1**2) * r2
    multiple = -(1 - r1**2) * r1 * r2**2
    predicted = -gpuime.ops.iss(trace, 5, backend=backend.name)
    assert predicted[80] / multiple == pytest.approx(1 - r1**2, rel=1e-5)
    assert np.count_nonzero(predicted) == 1


@pytest.mark.parametrize(("traces", "gap"), [([1.0, 2.0], 0), ([1.0, 2.0], 1.5), ([1j], 1), (3.0, 1)])
def test_iss_refuses_bad_arguments(traces, gap):
    with pytest.raises(gpuime.GpuimeError):
        gpuime.ops.iss(traces, gap)


def test_resampling_follows_a_sinusoid(backend):
    positions = random(0).uniform(5, 90, (1, 200)).astype(np.float32)
    got = call(backend, "resample", np.sin(1.7 * np.arange(100, dtype=np.float32))[None], positions)
    assert np.abs(got - np.sin(1.7 * positions)).max() < 4e-3


def test_moveout_flattens_a_hyperbola(backend):
    times, squares = np.arange(120.0), np.array([0, 900, 3600], np.float32)
    traces = np.exp(-(((times - np.sqrt(50**2 + squares[:, None])) / 4) ** 2)).astype(np.float32)
    rows, ones = np.arange(3, dtype=np.int32).reshape(1, 3, 1), np.ones((1, 3, 120), np.float32)
    flat = call(backend, "moveout_stack", traces, rows, ones[..., :1], squares.reshape(1, 3, 1), ones)
    assert flat[0, :, 50] == pytest.approx(1, abs=5e-3)


@pytest.mark.parametrize(("taps", "step"), [(1, 1), (7, 1), (150, 3)])
def test_convolution_is_scipys(backend, taps, step):
    models, filters = noise(1, 1, 1, 2, 500), noise(2, 1, 1, 1, taps)
    spread = np.zeros((1, (taps - 1) * step + 1))
    spread[0, ::step] = filters.ravel()
    wanted = scipy.signal.convolve(models[0, 0], spread)[None, :, :500].astype(np.float32)
    assert checks.distance(call(backend, "convolve", models, filters, range(0, taps * step, step)), wanted) < 1e-5


@pytest.mark.parametrize("taps", [3, 40])
def test_normal_equations_recover_a_filter(backend, taps):
    models, truth, lags = noise(3, 1, 1, 2, 150), noise(4, 1, 1, 1, taps), range(-1, taps - 1)
    data = call(backend, "convolve", models, truth, lags)
    products = call(backend, "normal_equations", models, data, np.ones_like(data), lags, (2, 150))[:, 0, 0]
    assert call(backend, "solve", products[:, :-1, :-1], products[:, :-1, -1]) == pytest.approx(truth[0, 0], abs=1e-3)


@pytest.mark.parametrize("n", [1, 33, 115])
def test_solve_is_lapacks(backend, n):
    factors, sides = noise(5, 2, n, 3 * n), noise(6, 2, n)
    matrices = factors @ factors.swapaxes(1, 2)
    wanted = np.linalg.solve(matrices, sides[..., None])[..., 0]
    assert checks.distance(call(backend, "solve", matrices, sides), wanted) < 1e-4


def test_a_singular_system_gives_zeros_not_nan(backend):
    matrices = np.array([np.zeros((2, 2)), np.ones((2, 2))], np.float32)
    assert call(backend, "solve", matrices, np.ones((2, 2), np.float32)).tolist() == [[0, 0], [1, 0]]


def ibm_value(word):
    return (-1) ** (word >> 31) * Fraction(word & 0xFFFFFF, 1 << 24) * Fraction(16) ** ((word >> 24 & 0x7F) - 64)


@given(st.lists(st.integers(0, 2**32 - 1), min_size=1, max_size=60))
def test_ibm_decoding_is_exact(backend, words):
    with np.errstate(over="ignore"):
        wanted = np.array([float(ibm_value(word)) for word in words]).astype(np.float32)
    assert np.array_equal(call(backend, "ibm_decode", np.array(words, np.uint32)), wanted)


@given(st.lists(st.floats(width=32, allow_nan=False, allow_infinity=False), min_size=1, max_size=60))
def test_ibm_encoding_gives_the_nearest_and_then_repeats(backend, values):
    words = call(backend, "ibm_encode", np.array(values, np.float32))
    for value, word in zip(values, words.tolist(), strict=True):
        assert abs(ibm_value(word) - Fraction(value)) <= ibm_value(word & 0x7F000000 | 1) / 2
        assert value == 0 or word & 0xF00000
    decoded = call(backend, "ibm_decode", words)
    finite = np.isfinite(decoded)
    assert np.array_equal(call(backend, "ibm_encode", decoded)[finite], words[finite])
