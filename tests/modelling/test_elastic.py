"""Elastic layers, against the equations of motion, against PyLops and against the acoustic limit."""

import numpy as np
import pytest
import scipy.linalg

from gpuime.core.layers import Layers
from gpuime.io.tables.layers import read_layers
from gpuime.modelling import elastic, reflectivity

ROWS = [(120, 2000, 2.0), (60, 3100, 2.5), (90, 2300, 2.1), (0, 3500, 2.6)]
SHEAR = np.array([900.0, 1800, 1100, 2000])
OMEGA = 2 * np.pi * 17 - 0.8j


def system(vp, vs, density, k):
    """d/dz of (u_x, u_z, stress_xz, stress_zz), by Hooke's and Newton's laws, for exp(i omega t - i k x)."""
    mu, modulus = density * vs**2, density * vp**2
    lame = modulus - 2 * mu
    return np.array(
        [
            [0, 1j * k, 1 / mu, 0],
            [1j * k * lame / modulus, 0, 0, 1 / modulus],
            [k**2 * (modulus - lame**2 / modulus) - density * OMEGA**2, 0, 0, 1j * k * lame / modulus],
            [0, -density * OMEGA**2, 1j * k, 0],
        ]
    )


def by_propagators(rows, shear, k):
    """Under a fluid: the motion that only goes down in the half-space, and has no shear stress at the top."""
    rates, waves = np.linalg.eig(system(rows[-1][1], shear[-1], rows[-1][2], k))
    state = waves[:, rates.real < 0]
    for (thickness, vp, density), vs in zip(rows[-2:0:-1], shear[-2:0:-1], strict=True):
        state = scipy.linalg.expm(-thickness * system(vp, vs, density, k)) @ state
    _, motion, _, stress = state @ [state[2, 1], -state[2, 0]]
    (depth, vp, density) = rows[0]
    kz = -1j * np.sqrt(k**2 - (OMEGA / vp) ** 2)
    ratio = 1j * kz * stress / (density * OMEGA**2 * motion)  # (1 + R) / (1 - R)
    return (ratio - 1) / (ratio + 1) * np.exp(-2j * kz * depth)


@pytest.mark.parametrize("degrees", [0, 12, 25, 40, 55])
def test_layers_under_water_obey_the_equations_of_motion(degrees):
    rows, shear = [(100, 1500, 1.0), *ROWS], np.r_[elastic.FLUID, SHEAR]
    k = OMEGA.real / 1500 * np.sin(np.radians(degrees))
    found, _ = elastic.reflection_response(Layers.from_rows(rows), shear, np.array([k]), np.array([OMEGA]))
    assert found[0] == pytest.approx(by_propagators(rows, shear, k), rel=2e-3)


def test_the_coefficients_are_those_of_pylops(monkeypatch):
    monkeypatch.setenv("CUPY_PYLOPS", "0")
    avo = pytest.importorskip("pylops.avo.avo")
    degrees, omega = np.array([5.0, 20, 35]), np.array(1 - 1e-9j)
    p = np.sin(np.radians(degrees)) / 2000
    above, below = (elastic.Medium.of(*each, p, omega) for each in ((2000, 900, 2.0), (3100, 1800, 2.5)))
    (r, t), (r_up, t_up) = elastic.coefficients(above, below, p), elastic.coefficients(below, above, p)
    wanted = avo.zoeppritz_scattering(2000, 900, 2.0, 3100, 1800, 2.5, degrees)
    found = np.concatenate([np.concatenate([r, t_up], axis=1), np.concatenate([t, r_up], axis=1)])
    np.testing.assert_allclose(found, wanted, atol=1e-6)


@pytest.mark.parametrize("kept_lag", [0, 0.08])
def test_without_shear_both_the_data_and_the_truth_are_acoustic(kept_lag):
    layers, k, omega = Layers.from_rows(ROWS), np.linspace(0, 0.05, 7)[:, None], np.array([OMEGA])
    found = elastic.reflection_response(layers, np.full(4, elastic.FLUID), k, omega, kept_lag)
    np.testing.assert_allclose(found, reflectivity.reflection_response(layers, k, omega, kept_lag), atol=1e-3)


def test_one_interface_has_no_multiples_and_three_have_some():
    k, omega = np.array([0.02]), np.array([OMEGA])
    one = elastic.reflection_response(Layers.from_rows([ROWS[0], ROWS[-1]]), SHEAR[[0, -1]], k, omega)
    three = elastic.reflection_response(Layers.from_rows(ROWS), SHEAR, k, omega)
    assert one[0] == pytest.approx(one[1]) and abs(three[0] - three[1]) > 0.005


def test_a_table_gives_the_shear_velocities(tmp_path):
    (path := tmp_path / "earth.csv").write_text(
        "thickness,vp,vs,density\n100,1500,0,1\n200,2000,700,2\n,3000,1700,2.4\n"
    )
    layers = read_layers(path)
    assert elastic.shear_velocities(layers, layers) == pytest.approx([elastic.FLUID, 700, 1700])
