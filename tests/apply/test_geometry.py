"""Lines, wrong coordinates and components, as the index tells them from the headers."""

import numpy as np
import pytest

import gpuime
from gpuime.apply.index import build_index
from gpuime.apply.sources import InMemory
from gpuime.core.gathers import TRACE
from tests.io.builder import build, whole_numbers

OFFSETS = 100 + 50 * np.arange(24)


def line(start=(5e5, 6e6), degrees=0.0, cdps=range(1, 61), offsets=OFFSETS):
    table, along = np.zeros((len(cdps), len(offsets)), TRACE), np.exp(1j * np.radians(degrees))
    table["cdp"], table["offsets"], table["live"] = np.array(cdps)[:, None], offsets, True
    for side, sign in (("source_xy", -1), ("receiver_xy", 1)):
        places = complex(*start) + along * (25 * table["cdp"] + sign * table["offsets"] / 2)
        table[side] = np.stack([places.real, places.imag], axis=-1)
    return table.ravel()


def indexed(table):
    return build_index(InMemory(np.zeros((len(table), 10), np.float32), table, 0.004))


ORDERS = {
    "shot": lambda table: np.lexsort((table["offsets"], *table["source_xy"].T)),
    "cdp and offset": lambda table: np.lexsort((table["offsets"], table["cdp"])),
    "cdp": lambda table: np.argsort(table["cdp"], kind="stable"),
    "offset": lambda table: np.lexsort((table["cdp"], table["offsets"])),
    "none": lambda table: np.random.default_rng(0).permutation(len(table)),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("gridded", [False, True])
def test_lines_with_the_same_cdps_are_told_apart_in_any_order(order, gridded):
    lines = [line(), line((5e5, 6e6 + 300), cdps=range(20, 90)), line((5.1e5, 6e6), 120, range(1, 15))]
    table, truth = np.concatenate(lines), np.repeat(np.arange(3), list(map(len, lines)))
    table["inline"], table["crossline"] = gridded, table["cdp"] * gridded
    index = indexed(table[rows := ORDERS[order](table)])
    found = np.repeat(index.places[:, 0], index.folds)
    assert len(index) == 144 and (index.folds == 24).all() and not index.extent.is_3d
    assert len(set(zip(found, truth[rows][index.traces(np.arange(144))], strict=True))) == len(set(found)) == 3


def test_lines_that_cross_share_only_the_gathers_at_the_crossing():
    table = np.concatenate([line((-750, 0)), line((0, -750), 90)])
    index = indexed(table[ORDERS["shot"](table)])
    assert set(index.keys["cdp"][index.folds > 24]) <= set(range(25, 36)) and len(set(index.places[:, 0])) == 2


@pytest.mark.parametrize("kind", ["crooked", "wide", "feathered", "shots"])
def test_one_line_with_scattered_midpoints_stays_one(kind):
    table = np.concatenate([line(offsets=OFFSETS[:: 3 if kind == "crooked" else 1])] * (1 + (kind == "wide")))
    if kind == "crooked":
        for side in ("source_xy", "receiver_xy"):
            table[side][:, 1] += 400 * np.sin(table[side][:, 0] / 300)
    elif kind == "wide":
        table["receiver_xy"][len(table) // 2 :, 1] += 100
    elif kind == "feathered":
        table["receiver_xy"][:, 1] += 0.4 * table["offsets"]
    else:  # split spreads with a wide gap and unsigned offsets, numbered by shot
        table["offsets"] = np.tile(np.abs(signed := np.r_[-OFFSETS[:3:-1][::2], OFFSETS[:9:-1][::-1]]), 60)
        table["source_xy"] = np.c_[50 * table["cdp"], 0 * table["cdp"]]
        table["receiver_xy"] = table["source_xy"] + np.c_[np.tile(signed, 60), 0 * table["cdp"]]
    assert len(indexed(table[ORDERS["cdp" if kind in ("shots", "wide") else "shot"](table)])) == 60


@pytest.mark.parametrize(
    "spoil",
    [
        lambda source, receiver: (0 * source, receiver),
        lambda source, receiver: (0 * source, 0 * receiver),
        lambda source, receiver: (source / 10, receiver / 10),
        lambda source, receiver: (source, np.add(receiver, (1000, 0))),
    ],
)
def test_a_wrong_coordinate_is_not_believed(spoil):
    table = np.concatenate([line(), line((6e5, 6e6), cdps=range(100, 103))])  # a short line far away is believed
    table["source_xy"][48], table["receiver_xy"][48] = spoil(table["source_xy"][48], table["receiver_xy"][48])
    assert np.flatnonzero(~indexed(table).belief.holds(table)).tolist() == [48]


@pytest.mark.slow
def test_a_wrong_coordinate_costs_one_trace_in_the_shot_domain(cli):
    cli("synth in.sgy --gathers 24 --fold 12 --spacing 25 --samples 250 --free-surface")
    given = gpuime.read("in.sgy")
    places = {side: getattr(given, side) + np.array([5e5, 6e6]) for side in ("source_xy", "receiver_xy")}
    headers = {"dt": given.dt, "offsets": given.offsets, "cdp": given.cdp}
    dead = gpuime.Gathers(given.data, live=np.arange(288) != 100, **headers, **places)
    places["source_xy"][100] = 0
    options = {"velocity": "in.par", "backend": "numpy"}
    with pytest.warns(UserWarning, match="coordinates cannot be right on 1 trace"):
        result = gpuime.demultiple(
            gpuime.Gathers(given.data, **headers, **places), gpuime.Mwd(domain="shot"), **options
        )
    wanted = gpuime.demultiple(dead, gpuime.Mwd(domain="shot"), **options).multiples.data
    assert np.abs(result.multiples.data - wanted).max() < 1e-3 * np.abs(wanted).max()


@pytest.mark.parametrize("interleaved", [True, False])
def test_components_that_share_source_and_receiver_are_named(cli, interleaved):
    numbers = np.arange(240)
    kinds, shots = (numbers % 2, numbers // 2) if interleaved else (numbers // 120, numbers % 120)
    offsets = 50 + shots % 40 * 25
    build("in.sgy", whole_numbers(240), cdp=1 + shots // 40, offset=offsets, gx=9000, sx=9000 - offsets, sstat=kinds)
    said = " ".join(cli("info in.sgy").out.split())
    assert "same source and receiver" in said and "--headers trid=99 --component 1" in said
    assert "same source" not in cli("info in.sgy --headers trid=99 --component 1").out
