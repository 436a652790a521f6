"""Whether the gathers hold a direct wave."""

import numpy as np

from gpuime.fit.estimates.sample import Sample

DIRECT_PERIODS = 0.9  # within which a direct wave shows, and a shallow reflection does not yet
LEAST_DIRECT = 0.01  # of the nearest trace's energy


def unmuted(survey: Sample) -> Sample:
    """The default top mute applies only to a direct wave. It would cut shallow reflections, and the cut rings."""
    if survey.settings.top_mute is not None or survey.why_no_moveout or survey.first_breaks_end:
        return survey
    band, direct, total = survey.band, 0.0, 0.0
    for data, offsets in survey.gathers():
        nearest = np.abs(offsets).argmin()
        early = band.times < abs(offsets[nearest]) / survey.velocity.top + DIRECT_PERIODS * band.period
        direct, total = direct + np.sum(data[nearest, early] ** 2), total + np.sum(data[nearest] ** 2)
    return survey if direct > LEAST_DIRECT * total else survey.with_settings(top_mute=0)
