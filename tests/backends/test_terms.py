"""Arithmetic in one pass, against NumPy's own, step by step."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuime import backends
from gpuime.backends.terms import term

STEPS = [
    (lambda a, b: a + b, np.add),
    (lambda a, b: b - a, lambda a, b: b - a),
    (lambda a, b: b * a, np.multiply),
    (lambda a, b: a / (term(b).energy() + 1), lambda a, b: a / (b * b + 1)),
    (lambda a, b: a.at_least(b), np.maximum),
    (lambda a, b: (a.energy() + 1).root().at_most(b), lambda a, b: np.minimum(np.hypot(a, 1), b)),
    (lambda a, b: a.ramp() * term(b).nonzero(), lambda a, b: np.sin(np.pi / 2 * np.clip(a, 0, 1)) ** 2 * (b != 0)),
]


@given(st.integers(0, 10**6), st.lists(st.sampled_from(STEPS), min_size=1, max_size=5), st.integers(1, 4))
def test_any_chain_of_steps_on_any_broadcast(backend, seed, steps, rank):
    random = np.random.default_rng(seed)
    shape = (*random.integers(1, 4, rank - 1), random.choice([1, 7, 530]))
    shapes = [shape] + [np.where(random.random(rank) < 0.4, 1, shape)[random.integers(rank) :] for _ in steps]
    arrays = [np.maximum(random.standard_normal(each, np.float32), -0.5) + np.float32(0.5) for each in shapes]
    first, *others = backend.upload(dict(enumerate(arrays))).values()
    got, wanted = term(first), arrays[0]
    for (lazily, at_once), other, array in zip(steps, others, arrays[1:], strict=True):
        got, wanted = lazily(got, other), at_once(wanted, array)
    pairs = [(got.on(backend), wanted), (got.along(backend), wanted.sum(axis=-1, keepdims=True))]
    pairs += [(got.across(backend), wanted.sum(axis=-2, keepdims=True))] if rank > 1 else []
    for computed, expected in pairs:
        np.testing.assert_allclose(backend.download(computed), expected, 1e-4, 1e-4, strict=True)


@pytest.mark.parametrize("length", [5, 600])
def test_complex_views_padded_or_cut(backend, length):
    a, b = np.random.default_rng(0).standard_normal((2, 2, 515, 6), np.float32).view(np.complex64)
    x, y = (array.swapaxes(1, 2)[..., ::-1] for array in backend.upload({"a": a, "b": b}).values())
    got = ((1 - term(x) * term(y).conj()) / term(y).energy().at_least(1) + x).on(backend, length)
    wanted = ((1 - a * b.conj()) / np.maximum(np.abs(b) ** 2, 1) + a).swapaxes(1, 2)[..., ::-1]
    np.testing.assert_allclose(
        backend.download(got), np.pad(wanted, [(0, 0), (0, 0), (0, 99)])[..., :length], 1e-5, 1e-5
    )


def test_nan_is_never_clipped_away(backend):
    (values,) = backend.upload({"": np.array([np.nan, -2, 0.5], np.float32)}).values()
    np.testing.assert_allclose(backend.download(term(values).clip(0, 1).ramp().on(backend)), [np.nan, 0, 0.5], 1e-6)


def test_what_one_pass_cannot_do_is_refused():
    with pytest.raises(ValueError, match="too long"):
        sum(term(np.ones(2, np.float32)) for _ in range(9)).on(backends.select("numpy"))
    with pytest.raises(TypeError, match="single precision"):
        term(np.ones(2))
