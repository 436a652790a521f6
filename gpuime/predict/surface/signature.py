"""The source and its ghosts, whose inverse turns the data into the operator of the sea surface.

A source of spectrum W at depth zs, and receivers at depth zr, record the earth's response times

    S = W sin(kz zs) sin(kz zr) / kz.

Its inverse is long, since W and the ghosts vanish at low frequencies. But it has few degrees of freedom: log W is
smooth in frequency, and each ghost has one depth.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpuime.recipe.quantities import SourceSignature
from gpuime.signal.batch import ramp, single
from gpuime.signal.frequencies import angle_taper, vertical
from gpuime.signal.spectrum import SMOOTHING, Band, smooth

SOURCE_FLOOR = 0.02  # of the peak: the inverse stops growing here
NOTCH_FLOOR = 0.02  # of a ghost's peak, likewise
# Of a ghost's peak. Traces that are made up lack the exact notch, which the inverse would raise. The fit then overrates
# the wavelet at those frequencies, and the wide angles, whose notch lies higher, lose their multiples: 3 dB at 100 Hz.
NOTCH_FILL = 0.3
GRAZING = (1.0, 1.1)  # sines between which the inverse fades: further out no wave reaches the sea floor
LEAST_NOTCH, NOTCH_FLANKS = 1.5, 0.1  # a notch lies so many times under flanks that have this share of the peak
EARLIEST = 2  # periods before time zero: what a signature has earlier is no part of it, and is not raised
NO_GHOSTS = (0.0, 0.0)
ORIGINS = {"headers": "from the headers", "land": "on land"}


@dataclass(frozen=True, eq=False)
class Signature:
    """S at `frequencies` in Hz, under water of that `velocity` in m/s. Depths are in metres."""

    band: Band
    velocity: float  # of the water
    frequencies: np.ndarray
    steep: np.ndarray  # W times the smoothed size of the ghosts at vertical incidence: what the data's spectrum shows
    depths: tuple[float, float] = NO_GHOSTS  # zs and zr; 0 where there is no ghost

    @classmethod
    def of(cls, table: SourceSignature, band: Band) -> "Signature":
        """The signature that a recipe holds."""
        frequencies = np.linspace(0, table.highest_frequency, len(table.amplitudes))
        steep = table.amplitudes * np.exp(1j * np.radians(table.phases))
        return cls(band, table.velocity, frequencies, steep, table.tow_depths)

    def tabled(self, origin: Any) -> SourceSignature:
        """The signature as a recipe holds it. `origin` says where the tow depths come from."""
        return SourceSignature(
            velocity=self.velocity,
            tow_depths=self.depths,
            tow_depths_origin=origin,
            highest_frequency=float(self.frequencies[-1]),
            amplitudes=np.abs(self.steep),
            phases=np.degrees(np.angle(self.steep)),
        )

    def times(self, factor: np.ndarray | complex) -> "Signature":
        """The signature with its spectrum multiplied by that factor."""
        return replace(self, steep=self.steep * factor)

    def smoothed(self, power: np.ndarray) -> np.ndarray:
        """A power spectrum at its frequencies, without the ripple of a reflectivity or a bubble."""
        return smooth(power, SMOOTHING * self.band.peak / self.frequencies[1])

    def _ghosts(self, kz: np.ndarray) -> np.ndarray:
        return np.prod([_sine(kz * depth) if depth else np.ones_like(kz) for depth in self.depths], axis=0)

    @cached_property
    def _wavelet(self) -> np.ndarray:
        ghosts = np.sqrt(self.smoothed(self._ghosts(2 * np.pi * self.frequencies / self.velocity) ** 2))
        return self.steep / np.hypot(ghosts, NOTCH_FLOOR * ghosts.max())

    def wavelet(self, frequencies: np.ndarray) -> np.ndarray:
        """W at those frequencies in Hz, without the ghosts."""
        return np.interp(frequencies, self.frequencies, self._wavelet, right=0)

    def _damped(self, spectrum: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """At complex frequencies: damping weakens a bubble as it does the multiples."""
        signature = np.fft.irfft(spectrum)
        times = np.maximum(np.fft.fftfreq(len(signature), self.frequencies[1]), -EARLIEST * self.band.period)
        spectrum = np.fft.rfft(signature * np.exp(omega.imag.flat[0] * times))
        return np.interp(omega.real / (2 * np.pi), self.frequencies, spectrum, right=0)

    def inverse(self, omega: np.ndarray, wavenumbers: np.ndarray) -> np.ndarray:
        """A = -1 / S, with a floor where the source or a ghost vanishes.

        Args:
            omega: Complex angular frequencies, in radians a second. Their imaginary part is the damping.
            wavenumbers: Horizontal ones, in radians a metre, which broadcast with `omega`.

        Returns:
            A in their common shape, in one over the units of the data's spectrum.
        """
        return self.inverse_with(omega, *self.ghosts_at(omega, wavenumbers))

    def ghosts_at(self, omega: np.ndarray, wavenumbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """-i kz conj(G) and the floored |G|^2, for the ghosts G: the dear part of A, which has no wavelet."""
        passed = angle_taper(single(omega), single(wavenumbers), self.velocity, *GRAZING)
        used = passed > 0
        used_omega, used_k = (np.broadcast_to(single(each), used.shape)[used] for each in (omega, wavenumbers))
        kz = vertical(used_omega, used_k, self.velocity)
        ghosts, filled = np.ones_like(kz), np.ones_like(kz.real)
        for angles in (kz * depth for depth in self.depths if depth):
            ghost = _sine(angles)
            ghosts *= ghost
            filled *= _filled(ghost, angles)
        above, below = np.zeros(used.shape, np.complex64), np.zeros(used.shape, np.float32)
        above[used], below[used] = -1j * kz * passed[used] * ghosts.conj(), filled
        return above, below

    def inverse_with(self, omega: np.ndarray, above: np.ndarray, below: np.ndarray) -> np.ndarray:
        """A, from what `ghosts_at` gives."""
        peak = np.abs(self.steep).max()
        wavelet = self._damped(self._wavelet, omega) / peak
        energy = below * single(np.abs(wavelet) ** 2) + np.float32(SOURCE_FLOOR**2)
        return above * single(wavelet.conj() / peak) * (1 / energy)

    def inverse_at_a_point(self, omega: np.ndarray) -> np.ndarray:
        """A, for single traces."""
        steep = self._damped(self.steep, omega)
        return single(-steep.conj() / (np.abs(steep) ** 2 + (SOURCE_FLOOR * np.abs(self.steep).max()) ** 2))

    def notch_depth(self) -> float | None:
        """The depth of a ghost whose notch shows within the band: c / 2f."""
        size = np.abs(self.steep)
        flanks = np.minimum(np.maximum.accumulate(size), np.maximum.accumulate(size[::-1])[::-1])
        dips = np.where(flanks > NOTCH_FLANKS * size.max(), flanks / (size + 1e-30), 0)
        deepest = int(dips.argmax())
        return float(self.velocity / (2 * self.frequencies[deepest])) if dips[deepest] > LEAST_NOTCH else None

    @property
    def delay(self) -> float:
        """s: the mean of the group delay around the peak frequency."""
        weights = (self.frequencies[1:] / self.band.peak) ** 4 * np.exp(
            -2 * (self.frequencies[1:] / self.band.peak) ** 2
        )
        turn = np.average(np.angle(self.steep[1:] * self.steep[:-1].conj()), weights=weights)
        return float(-turn / (2 * np.pi * self.frequencies[1]))

    @property
    def towed(self) -> str:
        """The tow depths in words."""
        return "tow depths of {:.3g} and {:.3g} m".format(*self.depths) if any(self.depths) else "no ghosts"


def described(table: SourceSignature, band: Band, by_trace: bool = False) -> dict[str, str]:
    """Its entry under `chosen` in the run record. Single traces show no ghosts."""
    source, origin = Signature.of(table, band), ORIGINS.get(table.tow_depths_origin, table.tow_depths_origin)
    ghosts = "" if by_trace else f", {source.towed}, {origin}"
    return {"source": f"a delay of {round(1000 * source.delay)} ms{ghosts}"}


def _filled(ghost: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """|sin|^2 of one ghost, with a floor in its notches. At zero the data's errors vanish with it, so it has none."""
    return np.abs(ghost) ** 2 + NOTCH_FILL**2 * ramp(angles.real / (np.pi / 2) - 1)


def _sine(angles: np.ndarray) -> np.ndarray:
    """NumPy's own is ten times slower for complex angles."""
    if not np.iscomplexobj(angles):
        return np.sin(angles)
    return np.sin(angles.real) * np.cosh(angles.imag) + 1j * np.cos(angles.real) * np.sinh(angles.imag)
