"""Multiples by one-way extrapolation: down through a shallow model, times a reflectivity image, and up again.

It is the split-step Fourier method: a phase shift at the layer's mean slowness, then a screen for what
differs from it. The screen also absorbs at the window's edges.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
import scipy.fft

from gpuime.backends import Array, Backend
from gpuime.signal.batch import ramp, single
from gpuime.signal.frequencies import vertical

ABSORBING = 12  # nodes at each edge
LEAP = 4  # depth samples in one step, above the image
AT_THE_EDGE = 0.75  # of a wave, what a sample of depth leaves at the window's edge
NO_PHASE = 1e-3  # radians: a step that varies by less needs no correction


class Extrapolator:
    """What all gathers share. Wavefields are (frequencies, y, x) in a window; a 2D line has one y."""

    def __init__(
        self, omega: np.ndarray, window: tuple[int, int], dx: float, dz: float, slowness: np.ndarray, top: int
    ) -> None:
        """`slowness` is (depths, y, x) over the survey, each for the layer under its depth. Images start at `top`."""
        self.omega, self.window, self.top = omega, window, top
        self.single_omega = single(omega.real)
        edges = [*range(0, top, LEAP), *range(top, len(slowness))]
        self.first = len(edges) - (len(slowness) - top) - 1  # the step that reaches the top
        self.thicknesses = np.diff(edges) * dz
        layers = np.add.reduceat(slowness, edges)[:-1] / np.diff(edges)[:, None, None].astype(np.float32)
        self.means = layers.mean(axis=(1, 2), dtype=float).astype(np.float32)
        self.delays = single((layers - self.means[:, None, None]) * self.thicknesses[:, None, None])
        self.varies = np.abs(self.delays).max(axis=(1, 2)) * omega[-1].real > NO_PHASE
        across, along = (2 * np.pi * scipy.fft.fftfreq(size, dx) for size in window)
        self.wavenumbers = np.hypot(across[:, None], along)
        inside = [ramp((np.minimum(np.arange(n), np.arange(n)[::-1]) + 1) / ABSORBING) ** (n > 1) for n in window]
        kept = AT_THE_EDGE + (1 - AT_THE_EDGE) * inside[0][:, None] * inside[1]
        self.edges = single(kept ** np.arange(LEAP + 1)[:, None, None])
        self.samples = np.diff(edges).tolist()  # of depth, in each step
        self.shift = lru_cache(None)(self._shift)

    @property
    def shifts(self) -> int:
        """How many distinct phase shifts are kept."""
        return len(set(zip(self.means, self.thicknesses, strict=True)))

    def _shift(self, first: int, end: int, slowness: float, thickness: float) -> np.ndarray:
        kz = vertical(self.omega[first:end, None, None], self.wavenumbers, 1 / slowness)
        return single(np.exp(-1j * (np.abs(kz.real) - 1j * np.abs(kz.imag)) * thickness))


class Bounce:
    """The linear map from an image (depths, y, x) to the multiples of one gather, at a block of frequencies."""

    def __init__(self, backend: Backend, steps: Extrapolator, block: slice, gather: Array, delays: Array) -> None:
        self.backend, self.steps, xp = backend, steps, backend.xp
        omega, edges = backend.constant(steps.single_omega)[block, None, None], backend.constant(steps.edges)
        self._shifts = [
            backend.constant(steps.shift(block.start, block.stop, *layer))
            for layer in zip(steps.means, steps.thicknesses, strict=True)
        ]
        self._screens = [edges[samples] for samples in steps.samples]
        for step in np.flatnonzero(steps.varies).tolist():
            phase = omega * delays[step]
            self._screens[step] = self._screens[step] * (xp.cos(phase) - 1j * xp.sin(phase))
        self._downgoing = list(self._down(gather))

    def _shifted(self, field: Array, step: int) -> Array:
        fft, across = self.backend.fft, self.steps.window[0] > 1
        spectra = _both(fft.fft, field, across)
        spectra *= self._shifts[step]
        return _both(fft.ifft, spectra, across)

    def _down(self, field: Array) -> Iterator[Array]:
        for step, screen in enumerate(self._screens):
            field = self._shifted(field, step)
            field *= screen
            if step >= self.steps.first:
                yield field

    def __call__(self, image: Array) -> Array:
        """Going up is the transpose of going down."""
        field = 0 * self._downgoing[0]
        for step in range(len(self._screens) - 1, -1, -1):
            if step >= self.steps.first:
                field += self._downgoing[step - self.steps.first] * image[step - self.steps.first]
            field *= self._screens[step]
            field = self._shifted(field, step)
        return field

    def adjoint(self, multiples: Array) -> Array:
        """The image (depths, y, x) that migrating those multiples gives."""
        pairs = zip(self._downgoing, self._down(multiples.conj()), strict=True)
        return self.backend.xp.stack([(down * back).sum(axis=0).real for down, back in pairs])


def _both(transform: Callable[..., Array], field: Array, across: bool) -> Array:
    return transform(transform(field), axis=1) if across else transform(field)
