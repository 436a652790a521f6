"""Small surveys with their truth, which between them reach every form of every method. `bench.constants` runs them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import gpuime
from bench import scenarios, volumes
from bench.earths import DT, layered, mirrored, picks, ricker
from bench.surveys import TIMES, Drawn, drawn, layers_of, stored
from gpuime.core.gathers import FIELDS
from gpuime.core.layers import Layers
from gpuime.core.wavelet import Wavelet
from gpuime.io import inputs
from gpuime.methods.internal.transmission.reflectors import TRUSTED
from gpuime.modelling.areas import Area
from gpuime.modelling.reflectivity import plane_wave, reflection_response
from gpuime.modelling.survey import DEFAULT_LAYERS

Case = Callable[[], float]  # gives the attenuation, dB
FIRST_SEED = 100  # `bench.surveys` reports the seeds from 0, so those must set no constant
# Every run passes through these modules, but only a survey with their fault can feel their constants.
MEANT_FOR = {
    "conditioning.screening": ("noisy-sea", "noisy-land", "bad-traces"),
    "conditioning.statics": ("noisy-land", "rough-land"),
    "survey.residual_statics": ("noisy-land", "rough-land"),
}


def scenario(name: str) -> Drawn:
    def model() -> Drawn:
        each = scenarios.scenarios(None)[name]
        return Drawn(each.gathers, each.truth, each.weights, each.options, [])

    return stored(name.lower().replace(" ", "-"), model)


def with_a_well(kind: str, seed: int) -> Drawn:
    """At its middle. The sonic is 2 % too fast."""
    survey, log = drawn(kind, seed), layers_of(kind, seed)
    well = {"well": np.c_[log.thickness, 1.02 * log.velocity, log.density], "well_at": {"cdp": 8}}
    keys = {"cdp": np.arange(15)[:, None] + 1} if kind == "land" else {}
    return replace(survey, gathers=replace(survey.gathers, **keys), options=survey.options | well)


def with_noise(kind: str, seed: int) -> Drawn:
    """A direct wave; and on land ground roll, or at sea swell and spikes. They must stay, so the truth has them too."""
    survey, random = drawn(kind, seed), np.random.default_rng(seed)
    data, offsets = survey.gathers.data, np.broadcast_to(survey.gathers.offsets, survey.truth.shape[:2])[..., None]
    noise = ricker(TIMES - 0.02 - offsets / layers_of(kind, seed).velocity[0]) * 100 / (offsets + 100)
    if kind == "land":
        noise += sum(ricker(TIMES - 0.1 - offsets / speed, peak) for speed, peak in ((450, 8), (520, 7)))
    else:
        struck, hertz, phase = random.random((3, *offsets.shape))
        noise += (struck < 0.1) * 0.3 * np.cos(2 * np.pi * ((1 + hertz) * TIMES + phase))
        noise += 20 * (random.random(data.shape) < 3e-5)
    noise *= np.quantile(np.abs(data), 0.999)
    return replace(survey, gathers=survey.gathers.with_data(data + noise), truth=survey.truth + noise)


def with_bad_traces() -> Drawn:
    """One trace in 20 is five times as loud with noise, and as many are reversed."""
    survey, random = scenario("Deep sea"), np.random.default_rng(FIRST_SEED)
    noisy, turned = random.random((2, *survey.truth.shape[:-1], 1)) < 0.05
    noise = noisy * random.normal(0, 5 * survey.gathers.data.std(axis=-1, keepdims=True), survey.truth.shape)
    data, truth = (np.where(turned, -each, each) + noise for each in (survey.gathers.data, survey.truth))
    return replace(survey, gathers=survey.gathers.with_data(data), truth=truth)


def sloping_sea(depths: bool = True) -> Drawn:
    """A streamer line over a floor that dips by 6 degrees. With `depths`, its headers give them."""
    shots, channels = np.indices((30, 24)).reshape(2, -1)
    pairs = np.stack([np.c_[n * 25.0, 0 * n] for n in (shots, shots + channels + 2)], axis=1)
    floor, surface = (0.4, np.array([0.1, 0, 1]) / np.hypot(0.1, 1), 250), (-1, np.array([0, 0, 1.0]), 0)
    orders = [mirrored(pairs, [floor, *[surface, floor] * order], 300) for order in range(5)]
    places = {"source_xy": pairs[:, 0], "receiver_xy": pairs[:, 1], "cdp": 2 * shots + channels + 1}
    places["water_depth"] = (250 * np.hypot(0.1, 1) - 0.1 * pairs[:, 0, 0]) * depths
    gathers = gpuime.Gathers(sum(orders), dt=DT, offsets=(channels + 2) * 25.0, **places)
    return Drawn(gathers, orders[0], 1.0, {"velocity": 1500}, [])


def marine_stack() -> Drawn:
    """At vertical incidence, where the sea surface turns the response R into R / (1 + R)."""
    omega, depths = 2 * np.pi * np.fft.rfftfreq(4096, DT), range(120, 140)
    earths = (Layers.from_rows([(depth, 1500, 1.0), *scenarios.SHALLOW[1:]]) for depth in depths)
    responses = np.array([reflection_response(each, 0 * omega, omega - 1e-3j)[0] for each in earths])
    wavelet = Wavelet.ricker(25).spectrum(omega / (2 * np.pi))
    data, truth = (np.fft.irfft(each * wavelet)[:, :500] for each in (responses / (1 + responses), responses))
    return Drawn(gpuime.Gathers(data, dt=DT, cdp=np.array(depths)), truth, 1.0, {}, [])


def ringing_line() -> Drawn:
    """Near offsets in shallow water, where the multiples are periodic."""
    rows, shots = ((60, 1500, 1.0), *scenarios.SHALLOW[1:]), np.arange(12)[:, None, None] * [10.0, 0]
    gather, truth = layered(rows, np.arange(8) * 5.0, 500, free_surface=True)
    places = {"source_xy": shots, "receiver_xy": shots + gather.offsets[:, None] * [1, 0]}
    gathers = gpuime.Gathers(np.tile(gather.data, (12, 1, 1)), dt=DT, offsets=gather.offsets, **places)
    return Drawn(gathers, np.tile(truth, (12, 1, 1)), np.arange(500), {"velocity": picks(rows)}, [])


def volume(name: str) -> Drawn:
    """A corner of that survey of `bench.volumes`. Under nodes, `vertical` is the geophone."""

    def model() -> Drawn:
        size, fold, spacing = {"streamer": (300, 16, 35), "land": (300, 24, 40), "node": (400, 30, 30)}[name]
        survey = replace(volumes.SURVEYS[name], size=size, fold=fold, spacing=spacing, samples=300)
        table, data, truth, *more = map(np.concatenate, zip(*Area(inputs.load(survey)), strict=True))
        gathers = gpuime.Gathers(data, dt=DT, **{field: table[field] for field in FIELDS})
        return Drawn(gathers, truth, np.arange(300) < 275, {"vertical": more[0]} if more else {}, [])

    return stored(f"volume-{name}", model)


def _nodes() -> float:
    """The direct wave goes too, so the figure is the primaries over the output's error."""
    survey = volume("node")
    method = gpuime.Updown(vertical=survey.gathers.with_data(survey.options["vertical"]))
    error = gpuime.demultiple(survey.gathers, method).primaries.data - survey.truth
    return float(10 * np.log10(((survey.truth * survey.weights) ** 2).sum() / ((error * survey.weights) ** 2).sum()))


