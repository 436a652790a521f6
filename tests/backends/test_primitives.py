"""Every primitive on every back end: against NumPy, and against something independent."""

import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import gpuime
from gpuime import backends
from gpuime.backends import checks
from gpuime.backends.base import PEF_DAMPING, Backend, Coding
from gpuime.backends.checks import call
from gpuime.backends.cpu import subnormals

random = np.random.default_rng


def noise(seed, *shape):
    return random(seed).standard_normal(shape, np.float32)


def test_every_primitive_has_an_example():
    assert set(checks.examples()) == Backend.__abstractmethods__


@pytest.mark.parametrize("backend", ["numba", "cuda"], indirect=True)
@pytest.mark.parametrize("shape", [(1, 1, 2), (3, 6, 45), (1, 17, 131), (1, 2, 601)], ids=str)
@pytest.mark.parametrize("name", checks.examples())  # slowest to vary, so that one worker compiles each
def test_agrees_with_numpy(backend, name, shape):
    assert checks.error(backend, name, *checks.examples(*shape)[name]) <= checks.TOLERANCE


@pytest.mark.parametrize("backend", ["numba"], indirect=True)
@pytest.mark.parametrize("name", checks.examples())
def test_threads_change_nothing(backend, name, monkeypatch):
    monkeypatch.setattr("gpuime.backends.cpu._WORTH_A_THREAD", 1 << 10)
    arguments = checks.examples(9, 40, 400)[name]
    spread = call(backend, name, *arguments)
    with backend.lane():
        np.testing.assert_equal(spread, call(backend, name, *arguments))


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


def test_a_row_that_ends_early_is_the_same_until_then(backend):
    traces, ends = noise(4, 6, 150) / 40, np.array([0, 67, 150], np.int32)
    wanted = np.arange(150) < np.tile(ends, 2)[:, None]
    for name, more in (("iss", (np.zeros(3, np.float32),)), ("marchenko", (3, (2, 3, 6)))):
        whole, cut = (call(backend, name, traces, traces, *more, *last) for last in ((), (ends,)))
        assert checks.distance(cut, whole * wanted) < 1e-5 and not cut[~wanted].any() and whole[~wanted].any()


def test_a_soft_gap_is_a_mixture_of_hard_ones(backend):
    traces, onset = noise(9, 2, 90), np.array([0, 0, 0, 0.25, 0.25, 0.75], np.float32)
    shares = {3: 0.25, 5: 0.5, 6: 0.25}
    wanted = np.array([sum(share * triple_sum(trace, gap) for gap, share in shares.items()) for trace in traces], "f4")
    assert checks.distance(call(backend, "iss", traces, traces, onset), wanted) < 1e-5


@pytest.mark.parametrize("backend", ["numba"], indirect=True)
@pytest.mark.parametrize("top", [1, 30, 88, 90])
def test_iss_turns_only_within_a_layer(backend, top):
    legs, onset = noise(1, 3, 90), np.array([0, 0.5], np.float32)
    assert checks.error(backend, "iss", legs, legs * (np.arange(90) >= top), onset) < 1e-5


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
    wanted = scipy.signal.convolve(models[0, 0].astype(float), spread)[None, :, :500].astype(np.float32)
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


def marchenko_by_dense_solves(r, data, gap, lead):
    n, out = len(r), np.zeros(len(r))
    convolution = scipy.linalg.toeplitz(np.r_[0, r[1:], np.zeros(gap)], np.zeros(n + gap))
    for t in range(gap + lead, n):
        window = slice(gap, t - lead + 1)
        c = convolution[window, window]
        u = np.linalg.solve(np.eye(len(c)) - c.T @ c, c.T @ np.r_[data, np.zeros(gap)][window])
        out[t] = convolution[t, window] @ u
    return out.astype(np.float32)


@pytest.mark.parametrize("leads", [(4, 4, 4), (-4, -4, -4), (2, 4, 9)])
def test_marchenko_solves_every_window(backend, leads):
    r, data = 0.03 * noise(7, 1, 141), noise(8, 1, 141)
    wanted = np.mean([marchenko_by_dense_solves(r[0], data[0], 4, lead) for lead in leads], axis=0)
    assert checks.distance(call(backend, "marchenko", r, data, 4, leads)[0], wanted) < 1e-5


def test_marchenko_marks_only_the_row_that_breaks_down(backend):
    r = np.zeros((2, 60), np.float32)
    r[:, 10], r[:, 25] = (0.5, 1.2), 0.3
    got = call(backend, "marchenko", r, r, 2, (2, 2, 2))
    assert np.isfinite(got[0]).all() and np.isfinite(got[1, :14]).all() and np.isnan(got[1, 14:]).all()


def test_marchenko_of_a_trace_too_long_for_shared_memory(device, monkeypatch):
    monkeypatch.setattr("gpuime.backends.gpu.primitives.SHARED_BYTES", 1100)
    assert checks.error(gpuime.backends.select("cuda"), "marchenko", *checks.examples(1, 2, 70)["marchenko"]) < 1e-5


def test_a_fully_solved_pef_is_the_damped_least_squares_one(backend):
    traces, neighbours = noise(9, 1, 30, 12) + noise(10, 1, 1, 12), random(0).integers(0, 30, (1, 30, 3, 20), np.int32)
    design, target = np.moveaxis(traces[0][neighbours[0]], 2, 3).reshape(-1, 20), traces[0].repeat(3, 0).ravel()
    wanted = np.linalg.solve(design.T @ design + PEF_DAMPING * (target @ target) * np.eye(20), design.T @ target)
    assert call(backend, "pef_estimate", traces, neighbours, (30, 12), 1)[0, 0, 0] == pytest.approx(wanted, abs=1e-4)


