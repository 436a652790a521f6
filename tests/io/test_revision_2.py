"""The survey's type, the depths of the first extension, and the newer trace codes."""

import struct

import numpy as np
import pytest

import gpuime
from tests.io.builder import build, whole_numbers

pytestmark = pytest.mark.usefixtures("cli")
REVISION = {3501: ("B", 2), 3502: ("B", 1)}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("extra", [0, 1])
def test_the_type_of_survey_counts_no_headers(order, extra):
    binary = REVISION | {3507: ("H", extra), 3509: ("H", 2), 3529: ("i", 1)}
    path = build("in.sgy", whole_numbers(), order=order, binary=binary, extra=extra)
    path.write_bytes(path.read_bytes() + "((SEG: EndText))".ljust(3200).encode("cp500"))
    assert np.array_equal(gpuime.read(path).data, whole_numbers())


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("below", "wanted"), [(0, 9.5), (11.25, 11.25)])
def test_depths_in_the_first_extension(order, below, wanted):
    extension = bytearray(232) + b"SEG00001"
    for byte, value in {33: -9.5, 41: below, 57: 6.25, 81: 310.5, 89: 312.75}.items():
        struct.pack_into(order + "d", extension, byte - 1, value)
    path = build("in.sgy", whole_numbers(), order=order, binary=REVISION | {3507: ("H", 1)}, extra=1)
    path.write_bytes(path.read_bytes().replace(b"\x07" * 240, extension))
    read = gpuime.read(path)
    depths = read.receiver_depth, read.source_depth, read.water_depth, read.receiver_water_depth
    assert [np.unique(each).tolist() for each in depths] == [[wanted], [6.25], [310.5], [312.75]]


@pytest.mark.parametrize("code", range(23, 40))
def test_no_newer_code_passes_for_pressure(cli, code):
    build("in.sgy", whole_numbers(12), trid=[11, code] * 6)
    run = "run decon in.sgy out.sgy --gap 0.02 --length 0.02 --subtraction least-squares --backend numpy"
    if code < 26:
        assert f"(trid {code})" in cli(run, status=2).err
        return
    assert f"--component {code}" in cli(run).out
    with pytest.warns(UserWarning, match="pass through"):
        assert (gpuime.read("out.sgy").data == whole_numbers(12)).all(axis=1).tolist() == [False, True] * 6


@pytest.mark.parametrize(("unit", "factor"), [(2, 3600), (3, 1)])
def test_coordinates_in_the_first_extension_obey_their_unit(unit, factor):
    """At 58 degrees north, a degree of longitude is 59,133 m."""
    extension = bytearray(232) + b"SEG00001"
    struct.pack_into(">4d", extension, 96, *(factor * each for each in (2.5, 58, 2.51, 58)))
    path = build("in.sgy", whole_numbers(), binary=REVISION | {3507: ("H", 1)}, extra=1, offset=0, counit=unit)
    path.write_bytes(path.read_bytes().replace(b"\x07" * 240, extension))
    with pytest.warns(UserWarning, match="taken from the coordinates"):
        assert gpuime.read(path).offsets == pytest.approx(591.3, abs=0.1)
