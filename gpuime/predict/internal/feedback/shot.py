"""Feedback prediction on a 2D line, as matrix products at each frequency.

The surface-based form is P_below conj(P_generator) P_below. The CFP form focuses P_below onto the generator from
both sides instead, with operators made from its times and the RMS velocity, so its reflection need not be clean.
"""

import numpy as np

from gpuime.backends import Array
from gpuime.core.picks import Horizons
from gpuime.predict.areal.layout import Layout
from gpuime.predict.areal.line import Line
from gpuime.predict.areal.nearest import offsets_of
from gpuime.predict.areal.shots import Shots
from gpuime.predict.internal.feedback import windows
from gpuime.predict.internal.feedback.windows import HALF_WINDOW
from gpuime.predict.nature import Nature
from gpuime.predict.patches import OVER_DIPS, Patches, PatchPlan
from gpuime.recipe.predictors import FeedbackLineParameters
from gpuime.signal.batch import ramp, single
from gpuime.signal.frequencies import PADDING, angle_taper, vertical
from gpuime.signal.planewaves import FADE_FROM, WIDEST
from gpuime.signal.spectrum import smooth
from gpuime.subtraction.filters import Shaping

WAVELET_FLOOR = 0.14  # of its peak amplitude, in dividing by it
STEEPEST_DIP = 0.8  # the sine of the generator's: steeper slopes are errors of its picks
GRAZING = 0.3  # the cosine at which a focusing ray has faded out; it is whole from twice that


class FeedbackShotPlan(PatchPlan):
    """M = P_below conj(P_generator) P_below, for each generator from the top."""

    nature = Nature(bounces="any", early=OVER_DIPS)

    def __init__(self, parameters: FeedbackLineParameters, layout: Layout) -> None:
        super().__init__(layout, parameters.amplitudes, PADDING)
        self.parameters, self.horizons = parameters, parameters.generators.horizons
        self.chosen |= windows.described(self.horizons)

    def on_patch(self, shots: Shots, line: Line) -> np.ndarray:
        patch = _Patch(self.parameters, shots, self.patches, self.horizons, line)
        return patch(self.patches.ends_faded(line, shots.traces_at(line.pairs)))


class _Patch:
    def __init__(
        self, parameters: FeedbackLineParameters, shots: Shots, patches: Patches, horizons: Horizons, line: Line
    ) -> None:
        time, survey = patches.time, shots.layout.survey
        self.parameters, self.line, self.blocks = parameters, line, patches.blocks(shots, records=10, matrices=9)
        self.time, self.band, self.backend = time, survey.band, shots.backend
        self.shape = patches.shaper(
            shots, line, Shaping(survey.band, parameters.shaping_length, parameters.robust_shaping, 1, time.omega)
        )
        self.offsets, top = offsets_of(line.pairs), survey.velocity.top

        midpoints = np.zeros((2 * len(line.x) - 1, 2, 2))
        midpoints[..., 0] = np.linspace(line.x[0], line.x[-1], len(midpoints))[:, None]
        self.apexes, self.slownesses, curves = windows.under(horizons, survey.moveout, shots.keys(midpoints))
        radii, distinct = windows.fresnel_radii(self.band, curves.mean(axis=0)), np.arange(patches.reach + 1)
        fade = windows.fade(np, parameters.taper, distinct[:, None] * line.dx, patches.aperture, radii)
        self.taper = single(fade)[line.second - line.first]

        omega, amplitude = time.omega[:, None], parameters.wavelet.at(time.frequencies)[:, None]
        kz = vertical(omega, line.wavenumbers, top)
        passed = angle_taper(omega, line.wavenumbers, top, FADE_FROM, WIDEST) ** 0.5  # once on each side
        weights = kz / np.hypot(amplitude, WAVELET_FLOOR)
        weights = np.sqrt(weights) if parameters.focused else weights  # it has one wavelet too many, not two
        self.weights = single(weights * passed / np.abs(weights).max())

    def __call__(self, left: np.ndarray) -> np.ndarray:
        total, layer, time = np.zeros_like(left), np.ones(1, np.float32), self.time
        for number in range(self.apexes.shape[1]):
            if self.parameters.related != "layer":
                layer = self._after(number, -HALF_WINDOW)
            below, tapered = self._after(number, HALF_WINDOW), left * self.taper
            response = time.forward(tapered * below)
            middle = None if self.parameters.focused else time.forward(tapered * (1 - below) * layer, damped=-1)
            product = self._product(response, response, middle, number)
            shaping = self.shape(left, product, below)
            product *= shaping
            for _ in range(self.parameters.iterations - 1):
                product = self._product(
                    response - time.forward(self._below(product, below) * self.taper), response, middle, number
                )
                product *= shaping
            multiples, layer = self._below(product, below), below
            left -= multiples
            total += multiples
        return total

    def _below(self, spectra: np.ndarray, window: np.ndarray) -> np.ndarray:
        return self.time.inverse(spectra) * window

    def _after(self, generator: int, periods: float) -> np.ndarray:
        middle = self.line.first + self.line.second
        arrivals = np.sqrt(self.apexes[middle, generator] ** 2 + self.slownesses[middle, generator] * self.offsets**2)
        return windows.after(np, single(self.band.times), single(arrivals), self.band.period, periods)

    def _product(self, first: np.ndarray, second: np.ndarray, middle: np.ndarray | None, number: int) -> np.ndarray:
        backend, line = self.backend, self.line

        def through(one: Array, other: Array, turning: Array, weights: Array) -> Array:
            return (
                line.filtered(backend, one, weights) @ turning @ line.filtered(backend, other, weights).swapaxes(1, 2)
            )

        def surface_based(one: Array, other: Array, generator: Array, weights: Array) -> Array:
            return through(one, other, generator.conj(), weights)

        if middle is not None:
            return line.by_blocks(backend, self.blocks, surface_based, [first, second, middle], weights=self.weights)
        times, sizes = self._focusing(number)

        def focused(one: Array, other: Array, weights: Array, omega: Array) -> Array:
            operator = backend.xp.exp(1j * omega * backend.constant(times)) * backend.constant(sizes)
            return through(one, other, -1j * omega * (operator @ operator.swapaxes(1, 2)), weights)

        omega = single(self.time.omega[:, None, None])
        return line.by_blocks(backend, self.blocks, focused, [first, second], weights=self.weights, omega=omega)

    def _focusing(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """One-way times and amplitudes from each node to each point of the generator, placed by map migration."""
        x, dx = self.line.x, self.line.dx
        width = self.band.period / np.sqrt(self.slownesses[:, number].mean()) / dx / 2
        apexes, speeds = smooth(self.apexes[::2, number], width), self.slownesses[::2, number] ** -0.5
        sines = np.clip(speeds / 2 * np.gradient(apexes, dx), -STEEPEST_DIP, STEEPEST_DIP)
        normal_rays = speeds * apexes / 2
        along, down = x - normal_rays * sines, normal_rays * np.sqrt(1 - sines**2)
        distances = np.hypot(x[:, None] - along, down)
        cosines = down / distances
        spreading = np.sqrt(distances / normal_rays.mean())
        sizes = cosines / spreading * ramp((cosines - GRAZING) / GRAZING) / len(x)
        return single(distances / speeds), single(sizes)
