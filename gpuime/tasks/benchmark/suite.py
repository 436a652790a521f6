"""The surveys of the benchmark. A kind and a seed give an earth, a spread and its faults, and with them the truth.

Any change to what is modelled here, or to how it is scored, takes a new `VERSION`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuime.core.gathers import FIELDS, Gathers
from gpuime.core.layers import Layers
from gpuime.core.wavelet import Wavelet
from gpuime.io.traces import whole
from gpuime.modelling.areas import Area
from gpuime.modelling.survey import Synthetic, model_survey

VERSION = 1
SAMPLES = 550  # at 4 ms
LAND_BEDS, SEA_BEDS = 22, 14
Random = np.random.Generator


def _beds(random: Random, count: int, velocities: tuple[float, float], time: float, contrast: float) -> np.ndarray:
    """Rows of thickness, velocity and density over about `time` seconds. Densities scatter about Gardner's."""
    velocity = np.linspace(*velocities, count) * np.exp(np.clip(random.normal(0, contrast, count), -0.25, 0.25))
    times = time / count * random.uniform(0.4, 1.6, count)
    return np.c_[times * velocity / 2, velocity, 0.31 * velocity**0.25 * np.exp(random.normal(0, contrast / 2, count))]


def _land(random: Random) -> Synthetic:
    """Strong beds under a soft cover. There is no free surface, so every multiple is an internal one."""
    rows = np.r_[[[random.uniform(280, 420), 1900, 1.95]], _beds(random, LAND_BEDS, (2500, 3800), 1.7, 0.16)]
    return _recorded(random, rows, Wavelet.ricker(random.uniform(22, 30)), near=15.0, spacing=20.0)


def _sea(random: Random, depths: tuple[float, float]) -> Synthetic:
    rows = np.r_[[[random.uniform(*depths), 1500, 1.03]], _beds(random, SEA_BEDS, (1900, 3100), 1.7, 0.07)]
    rows[1:, 1] = np.maximum(rows[1:, 1], 1650)
    spread = {"near": 25.0 * random.integers(2, 6), "spacing": 25.0, "ghosts": (6.0, 7.0), "free_surface": True}
    return _recorded(random, rows, Wavelet.band(6, random.uniform(45, 60)), **spread)


def _recorded(random: Random, rows: np.ndarray, wavelet: Wavelet, **spread: Any) -> Synthetic:
    usual: dict[str, Any] = {"gathers": 6, "fold": 72, "samples": SAMPLES, "elastic": True, "noise": 0.02}
    return Synthetic(
        layers=Layers.from_rows(rows), wavelet=wavelet, seed=int(random.integers(1 << 31)), **usual | spread
    )


def _dipping(random: Random) -> Synthetic:
    """A 2D streamer line over three acoustic planes that dip by 1 to 4 degrees."""
    rows = [(random.uniform(330, 450), 1500, 1.0), (350, 1500, 1.9), (380, 1500, 2.6), (0, 1500, 3.3)]
    dips = np.c_[random.uniform(1, 4, 3), random.choice([0, 180], 3)].ravel()
    line: dict[str, Any] = {"geometry": "streamer", "cables": 1, "size": 1500.0, "fold": 40, "elastic": False}
    spread = {"dips": tuple(dips), "near": 50.0, "spacing": 25.0, "free_surface": True, "samples": 450}
    return _recorded(random, np.array(rows), Wavelet.ricker(18), **line | spread)


@dataclass(frozen=True)
class Kind:
    """Of survey."""

    about: str
    base: Callable[[Random], Synthetic]
    changes: dict[str, Any]
    has_multiples: bool = True


def _shallow(random: Random) -> Synthetic:
    return _sea(random, (70, 150))


def _deep(random: Random) -> Synthetic:
    return _sea(random, (380, 560))


_ON_LAND = {"gain": 1.5, "statics": 0.002, "scalars": 0.15, "noise": 0.1, "ground_roll": 1.0, "bad_traces": 0.03}
_AT_SEA = {"gain": 1.0, "noise": 0.1, "direct_wave": 2.0, "bad_traces": 0.03}
KINDS = {
    "land": Kind("Internal multiples of 22 elastic beds.", _land, {}),
    "land-faults": Kind("The same, with a gain, statics, noise, ground roll and bad traces.", _land, _ON_LAND),
    "land-stack": Kind("The same, stacked.", _land, {"image": "stack", "gathers": 60, "gain": 1.0}),
    "shallow-sea": Kind("A streamer with ghosts over 70 to 150 m of water, and 14 elastic beds.", _shallow, {}),
    "deep-sea": Kind("The same over 380 to 560 m.", _deep, {}),
    "sea-faults": Kind("The deep sea, with a gain, noise, the direct wave and bad traces.", _deep, _AT_SEA),
    "sea-stack": Kind("The deep sea, stacked.", _deep, {"image": "stack", "gathers": 60, "gain": 1.0}),
    "migrated": Kind("The deep sea, as flat gathers with a mute.", _deep, {"image": "migrated", "gain": 1.0}),
    "dips": Kind("A streamer line over three acoustic planes that dip by 1 to 4 degrees.", _dipping, {}),
    "quiet-land": Kind("The land survey with no multiples.", _land, {}, has_multiples=False),
    "quiet-sea": Kind("The deep sea with no multiples.", _deep, {}, has_multiples=False),
}


@dataclass(frozen=True)
class Case:
    """One survey. Its arrays are (traces, samples)."""

    survey: Synthetic
    gathers: Gathers
    truth: np.ndarray  # all that is no multiple, noise included
    primaries: np.ndarray  # the same without surface waves and bad traces

    @classmethod
    def of(cls, kind: str, seed: int) -> "Case":
        """Kinds that share a base have the same earth for a seed."""
        survey = replace(KINDS[kind].base(np.random.default_rng([VERSION, seed])), **KINDS[kind].changes)
        table, data, truth = _modelled(survey)
        clean = replace(survey, direct_wave=0.0, ground_roll=0.0, bad_traces=0.0)
        primaries = _modelled(clean)[2] if survey.bad_traces else truth
        data = data if KINDS[kind].has_multiples else truth
        return cls(survey, Gathers(data, dt=survey.dt, **{name: table[name] for name in FIELDS}), truth, primaries)

    @property
    def picks(self) -> tuple[np.ndarray, np.ndarray]:
        """The times (s) and the RMS velocities (m/s) of its mean earth."""
        return self.survey.earth.times, self.survey.earth.rms_velocities

    def write(self, path: Path) -> None:
        """As SEG-Y, with its picks beside it as a Seismic Unix parameter file."""
        whole.write(path, self.gathers, overwrite=True)
        times, velocities = (",".join(f"{value:.6g}" for value in each) for each in self.picks)
        path.with_suffix(".par").write_text(f"tnmo={times}\nvnmo={velocities}\n", "utf-8")


def _modelled(survey: Synthetic) -> list[np.ndarray]:
    pieces = model_survey(survey) if survey.geometry == "cmp" else Area(survey)
    return [np.concatenate(each) for each in zip(*pieces, strict=True)]
