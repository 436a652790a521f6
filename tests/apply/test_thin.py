"""CMPs that lack the offsets for a prediction: a few shots, and the ends of a line."""

from dataclasses import replace

import numpy as np
import pytest

import gpuime
from gpuime.apply.sources import InMemory
from gpuime.core.settings import Settings
from gpuime.tasks.inspection import Inspector
from tests.seas import rows, steep, streamer_gather
from tests.synthetic import decibels, picks, streamer

GIVEN = {"velocity": picks(rows(300)), "gain": 0, "tow_depths": (6, 8)}


def shot(count, **options):
    """The attenuation on each shot of a line, and the run record."""
    gather, truth = streamer_gather(300, 100)
    line = replace(streamer(gather, count), **options)
    result = gpuime.demultiple(line, gpuime.Srme(), **GIVEN)
    errors = (result.primaries.data.reshape(count, *truth.shape) - truth) * steep(gather)
    return np.array([decibels((gather.data - truth) * steep(gather), error) for error in errors]), result.record


@pytest.mark.parametrize("count", [1, 4])
def test_a_few_shots_are_gathered_by_shot(count):
    attenuations, record = shot(count)
    assert record["gathers"] == count and attenuations.min() > 15


def test_without_coordinates_adjacent_cmps_are_merged():
    attenuations, record = shot(2, source_xy=None, receiver_xy=None)
    assert record["gathers"] <= 4 and attenuations.min() > 15


def test_the_ends_of_a_line_borrow_their_offsets():
    """The first shot's near traces and the last one's far traces lie in CMPs of fold 1."""
    attenuations, record = shot(40)
    assert record["gathers"] == 128 and attenuations.min() > 12


def test_the_pictures_of_a_few_shots_show_shots():
    axes = Inspector(InMemory.of(streamer(streamer_gather(300, 100)[0], 2)), Settings()).axes
    assert len(axes.offsets) == 50
