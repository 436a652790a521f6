"""Gathers as a notebook uses them: slices, selections, cubes and xarrays."""

from pathlib import Path

import numpy as np
import pytest

import gpuime
from gpuime.core.selection import sail_lines
from tests.synthetic import DT, decibels, tiny

HOW = {"velocity": 2100, "gain": 0, "subtraction": "least-squares"}


def volume():
    """(inline, crossline, offset, time)"""
    gathers = tiny(6)[0]
    return gpuime.Gathers(gathers.data.reshape(2, 3, 13, -1), dt=DT, offsets=gathers.offsets[0], inline=[7, 9])


def test_four_axes_are_bins_and_give_the_result_of_a_file(tmp_path):
    cube = volume()
    assert (cube.inline[1, 0, 0], cube.crossline[0, 2, 5], cube.cdp[1, 2, 0]) == (9, 3, 6)
    gpuime.write(tmp_path / "in.sgy", cube)
    flat = gpuime.read(tmp_path / "in.sgy")
    assert np.array_equal(flat[::-1].cube().data, cube.data)
    wanted, found = (gpuime.demultiple(each, gpuime.Iss(), **HOW).multiples.data for each in (flat, cube))
    assert wanted.any() and np.array_equal(found, wanted.reshape(cube.data.shape))


@pytest.mark.parametrize("shape", [(3, 4), (4, 4)])
def test_a_stacked_cube_is_a_cube(shape):
    keys = {"inline": 10 + np.arange(shape[0]), "crossline": 20 + np.arange(shape[1])}
    cube = gpuime.Gathers(np.ones((*shape, 50)), dt=DT, **keys)
    assert (cube.inline[2, 1], cube.crossline[2, 1]) == (12, 21) and len(np.unique(cube.cdp)) == cube.cdp.size
    assert gpuime.Gathers(cube.data, dt=DT).crossline[0].tolist() == [1, 2, 3, 4]


def test_slices_keep_their_headers():
    cube = volume()
    assert cube[1].data.shape == (3, 13, 157) and set(cube[1].inline.ravel()) == {9}
    assert cube[0, 1, 2].data.shape == (1, 157) and len(cube[cube.offsets < 100]) == 18
    assert np.array_equal(cube.select(inline=9, crossline=[1, 3]), cube.select("inline=9,crossline=1:3:2"))
    with pytest.raises(IndexError, match="samples"):
        cube[..., :50]
    with pytest.raises(gpuime.GpuimeError, match="no trace"):
        cube.select(cdp=99)


def test_part_of_a_file_is_read_and_written_with_every_header_byte(cli):
    gpuime.write("in.sgy", volume())
    words = np.memmap("in.sgy", ">i4", "r+", 3600).reshape(78, -1)
    words[:, 2], words[:, 58] = np.arange(78) % 13 + 100, np.arange(78)
    words.flush()
    gpuime.write("read.sgy", gpuime.read("in.sgy", select="shot=101:105:4"))
    gpuime.write("sliced.sgy", gpuime.read("in.sgy").select(shot=[101, 105]))
    cli("run iss in.sgy run.sgy --select shot=101:105:4 --velocity 2100")
    wanted = words[np.isin(words[:, 2], [101, 105])]
    assert Path("read.sgy").read_bytes()[3600:] == Path("sliced.sgy").read_bytes()[3600:] == wanted.tobytes()
    assert np.array_equal(np.fromfile("run.sgy", ">i4", offset=3600).reshape(12, -1)[:, :60], wanted[:, :60])


@pytest.mark.parametrize("degrees", [0, 30, 90, 130])
def test_sail_lines_are_counted_across_the_survey(degrees):
    line, shot = np.divmod(np.delete(np.arange(300), [*range(40, 60)]), 100)
    places = 25.0 * shot + 1j * (400 * line + 50 * (shot % 2) + 15 * np.sin(shot / 20))
    found = sail_lines(5e5 + 6e6j + places * np.exp(1j * np.radians(degrees)))
    assert np.array_equal(found, line + 1 if degrees < 45 else 3 - line)


def test_a_sail_line_of_a_file(cli):
    cli("synth in.sgy --geometry streamer --size 300 --fold 6 --samples 200")
    whole, second = gpuime.read("in.sgy"), gpuime.read("in.sgy", select="sail=2")
    across = (second.source_xy @ [1, 1j] * np.exp(-1j * np.radians(25))).imag
    assert 0 < len(second) < len(whole) and np.ptp(across) < 1 and np.array_equal(whole.select(sail=2), second)


def test_an_xarray_comes_back_with_its_coordinates():
    xarray, cube = pytest.importorskip("xarray"), volume()
    axes = {"iline": [7, 9], "xline": [1, 2, 3], "offset": cube.offsets[0, 0], "twt": 4.0 * np.arange(157)}
    array = xarray.DataArray(cube.data, axes, list(axes), "line", {"survey": "A"}).transpose("twt", "offset", ...)
    result, wanted = (gpuime.demultiple(each, gpuime.Iss(), **HOW).multiples for each in (array, cube))
    assert (result.dims, result.name, result.attrs) == (array.dims, "line", array.attrs)
    assert result.coords.equals(array.coords)
    assert decibels(wanted.data, result.transpose(*axes).values - wanted.data) > 100
    with pytest.raises(gpuime.GpuimeError, match="twt"):
        gpuime.demultiple(array.rename(twt="depth"), gpuime.Iss())
