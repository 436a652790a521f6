import csv
from pathlib import Path

import numpy as np
import pytest

import gpuime
from bench.earths import thin_beds
from gpuime.core.layers import Layers
from gpuime.core.wavelet import Wavelet
from gpuime.modelling.reflectivity import plane_wave
from gpuime.signal.batch import ramp
from tests.synthetic import DT, decibels, layered, picks

ROWS = ((500, 2000, 2.0), (450, 3000, 2.6), (900, 2300, 2.0), (0, 3300, 2.6))


def coefficients(rows):
    impedance = np.array([row[1] * row[2] for row in rows])
    return np.diff(impedance) / (impedance[1:] + impedance[:-1])


def stacked(rows, wavelet=None, samples=800, gain=1.0):
    trace = plane_wave(Layers.from_rows(rows), DT, samples, wavelet or Wavelet.ricker(25))[0]
    return gpuime.Gathers(gain * trace[None], dt=DT)


@pytest.mark.parametrize("gain", [1e-9, 1e9])
def test_reflection_coefficients_with_no_scale_and_no_picks(gain):
    result, wanted = gpuime.transmission(stacked(ROWS, gain=gain)), coefficients(ROWS)
    assert [r.status for r in result.reflectors] == ["trusted", "trusted", "no multiple in the record"]
    assert [r.coefficient for r in result.reflectors] == pytest.approx(wanted, rel=0.02)
    samples = np.rint(Layers.from_rows(ROWS).times / DT).astype(int)
    lossless = [stacked(((time * 1000, 2000, 1), (0, 2000, 1e9))).data[0] for time in Layers.from_rows(ROWS).times]
    assert result.corrected.data[0, samples] / gain == pytest.approx((wanted @ lossless)[samples], rel=0.02)
    through = 1 - wanted[0] ** 2
    assert np.nanmedian(result.reflectors[1].amplitude_factor) == pytest.approx(
        through**2 * (1 - wanted[1] ** 2), rel=0.02
    )


def flat_band():
    """3 to 50 Hz"""
    f = np.fft.rfftfreq(2000, DT)
    shape = np.roll(np.fft.irfft(ramp((f - 1) / 4) * ramp((56 - f) / 10)), 100)[:201] * np.hanning(201)
    return np.arange(-100, 101) * DT, shape


@pytest.mark.parametrize("q", [400, 200, 100])
def test_absorbing_overburdens(q):
    rows, wavelet = ((1500, 2000, 2.0, q), (1200, 3000, 2.5, q), (0, 2100, 2.0, q)), flat_band()
    gathers = stacked(rows, Wavelet.sampled(*wavelet), 900, gain=37)
    result = gpuime.transmission(gathers, times=(1.5, 2.3), absorbing=True, wavelet=wavelet)
    first, band = result.reflectors[0], (result.frequencies >= 3) & (result.frequencies <= 50)
    assert first.status == "trusted" and first.multiple_time == pytest.approx(3.1, abs=0.02)
    assert first.reflection[band] == pytest.approx(coefficients(rows)[0], rel=0.05)
    assert first.absorption == pytest.approx(1.5 / q, rel=0.05)
    ideal = stacked([row[:3] for row in rows], Wavelet.sampled(*wavelet), 900, gain=37).data[0, 325:425]
    assert decibels(ideal, result.corrected.data[0, 325:425] - ideal) > 26  # 5 %, phase included


def test_each_plane_wave_has_its_own_coefficient():
    rows = ((400, 2000, 2.0), (420, 2800, 2.6), (0, 2100, 2.0))
    gathers, _ = layered(rows, np.arange(160) * 12.0, 400)
    result = gpuime.transmission(gathers, velocity=picks(rows))
    top = [r for r in result.reflectors if r.status == "trusted" and 1e-5 < r.slowness < 1.4e-4]
    upper, lower = (np.sqrt(v**-2.0 - np.array([r.slowness for r in top]) ** 2) / rho for _, v, rho in rows[:2])
    assert len(top) > 20 and [r.coefficient for r in top] == pytest.approx((upper - lower) / (upper + lower), rel=0.02)
    gain = result.corrected.data[5, 175] / gathers.data[5, 175]
    assert gain == pytest.approx(1 / (1 - coefficients(rows)[0] ** 2), rel=0.02)


def test_a_multiple_under_a_primary_is_not_trusted():
    rows = ((500, 2000, 2.0), (450, 3000, 2.6), (350, 2300, 2.0), (0, 3300, 2.6))
    result = gpuime.transmission(stacked(rows, samples=320), times=Layers.from_rows(rows).times)
    assert result.reflectors[0].status == "overlapped"


def test_a_multiple_in_the_noise_is_not_trusted_and_nothing_changes(cli):
    gathers = stacked(ROWS)
    noisy = gathers.with_data(gathers.data + np.random.default_rng(0).normal(0, 0.01, gathers.data.shape))
    gpuime.write("in.sgy", noisy)
    assert "no multiple could be trusted" in cli("transmission in.sgy out.sgy --times 0.5,0.8,1.58").out
    assert next(csv.DictReader(Path("out.sgy.csv").read_text().splitlines()))["status"] == "multiple too weak"
    assert np.array_equal(gpuime.read("out.sgy").data, noisy.data)


def test_the_command_writes_traces_and_a_table(cli):
    gpuime.write("in.sgy", stacked(ROWS))
    cli("transmission in.sgy out.sgy")
    rows = list(csv.DictReader(Path("out.sgy.csv").read_text().splitlines()))
    assert [float(row["coefficient"]) for row in rows] == pytest.approx(coefficients(ROWS), rel=0.02)
    assert np.allclose(gpuime.read("out.sgy").data, gpuime.transmission(stacked(ROWS)).corrected.data)
    assert "exists" in cli("transmission in.sgy out.sgy", status=2).err
    assert "3.2 s long" in cli("transmission in.sgy other.sgy --times 9", status=2).err


@pytest.mark.parametrize("seed", range(3))
def test_many_beds_get_a_smooth_correction_that_follows_the_modellers_transmission(seed):
    """The modeller's is the amplitude of a weak marker's reflection under the beds down to each time."""
    layers = thin_beds(seed, 300, 0.008)
    result = gpuime.transmission(stacked(np.c_[layers.thickness, layers.velocity, layers.density]), wavelet="ricker:25")
    assert {reflector.status for reflector in result.reflectors} == {"smooth"}
    band = (result.frequencies > 18) & (result.frequencies < 36)
    for time in (0.7, 1.0):
        above = layers.down_to(time)
        rows = np.c_[above.thickness, above.velocity, above.density]
        rows[-1, 0] = 1.5 * rows[-1, 1] / 2
        marked, unmarked = (stacked([*rows, (0, rows[-1, 1], rows[-1, 2] * step)]).data[0] for step in (1.02, 1))
        pulse = (marked - unmarked) * (np.abs(np.arange(800) * DT - above.times[-1] - 1.5) < 0.08)
        lossless = stacked([(1000, 2000, 1), (0, 2000, 1.02)]).data[0]
        wanted = np.linalg.norm(pulse) / np.linalg.norm(lossless)
        nearest = min(result.reflectors, key=lambda reflector: abs(reflector.time - time))
        assert wanted < 0.85 and 1 / nearest.operator[band].mean() == pytest.approx(wanted, rel=0.2)