def _transmission(layers: Layers) -> float:
    """Against the same reflectors with no loss, and where they are."""
    data = plane_wave(layers, DT, 700, Wavelet.ricker(25))[0]
    impedances, times = layers.velocity * layers.density, np.arange(700) * DT
    lossless = np.diff(impedances) / (impedances[1:] + impedances[:-1]) @ ricker(times - layers.times[:, None])
    scale = data[first := np.abs(lossless[: round(layers.times[0] / DT) + 2]).argmax()] / lossless[first]
    gathers = gpuime.Gathers(data[None], dt=DT)
    survey = Drawn(gathers, scale * lossless[None], np.abs(lossless), {}, [])
    return survey.score(gpuime.transmission(gathers).corrected.data)


def _transmission_by_plane_wave() -> float:
    """The trusted reflection coefficients of the upper interface, over their error."""
    rows = ((400, 2000, 2.0), (420, 2800, 2.6), (0, 2100, 2.0))
    found = gpuime.transmission(layered(rows, np.arange(160) * 12.0, 400)[0], velocity=picks(rows)).reflectors
    slowness, measured = np.array([(each.slowness, each.coefficient) for each in found if each.status == TRUSTED]).T
    upper, lower = (np.sqrt(velocity**-2.0 - slowness**2) / density for _, velocity, density in rows[:2])
    true = (upper - lower) / (upper + lower)
    return float(10 * np.log10((true**2).sum() / ((measured - true) ** 2).sum()))


