"""What must hold for every method and variant."""

from dataclasses import replace

import numpy as np
import pytest

import gpuime
from gpuime import backends
from gpuime.apply.job import Job
from gpuime.fit import forms
from gpuime.fit.matching.design import FilterDesign
from gpuime.fit.methods import METHODS
from tests import synthetic
from tests.conftest import need
from tests.cuda import cupy_names
from tests.emulator.device import Device
from tests.synthetic import decibels

VARIANTS = {
    "iss": lambda gathers: gpuime.Iss(),
    "iss pseudo-depth": lambda gathers: gpuime.Iss(domain="pseudo-depth"),
    "iss trace": lambda gathers: gpuime.Iss(domain="trace"),
    "iss eliminate": lambda gathers: gpuime.Iss(eliminate=True),
    "feedback": lambda gathers: gpuime.Feedback(generators=(0.18,)),
    "feedback stepped": lambda gathers: gpuime.Feedback(),
    "marchenko": lambda gathers: gpuime.Marchenko(gap=0.05),
    "marchenko compensated": lambda gathers: gpuime.Marchenko(domain="trace", compensate=True),
    "interbed": lambda gathers: gpuime.Interbed(layers=[(h / 2.5, *rest) for h, *rest in synthetic.LAND]),
    "interbed picked": lambda gathers: gpuime.Interbed(passes=2),
    "pef": lambda gathers: gpuime.Pef(orders=4),
    "pef published": lambda gathers: gpuime.Pef(orders=4, flatten_avo=True),
    "radon": lambda gathers: gpuime.Radon(moveout=(-0.05, 0.2), cut=0.04),
    "radon cuts": lambda gathers: gpuime.Radon(cuts=(0.2, 0.06, 0.5, 0.03), spare_avo=0.7),
    "radon sparse": lambda gathers: gpuime.Radon(sparse=True, iterations=5),
    "radon hyperbolic": lambda gathers: gpuime.Radon(hyperbolic=True, moveout=(-0.05, 0.1), cut=0.01, iterations=4),
    "decon": lambda gathers: gpuime.Decon(),
    "decon plane-wave": lambda gathers: gpuime.Decon(domain="plane-wave", gap=0.08, length=0.08),
    "decon surface-consistent": lambda gathers: gpuime.Decon(surface_consistent=True),
    "srme": lambda gathers: gpuime.Srme(),
    "srme masked": lambda gathers: gpuime.Srme(),
    "srme plain": lambda gathers: gpuime.Srme(),
    "mwd": lambda gathers: gpuime.Mwd(water_depth=72),
    "wedecon": lambda gathers: gpuime.Wedecon(water_depth=72, iterations=6),
    "wedecon sparse": lambda gathers: gpuime.Wedecon(water_depth=72, iterations=4, sparse=True),
    "updown": lambda gathers: gpuime.Updown(down=gathers),
}
SETTINGS = {"srme masked": {"dip_mask": 0.5, "below": 0.2, "above": 0.55}}
assert {name.split()[0] for name in VARIANTS} >= set(METHODS)
pytestmark = pytest.mark.parametrize("variant", VARIANTS)


@pytest.fixture(autouse=True)
def _trusting(monkeypatch, variant):
    """These gathers are too small for a verdict, and the tests are about what happens after one.

    Nor do forms compete: a plain variant has no refinement and large windows, and any other has all that it finds.
    """
    plain = variant.endswith("plain")

    def settle(trials, method, ledger):
        sample = trials.sample.without(*forms.REFINEMENTS) if plain else trials.sample
        return forms.settle_on(trials, [trials.candidate(method, sample)], ledger)

    def in_windows(design, lost):
        design._best = design._windowed

    monkeypatch.setattr(forms, "settle", settle)
    if plain:
        monkeypatch.setattr(FilterDesign, "finish", in_windows)
    else:
        monkeypatch.setattr(FilterDesign, "_in_windows", lambda design: None)
    monkeypatch.setattr("gpuime.fit.matching.significance.Verdict.trust", 1.0)
    monkeypatch.setattr("gpuime.fit.rule.objection", lambda *found: "")
    monkeypatch.setattr("gpuime.fit.estimates.curvature.MOST_LEAK", 0.001)


