"""SRME on a 2D line. At each frequency the data is a matrix P, of receivers by sources, and its primaries are

P0 = (1 + P A)^-1 P.
"""

import numpy as np

from gpuime.backends import Array
from gpuime.methods.areal.layout import Layout
from gpuime.methods.areal.line import Line
from gpuime.methods.areal.shots import Loader, Shots
from gpuime.methods.patches import OVER_DIPS, PatchPlan
from gpuime.methods.surface.line_ends import with_the_sea_floor
from gpuime.methods.surface.shot_source import with_the_source
from gpuime.methods.surface.wide_angles import short_filter_length
from gpuime.signal.frequencies import PADDING
from gpuime.subtraction.trial import Nature
from gpuime.survey.echoes import first_arrival

TAPER = 0.1  # of the aperture: over dips, bounces lie anywhere in it
WIDE_GAP = 0.8  # the tangent of the sea floor's angle at the nearest trace, from which moveout fails in the gap
WIDE_GAP_DOUBT = (
    "The water is shallow for this near gap, and the shot form of srme does not solve for near offsets. Where the "
    "earth is flat use its CMP form, and elsewhere mwd or wedecon with --domain shot."
)
OWN_ERROR = 0.01  # see `Nature.own_error`


class SrmeShotPlan(PatchPlan):
    def __init__(self, layout: Layout, load: Loader) -> None:
        super().__init__(layout, PADDING)
        self.layout, self.source = self.adopt(with_the_source(layout, load))
        if layout.near_gap > WIDE_GAP * layout.survey.velocity.top * first_arrival(layout.survey) > 0:
            self.doubt(WIDE_GAP_DOUBT)
        self.nature = Nature(
            bounces="surface",
            signature=True,
            early=OVER_DIPS,
            longest_filter=short_filter_length(layout.survey),
            own_error=OWN_ERROR,
        )

    def on_patch(self, shots: Shots, line: Line) -> np.ndarray:
        backend, patches, time = shots.backend, self.patches, self.patches.time
        blocks, identity = patches.blocks(shots, records=4, matrices=6), np.eye(len(line.x), dtype=np.float32)

        def multiples(data: Array, inverse: Array) -> Array:
            feedback = line.filtered(backend, data, inverse) + backend.constant(identity)
            return data - backend.xp.linalg.solve(feedback, data)

        traces = patches.ends_faded(line, with_the_sea_floor(shots, line.pairs))
        spectra = time.forward(traces) * patches.taper(line, TAPER)
        inverse = self.source.inverse(time.omega[:, None], line.wavenumbers) * line.antialias
        return time.inverse(line.by_blocks(backend, blocks, multiples, [spectra], inverse=inverse))
