"""Every method on every scenario, on each back end that works here: python -m bench.scenarios [--log WELL.las]

Each method has its defaults, the true RMS velocities and, for interbed, layers whose contrasts are 10 % too strong.
Land scenarios hold internal multiples. Marine ones are scored on their surface multiples.
"""

import argparse
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import gpuime
from bench import result
from bench.common import scored
from bench.earths import DT, mirrored, thin_beds
from bench.jobs import SEA, seconds
from gpuime import backends
from gpuime.core.layers import Layers
from gpuime.core.wavelet import Wavelet
from gpuime.io.tables.layers import read_layers
from gpuime.modelling import reflectivity
from gpuime.modelling.survey import DEFAULT_LAYERS, Synthetic, as_recorded

SHALLOW = ((130, 1500, 1.0), (260, 1850, 1.9), (450, 2100, 2.0), (500, 2600, 2.3), (0, 3100, 2.4))


@dataclass(frozen=True)
class Scenario:
    gathers: gpuime.Gathers
    truth: np.ndarray
    layers: Layers
    options: dict[str, Any]
    is_line: bool = False  # with sources and receivers
    weights: Any = 1.0  # of each sample in the score


def flat(layers: Layers, marine: bool = False, offsets: Any = None, samples: int = 700) -> Scenario:
    offsets = np.arange(120) * 12.0 if offsets is None else offsets

    def model(surface: bool) -> tuple[np.ndarray, np.ndarray]:
        both = reflectivity.gather(layers, offsets.ravel(), DT, samples, Wavelet.ricker(25), free_surface=surface)
        return tuple(part.reshape(*offsets.shape, -1) for part in both)

    data, truth = (model(True)[0], model(False)[0]) if marine else model(False)
    picks = {"velocity": (layers.times, layers.rms_velocities)}
    return Scenario(gpuime.Gathers(data, dt=DT, offsets=offsets), truth, layers, picks)


def logged(log: str | None, rough: bool = False) -> Scenario:
    """A well log, or random beds with Q = 120. `rough` is a land line: gained, with statics, scalars and noise."""
    layers = read_layers(log) if log else thin_beds(7, 220, 0.01, 120)
    random = np.random.default_rng(0)
    offsets = (
        np.rint(40 + (np.arange(40) + random.uniform(0, 1, (9, 40))) * 40) if rough else np.arange(120)[None] * 12.0
    )
    pair = np.array(reflectivity.gather(layers, offsets.ravel(), DT, 700, Wavelet.ricker(25), kept_lag=0.08))
    times, options = (np.arange(700) + 1) * DT, dict[str, Any](velocity=(layers.times, layers.rms_velocities))
    weights = times * (offsets.reshape(-1, 1) < 0.6 * np.interp(times, *options["velocity"]) * times) * (times < 2.7)
    if rough:
        how = Synthetic(fold=offsets.size, statics=0.002, scalars=0.2, gain=2, noise=0.005)
        pair, weights, options = (
            np.array(as_recorded(how, pair, random)),
            weights / times**2,
            options | {"supergather": 5},
        )
    data, truth = pair.reshape(2, *offsets.shape, -1)
    return Scenario(
        gpuime.Gathers(data, dt=DT, offsets=offsets), truth, layers, options, weights=weights.reshape(data.shape)
    )


def noisy_land() -> Scenario:
    random = np.random.default_rng(0)
    clean = flat(DEFAULT_LAYERS, offsets=np.rint(50 + (np.arange(24) + random.uniform(0, 1, (15, 24))) * 60))
    noise = random.normal(0, 0.5 * (clean.gathers.data - clean.truth).std(), clean.truth.shape)
    noisy = clean.gathers.with_data(clean.gathers.data + noise)
    return Scenario(noisy, clean.truth + noise, clean.layers, clean.options | {"supergather": 7})


