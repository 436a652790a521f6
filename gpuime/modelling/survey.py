"""A synthetic 2D line or 3D survey over layers that thicken and thin slowly."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from gpuime.core.gathers import TRACE
from gpuime.core.layers import Layers
from gpuime.core.options import Options, option
from gpuime.core.wavelet import Wavelet
from gpuime.modelling import reflectivity

# Fast, dense beds in soft sediment: strong generators of internal multiples.
DEFAULT_LAYERS = Layers.from_rows(
    [(560, 1750, 1900), (290, 2800, 2450), (360, 2150, 2050), (440, 3200, 2600), (520, 2550, 2200), (0, 3450, 2550)]
)
BIN = 12.5  # metres between CMPs
_FORMS = 24  # distinct thicknesses: gathers that share one are modelled once


@dataclass(frozen=True, kw_only=True)
class Synthetic(Options):
    gathers: int = option(12, "CMPs along each line.", most=1e7)
    lines: int = option(1, "Inlines. More than one makes a 3D survey.", most=1e5)
    fold: int = option(96, "Traces a gather.", most=10_000)
    near: float = option(0.0, "First offset, m. Negative for a split spread.", least=-1e5, most=1e5)
    spacing: float = option(15.0, "Offset step, m.", most=1e4)
    samples: int = option(700, "Samples a trace.", least=16, most=65535)
    dt: float = option(0.004, "Sample interval, s.", most=0.065)
    layers: Any = option(
        None, "A table of thickness, velocity, density and Q; the last row is a half-space.", file="layers"
    )
    q: float | None = option(None, "One Q for every layer, in place of the table's.")
    variation: float = option(0.03, "How much the layers thicken and thin, as a fraction.", least=0, most=0.5)
    wavelet: Any = option("ricker:25", "ricker:HZ, or a file of time and amplitude.", file="wavelet")
    source: Literal["point", "line"] = option("point", "A point source, as in the field, or a 2D line source.")
    free_surface: bool = option(False, "Add surface multiples.")
    noise: float = option(0.0, "RMS of white noise, as a fraction of the data's.", least=0)
    seed: int = option(0, "Seed of the noise.", least=0)

    @property
    def offsets(self) -> np.ndarray:
        """Whole metres, as the headers hold them."""
        return np.rint(self.near + self.spacing * np.arange(self.fold))

    @property
    def earth(self) -> Layers:
        layers = self.layers or DEFAULT_LAYERS
        return layers if self.q is None else replace(layers, q=np.full(len(layers.q), self.q))


def model_survey(survey: Synthetic) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """TRACE records, data and primaries of each gather. Noise is in both, since it is no multiple."""
    earth, offsets = survey.earth, survey.offsets
    wavelet: Wavelet = survey.wavelet

    @lru_cache(2 * _FORMS + 1)
    def response(swell: float) -> tuple[np.ndarray, np.ndarray]:
        layers = replace(earth, thickness=earth.thickness * (1 + swell * np.cos(2.0 * np.arange(len(earth.q)))))
        how = {"source": survey.source, "free_surface": survey.free_surface}
        return reflectivity.gather(layers, offsets, survey.dt, survey.samples, wavelet, **how)  # type: ignore[arg-type]

    for line, place in np.ndindex(survey.lines, survey.gathers):
        swell = survey.variation * round(_FORMS * np.sin(place / 24 + line / 36)) / _FORMS
        data, primaries = response(swell)
        table = np.zeros(survey.fold, TRACE)
        table["cdp"], table["offsets"], table["live"] = line * survey.gathers + place + 1, offsets, True
        if survey.lines > 1:
            table["inline"], table["crossline"] = line + 1, place + 1
        for name, side in (("source_xy", -0.5), ("receiver_xy", 0.5)):
            table[name] = np.c_[10_000 + BIN * place + side * offsets, np.full(survey.fold, 10_000 + 2 * BIN * line)]
        if survey.free_surface:
            table["water_depth"] = earth.thickness[0] * (1 + swell)
        if survey.noise:
            random = np.random.default_rng([survey.seed, line, place])
            noise = random.standard_normal(data.shape, np.float32) * np.float32(survey.noise * data.std())
            data, primaries = data + noise, primaries + noise
        yield table, data, primaries
