"""2D lines over earths that are not flat, modelled by Devito, which shares no code with gpuime.

Needs `pip install devito`. Each line takes a few minutes, and is then kept in bench/results.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

import gpuime
from bench import result

SPACING, OFFSETS, SHOTS = 20.0, 41, 100
DT, SAMPLES, PEAK = 0.004, 350, 13.0
CELL, STEPS, BORDER = 5.0, 4, 70  # the grid; time steps a sample; absorbing cells
DEPTH, LEAD = 800.0, 24  # of the model; samples before the wavelet's centre
Earth = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]  # velocity and density at x and z


def below(z: np.ndarray, surface: np.ndarray) -> np.ndarray:
    """The share of each cell that is under a surface, which keeps a dip from becoming a staircase."""
    return np.clip((z - surface) / CELL + 0.5, 0, 1)


@cache
def _solver(height: float) -> Callable[[Earth, float, bool], np.ndarray]:
    import devito as d

    d.configuration["log-level"] = "ERROR"
    x = np.arange(-BORDER - 70, (OFFSETS - 1) * SPACING / CELL + BORDER + 41) * CELL
    z = np.arange(-BORDER - height / CELL, DEPTH / CELL + BORDER + 1) * CELL
    grid = d.Grid((len(x), len(z)), (np.ptp(x), np.ptp(z)), (x[0], z[0]))
    u, steps = d.TimeFunction(name="u", grid=grid, time_order=2, space_order=8), (SAMPLES + LEAD) * STEPS
    modulus, along, down, damp = (d.Function(name=name, grid=grid, space_order=8) for name in ("m", "a", "b", "d"))
    into = [np.maximum(BORDER - np.minimum(np.arange(n), np.arange(n)[::-1]), 0) / BORDER for n in grid.shape]
    damp.data[:] = 90 * (into[0][:, None] ** 2 + into[1] ** 2) * DT / STEPS / 2
    source = d.SparseTimeFunction(name="s", grid=grid, npoint=2, nt=steps)
    receivers = d.SparseTimeFunction(name="r", grid=grid, npoint=2 * OFFSETS, nt=steps)
    i, k = grid.dimensions
    fluxes = ((along, i, "dx"), (down, k, "dy"))
    divergence = sum(
        getattr(b * getattr(u, name)(x0=axis + axis.spacing / 2), name)(x0=axis - axis.spacing / 2)
        for b, axis, name in fluxes
    )
    update = (2 * u - (1 - damp) * u.backward + (DT / STEPS) ** 2 * modulus * divergence) / (1 + damp)
    operator = d.Operator([d.Eq(u.forward, update), source.inject(u.forward, source), receivers.interpolate(u)])
    a = np.pi * PEAK * (np.arange(steps) / STEPS - LEAD) * DT
    wavelet = a * (2 * a * a - 3) * np.exp(-a * a)  # a Ricker's derivative: the border absorbs low frequencies badly

    def shoot(earth: Earth, at: float, ghosts: bool) -> np.ndarray:
        """At z = 0; or with ghosts, a dipole about it. Returns what is recorded under it and over it."""
        velocity, density = earth(at + x[:, None], z + 0 * x[:, None])
        modulus.data[:] = density * velocity**2
        along.data[:] = 1 / earth(at + x[:, None] + CELL / 2, z + 0 * x[:, None])[1]
        down.data[:] = 1 / earth(at + x[:, None], z + CELL / 2 + 0 * x[:, None])[1]
        u.data[:], levels = 0, (CELL * ghosts, -CELL * ghosts)
        source.coordinates.data[:] = [(0, level) for level in levels]
        source.data[:] = wavelet[:, None] * [1, -1 * ghosts]
        receivers.coordinates.data[:] = [(n * SPACING, level) for level in levels for n in range(OFFSETS)]
        operator.apply(time_M=steps - 1)
        return np.array(receivers.data[LEAD * STEPS :: STEPS].T).reshape(2, OFFSETS, SAMPLES)

    return shoot


def _line(name: str, shot: Callable[[float], tuple[np.ndarray, np.ndarray]]) -> tuple[gpuime.Gathers, np.ndarray]:
    """Sorted by shot, and the same traces without their multiples."""
    path = result(f"{name}.npy")
    if not path.exists():
        np.save(path, np.array([shot(number * SPACING) for number in range(SHOTS)], np.float32))
    data, truth = np.load(path).swapaxes(0, 1).reshape(2, -1, SAMPLES)
    shots, channels = np.divmod(np.arange(len(data)), OFFSETS)
    sources, receivers = (np.c_[n * SPACING, 0 * n] for n in (shots, shots + channels))
    places = {"source_xy": sources, "receiver_xy": receivers, "cdp": 2 * shots + channels + 1}
    return gpuime.Gathers(data, dt=DT, offsets=channels * SPACING, **places), truth


def sea_floor(x: np.ndarray) -> np.ndarray:
    return 90 + 0.04 * np.clip(x, -400, 3400)


def gas_lens(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its top and its base."""
    half = 18 * np.sqrt(np.maximum(1 - ((x - 1300) / 520) ** 2, 0))
    return 235 - half, 235 + half


