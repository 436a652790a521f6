"""Random surveys, each with its own earth, spread and faults: python -m bench.surveys [KIND ...] [--seeds 0:24]

`auto` is given rough picks or none, and no other hint. The attenuation is taken at offsets under 0.6 v t, with the
spreading made up for and the survey's own gain taken out. Multiples that lag by under 80 ms count as signal.
"""

import argparse
import pickle
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import gpuime
from bench import result
from bench.common import scored
from bench.earths import DT
from gpuime.core.layers import Layers
from gpuime.core.wavelet import Wavelet
from gpuime.modelling.survey import Synthetic, model_survey

KINDS = ("sea", "land", "stack")
SAMPLES, BEDS = 600, 150
TIMES = (np.arange(SAMPLES) + 1) * DT


@dataclass(frozen=True)
class Drawn:
    gathers: gpuime.Gathers
    truth: np.ndarray
    weights: Any  # of each sample in the score
    options: dict[str, Any]
    faults: list[str]

    def attenuation(self, method: Any, **options: Any) -> float:
        with warnings.catch_warnings(action="ignore"):
            output = gpuime.demultiple(self.gathers, method, **self.options, **options).primaries.data
        return self.score(output)

    def score(self, output: np.ndarray) -> float:
        data, truth, output = (each * self.weights for each in (self.gathers.data, self.truth, output))
        return scored(self.gathers.with_data(data), truth, output)


def earth(random: np.random.Generator, marine: bool) -> Layers:
    """Thin beds whose velocity rises with depth, and among them two to four hard ones, 20 to 120 ms thick."""
    times = 0.003 + random.exponential(0.009, BEDS)
    depth_times, hardness = np.cumsum(times), random.normal(0, random.uniform(0.02, 0.07), BEDS)
    for top in random.uniform(0.05, 1.0, random.integers(2, 5)):
        hardness += random.uniform(0.15, 0.4) * ((top < depth_times) & (depth_times < top + random.uniform(0.02, 0.12)))
    velocity = np.minimum((random.uniform(1900, 2400) + 900 * depth_times) * np.exp(hardness), 6000)
    q = np.full(BEDS, random.uniform(70, 300))
    cover = (
        (np.exp(random.uniform(np.log(60), np.log(600))), 1500, 1.0)
        if marine
        else (random.uniform(200, 380), 1850, 1.9)
    )
    return Layers.from_rows([(*cover, np.inf), *np.c_[times * velocity / 2, velocity, 0.31 * velocity**0.25, q]])


def stored(name: str, model: Callable[[], Drawn]) -> Drawn:
    """Modelled once, and then kept under bench/results."""
    if not (kept := result(f"survey-{name}.pickle")).exists():
        kept.write_bytes(pickle.dumps(vars(model())))
    return Drawn(**pickle.loads(kept.read_bytes()))


def _stream(kind: str, seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, KINDS.index(kind)])


def drawn(kind: str, seed: int) -> Drawn:
    return stored(f"{kind}-{seed}", lambda: _modelled(kind, _stream(kind, seed)))


def layers_of(kind: str, seed: int) -> Layers:
    return earth(_stream(kind, seed), kind == "sea")


def _modelled(kind: str, random: np.random.Generator) -> Drawn:
    layers, marine, faults = earth(random, kind == "sea"), kind == "sea", list[str]()

    def has(fault: str) -> bool:
        """Each strikes two surveys in five."""
        faults.extend([fault] if random.random() < 0.4 else [])
        return fault in faults

    how: dict[str, Any] = {"layers": layers, "wavelet": Wavelet.ricker(random.uniform(18, 32)), "samples": SAMPLES}
    how |= {"kept_lag": 0.08, "variation": 0.01, "noise": random.uniform(0.003, 0.02), "seed": random.integers(1000)}
    if kind == "stack":
        how |= {"gathers": 60, "fold": 1, "gain": random.choice([1, 1.5, 2])}
    else:
        spacing = random.choice([25, 25, 50])
        how |= {"gathers": 5 if marine else 15, "fold": 1800 // spacing, "spacing": spacing}
        how |= {"near": random.uniform(60, 220) if marine else random.uniform(0, 80), "gain": 2 if has("gain") else 0}
        how |= {"statics": 0.0005 if marine else 0.002, "scalars": 0.07 if marine else 0.2} if has("statics") else {}
        how |= {"free_surface": True, "ghosts": tuple(random.uniform(5, 10, 2))} if marine else {}
    survey = Synthetic(**how)
    _, *pair = (np.array(each) for each in zip(*model_survey(survey), strict=True))
    speeds = np.interp(TIMES, layers.times, layers.rms_velocities)
    weights = TIMES ** (1 - survey.gain) * (survey.offsets[:, None] < 0.6 * speeds * TIMES) * (TIMES[-25] > TIMES)
    if kind == "stack":
        stack = gpuime.Gathers(pair[0][:, 0], dt=DT, cdp=np.arange(survey.gathers) + 1)
        return Drawn(stack, pair[1][:, 0], weights, {}, [f"gain {survey.gain:g}"])
    if has("bad traces"):  # one in 50 is loud noise, and as many are reversed
        noisy, turned = random.random((2, *pair[0].shape[:2], 1)) < 0.02
        noise = random.normal(0, 10 * pair[0].std(), pair[0].shape) * noisy
        pair = [np.where(turned, -each, each) + noise for each in pair]
    picks = {} if has("no picks") else {"velocity": (layers.times, layers.rms_velocities * random.uniform(0.97, 1.03))}
    return Drawn(gpuime.Gathers(pair[0], dt=DT, offsets=survey.offsets), pair[1], weights, picks, faults)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS)
    parser.add_argument("--seeds", default="0:24")
    given = parser.parse_args()
    for kind in given.kinds:
        figures = []
        for seed in range(*map(int, given.seeds.split(":"))):
            figures.append((survey := drawn(kind, seed)).attenuation(gpuime.Auto()))
            print(f"{kind} {seed:<4} {figures[-1]:5.1f} dB  {', '.join(survey.faults)}", flush=True)
        print(f"{kind}: median {np.median(figures):.1f} dB, from {min(figures):.1f} to {max(figures):.1f}", flush=True)


if __name__ == "__main__":
    main()
