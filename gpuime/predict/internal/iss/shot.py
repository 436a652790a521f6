"""The two-dimensional ISS prediction of internal multiples, as the paper on transmission loss writes it.

b1(kg, ks, z) is the data after Stolt migration at the top velocity. At each frequency the prediction is the sum
over z of L(z) B(z) L(z): B is b1 with the phase of going up to z, and L the sum, with the phase of going down, of
all of b1 that lies a gap deeper. Only positive vertical wavenumbers are kept, which halves the depths needed.
"""

import numpy as np
import scipy.fft

from gpuime.backends import Array, Backend, interpolator
from gpuime.predict.areal.layout import Layout
from gpuime.predict.areal.line import Line
from gpuime.predict.areal.shots import Shots
from gpuime.predict.nature import Nature
from gpuime.predict.patches import OVER_DIPS, Patches, PatchPlan
from gpuime.recipe.predictors import IssLineParameters
from gpuime.signal.batch import single
from gpuime.signal.frequencies import angle_taper, vertical
from gpuime.signal.planewaves import FADE_FROM, WIDEST
from gpuime.signal.spectrum import cube_filters

PADDING = 1 / interpolator.BAND - 1  # of the record: the spectra are then fine enough to interpolate
TAPER = 0.4  # of the aperture
MIGRATED = 0.8  # the sine up to which the input is kept whole; the output fades earlier
SCALED_FREQUENCIES = 32  # in which the peak is sought
OUTSIDE = -99  # a place that interpolates to zero


class IssShotPlan(PatchPlan):
    """M(kg, ks) = sum over z of L(z) B(z) L(z)."""

    nature = Nature(bounces="any", early=OVER_DIPS)

    def __init__(self, parameters: IssLineParameters, layout: Layout) -> None:
        super().__init__(layout, parameters.amplitudes, PADDING)
        gap = parameters.gap
        self.stolt = _Stolt(self.patches, layout.survey.velocity.top)
        self.before, self.after = cube_filters(parameters.wavelet.at(self.patches.time.frequencies))
        self.gap, self.chosen["gap (s)"] = max(1, round(gap / self.stolt.step)), round(gap, 4)

    def on_patch(self, shots: Shots, line: Line) -> np.ndarray:
        patches, stolt = self.patches, self.stolt
        blocks = patches.blocks(shots, records=3, matrices=4, more=stolt.bytes)
        spectra = patches.time.forward(patches.ends_faded(line, shots.traces_at(line.pairs)), damped=0)
        spectra *= patches.taper(line, TAPER)
        spectra *= single(self.before)[:, None]
        image = stolt.migrated(shots.backend, line, spectra, blocks)
        for number in range(len(spectra)):
            shots.progress("Predicting frequencies", number + 1, len(spectra))
            spectra[number] = stolt.multiples(shots.backend, line, image, number, self.gap)
        return patches.time.inverse(spectra * single(self.after)[:, None])