def test_the_velocity_stack_passes_the_dot_test(backend):
    data, model, shifts = noise(11, 2, 5, 140), noise(12, 2, 7, 140), 4000 * noise(13, 2, 7, 5)
    stacked, spread = call(backend, "hyperbola_sum", data, shifts), call(backend, "hyperbola_spread", model, shifts)
    assert np.vdot(stacked, model) == pytest.approx(np.vdot(data, spread), rel=1e-4)


def test_wiener_filters_are_scipys(backend):
    trace, side = noise(14, 1, 300), noise(15, 1, 140)
    column = call(backend, "autocorrelate", trace, 0, 140)
    assert checks.distance(column[0], np.correlate(trace[0], trace[0], "full")[299:439]) < 1e-5
    wanted = scipy.linalg.solve_toeplitz(column[0], side[0]).astype(np.float32)
    assert checks.distance(call(backend, "levinson", column, side)[0], wanted) < 1e-4
    assert not call(backend, "levinson", 0 * column, side).any()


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


def test_a_mute_is_a_run_of_zeros_or_one_at_an_end(backend):
    data = np.array([[[0, 1, 0, 1, 0, 0, 1, 1, 0]]], np.float32)
    assert call(backend, "mute", np.full_like(data, 2), data).ravel().tolist() == [0, 2, 2, 2, 0, 0, 2, 2, 0]


@pytest.mark.parametrize("backend", ["numba"], indirect=True)
def test_subnormals_are_flushed_only_where_asked(backend):
    small = np.full(4, 1e-30, np.float32)
    with backend.flush_to_zero(), np.errstate(all="ignore"):
        inside = small * np.float32(1e-10)
    assert (small * np.float32(1e-10)).all() and inside.any() != subnormals.CAN_FLUSH


def test_transmission_is_the_product_of_what_the_reflectors_pass(backend):
    energy = np.zeros((1, 90), np.float32)
    energy[0, [20, 50]] = 0.4**2, (0.84 * 0.5) ** 2  # coefficients of 0.4 and 0.5, the second seen through the first
    both = call(backend, "transmission", energy, 3, 0.1)[0]
    assert both[[0, 20, 35, 50, 89]] == pytest.approx([1, 0.84, 0.84**2, 0.84 * 0.63, 0.63**2], rel=1e-5)


def test_regrid_reproduces_what_is_linear_in_offset(backend):
    distances = np.array([[10, 45, 80, 115, np.inf]], np.float32)
    traces, nodes = np.repeat(2 + distances[0, :4, None], 9, axis=1), np.arange(0, 160, 10, dtype=np.float32)
    members = (np.array([[0, 1, 2, 3, 0]], np.int32), distances, np.ones((1, 5), np.float32))
    grid = call(backend, "regrid", traces, *members, nodes, (10.0, 20.0), np.zeros((1, 1, 9), np.float32))[0, :, 4]
    assert grid == pytest.approx((2 + nodes.clip(10, 115)) * (nodes < 135), rel=1e-4)


def test_parabolic_radon_keeps_a_curved_event_and_drops_a_flat_one(backend):
    squares, turns = np.linspace(0, 1, 40, dtype=np.float32)[None] ** 2, np.array([[-2.0] * 3, [1.0] * 3], np.float32)
    curved = np.exp(-2j * np.pi * 4 * squares)[..., None] * [1, 2j, -1, 5]
    arguments = ((curved + 3).astype(np.complex64), squares, turns, np.array([[4, 9]], np.int32), 9, 1e-5)
    np.testing.assert_allclose(call(backend, "parabolic_radon", *arguments), curved * [1, 1, 1, 0], atol=2e-3)


@pytest.mark.parametrize("order", "<>")
def test_records_are_unpacked_and_repacked(backend, order):
    samples = np.array([[9, 1, 2, 3], [8, 4, np.nan, 6]], order + "f4")
    words, coding = samples.view(np.uint32), Coding(1, False, not samples.dtype.isnative)
    places, factors = np.array([[1, 0, 0], [0, 1, 1]], np.int32), np.array([0, 0.5], np.float32)
    dense = call(backend, "unpack", words, coding, places[:, :2].copy(), factors, 5)
    assert dense.tolist() == [[0] * 5, [0, 0.5, 1, 1.5, 0]]
    left = call(backend, "repack", words, coding, dense, places, factors, True).view(samples.dtype)
    np.testing.assert_array_equal(left, [[8, 4, np.nan, 6], [9, 0.75, 1.5, 2.25]])
    peaks = backends.host(backend).peaks(words, coding)
    assert peaks[0].tolist() == [3, 1] and np.isnan(peaks[1, 0])


def test_numba_runs_and_says_so_where_it_can_keep_no_cache():
    script = (
        "import numba.core.caching as c; c.CacheImpl._locator_classes = []; import numpy as np;"
        "from gpuime import backends; b = backends.select('numba');"
        "print(b.note, b.running_sum(np.ones((1, 3), 'f4')), b.compiled())"
    )
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "set NUMBA_CACHE_DIR" in said and said.endswith("[[1. 2. 3.]] 1\n")


@pytest.mark.parametrize("backend", ["numba"], indirect=True)
def test_trials_on_threads_keep_their_order_and_the_callers_error_state(backend):
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        backend.each(np.reciprocal, [1.0, 0.0])
    assert backend.each(lambda n: backend.each(abs, range(-n, 0)), range(3)) == [[], [1], [2, 1]]
