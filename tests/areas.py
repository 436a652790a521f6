"""Small 3D surveys over dipping planes."""

from functools import cache

import numpy as np

import gpuime
from gpuime.core.gathers import FIELDS
from gpuime.core.layers import Layers
from gpuime.core.wavelet import Wavelet
from gpuime.modelling.areas import Area
from gpuime.modelling.survey import Synthetic
from tests.synthetic import DT, decibels

SEA = Layers.from_rows([(220, 1500, 1.0), (90, 1500, 2.0), (480, 1500, 2.8), (0, 1500, 2.0)])
LAND = Layers.from_rows([(300, 2400, 1.0), (260, 2400, 2.0), (330, 2400, 1.1), (0, 2400, 2.0)])
AT_SEA = {"layers": SEA, "ghosts": (6, 8), "wavelet": Wavelet.ricker(12), "samples": 260}
SURVEYS = {
    "streamer": AT_SEA | {"free_surface": True, "size": 500, "fold": 16, "near": 60, "spacing": 30},
    "land": {"layers": LAND, "wavelet": Wavelet.ricker(18), "samples": 300, "size": 400, "fold": 24, "spacing": 35},
    "node": AT_SEA | {"size": 400, "fold": 30, "spacing": 28},
}
DIPS = {"streamer": (6, 80, 2, 200, 3, 320), "land": (4, 20, 4, 140, 4, 260), "node": (0, 0, 2, 200)}


def gathers_of(table, traces):
    return gpuime.Gathers(traces, dt=DT, **{name: table[name] for name in FIELDS})


def described(geometry, dips=None, **changes):
    return Synthetic(geometry=geometry, dips=DIPS[geometry] if dips is None else dips, **SURVEYS[geometry] | changes)


@cache
def survey(geometry, dips=None, **changes):
    """The gathers and their primaries; and for nodes the vertical geophone."""
    table, data, *others = map(np.concatenate, zip(*Area(described(geometry, dips, **changes)), strict=True))
    return gathers_of(table, data), *others


def tiny(geometry):
    """Too small to score, for the emulator and the null device."""
    changes = {"streamer": (150, 4, 45, 130), "land": (140, 8, 70, 150), "node": (400, 9, 40, 130)}[geometry]
    return survey(geometry, **dict(zip(("size", "fold", "spacing", "samples"), changes, strict=True)))


def over_an_area():
    """name: (method, gathers), for each form that only a 3D survey has."""
    nodes, _, vertical = tiny("node")
    return {
        "srme": (gpuime.Srme(domain="shot", aperture=100, iterations=2), tiny("streamer")[0]),
        "iss": (gpuime.Iss(domain="shot"), tiny("land")[0]),
        "updown": (gpuime.Updown(vertical=nodes.with_data(vertical)), nodes),
    }


def attenuation(gathers, truth, output, rows=slice(None)):
    """Without the record's end, where multiples are cut off."""
    return decibels((gathers.data - truth)[rows, :-25], (output - truth)[rows, :-25])
