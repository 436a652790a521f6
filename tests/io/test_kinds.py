"""Gathers that are not raw ones in time and offset."""

import numpy as np
import pytest

import gpuime
from tests.earths import OFFSETS, logged, shifted
from tests.synthetic import DT, decibels, ricker


def written(data, text="", statics=None):
    gpuime.write("in.sgy", gpuime.Gathers(data, dt=DT, offsets=OFFSETS))
    raw = np.memmap("in.sgy", np.uint8, "r+")
    raw[:3200] = np.frombuffer(f"C 1 {text}".ljust(3200).encode("cp500"), np.uint8)
    if statics is not None:
        raw[3600:].view(">i2").reshape(len(data), -1)[:, 49:51] = statics
    raw.flush()


@pytest.mark.parametrize("applied", [False, True])
def test_header_statics_are_named_only_if_they_are_unapplied(cli, applied):
    statics = np.random.default_rng(0).integers(-15, 16, (len(OFFSETS), 2))
    written(shifted(logged()[0], -statics.sum(axis=1, keepdims=True) / 1000 * (not applied)), statics=statics)
    assert ("statics of up to" in " ".join(cli("info in.sgy").out.split())) != applied


@pytest.mark.parametrize(
    "text", ["PSDM GATHERS IN DEPTH", "Sample interval: 5 m", "SAMPLE RATE 20 FT", "DOMAIN: DEPTH"]
)
def test_gathers_in_depth_are_refused(cli, text):
    written(logged()[0], text)
    assert "is in depth" in cli("run decon in.sgy out.sgy", status=2).err
    assert "is in depth" not in cli("info in.sgy --dt 0.004").out


@pytest.mark.parametrize(
    "text", ["WATER DEPTH 300 M  SAMPLE INTERVAL 4 MS", "PSDM GATHERS IN DEPTH, SCALED TO TIME", "SAMPLE RATE: 4 MSEC"]
)
def test_other_talk_of_depth_is_no_refusal(cli, text):
    written(logged()[0], text)
    assert "in depth" not in cli("info in.sgy").out


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_angle_gathers_are_recognised_and_lose_their_curved_events():
    angles, times = np.arange(2.0, 42, 2), np.arange(500) * DT
    flat = sum(
        a * ricker(times - t + 0 * angles[:, None]) for t, a in ((0.4, 1), (0.65, 0.3), (1.05, -0.3), (1.5, 0.2))
    )
    curved = sum((-0.5) ** n * ricker(times - 0.4 * (n + 1) - 0.2 * (angles[:, None] / 40) ** 2) for n in (1, 2, 3))
    result = gpuime.demultiple(gpuime.Gathers(flat + curved, dt=DT, offsets=angles), gpuime.Auto())
    assert "in angle" in result.record["auto"]["reasons"][0]
    assert decibels(curved, result.primaries.data - flat) > 6


def test_offsets_in_kilometres_are_a_warning():
    with pytest.warns(UserWarning, match="kilometres"):
        gpuime.demultiple(gpuime.Gathers(logged()[0], dt=DT, offsets=OFFSETS // 1000), gpuime.Iss())