def case(variant, count=2):
    marine = variant.split()[0] not in ("iss", "feedback", "marchenko", "interbed")
    return synthetic.tiny(count, synthetic.SEA if marine else synthetic.LAND, marine)


def removed(variant, gathers, picks, **options):
    options |= SETTINGS.get(variant, {})
    result = gpuime.demultiple(gathers, VARIANTS[variant](gathers), velocity=picks, gain=0, **options)
    assert result.record["gathers_with_problems"] == 0
    return result.multiples.data


@pytest.mark.parametrize("backend", ["numba", "cuda"], indirect=True)
def test_back_ends_agree(variant, backend):
    gathers, picks = case(variant)
    wanted = removed(variant, gathers, picks, backend="numpy")
    device = backends.select(backend.name).xp
    if isinstance(device, Device):
        device.counts.clear()
    got = removed(variant, gathers, picks, backend=backend.name)
    assert wanted.any() and decibels(wanted, got - wanted) > 55
    if isinstance(device, Device):
        counted = [device.counts[name] for name in ("upload", "synchronisation", "hidden synchronisation")]
        assert counted == [1, 1, 0]
        need(None if cupy_names.cupy else "CuPy is not installed")
        assert cupy_names.problems(device.used) == []


@pytest.mark.slow
def test_a_recipe_from_its_file_repeats_the_run_on_any_part(variant, tmp_path):
    gathers, picks = case(variant, 3)
    gathers = replace(gathers, cdp=np.arange(1, 4)[:, None])
    recipe = gpuime.fit(gathers, VARIANTS[variant](gathers), velocity=picks, gain=0, **SETTINGS.get(variant, {}))
    recipe.write(path := tmp_path / "recipe.toml")
    last = gpuime.Gathers(
        gathers.data[2:], dt=gathers.dt, offsets=gathers.offsets[2:], cdp=3, source_xy=gathers.source_xy[2:]
    )
    whole, part = (
        gpuime.apply(path, each, **{"down": each} if variant == "updown" else {}).multiples.data
        for each in (gathers, last)
    )
    assert whole[2].any() and np.array_equal(whole, removed(variant, gathers, picks))
    assert decibels(whole[2], part[0] - whole[2]) > 70


@pytest.mark.slow
def test_scale_changes_nothing(variant):
    gathers, picks = case(variant)
    wanted = removed(variant, gathers, picks)
    for gain in (1e-9, 1e9):
        assert decibels(wanted, removed(variant, gathers.with_data(gathers.data * gain), picks) / gain - wanted) > 50


@pytest.mark.slow
def test_dead_traces_empty_gathers_lone_traces_and_mutes(variant, monkeypatch):
    gathers, picks = case(variant, 4)
    gathers.data[0, 3], gathers.data[1], gathers.data[2, 1:], gathers.data[3, 8:, :90] = 0, 0, 0, 0
    kept = np.r_[:13, 13:26, 26, 39:49]
    ragged = gpuime.Gathers(
        gathers.data.reshape(52, -1)[kept],
        dt=gathers.dt,
        offsets=gathers.offsets.ravel()[kept],
        cdp=kept // 13 + 1,
        source_xy=kept[:, None] % 5 + 1,
    )
    together = removed(variant, ragged, picks)
    assert np.isfinite(together).all() and together.any() and not together[ragged.data == 0].any()
    monkeypatch.setattr(Job, "fit", lambda job, backend, memory: None)  # one gather a batch
    assert decibels(together, removed(variant, ragged, picks) - together) > 70


@pytest.mark.parametrize("shape", [(1, 157), (13, 157)])
def test_a_file_of_one_trace_or_of_zeros(variant, shape):
    gathers, picks = case(variant, 1)
    data = gathers.data[0, : shape[0]] * (shape[0] == 1)
    lone = gpuime.Gathers(data, dt=gathers.dt, offsets=gathers.offsets[0, : shape[0]], source_xy=1)
    try:
        assert np.isfinite(removed(variant, lone, picks)).all()
    except gpuime.GpuimeError as error:
        assert shape[0] == 1 and variant != "iss" and "one offset" in str(error)