def marine_earth(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    top, base = gas_lens(x)
    floor, gas, deep = below(z, sea_floor(x)), below(z, top) - below(z, base), below(z, 690 - 0.03 * x)
    return 1500 + 150 * floor - 350 * gas + 350 * deep, 1 + 0.6 * floor - 0.5 * gas + 0.25 * deep


def marine() -> tuple[gpuime.Gathers, np.ndarray]:
    """A dipping sea floor over a gas lens. The free surface is a mirror; ghosts are in the truth too."""

    def ghosted(earth: Earth, at: float) -> np.ndarray:
        return np.subtract(*_solver(20)(earth, at, True))

    @cache
    def direct() -> tuple[np.ndarray, np.ndarray]:
        def water(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return marine_earth(x, 0 * z)

        return _solver(DEPTH)(water, 0, True)[0], ghosted(water, 0)

    def shot(at: float) -> tuple[np.ndarray, np.ndarray]:
        mirrored = _solver(DEPTH)(lambda x, z: marine_earth(x, np.abs(z)), at, True)[0]
        return mirrored - direct()[0], ghosted(marine_earth, at) - direct()[1]

    return _line("marine", shot)


def two_generators(name: str, surfaces: Callable[[np.ndarray], tuple]) -> tuple[gpuime.Gathers, np.ndarray]:
    """Density alone changes, so the response is a polynomial in the deep coefficient. Its linear part is primary."""

    def response(at: float, upper: float, lower: float) -> np.ndarray:
        def earth(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            steps = (((1 + r) / (1 - r)) ** below(z, at) for r, at in zip((upper, lower), surfaces(x), strict=True))
            return 2000 + 0 * z, np.multiply(*steps)

        return _solver(20)(earth, at, False)[0]

    direct = cache(lambda: response(0, 0, 0))

    def shot(at: float) -> tuple[np.ndarray, np.ndarray]:
        data, plus, minus = (response(at, 0.4, lower) - direct() for lower in (-0.4, -0.05, 0.05))
        return data, (plus + minus) / 2 + (plus - minus) * 4

    return _line(name, shot)


def dipping() -> tuple[gpuime.Gathers, np.ndarray]:
    """Two generators that dip against each other, by 5 and 7 degrees."""
    return two_generators("dipping", lambda x: (np.clip(330 - 0.08 * x, 100, 360), np.clip(420 + 0.12 * x, 390, 780)))


def anticline() -> tuple[gpuime.Gathers, np.ndarray]:
    def surfaces(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        crest = np.exp(-(((x - 1200) / 600) ** 2))
        return 300 - 30 * crest, 600 - 60 * crest

    return two_generators("anticline", surfaces)
