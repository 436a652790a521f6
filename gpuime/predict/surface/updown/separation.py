"""The up-going and the down-going field, from a hydrophone P and a vertical geophone Z:

    U = (P - c Z / cos) / 2,     D = (P + c Z / cos) / 2.

The filter c undoes the geophone's gain, polarity and coupling, and is each node's own. Whatever comes down after the
direct wave went up before, and the sea surface returned it: D_late = -G U, with G = exp(-2 i kz z) at the depth z. So

    (P_late + G P)  +  c (Z_late - G Z) / cos  =  0,

which gives c at each frequency by least squares over the steep plane waves.
"""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import joined, term
from gpuime.signal.batch import ramp, single
from gpuime.signal.envelopes import Boxcar
from gpuime.signal.spectrum import Band

STEEP = 0.4  # the sine at which the plane waves of the fit have faded: over dips, wider ones change most on their way
# Of the peak frequency, either side, twice. It bridges the ghost's notches, where P or Z is silent. Twice as much gains
# 6 dB on an ideal geophone, but blurs a coupling resonance at 25 Hz, which costs 3.
SMOOTHING = 0.06
LEAST_COSINE = 0.1  # grazing waves hardly move a vertical geophone


class Separation:
    """For plane waves of those frequencies (rad/s) and wavenumbers (rad/m), in water of that velocity (m/s)."""

    def __init__(self, band: Band, omega: np.ndarray, kz: np.ndarray, wavenumbers: np.ndarray, velocity: float) -> None:
        cosines, sines = kz * velocity / omega, wavenumbers[:, None] * velocity / np.maximum(omega.real, 1e-6)
        self.secants = single(cosines.conj() / np.maximum(np.abs(cosines), LEAST_COSINE) ** 2)
        self.steep = np.flatnonzero(sines[:, -1] < STEEP).astype(np.int32)
        self.kz, self.weights = single(kz[self.steep]), single(ramp(2 - 2 * sines[self.steep] / STEEP))
        self._smooth = Boxcar(max(1, round(SMOOTHING * 2 * np.pi * band.peak / omega[1].real)))

    def fields(self, backend: Backend, spectra: list[Array], depths: Array) -> list[Array]:
        """U, D and D_late, from the spectra of P, P_late, Z and Z_late. `depths` is (gathers, 1, 1)."""
        p, p_late, z, z_late = spectra
        scale = (
            self.calibration(backend, self.steep_part(backend, spectra), depths)[0] * backend.constant(self.secants)
        ).on(backend)
        z, z_late = (term(z) * scale).on(backend), term(z_late) * scale
        return [(each * 0.5).on(backend) for each in (term(p) - z, term(p) + z, p_late + z_late)]

    def steep_part(self, backend: Backend, spectra: list[Array]) -> list[Array]:
        """The steep plane waves of P, P_late, Z / cos and Z_late / cos."""
        rows = backend.constant(self.steep)
        p, p_late, z, z_late = (backend.xp.take(each, rows, axis=1) for each in spectra)
        secants = backend.xp.take(backend.constant(self.secants), rows, axis=0)
        return [p, p_late, z * secants, z_late * secants]

    def calibration(self, backend: Backend, steep: list[Array], depths: Array) -> tuple["Array", Array]:
        """c as (gathers, 1, frequencies), and the share of the first term's energy that it leaves."""
        (p, p_late, z, z_late), weights = steep, backend.constant(self.weights)
        returned = term(backend.xp.exp(backend.constant(self.kz) * depths * np.complex64(-2j)))
        first, second = (term((each).on(backend)) for each in (returned * p + p_late, z_late - returned * z))
        shared = first * second.conj()
        real, imaginary, power = (
            self._smooth(backend, self._smooth(backend, (each * weights).across(backend)))
            for each in (shared.real, shared.imag, second.energy())
        )
        power = power + 1e-8 * power.max(axis=2, keepdims=True) + 1e-30
        c = joined(-real / power, -imaginary / power)
        left, whole = (
            (each.energy() * weights).across(backend).sum(axis=(1, 2)) for each in (first + c * second, first)
        )
        return c, left / (whole + 1e-30)