def _case(survey: Callable[[], Drawn], method: Any, **options: Any) -> Case:
    return lambda: survey().attenuation(method, **options)


def quick() -> dict[str, Case]:
    """Each takes a second or two."""
    marchenko, cases = gpuime.Marchenko(), dict[str, Case]()
    for seed in range(FIRST_SEED, FIRST_SEED + 4):
        cases[f"sea-{seed}"] = _case(partial(drawn, "sea", seed), gpuime.Srme())
        cases[f"land-{seed}"] = _case(partial(drawn, "land", seed), marchenko, supergather=5)
        cases[f"stack-{seed}"] = _case(partial(drawn, "stack", seed), marchenko, assume_multiples=True)
    for seed in range(FIRST_SEED, FIRST_SEED + 3):
        cases[f"tied-{seed}"] = _case(partial(with_a_well, "stack", seed), gpuime.Interbed())
    cases["noisy-sea"] = _case(partial(with_noise, "sea", FIRST_SEED), gpuime.Srme())
    cases["noisy-land"] = _case(partial(with_noise, "land", FIRST_SEED), marchenko, supergather=5)
    internal = {"iss": gpuime.Iss(), "feedback": gpuime.Feedback(), "interbed": gpuime.Interbed()}
    images = {"mwd": gpuime.Mwd(), "wedecon": gpuime.Wedecon(sparse=True)}
    moveout = {"pef": gpuime.Pef(), "radon": gpuime.Radon()}
    for names, methods in ((("Absorbing", "Thin beds"), internal), (("Shallow sea", "Deep sea"), images | moveout)):
        for name in names:
            cases |= {
                f"{name.split()[0].lower()}-{label}": _case(partial(scenario, name), method)
                for label, method in methods.items()
            }
    cases |= {f"stack-{each.name}": _case(marine_stack, each) for each in (gpuime.Mwd(), gpuime.Srme())}
    cases |= {"decon": _case(ringing_line, gpuime.Decon())}
    cases |= {"stations": _case(ringing_line, gpuime.Decon(surface_consistent=True))}
    cases["transmission"] = partial(_transmission, DEFAULT_LAYERS)
    cases["transmission-beds"] = lambda: _transmission(layers_of("stack", FIRST_SEED))
    return cases


def slow() -> dict[str, Case]:
    """Lines, volumes and `auto`, for what no quick case reaches."""
    dipping, shot = partial(scenario, "Dipping"), {"domain": "shot"}
    return {
        "line-iss": _case(dipping, gpuime.Iss(**shot)),
        "line-feedback": _case(dipping, gpuime.Feedback(form="cfp", **shot)),
        "line-srme": _case(sloping_sea, gpuime.Srme(**shot)),
        "line-mwd": _case(partial(sloping_sea, depths=False), gpuime.Mwd(**shot)),
        "line-wedecon": _case(sloping_sea, gpuime.Wedecon(iterations=10, **shot)),
        "volume-srme": _case(partial(volume, "streamer"), gpuime.Srme(**shot)),
        "volume-mwd": _case(partial(volume, "streamer"), gpuime.Mwd(side="receiver", **shot)),
        "volume-iss": _case(partial(volume, "land"), gpuime.Iss(**shot)),
        "nodes": _nodes,
        "tied-land": _case(partial(with_a_well, "land", FIRST_SEED), gpuime.Interbed()),
        "velocity-stack": _case(partial(scenario, "Deep sea"), gpuime.Radon(hyperbolic=True, iterations=5)),
        "radon-range": _case(partial(scenario, "Deep sea"), gpuime.Radon(moveout=(-0.1, 1.2))),
        "bad-traces": _case(with_bad_traces, gpuime.Srme()),
        "rough-land": _case(partial(scenario, "Rough land"), gpuime.Marchenko()),
        "transmission-waves": _transmission_by_plane_wave,
        "auto-land": _case(partial(drawn, "land", FIRST_SEED), gpuime.Auto()),
    }