def dipping() -> Scenario:
    """Two contrasts of density that dip against each other, by 3 and 6 degrees. Image sources are then exact."""
    shots, channels = np.indices((80, 30)).reshape(2, -1)
    pairs = np.stack([np.c_[n * 25.0, 0 * n] for n in (shots, shots + channels)], axis=1)
    upper, lower = (np.array([-np.sin(dip), 0, np.cos(dip)]) for dip in np.radians([-3, 6]))
    down, turning = (-0.4, lower, 420), (-0.4, upper, 260)
    primaries = mirrored(pairs, [(0.4, upper, 260)], 400) + 0.84 * mirrored(pairs, [down], 400)
    multiples = sum(0.84 * mirrored(pairs, [down, *[turning, down] * order], 400) for order in (1, 2))
    places = {"source_xy": pairs[:, 0], "receiver_xy": pairs[:, 1], "cdp": 2 * shots + channels + 1}
    gathers = gpuime.Gathers(primaries + multiples, dt=DT, offsets=channels * 25.0, **places)
    middle = Layers.from_rows([(195, 1500, 1), (360, 1500, 7 / 3), (0, 1500, 1)])
    return Scenario(gathers, primaries, middle, {"velocity": 1500, "supergather": 2}, is_line=True)


def scenarios(log: str | None) -> dict[str, Scenario]:
    absorbing = replace(DEFAULT_LAYERS, q=np.full(len(DEFAULT_LAYERS.q), 60.0))
    return {
        "Flat": flat(DEFAULT_LAYERS),
        "Thin beds": logged(None),
        **({"Well log": logged(log)} if log else {}),
        "Rough land": logged(None, rough=True),
        "Absorbing": flat(absorbing),
        "Noisy land": noisy_land(),
        "Dipping": dipping(),
        "Shallow sea": flat(Layers.from_rows(SHALLOW), marine=True, offsets=100 + np.arange(110) * 12.0),
        "Deep sea": flat(Layers.from_rows(SEA), marine=True, offsets=100 + np.arange(110) * 25.0, samples=1000),
    }


def methods(scenario: Scenario) -> dict[str, Any]:
    layers = scenario.layers
    rows = np.c_[layers.thickness, layers.velocity, (layers.velocity * layers.density) ** 1.1 / layers.velocity]
    offered = {
        "iss": gpuime.Iss(),
        "iss --eliminate": gpuime.Iss(eliminate=True),
        "feedback": gpuime.Feedback(),
        "marchenko": gpuime.Marchenko(),
        "interbed": gpuime.Interbed(),
        "interbed --layers": gpuime.Interbed(layers=rows),
        "pef": gpuime.Pef(),
        "radon": gpuime.Radon(),
        "radon --sparse": gpuime.Radon(sparse=True),
        "decon": gpuime.Decon(),
        "srme": gpuime.Srme(),
        "mwd": gpuime.Mwd(),
        "wedecon": gpuime.Wedecon(),
    }
    if scenario.is_line:
        offered |= {f"{kind.name} --domain shot": kind(domain="shot") for kind in (gpuime.Iss, gpuime.Feedback)}
    return offered


def cell(scenario: Scenario, method: Any, backend: str) -> str:
    """Attenuation, and the time of the whole call, preparation included."""
    outputs = []

    def run() -> None:
        outputs.append(gpuime.demultiple(scenario.gathers, method, backend=backend, **scenario.options))

    try:
        taken = seconds(run)
    except gpuime.GpuimeError:
        return "refused"
    data, truth, output = (
        a * scenario.weights for a in (scenario.gathers.data, scenario.truth, outputs[0].primaries.data)
    )
    return f"{scored(scenario.gathers.with_data(data), truth, output):.1f} ({taken:.1f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--log", help="a LAS file, for one more scenario")
    parser.add_argument("--backends", nargs="+", default=backends.NAMES)
    given, lines = parser.parse_args(), []
    cases = scenarios(given.log)
    columns = {name: methods(case) for name, case in cases.items()}

    def tell(line: str) -> None:
        print(line, flush=True)
        lines.append(line)

    for backend in given.backends:
        try:
            tell(f"\n{backend}: attenuation in dB (seconds). {backends.select(backend).describe()}\n")
        except gpuime.GpuimeError as error:
            tell(f"\n{backend}: not measured. {error}")
            continue
        tell(f"| Method | {' | '.join(cases)} |\n{'|---' * (len(cases) + 1)}|")
        for name in columns["Dipping"]:
            cells = (cell(cases[case], its[name], backend) if name in its else "" for case, its in columns.items())
            tell(f"| `{name}` | {' | '.join(cells)} |")
    result("scenarios.md").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
