"""The reflectivity of flat shallow layers that best predicts a CMP gather from itself.

Extrapolation down to z and back delays a plane wave by 2 z cos(angle) / v, so the normal equations for r(z) are
Toeplitz, made of the plane waves' autocorrelations. They take the data to be zero past the last offset, and so
underrate wide angles: further rounds fit what is left within the recorded offsets.
"""

from collections.abc import Callable

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Value, joined, term
from gpuime.core.errors import require
from gpuime.predict.surface.sea_surface import SeaSurface
from gpuime.predict.surface.solvers import image_by_conjugate_gradients
from gpuime.predict.surface.water import WaterLayer
from gpuime.predict.surface.wide_angles import TAPER, WaterPlan, of_an_image
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import MwdParameters, WedeconParameters
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single
from gpuime.signal.envelopes import Boxcar
from gpuime.signal.fourier import to_spectra, to_traces

ANGLES = 12  # at which the reflectivity is free; it is linear between them
CROWDING = 3  # they are even in this power of the angle: short of the critical one, more only fit primaries
ROUNDS = 2  # more remove primaries where the layers are thin
DAMPING = 0.05  # of the zero lag
DATA_TAPER = 0.12  # of the aperture: shorter than the residual's, so that what is fitted can be predicted
SHOWN = 0.3  # of the strongest reflection, in energy: one that frees the image wholly
EARLY = 8  # negative lags, for the interpolator
Limits = Callable[[np.ndarray, float], tuple[np.ndarray, np.ndarray]]  # of the image, from water depth and wavelength
UNSEEN_DEPTHS = 1.5  # times the sample's deepest: headers elsewhere may give deeper water
STEEP = 0.15  # the sine up to which plane waves stand for vertical incidence
SHOWN_PERIODS = 0.2  # either side, over which their energy is smoothed, twice
LEAST_FREEDOM = 0.01  # of the image, where no reflection shows
FASTEST = 8000  # m/s, of any head wave


