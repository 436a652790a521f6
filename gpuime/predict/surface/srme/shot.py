"""SRME on a 2D line. At each frequency the data is a matrix P, of receivers by sources, and its primaries are

P0 = (1 + P A)^-1 P.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.predict.areal.band import BandMatrices
from gpuime.predict.areal.layout import Layout
from gpuime.predict.areal.line import Line
from gpuime.predict.nature import Nature
from gpuime.predict.patches import OVER_DIPS, Patch, PatchPlan
from gpuime.predict.surface.line_ends import WithTheSeaFloor
from gpuime.predict.surface.near_gap import NearGap
from gpuime.predict.surface.signature import Signature, described
from gpuime.predict.surface.wide_angles import short_filter_length
from gpuime.recipe.predictors import SrmeLineParameters
from gpuime.signal.frequencies import PADDING

TAPER = 0.1  # of the aperture: over dips, bounces lie anywhere in it
BANDED_SPREADS = 3  # of a patch whose matrices are bands: its cost is then linear, and its halo adds a third
LEAST_BEHIND = 8  # nodes: the filter of the sea surface is about as wide
OWN_ERROR = 0.01  # see `Nature.own_error`


class SrmeShotPlan(PatchPlan):
    """M = P - P0, with A from a source that is fitted to a few shots."""

    def __init__(self, parameters: SrmeLineParameters, layout: Layout) -> None:
        self.behind = round(parameters.aperture / layout.dx) if parameters.aperture else 0
        super().__init__(layout, parameters.amplitudes, PADDING, BANDED_SPREADS if self.behind else 1)
        if self.behind:
            self.behind = int(np.clip(self.behind, LEAST_BEHIND, max(self.patches.reach, LEAST_BEHIND)))
            self.chosen["aperture (m)"] = round(self.behind * layout.dx)
        self.gap = NearGap(parameters.near_gap, layout.survey) if parameters.near_gap else None
        self.source = Signature.of(parameters.signature, layout.survey.band)
        self.chosen |= described(parameters.signature, layout.survey.band)
        if self.gap:
            self.chosen["near offsets"] = "solved for"
        self.nature = Nature(
            bounces="surface",
            signature=True,
            early=OVER_DIPS,
            longest_filter=short_filter_length(layout.survey),
            own_error=OWN_ERROR,
        )

    def on_patch(self, patch: Patch) -> Callable[[np.ndarray], np.ndarray]:
        shots, line, time, backend = patch.shots, patch.line, patch.time, patch.shots.backend
        if self.behind:
            band = BandMatrices(line, self.behind)
            blocks = patch.blocks(5 * band.blocks * band.size * band.width)
            wavenumbers, antialias = band.wavenumbers(time.omega, self.source.velocity)
            primaries = partial(_of_a_band, backend, band)
        else:
            blocks, wavenumbers, antialias = patch.blocks(6 * len(line.x) ** 2), line.wavenumbers, line.antialias
            primaries = partial(_of_the_whole, backend, line)
        traces, taper = (
            WithTheSeaFloor(self.gap.filled(shots) if self.gap else shots, patch.slowness),
            patch.taper(TAPER),
        )
        spectra = patch.spectra(
            lambda piece: time.forward(traces(line.pairs[piece])) * (patch.ends[piece, 0] * taper[piece])
        )
        inverse = self.source.inverse(time.omega[:, None], wavenumbers) * antialias
        patch.by_blocks(
            blocks, lambda data, inverse: data - primaries(data, inverse), [spectra], spectra, inverse=inverse
        )
        return lambda numbers: time.inverse(spectra.of_traces(numbers))


def _of_the_whole(backend: Backend, line: Line, stored: Array, inverse: Array) -> Array:
    """The primaries, with bounces anywhere within a spread of the source and of the receiver."""
    data = line.dense(backend, stored)
    feedback = line.filtered(backend, data, inverse) + backend.xp.eye(len(line.x), dtype=np.float32)
    return line.stored(backend, backend.xp.linalg.solve(feedback, data))


def _of_a_band(backend: Backend, band: BandMatrices, stored: Array, inverse: Array) -> Array:
    """The same, with no bounce further outside the two than the band's margin."""
    data = band.matrices(backend, stored)
    return band.stored(backend, band.solved(backend, band.filtered(backend, data, inverse), data))
