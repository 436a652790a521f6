"""Surface multiples per CMP, and methods in combination."""

import numpy as np
import pytest
import scipy.special

import gpuime
from tests.synthetic import DT, SEA, attenuation, decibels, layered, picks, ricker

KNOWN = {"velocity": picks(SEA)}


def marine(offsets=None):
    return layered(SEA, np.arange(90) * 10.0 if offsets is None else offsets, 500, free_surface=True)


@pytest.mark.parametrize(
    ("method", "least"),
    [(gpuime.Srme(), 19), (gpuime.Mwd(), 12), (gpuime.Wedecon(), 14), (gpuime.Wedecon(sparse=True), 14)],
)
@pytest.mark.slow
def test_with_no_depth_and_no_velocities(method, least):
    assert attenuation(*marine(), method) > least


@pytest.mark.slow
def test_mwd_needs_both_sides():
    one, both = (attenuation(*marine(), gpuime.Mwd(water_depth=180, side=s), **KNOWN) for s in ("receiver", "both"))
    assert both > one + 0.5


def test_wedecon_predicts_nothing_from_above_its_minimum_depth():
    gathers, truth = marine()
    assert attenuation(gathers, truth, gpuime.Wedecon(min_depth=160, max_depth=220), **KNOWN) > 8
    early = gpuime.predict(gathers, gpuime.Wedecon(min_depth=330, max_depth=400), **KNOWN).data[:, :180]
    assert not early.any()


def on_the_sea_floor(depth=150.0, coefficients=((40, 0.3), (260, -0.15))):
    """Image sources, in water of one velocity: the up-going field, the down-going one, and the primaries."""
    offsets, size = np.arange(90) * 10.0, 2048
    omega = 2 * np.pi * np.fft.rfftfreq(size, DT)[:300] - 1j
    k = (np.arange(1500)[:, None] + 0.5) * 2.2e-4
    kz = -1j * np.sqrt(k**2 - (omega / 1500) ** 2)
    earth, trip = sum(r * np.exp(-2j * kz * z) for z, r in coefficients), np.exp(-1j * kz * depth)
    direct = trip / (1j * kz) * omega**2 * np.exp(-((omega / (2 * np.pi * 14)) ** 2))
    down = direct / (1 + earth * trip**2)
    hankel = scipy.special.j0(offsets[:, None] * k.T) * k.T
    fields = (
        np.fft.irfft(hankel @ f, size)[:, :400] * np.exp(np.arange(400) * DT)
        for f in (down * earth, down, direct * earth)
    )
    return [gpuime.Gathers(field, dt=DT, offsets=offsets) for field in fields]


def test_updown_from_two_files(cli):
    up, down, truth = on_the_sea_floor()
    gpuime.write("up.sgy", up)
    gpuime.write("down.sgy", down.with_data(down.data * 1e4))
    cli("run updown up.sgy out.sgy --down down.sgy --velocity 1500")
    assert decibels(up.data - truth.data, gpuime.read("out.sgy").data - truth.data) > 18
    assert "--down" in cli("run updown up.sgy other.sgy", status=2).err
    assert "is an input" in cli("run updown up.sgy down.sgy --down down.sgy --overwrite", status=2).err
    gpuime.write("short.sgy", gpuime.Gathers(ricker(np.zeros((3, 400))), dt=DT))
    assert "trace for trace" in cli("run updown up.sgy other.sgy --down short.sgy", status=2).err


def test_a_chain_is_its_methods_in_turn(cli):
    """With decon, since srme also hands the data's scale on."""
    gpuime.write("in.sgy", marine()[0])
    cli("run decon,iss in.sgy both.sgy --velocity 1600 --decon-gap 0.2", always := "--subtraction=least-squares")
    cli("run decon in.sgy first.sgy --velocity 1600 --gap 0.2", always)
    cli("run iss first.sgy second.sgy --velocity 1600", always)
    both, first, second = (gpuime.read(f"{name}.sgy").data for name in ("both", "first", "second"))
    assert decibels(first - second, both - second) > 40


@pytest.mark.slow
def test_a_joint_is_one_subtraction_of_both_predictions(cli, monkeypatch):
    monkeypatch.setattr("gpuime.fit.preparation.LEAST_STRIDE", np.inf)  # srme alone would predict at another rate
    gathers, truth = marine()
    gpuime.write("in.sgy", gathers)
    cli("run mwd+srme in.sgy joint.sgy --water-depth 180 --mwd-side source")
    cli("run mwd in.sgy mwd.sgy --water-depth 180 --side source --predict-only")
    cli("run srme in.sgy srme.sgy --predict-only")
    cli("subtract in.sgy mwd.sgy srme.sgy apart.sgy")
    joint, apart = (gpuime.read(f"{name}.sgy").data for name in ("joint", "apart"))
    assert decibels(gathers.data - joint, apart - joint) > 50 and decibels(gathers.data - truth, joint - truth) > 14