class LayeredImagePlan(WaterPlan):
    """Minimises |P + sum over z of r(z) exp(-2 i kz z) P|^2 for each gather, between the `limits` in m."""

    model_count = 2

    def __init__(
        self,
        parameters: MwdParameters | WedeconParameters,
        survey: Survey,
        limits: Limits,
        steps: int,
        sparse: bool = False,
    ) -> None:
        super().__init__(survey)
        self.condition_by(parameters.amplitudes, survey)
        self.sea, water = SeaSurface(parameters.sea, survey), WaterLayer(parameters.water)
        self.chosen |= self.sea.chosen
        if not water.sure and not self.sea.found:  # an image can turn one primary into another, and pass every check
            self.unfounded = "neither the sea floor's echo nor a source shows any surface multiples"
        self.water, self.limits, self.steps, self.sparse = water, limits, steps, sparse
        waves, self.band, velocity = self.waves, survey.band, water.velocity
        self.wavelength, dz = velocity * self.band.period, velocity * waves.dt / 2
        top, bottom = limits(water.range, self.wavelength)
        require(
            (top < bottom).all() and top.min() < velocity * self.band.duration / 2,
            "--min-depth must be less than --max-depth, and within the record.",
        )
        count = min(int((UNSEEN_DEPTHS if water.from_headers else 1) * bottom.max() / dz) + 2, waves.size // 2)
        self.depths, self.size = single(np.arange(count) * dz), 2 * count
        self.cosines = np.sqrt(np.maximum(1 - (waves.sines * velocity / waves.fk.top) ** 2, 1e-3))[:, None]
        self.lags = single(np.arange(count) * self.cosines + EARLY)
        self.vertical = single(self.cosines * waves.frequencies * waves.dt * 4 * self.size)
        angles = (np.arcsin(waves.sines) / np.arcsin(waves.sines[-1])) ** CROWDING * (ANGLES - 1)
        self.shares = single(np.maximum(1 - np.abs(angles - np.arange(ANGLES)[:, None]), 0))
        self.periods = single(self.band.times / self.band.period)
        self.intercepts = single(np.arange(waves.samples) * waves.dt / self.band.period)
        self.nature = of_an_image(self.band)
        self.steep, self.smoothing = (
            int(np.sum(waves.sines < STEEP)) + 1,
            Boxcar(round(SHOWN_PERIODS * self.band.period / waves.dt)),
        )
        self.span = f"{top.min():.0f} to {bottom.max():.0f}"

    def tables(self, geometry: Geometry) -> Tables:
        floor = self.water.depths(geometry)[:, None, None]
        top, bottom = self.limits(floor, self.wavelength)
        echoes = np.minimum(np.abs(self.depths - floor), np.abs(self.depths - 2 * floor)) / self.wavelength
        # No multiple comes before two trips to the top of the image, nor before the fastest wave along it.
        earliest = np.maximum(4 * top / self.wavelength, self.grid.offsets[:, None] / FASTEST / self.band.period)
        under = 2 * bottom * self.cosines / self.wavelength + self.sea.source.delay / self.band.period
        own = {"allowed": single((top <= self.depths) & (self.depths <= bottom)), "earliest": single(earliest)}
        return self.sea.loop.tables(geometry) | own | {"bottom": single(under), "water": single(ramp(2 - 4 * echoes))}

    def fitted(self, batch: Batch) -> tuple[Array, Array]:
        """The spectra of the plane waves, and those of the operators that predict them."""
        backend, xp, count = batch.backend, batch.backend.xp, len(self.depths)
        data, taper = self.sea.gridded(batch), self.grid.edge_taper(batch, DATA_TAPER)
        inner = self.grid.edge_taper(batch, TAPER)
        left = spectra = self.waves.spectra(backend, term(data) * taper, self.into)
        columns = self._migrated(backend, spectra, spectra)
        energy = columns[..., :1] + 1e-6 * columns[..., :1].max(axis=1, keepdims=True) + 1e-30
        circulant = backend.fft.rfft(xp.concatenate([columns, 0 * energy, columns[..., :0:-1]], axis=2) / energy)

        def normal(image: Array) -> Array:
            return backend.fft.irfft(backend.fft.rfft(image, self.size) * circulant)[..., :count]

        side, allowed = columns / energy, batch.tables["allowed"] * self._shown(batch, spectra)
        for remaining in range(ROUNDS, 0, -1):
            image = image_by_conjugate_gradients(xp, normal, side, allowed, DAMPING, self.steps, self.sparse, (2,))
            operators = self._response(backend, backend.constant(self.shares).T @ image)
            if remaining > 1:
                unexplained = term(data) - self.on_grid(batch, term(spectra) * operators)
                left = self.waves.spectra(backend, unexplained * inner, self.into)
                side = normal(image) + self._migrated(backend, left, spectra) / energy
        return spectra, operators

    def both_sides(self, batch: Batch, side: str) -> Array:
        """The multiples with an extra bounce at the receiver, and those with one at the source.

        The source side starts from what the receiver side leaves, less the image's own primaries.
        """
        backend, (spectra, operators) = batch.backend, self.fitted(batch)
        models = [] if side == "source" else [term(spectra) * operators]
        if side != "receiver":
            below = self.waves.to_time(backend, spectra - models[0] if models else spectra)
            below = below * (term(backend.constant(self.intercepts)) - batch.tables["bottom"]).ramp()
            models.append(term(self.waves.to_frequency(backend, below)) * operators)
        return backend.xp.stack([self.restored(batch, model) for model in models], axis=1)

    def _shown(self, batch: Batch, spectra: Array) -> Array:
        """How free the image is at each depth. A generator has a reflection of its own at that vertical time.

        Without this, the lag between two strong primaries would pass for a generator, and cancel the second.
        """
        backend, xp = batch.backend, batch.backend.xp
        steep = backend.fft.irfft(spectra[:, : self.steep].sum(axis=1, keepdims=True), self.waves.size)
        energy = self.smoothing(backend, self.smoothing(backend, steep * steep))
        shown = energy[..., : len(self.depths)] / (SHOWN * energy.max(axis=2, keepdims=True) + 1e-30)
        return xp.clip(shown + batch.tables["water"], LEAST_FREEDOM, 1)

    def on_grid(self, batch: Batch, spectra: Value) -> Array:
        begun = (term(batch.backend.constant(self.periods)) - batch.tables["earliest"] + 0.5).ramp()
        return (super().on_grid(batch, spectra) * begun).on(batch.backend)

    def _migrated(self, backend: Backend, upgoing: Array, downgoing: Array) -> Array:
        """Their correlation against depth, as (gathers, ANGLES, depths)."""
        lags = to_traces(backend, upgoing * term(downgoing).conj(), self.waves.size)
        lags = backend.xp.concatenate([lags[..., -EARLY:], lags[..., :-EARLY]], axis=2)
        by_depth = backend.resample(lags.reshape(-1, lags.shape[2]), backend.constant(self.lags))
        return backend.constant(self.shares) @ by_depth.reshape(len(lags), -1, len(self.depths))

    def _response(self, backend: Backend, images: Array) -> Array:
        """The spectrum of each plane wave's image, read at its vertical wavenumbers."""
        dense = to_spectra(backend, images, 4 * self.size).reshape(-1, 2 * self.size + 1)
        real, imaginary = (backend.resample(part, backend.constant(self.vertical)) for part in (dense.real, dense.imag))
        return joined(real, imaginary).on(backend).reshape(*images.shape[:2], -1)
