"""SRME on a 2D line. At each frequency the data is a matrix P, of receivers by sources, and its primaries are

P0 = (1 + P A)^-1 P.
"""

import numpy as np

from gpuime.backends import Array
from gpuime.predict.areal.layout import Layout
from gpuime.predict.areal.line import Line
from gpuime.predict.areal.shots import Shots
from gpuime.predict.nature import Nature
from gpuime.predict.patches import OVER_DIPS, PatchPlan
from gpuime.predict.surface.line_ends import with_the_sea_floor
from gpuime.predict.surface.near_gap import NearGap
from gpuime.predict.surface.signature import Signature, described
from gpuime.predict.surface.wide_angles import short_filter_length
from gpuime.recipe.predictors import SrmeLineParameters
from gpuime.signal.frequencies import PADDING

TAPER = 0.1  # of the aperture: over dips, bounces lie anywhere in it
OWN_ERROR = 0.01  # see `Nature.own_error`


class SrmeShotPlan(PatchPlan):
    """M = P - P0, with A from a source that is fitted to a few shots."""

    def __init__(self, parameters: SrmeLineParameters, layout: Layout) -> None:
        super().__init__(layout, parameters.amplitudes, PADDING)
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

    def _filled(self, shots: Shots) -> Shots:
        return self.gap.filled(shots) if self.gap else shots

    def on_patch(self, shots: Shots, line: Line) -> np.ndarray:
        backend, patches, time = shots.backend, self.patches, self.patches.time
        blocks, identity = patches.blocks(shots, records=4, matrices=6), np.eye(len(line.x), dtype=np.float32)

        def multiples(data: Array, inverse: Array) -> Array:
            feedback = line.filtered(backend, data, inverse) + backend.constant(identity)
            return data - backend.xp.linalg.solve(feedback, data)

        traces = patches.ends_faded(line, with_the_sea_floor(self._filled(shots), line.pairs))
        spectra = time.forward(traces) * patches.taper(line, TAPER)
        inverse = self.source.inverse(time.omega[:, None], line.wavenumbers) * line.antialias
        return time.inverse(line.by_blocks(backend, blocks, multiples, [spectra], inverse=inverse))
