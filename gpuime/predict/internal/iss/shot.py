"""The two-dimensional ISS prediction of internal multiples, as the paper on transmission loss writes it.

b1(kg, ks, z) is the data after Stolt migration at the top velocity. At each frequency the prediction is the sum
over z of L(z) B(z) L(z): B is b1 with the phase of going up to z, and L the sum, with the phase of going down, of
all of b1 that lies a gap deeper. Only positive vertical wavenumbers are kept, which halves the depths needed.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft

from gpuime.backends import Array, Backend, interpolator
from gpuime.predict.areal.layout import Layout
from gpuime.predict.areal.line import Line
from gpuime.predict.areal.scratch import Spectra
from gpuime.predict.nature import Nature
from gpuime.predict.patches import OVER_DIPS, Patch, Patches, PatchPlan
from gpuime.recipe.predictors import IssLineParameters
from gpuime.signal.batch import single
from gpuime.signal.frequencies import angle_taper, vertical
from gpuime.signal.planewaves import FADE_FROM, WIDEST
from gpuime.signal.spectrum import cube_filters

PADDING = 1 / interpolator.BAND - 1  # of the record: the spectra are then fine enough to interpolate
TAPER = 0.4  # of the aperture
MIGRATED = 0.8  # the sine up to which the input is kept whole; the output fades earlier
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

    def on_patch(self, patch: Patch) -> Callable[[np.ndarray], np.ndarray]:
        shots, time, stolt, taper = patch.shots, patch.time, self.stolt, patch.taper(TAPER)
        blocks = patch.blocks(4 * len(patch.line.x) ** 2, stolt.bytes)
        before, after = (single(each)[:, None] for each in (self.before, self.after))
        spectra = patch.spectra(lambda piece: time.forward(patch.traces(piece), damped=0) * taper[piece] * before)
        image = stolt.migrated(patch, spectra, blocks)
        costs = np.array([stolt.propagating(number) for number in range(len(time.frequencies))], float) ** 3
        for number in shots.paced("Predicting frequencies, steps", range(len(costs)), costs):
            spectra[number : number + 1] = stolt.multiples(shots.backend, patch.line, image, number, self.gap)
        return lambda numbers: time.inverse(spectra.of_traces(numbers) * after)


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
        self.bytes = (
            8 * len(self.k) * (6 * len(self.k) + 8 * self.size)
        )  # for the sums of a frequency, and one row's migration

    def propagating(self, number: int) -> int:
        return max(1, int(np.sum(np.abs(self.k) * self.top < WIDEST * self.time.omega[number].real)))

    def migrated(self, patch: Patch, spectra: Spectra, blocks: list[slice]) -> Callable[[int], Array]:
        """Gives b1 (kg, ks) at any depth, on the back end. It peaks near 1, and is kept there if it is small."""
        half_turn = np.pi * self.time.band.samples / self.time.size  # a spectrum interpolates best when centred
        backend, room, omega, count = patch.shots.backend, patch.shots.room, self.time.omega.real, len(self.k)
        waves, peak = self._plane_waves(patch, spectra, blocks, half_turn)
        kz = np.maximum(2 * omega / self.top, 1e-9)

        def of_a_row(row: slice) -> np.ndarray:
            kg, own = self.k[row.start // count], waves.of_piece(row).T / peak
            qg = (kz + (self.k[:, None] ** 2 - kg**2) / kz) / 2  # the receiver's part of kz = qg + qs
            place = np.where((qg > 0) & (qg < kz), np.hypot(qg, kg) * self.top / omega[1], OUTSIDE)
            arrays = backend.upload({"real": own.real, "imaginary": own.imag, "place": single(place)})
            real, imaginary = (backend.resample(arrays[name], arrays["place"]) for name in ("real", "imaginary"))
            stretched = (real + 1j * imaginary) * backend.xp.exp(-1j * half_turn * arrays["place"])
            return backend.download(backend.fft.ifft(stretched, self.size)[:, : len(self.depths)]).T

        image = room.spectra(len(self.depths), count**2, count)
        for row in patch.shots.paced("Migrating wavenumbers", image.pieces):
            image.put(row, of_a_row(row))
        if 8 * count**2 * len(self.depths) < patch.shots.spare / 3:
            return backend.upload({"image": image[:]})["image"].reshape(-1, count, count).__getitem__
        return lambda depth: backend.upload({"": image[depth : depth + 1].reshape(count, count)})[""]

    def _plane_waves(
        self, patch: Patch, spectra: Spectra, blocks: list[slice], half_turn: float
    ) -> tuple[Spectra, np.float32]:
        """sqrt(qg qs) D(omega, kg, ks), with one kg in each piece; and its peak."""
        backend, omega, count = patch.shots.backend, self.time.omega.real[:, None], len(self.k)
        obliquity = np.sqrt(np.abs(vertical(omega, self.k, self.top)))
        obliquity *= angle_taper(omega, self.k, self.top, MIGRATED, WIDEST)
        sides = single(obliquity * np.exp(0.5j * half_turn * np.arange(len(omega)))[:, None])
        basis, peaks = backend.constant(self.basis), []

        def transformed(data: Array, sides: Array) -> Array:
            waves = basis @ patch.line.dense(backend, data) @ basis.conj().T * sides[:, :, None] * sides[:, None]
            peaks.append(backend.xp.abs(waves).max()[None])
            return waves.reshape(len(waves), -1)

        waves = patch.shots.room.spectra(len(omega), count**2, count)
        patch.by_blocks(blocks, transformed, [spectra], waves, sides=sides)
        return waves, backend.download(backend.xp.concatenate(peaks)).max() + np.float32(1e-30)

    def multiples(
        self, backend: Backend, line: Line, image: Callable[[int], Array], number: int, gap: int
    ) -> np.ndarray:
        """(1, pairs): at one frequency, as the line stores it."""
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
            deeper += image(z + gap)[:n, :n] * down[:, None] * down
            total += deeper @ (image(z)[:n, :n].conj() * up[:, None] * up).T @ deeper
        return backend.download(line.stored(backend, (arrays["back"].conj().T @ total @ arrays["back"])[None]))
