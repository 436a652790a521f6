"""Land surveys and stacks, whose multiples are faint and lie under primaries."""

import numpy as np
import pytest

import gpuime
from bench.earths import thin_beds
from gpuime import backends
from gpuime.core.wavelet import Wavelet
from gpuime.fit.matching.significance import Verdict, in_words
from gpuime.modelling.reflectivity import Modeller
from tests import seas
from tests.earths import OFFSETS, TIMES, as_gathers, logged, shifted, steep
from tests.synthetic import DT, decibels, sampler_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def weathered(surface=0.6):
    """A gather under a surface that sends that share back down, with no water; and the same without it."""
    layers = ((220, 2100, 2.0), (200, 2900, 2.4), (260, 2400, 2.1), (330, 3300, 2.5), (0, 2900, 2.3))
    return seas.gather_over(layers, OFFSETS + 20, surface, (0, 0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "least"),
    [(gpuime.Srme(), 12), (gpuime.Wedecon(), 5), (gpuime.Auto(), 10)],
    ids=["srme", "wedecon", "auto"],
)
def test_surface_multiples_under_a_surface_that_reflects_partly(method, least):
    gathers, truth = weathered()
    force = isinstance(method, gpuime.Wedecon)  # its image takes 18 % of planted primaries here
    result, weights = gpuime.demultiple(gathers, method, force=force), seas.steep(gathers)
    assert decibels((gathers.data - truth) * weights, (result.primaries.data - truth) * weights) > least
    assert not any("water" in warning for warning in result.record["warnings"])


@pytest.mark.parametrize(("dip", "width"), [(0, 5), (0.0018, 3), (0.006, 1)])
def test_supergathers_are_as_wide_as_the_dip_allows(dip, width):
    """`dip` is in seconds a CMP. At 25 Hz, N of them lose (2 pi 25 dip)^2 (N^2 - 1) / 12 of the energy."""
    data, _, velocity = logged()
    line = np.array([shifted(data, dip * (cmp - 7)) for cmp in range(15)])
    sampler = sampler_of(as_gathers(line), velocity=velocity)
    assert sampler.supergather(sampler.sample(backends.host())) == width


def stack(seed):
    """Data and truth at normal incidence, corrected for spreading."""
    modeller = Modeller(thin_beds(seed, 120, 0.014), 100.0, DT, len(TIMES), Wavelet.ricker(25), kept_lag=0.08)
    return [np.tile(each * TIMES, (8, 1)) for each in modeller(np.zeros(1))]


def removed_from(data, **options):
    result = gpuime.demultiple(gpuime.Gathers(data, dt=DT, cdp=np.arange(len(data))), gpuime.Marchenko(), **options)
    return result.multiples.data, result.record


@pytest.mark.slow
def test_a_smooth_gain_on_a_stack_costs_little():
    gain, figures = np.exp(0.6 * np.cos(2 * np.pi * TIMES / TIMES[-1])), []
    for data, truth in map(stack, range(4)):
        runs = [(1, {"gain": 1}), (gain, {"gain": 1}), (gain, {})]
        errors = [removed_from(data * g, assume_multiples=True, **how)[0] / g - (data - truth) for g, how in runs]
        figures.append([decibels(data - truth, error) for error in errors])
    plain, ignored, fitted = np.mean(figures, axis=0)
    assert fitted > ignored + 2 and fitted > plain - 3


def test_multiples_that_are_too_weak_to_prove_go_only_when_assumed(monkeypatch):
    """The bar is raised, so that these are."""
    monkeypatch.setattr("gpuime.fit.matching.significance.DOUBTFUL", 30)
    monkeypatch.setattr("gpuime.fit.matching.significance.CERTAIN", 31)
    data, truth, velocity = logged()
    plain, assumed = (
        gpuime.demultiple(as_gathers(data), gpuime.Iss(), velocity=velocity, gain=0, assume_multiples=each)
        for each in (False, True)
    )
    assert not plain.multiples.data.any() and plain.record["verdicts"]["iss"]["conclusion"] == "too weak to tell"
    assert assumed.record["verdicts"]["iss"]["assumed"]
    assert decibels(steep(data - truth), steep(assumed.primaries.data - truth)) > 5


@pytest.mark.parametrize(("control", "conclusion"), [(0.01, "none"), (0.08, "too weak to tell")])
def test_none_found_is_told_from_too_weak_to_tell(control, conclusion):
    record = Verdict(0.5, 0.5 * control, control, (0, 1), 1).record()
    assert record["conclusion"] == conclusion and ("too weak to tell" in in_words(record)) == (conclusion != "none")


@pytest.mark.slow
def test_an_open_verdict_gathers_evidence_from_more_places():
    """Each CMP has an earth of its own, under noise that six of them cannot overcome."""
    random, offsets = np.random.default_rng(0), OFFSETS[:32]
    line = np.array([logged(seed % 24, offsets)[0] for seed in np.arange(48) // 2])
    verdicts = []
    for gathers in (line[::2][:23], line):
        noisy = gathers + 3 * random.normal(size=gathers.shape) * np.abs(gathers).mean(axis=(0, 1))
        result = gpuime.demultiple(as_gathers(noisy, offsets), gpuime.Iss(), velocity=logged()[2], gain=0)
        verdicts.append(result.record["verdicts"]["iss"]["significance"])
    assert verdicts[0] < 3 < verdicts[1]


def test_real_multiples_that_stay_are_a_warning_with_its_cause(monkeypatch):
    monkeypatch.setattr("gpuime.fit.matching.design.FilterDesign._shrinkage", lambda *_: 0.01)
    data, _, velocity = logged()
    limit = 0.3 * np.abs(data).max()
    record = gpuime.demultiple(as_gathers(data.clip(-limit, limit)), gpuime.Iss(), velocity=velocity, gain=0).record
    assert any("removes next to nothing" in each and "clipped" in each for each in record["warnings"])
