from pathlib import Path

import numpy as np
import pytest

import gpuime
from gpuime.apply.index import build_index
from gpuime.apply.sources import InMemory
from tests.synthetic import decibels


@pytest.mark.parametrize("by", ["offset", "chance"])
@pytest.mark.slow
def test_any_order_gives_the_same_traces_in_that_order(cli, survey, by):
    raw = np.fromfile(survey, np.uint8)
    order = np.arange(1440).reshape(60, 24).T.ravel() if by == "offset" else np.random.default_rng(0).permutation(1440)
    Path("mixed.sgy").write_bytes(raw[:3600].tobytes() + raw[3600:].reshape(1440, -1)[order].tobytes())
    for name in ("in", "mixed"):
        cli(f"run iss {name}.sgy {name}.out --supergather 3")
    wanted, got = gpuime.read("in.out"), gpuime.read("mixed.out")
    assert np.array_equal(got.cdp, wanted.cdp[order]) and np.array_equal(got.data, wanted.data[order])


@pytest.mark.slow
def test_a_stream_in_small_batches_is_the_array_in_memory(cli, survey):
    gpuime.run(survey, "out.sgy", [gpuime.Decon(), gpuime.Iss()], supergather=3, memory="9MB")
    wanted = gpuime.demultiple(gpuime.read(survey), [gpuime.Decon(), gpuime.Iss()], supergather=3)
    assert decibels(wanted.multiples.data, gpuime.read("out.sgy").data - wanted.primaries.data) > 70


def indexed(cdps, folds):
    offsets = np.concatenate([np.arange(fold) * 25.0 for fold in folds])
    gathers = gpuime.Gathers(np.ones((len(offsets), 8)), dt=0.004, offsets=offsets, cdp=np.repeat(cdps, folds))
    return build_index(InMemory.of(gathers))


def test_cdp_numbers_that_restart_are_lines_whose_ends_are_no_neighbours():
    index = indexed([1, 2, 3, 1, 2, 3], [4, 5, 6, 4, 5, 6])
    assert index.folds.tolist() == [4, 5, 6, 4, 5, 6] and index.name(3) == "CDP 1 of line 2"
    assert index.neighbours(np.array([2, 3]), 3).tolist() == [[1, 2, -1], [-1, 3, 4]]


def test_cdp_numbers_with_a_step_and_a_gap():
    assert indexed([10, 12, 14, 20], [1, 5, 5, 5]).neighbours(np.array([1, 2]), 3).tolist() == [[0, 1, 2], [1, 2, -1]]