class _Stolt:
    """Wavenumbers are in order of size, so that those which propagate at a frequency come first."""

    def __init__(self, patches: Patches, top: float) -> None:
        self.time, self.top, dx = patches.time, top, patches.dx
        self.size = scipy.fft.next_fast_len(len(self.time.frequencies) * 9 // 8)
        self.step = 1 / (self.size * self.time.frequencies[1])  # of vertical two-way time
        self.depths = (
            (np.arange(min(self.size, int(self.time.band.duration / self.step) + 1))) * self.step * self.top / 2
        )
        every = 2 * np.pi * scipy.fft.fftfreq(patches.nodes * 9 // 8, dx)
        self.k = every[np.argsort(np.abs(every), kind="stable")]
        self.k = self.k[: self.propagating(len(self.time.frequencies) - 1)]
        self.basis = single(np.exp(-1j * self.k[:, None] * np.arange(patches.nodes) * dx) / np.sqrt(len(every)))
        self.bytes = 8 * len(self.k) ** 2 * (len(self.time.frequencies) + 2 * len(self.depths))

    def propagating(self, number: int) -> int:
        return max(1, int(np.sum(np.abs(self.k) * self.top < WIDEST * self.time.omega[number].real)))

    def migrated(self, backend: Backend, line: Line, spectra: np.ndarray, blocks: list[slice]) -> Array:
        """b1 as (depths, kg, ks), peaking at 1."""
        half_turn = np.pi * self.time.band.samples / self.time.size  # a spectrum interpolates best when centred
        waves = self._plane_waves(backend, line, spectra, blocks, half_turn)
        omega, count = self.time.omega.real, len(self.k)
        image = backend.xp.empty((len(self.depths), count, count), np.complex64)
        kz = np.maximum(2 * omega / self.top, 1e-9)
        for row, kg in enumerate(self.k):
            qg = (kz + (self.k[:, None] ** 2 - kg**2) / kz) / 2  # the receiver's part of kz = qg + qs
            place = np.where((qg > 0) & (qg < kz), np.hypot(qg, kg) * self.top / omega[1], OUTSIDE)
            parts = {"real": waves[:, row].real.T, "imaginary": waves[:, row].imag.T, "place": single(place)}
            arrays = backend.upload(parts)
            real, imaginary = (backend.resample(arrays[name], arrays["place"]) for name in ("real", "imaginary"))
            stretched = (real + 1j * imaginary) * backend.xp.exp(-1j * half_turn * arrays["place"])
            image[:, row] = backend.fft.ifft(stretched, self.size)[:, : len(self.depths)].T
        return image

    def _plane_waves(
        self, backend: Backend, line: Line, spectra: np.ndarray, blocks: list[slice], half_turn: float
    ) -> np.ndarray:
        """sqrt(qg qs) D(omega, kg, ks), on the host."""
        omega = self.time.omega.real[:, None]
        obliquity = np.sqrt(np.abs(vertical(omega, self.k, self.top)))
        obliquity *= angle_taper(omega, self.k, self.top, MIGRATED, WIDEST)
        sides = single(obliquity * np.exp(0.5j * half_turn * np.arange(len(spectra)))[:, None])
        waves, basis = np.empty((len(spectra), len(self.k), len(self.k)), np.complex64), backend.constant(self.basis)
        for block in blocks:
            arrays = backend.upload({"data": spectra[block], "sides": sides[block]})
            transformed = basis @ line.dense(backend, arrays["data"]) @ basis.conj().T
            waves[block] = backend.download(transformed * arrays["sides"][:, :, None] * arrays["sides"][:, None])
        waves /= np.abs(waves[:: max(1, len(waves) // SCALED_FREQUENCIES)]).max() + 1e-30
        return waves

    def multiples(self, backend: Backend, line: Line, image: Array, number: int, gap: int) -> np.ndarray:
        """At one frequency, as the line stores it."""
        n, omega, xp = self.propagating(number), self.time.omega[number], backend.xp
        q, k = vertical(omega, self.k[:n], self.top), self.k[:n]
        fade = angle_taper(omega, k, self.top, FADE_FROM, WIDEST) ** 0.5 / np.sqrt(np.abs(q))
        phases = {"down": np.exp(-1j * self.depths[:, None] * q), "up": np.exp(1j * self.depths[:, None] * q)}
        arrays = backend.upload(
            {name: single(a) for name, a in (phases | {"back": fade[:, None] * self.basis[:n]}).items()}
        )
        deeper, total = xp.zeros((n, n), np.complex64), xp.zeros((n, n), np.complex64)
        for z in range(len(self.depths) - gap - 1, -1, -1):
            down, up = arrays["down"][z + gap], arrays["up"][z]
            deeper += image[z + gap, :n, :n] * down[:, None] * down
            total += deeper @ (image[z, :n, :n].conj() * up[:, None] * up).T @ deeper
        return backend.download(line.stored(backend, (arrays["back"].conj().T @ total @ arrays["back"])[None]))[0]
