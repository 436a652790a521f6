"""MWD for one component of a node. All that it records is sent once more through the water on the source side:

    M = -P exp(-2 i kz d),

for the depth d. The direct wave stays in P, since its echo is the strongest multiple. The sea floor's coefficient and
the coupling of the sensor are left to the matching, for the direct wave is often clipped, and would mislead a fit.

A dip moves the apex of a node's events off zero offset. So the two sides of the spread are kept apart, and the waves
are taken as those of a line source, by the gain t^0.5. On a public record that removes 3 dB more than a folded gather.
"""

from dataclasses import replace

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import term
from gpuime.conditioning.gain_and_statics import time_gain
from gpuime.predict.nature import Nature
from gpuime.predict.surface.closed_loop import TraceLoop
from gpuime.predict.surface.water import WaterLayer
from gpuime.predict.surface.wide_angles import SurfacePlan
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import MwdNodeParameters
from gpuime.signal.batch import Batch, Geometry, Tables, one_of, side_by_side, single

FIRST_ECHO = 2.6  # times the onset of the direct wave: 3, less what the wavelet's delay and a dip take from that
LEAST_SIDE = 0.2  # of a gather's live traces: a side with fewer is the mirror of the whole gather
WAVENUMBERS = 4  # for each node of one side: the echoes that leave the spread must not come back at its other end


class MwdNodePlan(SurfacePlan):
    """Delays a node's gather through the water in f-k, along signed offset."""

    nature = Nature(bounces="any", early=FIRST_ECHO, delayed_data=True)

    def __init__(self, parameters: MwdNodeParameters, survey: Survey) -> None:
        super().__init__(survey)
        self.condition_by(parameters.amplitudes, survey)
        self.water, self.loop, grid = WaterLayer(parameters.water), TraceLoop(survey), self.grid
        self._spreading = time_gain(survey.band, 0.5 * (survey.settings.source == "point"))
        wavenumbers = 2 * np.pi * np.fft.fftfreq(WAVENUMBERS * len(grid.offsets), grid.dx)[:, None]
        self._exponents = single(-2 * np.sqrt(wavenumbers**2 - (self.loop.time.omega / self.water.velocity) ** 2))
        waves = np.exp(-1j * wavenumbers * np.r_[grid.offsets, -grid.offsets])
        self._to_wavenumbers = single(waves * np.where(np.tile(grid.offsets, 2) > 0, 1, 0.5))  # both sides hold zero
        self._to_offsets = single(-waves.conj().T / len(wavenumbers))
        self.working_floats += 8 * self._exponents.size
        self.chosen |= self.water.chosen | {"receivers": "on the sea floor"}

    def tables(self, geometry: Geometry) -> Tables:
        sides, live = [], geometry.traces["live"]
        for side in (geometry.traces["offsets"] >= 0, geometry.traces["offsets"] < 0):
            traces, own = geometry.traces.copy(), live & side
            traces["live"] = np.where(
                own.sum(axis=1, keepdims=True) > LEAST_SIDE * live.sum(axis=1, keepdims=True), own, live
            )
            sides.append(
                self.grid.tables(replace(geometry, traces=traces)) | {"grid gains": single(own[: geometry.count])}
            )
        return side_by_side(sides) | {"water depths": single(self.water.depths(geometry))[:, None, None]}

    def predict(self, batch: Batch) -> Array:
        backend, sides = (
            batch.backend,
            [replace(batch, tables=batch.tables | one_of(batch.tables, n)) for n in range(2)],
        )
        weights = (self.onsets.reflections(sides[0], self.grid) * backend.constant(self._spreading)).on(backend)
        spectra = [self.loop.spectra(backend, term(self.tapered(side)) * weights) for side in sides]
        spectra = backend.constant(self._to_wavenumbers) @ backend.xp.concatenate(spectra, axis=1)
        spectra *= backend.xp.exp(backend.constant(self._exponents) * batch.tables["water depths"])
        echoes = self.loop.on_traces(batch, backend.constant(self._to_offsets) @ spectra)
        echoes = (
            (term(echoes) / backend.constant(self._spreading)).on(backend).reshape(batch.count, 2, -1, echoes.shape[2])
        )
        first, second = (self.grid.scatter(side, echoes[:, n].copy()) for n, side in enumerate(sides))
        return (first + second)[:, None]
