"""A synthetic 2D line or 3D survey over layers that thicken and thin slowly."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import scipy.fft

from gpuime.core.errors import require
from gpuime.core.gathers import TRACE
from gpuime.core.layers import OVERBURDEN_HELP, Layers
from gpuime.core.options import Options, flag, option
from gpuime.core.wavelet import Wavelet
from gpuime.modelling import faults, reflectivity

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
    geometry: Literal["cmp", "streamer", "land", "node"] = option(
        "cmp", "cmp gives gathers over flat layers; the others a 3D survey over dipping planes."
    )
    size: float = option(600.0, "The side of a 3D survey's square of midpoints or of nodes, m.", most=1e5)
    dips: tuple[float, ...] = option(
        (0.0, 0.0),
        "With --geometry: DEGREES,AZIMUTH from the inline, for each interface in turn.",
        least=-360,
        most=360,
    )
    cables: int = option(4, "The cables of a streamer survey. With 1 it is a 2D line, as long as --size.", most=32)
    shot_spacing: float | None = option(
        None, "The step between a streamer's shots, m. Default: the offset step.", most=1e4
    )
    width: float | None = option(
        None, "The extent of a streamer survey across its lines, m. Default: --size.", most=1e5
    )
    fold: int = option(96, "Traces a gather; or a cable's channels, or a carpet's shots either side.", most=10_000)
    near: float = option(0.0, "First offset, m. Negative for a split spread.", least=-1e5, most=1e5)
    spacing: float = option(15.0, "Offset step, m.", most=1e4)
    samples: int = option(700, "Samples a trace.", least=16, most=65535)
    dt: float = option(0.004, "Sample interval, s.", most=0.065)
    layers: Any = option(
        None, "A table of thickness, velocity, density and Q; the last row is a half-space.", file="layers"
    )
    overburden: Any = option(None, OVERBURDEN_HELP, file="layers")
    elastic: bool = option(False, "Add converted waves, by the table's column vs or else by the mudrock line.")
    q: float | None = option(None, "One Q for every layer, in place of the table's.")
    variation: float = option(0.03, "How much the layers thicken and thin, as a fraction.", least=0, most=0.5)
    wavelet: Any = option("ricker:25", "ricker:HZ, band:LOW,HIGH, or a file of time and amplitude.", file="wavelet")
    source: Literal["point", "line"] = option("point", "A point source, as in the field, or a 2D line source.")
    free_surface: bool = option(False, "Add surface multiples.")
    ghosts: tuple[float, float] | None = option(None, "SOURCE,RECEIVER depths, m: add their ghosts.", most=100)
    kept_lag: float = option(
        0.0,
        "The truth keeps multiples that lag their primary by less than this, s. Use 0.08 for logs.",
        least=0,
        most=1,
    )
    gain: float = option(0.0, "Multiply by t^POWER.", least=-2, most=5)
    statics: float = option(0.0, "RMS of a random shift of each trace, s.", least=0, most=0.1)
    scalars: float = option(0.0, "RMS of the logarithm of a random scale of each trace.", least=0, most=2)
    noise: float = option(0.0, "RMS of white noise, as a fraction of the data's.", least=0)
    direct_wave: float = option(0.0, "The peak of a direct wave on the nearest trace, over the data's.", least=0)
    ground_roll: float = option(0.0, "The peak of ground roll on the nearest trace, over the data's.", least=0)
    bad_traces: float = option(0.0, "The share of the traces that are dead, noisy or reversed.", least=0, most=1)
    image: Literal["raw", "migrated", "stack"] = option("raw", "Gathers as recorded, or flattened, or their stack.")
    seed: int = option(0, "Seed of the noise, the statics, the scalars and the bad traces.", least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.geometry != "cmp" or not any(self.dips), "--dips needs --geometry streamer, land or node.")
        for name in ("elastic", "direct_wave", "ground_roll", "image"):
            is_off = getattr(self, name) in (0, "raw")
            require(is_off or self.geometry == "cmp", f"{flag(name)} needs flat layers, so drop --geometry.")

    @property
    def offsets(self) -> np.ndarray:
        """Whole metres, as the headers hold them."""
        return np.rint(self.near + self.spacing * np.arange(self.fold))

    @property
    def earth(self) -> Layers:
        layers = self.layers or DEFAULT_LAYERS
        return layers if self.q is None else replace(layers, q=np.full(len(layers.q), self.q))


def model_survey(survey: Synthetic) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """TRACE records, data and primaries of each gather. Noise, statics and gain are in both: they are no multiples."""
    earth, offsets = survey.earth, survey.offsets
    wavelet: Wavelet = survey.wavelet
    waves = np.cos(2.0 * np.arange(len(earth.q)))  # by which each of a few layers thickens

    def modeller(layers: Layers) -> reflectivity.Modeller:
        how: dict[str, Any] = {name: getattr(survey, name) for name in ("source", "free_surface", "kept_lag", "ghosts")}
        return reflectivity.Modeller(
            layers, np.abs(offsets).max(), survey.dt, survey.samples, wavelet, shear=survey.elastic, **how
        )

    log = modeller(earth) if len(earth.q) > reflectivity.MANY_LAYERS or survey.elastic else None

    @lru_cache(2 * _FORMS + 1)
    def response(swell: float) -> tuple[np.ndarray, np.ndarray]:
        if log:  # it is modelled once, and swells as a whole
            return log(offsets, 1 + swell)
        return modeller(replace(earth, thickness=earth.thickness * (1 + swell * waves)))(offsets)

    sampling = (survey.dt, survey.samples)
    surface_waves = survey.direct_wave * faults.direct_wave(np.abs(offsets), earth.velocity[0], wavelet, *sampling)
    surface_waves = (surface_waves + survey.ground_roll * faults.ground_roll(np.abs(offsets), *sampling)).astype(
        np.float32
    )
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
        pair = np.stack([data, primaries]) + np.abs(data).max() * surface_waves
        pair = np.stack(as_recorded(survey, pair, np.random.default_rng([survey.seed, line, place])))
        if survey.image != "raw":
            swollen = replace(earth, thickness=earth.thickness * (1 + swell * (1 if log else waves)))
            pair = faults.imaged(pair, offsets, swollen, survey.dt, survey.image == "stack")
        if survey.image == "stack":
            table, middle = table[:1], (table["source_xy"][0] + table["receiver_xy"][0]) / 2
            table["offsets"], table["source_xy"], table["receiver_xy"] = 0, middle, middle
        yield table, pair[0], pair[1]


def as_recorded(survey: Synthetic, pair: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The data and its truth, (2, traces, samples), with the same noise, statics, bad traces and gain in both."""
    if survey.noise:
        pair = pair + random.standard_normal(pair.shape[1:], np.float32) * np.float32(survey.noise * pair[0].std())
    if survey.statics or survey.scalars:
        shifts, log_scalars = random.standard_normal((2, pair.shape[1], 1))
        frequencies = scipy.fft.rfftfreq(2 * survey.samples, survey.dt)
        filters = np.exp(survey.scalars * log_scalars - 2j * np.pi * frequencies * survey.statics * shifts)
        pair = scipy.fft.irfft(scipy.fft.rfft(pair, 2 * survey.samples) * filters)[..., : survey.samples]
    if survey.bad_traces:
        pair = faults.with_bad_traces(pair, survey.bad_traces, random)
    pair = (pair * ((np.arange(survey.samples) + 1) * survey.dt) ** survey.gain).astype(np.float32)
    return pair[0], pair[1]
