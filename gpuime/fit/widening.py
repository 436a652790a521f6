"""When gathers are predicted from their supergathers, though the user has asked for none."""

import numpy as np

from gpuime.fit.estimates.environment import Environment
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.supergathers import WIDEST
from gpuime.fit.trials import Trials

# Of the first reflector's depth: across a wider gap in offset, moveout carries its wide angles into its steep ones.
WIDE_GAP = 0.5
STEEP_DEPTHS = 2  # the offsets up to 45 degrees, in those depths


def lacks_near_offsets(sample: Sample) -> bool:
    """Whether its usual gather has such a gap among the steep angles of the first reflection, as 3D bins do."""
    if sample.why_no_moveout or not sample.extent.is_3d:
        return False
    depth = sample.velocity.top * sample.first_reflection / 2
    gaps = [
        np.diff(np.unique(np.r_[0, np.minimum(np.abs(offsets), STEEP_DEPTHS * depth)])).max(initial=0)
        for _, offsets in sample.gathers()
    ]
    return bool(np.median(gaps) > WIDE_GAP * depth)


def widened(single: Trials, stages: int) -> Trials:
    """On the widest supergathers that the data bears out, for so many stages; or else `single` itself.

    Land gathers have few near offsets, noise and statics, all of which their neighbours mend.
    """
    sampler, sample, environment = single.sampler, single.sample, Environment.of(single.sample)
    if environment.form != "raw" or environment.marine or sampler.settings.supergather > 1:
        return single
    width = 1 if sampler.pipeline.index.regrouped else sampler.supergather(sample)
    # The stacks of 3D bins differ by their offsets alone. So there the slopes may speak for the widest.
    if sample.extent.is_3d and width < WIDEST:
        dips = single.dips_for(WIDEST)
        width = WIDEST if dips.places and not dips.of(surface=False).matter() else width
    if width == 1 or not (drawn := (wider := sampler.with_supergather(width)).draw(single.backend, stages)):
        return single
    return Trials(wider, drawn, single.backend, single.predict_only)
