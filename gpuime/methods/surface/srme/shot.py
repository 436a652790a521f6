"""SRME on a 2D line: M = P0 K P at each frequency, where K undoes the monopole and the wavelet."""

from dataclasses import replace

import numpy as np

from gpuime.backends import Array
from gpuime.methods.patches import Patches
from gpuime.methods.surface.wide_angles import TAPER, short_filter_length
from gpuime.signal.batch import single
from gpuime.signal.frequencies import angle_taper, vertical
from gpuime.signal.line import Line
from gpuime.signal.matching.filters import Shaping
from gpuime.survey.freedom.trial import Nature
from gpuime.survey.shots import Prediction, Shots


def predict(shots: Shots, iterations: int) -> Prediction:
    survey, backend, patches = shots.survey, shots.backend, Patches(shots, "srme", padding=0.1)
    time, top, blocks = patches.time, survey.velocity.top, patches.blocks(records=4, matrices=6)
    length = short_filter_length(survey)
    settings = replace(survey.settings, match_length=survey.settings.match_length or length)
    shaping, inverse = Shaping(survey.band, settings, 1, time.omega), survey.wavelet_amplitude(time.frequencies)

    def on_patch(line: Line, traces: np.ndarray) -> np.ndarray:
        def product(primaries: Array, data: Array, weights: Array) -> Array:
            return line.filtered(backend, primaries, weights) @ data

        weights = -1j * vertical(time.omega[:, None], line.wavenumbers, top) / np.hypot(inverse, 0.03)[:, None]
        weights = single(weights * angle_taper(time.omega[:, None], line.wavenumbers, top, 1, 1.1))
        taper, shape = patches.taper(line, TAPER), patches.shaper(line, shaping)
        primaries = data = time.forward(traces) * taper
        for remaining in range(iterations, 0, -1):
            multiples = line.by_blocks(backend, blocks, product, [primaries, data], weights=weights)
            multiples *= shape(traces, multiples)
            if remaining > 1:
                multiples *= taper
                primaries = np.subtract(data, multiples, out=multiples)
        return time.inverse(multiples)

    return Prediction([patches.predict(on_patch)], patches.chosen, Nature(longest_filter=length))
