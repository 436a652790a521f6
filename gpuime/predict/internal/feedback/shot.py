"""Feedback prediction on a 2D line, as matrix products at each frequency.

The surface-based form is P_below conj(P_generator) P_below. The CFP form focuses P_below onto the generator from
both sides instead, with operators made from its times and the RMS velocity, so its reflection need not be clean.
"""

from collections.abc import Callable

import numpy as np

from gpuime.backends import Array
from gpuime.core.picks import Horizons
from gpuime.predict.areal.layout import Layout
from gpuime.predict.areal.scratch import Rows, Spectra
from gpuime.predict.internal.feedback import windows
from gpuime.predict.internal.feedback.windows import HALF_WINDOW
from gpuime.predict.nature import Nature
from gpuime.predict.patches import OVER_DIPS, Patch, PatchPlan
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

    def on_patch(self, patch: Patch) -> Callable[[np.ndarray], np.ndarray]:
        return _Generators(self.parameters, patch, self.horizons).multiples().__getitem__


class _Generators:
    """Those of one patch. Their windows are made anew for each piece of its pairs."""

    def __init__(self, parameters: FeedbackLineParameters, patch: Patch, horizons: Horizons) -> None:
        shots, line, time, survey = patch.shots, patch.line, patch.time, patch.shots.layout.survey
        self.parameters, self.patch, self.line, self.blocks = (
            parameters,
            patch,
            line,
            patch.blocks(9 * len(line.x) ** 2),
        )
        self.time, self.band, self.backend = time, survey.band, shots.backend
        shaping = Shaping(survey.band, parameters.shaping_length, parameters.robust_shaping, 1, time.omega)
        (self.shaped, self.shape), self.offsets, top = patch.shaper(shaping), patch.offsets, survey.velocity.top

        midpoints = np.zeros((2 * len(line.x) - 1, 2, 2))
        midpoints[..., 0] = np.linspace(line.x[0], line.x[-1], len(midpoints))[:, None]
        self.apexes, self.slownesses, curves = windows.under(horizons, survey.moveout, shots.keys(midpoints))
        radii, distinct = windows.fresnel_radii(self.band, curves.mean(axis=0)), np.arange(line.reach + 1)
        self._fade = single(windows.fade(np, parameters.taper, distinct[:, None] * line.dx, patch.aperture, radii))

        omega, amplitude = time.omega[:, None], parameters.wavelet.at(time.frequencies)[:, None]
        kz = vertical(omega, line.wavenumbers, top)
        passed = angle_taper(omega, line.wavenumbers, top, FADE_FROM, WIDEST) ** 0.5  # once on each side
        weights = kz / np.hypot(amplitude, WAVELET_FLOOR)
        weights = np.sqrt(weights) if parameters.focused else weights  # it has one wavelet too many, not two
        self.weights = single(weights * passed / np.abs(weights).max())

    def multiples(self) -> Rows:
        """The multiples of all generators, at every pair of source and receiver."""
        left, total = self.patch.rows(), self.patch.rows()
        for piece in self.patch.shots.paced("", self.patch.pieces):
            left[piece] = self.patch.traces(piece)
        for number in range(self.apexes.shape[1]):
            multiples = self._of_a_generator(number, left)
            for piece in self.patch.shots.paced("", self.patch.pieces):
                own = multiples(piece)
                left[piece], total[piece] = left[piece] - own, total[piece] + own
        return total

    def _of_a_generator(self, number: int, left: Rows) -> Callable[[slice], np.ndarray]:
        """Gives its multiples for any piece."""
        patch, time = self.patch, self.time

        def below(piece: slice | np.ndarray) -> np.ndarray:
            return self._after(number, HALF_WINDOW, piece)

        def generating(piece: slice) -> np.ndarray:
            """The generator's own window, or the whole layer down from the last generator."""
            if self.parameters.related != "layer":
                return (1 - below(piece)) * self._after(number, -HALF_WINDOW, piece)
            return (1 - below(piece)) * (self._after(number - 1, HALF_WINDOW, piece) if number else 1)

        def multiples(piece: slice) -> np.ndarray:
            return time.inverse(product.of_piece(piece) * shaping) * below(piece)

        def primaries(piece: slice) -> np.ndarray:
            return response.of_piece(piece) - time.forward(multiples(piece) * self._taper(piece))

        response = patch.spectra(lambda piece: time.forward(left[piece] * self._taper(piece) * below(piece)))
        middle = None
        if not self.parameters.focused:
            middle = patch.spectra(lambda piece: time.forward(left[piece] * self._taper(piece) * generating(piece), -1))
        product = self._product(response, response, middle, number)
        shaping = self.shape(left[self.shaped], product.of_traces(self.shaped), below(self.shaped))
        for _ in range(self.parameters.iterations - 1):
            product = self._product(patch.spectra(primaries), response, middle, number)
        return multiples

    def _taper(self, piece: slice) -> np.ndarray:
        return self._fade[self.line.second[piece] - self.line.first[piece]]

    def _after(self, generator: int, periods: float, some: slice | np.ndarray) -> np.ndarray:
        middle = self.line.first[some] + self.line.second[some]
        squares = self.apexes[middle, generator] ** 2 + self.slownesses[middle, generator] * self.offsets[some] ** 2
        return windows.after(np, single(self.band.times), single(np.sqrt(squares)), self.band.period, periods)

    def _product(self, first: Spectra, second: Spectra, middle: Spectra | None, number: int) -> Spectra:
        backend, line, patch = self.backend, self.line, self.patch

        def through(one: Array, other: Array, turning: Array, weights: Array) -> Array:
            one, other = (line.filtered(backend, line.dense(backend, each), weights) for each in (one, other))
            return line.stored(backend, one @ turning @ other.swapaxes(1, 2))

        def surface_based(one: Array, other: Array, generator: Array, weights: Array) -> Array:
            return through(one, other, line.dense(backend, generator).conj(), weights)

        if middle is not None:
            inputs = [first, second, middle]
            return patch.by_blocks(self.blocks, surface_based, inputs, patch.spectra(), weights=self.weights)
        times, sizes = self._focusing(number)

        def focused(one: Array, other: Array, weights: Array, omega: Array) -> Array:
            operator = backend.xp.exp(1j * omega * backend.constant(times)) * backend.constant(sizes)
            return through(one, other, -1j * omega * (operator @ operator.swapaxes(1, 2)), weights)

        omega = single(self.time.omega[:, None, None])
        return patch.by_blocks(
            self.blocks, focused, [first, second], patch.spectra(), weights=self.weights, omega=omega
        )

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
