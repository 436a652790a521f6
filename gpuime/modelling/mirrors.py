"""The exact acoustic response of dipping planes under one velocity, at which only the density changes.

No ray bends then, and no coefficient depends on the angle. So each primary or multiple is a spherical wave from an
image of the source, in the mirrors that it has met. The planes must not cross under the survey.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.fft

from gpuime.core.layers import Layers
from gpuime.core.wavelet import Wavelet

WEAKEST = 1e-4  # of the source: a path that keeps less is left out
OVERSAMPLING = 4  # of the spikes, which are shared between two samples; the spectrum is corrected for that
Way = Literal["up", "down"]


@dataclass(frozen=True)
class Planes:
    """The first is the surface. Coordinates are x, y and depth."""

    velocity: float
    normals: np.ndarray  # (planes, 3), downwards
    depths: np.ndarray  # under the origin
    coefficients: np.ndarray  # from above

    @classmethod
    def of(cls, layers: Layers, dips: np.ndarray) -> "Planes":
        """With the layers' times and impedances. `dips` are rows of degrees and azimuth, for the interfaces in turn."""
        impedances, velocity = layers.velocity * layers.density, float(layers.velocity[0])
        times = np.r_[0, np.cumsum(2 * layers.thickness[:-1] / layers.velocity[:-1])]
        dip, azimuth = np.radians(np.r_[[[0, 0]], np.resize(dips, (len(times) - 1, 2))]).T
        normals = np.c_[-np.sin(dip) * np.cos(azimuth), -np.sin(dip) * np.sin(azimuth), np.cos(dip)]
        return cls(
            velocity, normals, velocity * times / 2, np.r_[1, np.diff(impedances) / (impedances[1:] + impedances[:-1])]
        )

    def under(self, xy: np.ndarray) -> np.ndarray:
        """(places, planes): their depths."""
        return self.depths - xy @ (self.normals[:, :2] / self.normals[:, 2:]).T

    def paths(self, longest: float, surface: bool, internal: bool) -> dict[Way, list[tuple[np.ndarray, float]]]:
        """The waves in the top layer: the matrix (3, 4) that gives each one's image of a source, and its strength."""
        planes = np.c_[self.normals, -self.depths * self.normals[:, 2]]
        mirrors = np.eye(4) - 2 * np.c_[self.normals, 0 * self.depths][:, :, None] * planes[:, None]
        found: dict[Way, list[tuple[np.ndarray, float]]] = {"up": [], "down": []}

        def travel(layer: int, way: Way, image: np.ndarray, strength: float) -> None:
            if abs(strength) < WEAKEST or np.linalg.norm(image[:3, 3]) > longest:
                return
            if not layer:
                found[way].append((image[:3], strength))
            if way == "up":
                if internal if layer else surface:
                    travel(layer, "down", mirrors[layer] @ image, -strength * self.coefficients[layer])
                if layer:
                    travel(layer - 1, "up", image, strength * (1 - self.coefficients[layer]))
            elif layer + 1 < len(mirrors):
                travel(layer, "up", mirrors[layer + 1] @ image, strength * self.coefficients[layer + 1])
                travel(layer + 1, "down", image, strength * (1 + self.coefficients[layer + 1]))

        travel(0, "down", np.eye(4), 1.0)
        return found


@dataclass(frozen=True)
class Recorder:
    velocity: float
    wavelet: Wavelet
    dt: float
    samples: int

    def __call__(
        self, paths: list[tuple[np.ndarray, float]], sources: np.ndarray, receivers: np.ndarray, vertical: bool = False
    ) -> np.ndarray:
        """The pressure of some paths; or, if `vertical`, the particles' velocity downwards times the impedance."""
        size = scipy.fft.next_fast_len(
            self.samples + int(2 * np.abs(self.wavelet.times).max() / self.dt) + 8, real=True
        )
        frequencies, step = scipy.fft.rfftfreq(size, self.dt), self.dt / OVERSAMPLING
        images, strengths = (np.array(each) for each in zip(*paths, strict=True))
        rays = receivers[:, None] - np.einsum("pij,nj->npi", images, np.c_[sources, np.ones(len(sources))])
        distances = np.linalg.norm(rays, axis=2)
        places = distances / (self.velocity * step)
        rows, columns = np.nonzero(places < OVERSAMPLING * (self.samples + size) / 2)
        first, rest = np.divmod(places[rows, columns], 1)
        first = (first + rows * OVERSAMPLING * size).astype(int)

        def spectra(amplitudes: np.ndarray) -> np.ndarray:
            weights = amplitudes[rows, columns] * [1 - rest, rest]
            spikes = np.bincount(np.r_[first, first + 1], weights.ravel(), len(sources) * OVERSAMPLING * size)
            return scipy.fft.rfft(spikes.astype(np.float32).reshape(len(sources), -1))[:, : len(frequencies)]

        amplitudes = strengths / (4 * np.pi * distances) * (rays[..., 2] / distances if vertical else 1)
        field = spectra(amplitudes)
        if vertical:  # the near field
            field[:, 1:] += spectra(amplitudes / distances)[:, 1:] * self.velocity / (2j * np.pi * frequencies[1:])
        shaping = self.wavelet.spectrum(frequencies) / np.sinc(frequencies * step) ** 2 / self.dt
        return scipy.fft.irfft(field * shaping.astype(np.complex64), size)[:, : self.samples]
