"""Writing and reading back past the page cache."""

import errno
import os

import numpy as np
import pytest

from gpuime.io import direct
from gpuime.io.traces.output import NewFile


@pytest.fixture(params=["offered", "refused", "refused late", "short"])
def disk(request, monkeypatch):
    """Small pieces, on a file system that does direct I/O, or fails at it in some way. It counts the direct writes."""
    monkeypatch.setattr(direct, "LEAST", direct.PAGE)
    monkeypatch.setattr(direct, "PIECE", 2 * direct.PAGE)
    monkeypatch.setattr(direct, "_thread", type(direct._thread)())
    pwrite, opened, writes = os.pwrite, os.open, []

    def open_or_refuse(path, flags, *more):
        if request.param == "refused" and flags & os.O_DIRECT:
            raise OSError(errno.EINVAL, "Invalid argument")
        return opened(path, flags & ~os.O_DIRECT if request.param != "offered" else flags, *more)

    def write_or_fail(file, data, start):
        writes.append(start)
        if request.param == "refused late" and len(writes) % 3 == 0:
            raise OSError(errno.EINVAL, "Invalid argument")
        return pwrite(file, data[: len(data) // 2] if request.param == "short" else data, start)

    monkeypatch.setattr(os, "open", open_or_refuse)
    monkeypatch.setattr(os, "pwrite", write_or_fail)
    return request.param, writes


@pytest.mark.skipif(not hasattr(os, "O_DIRECT"), reason="this system has no direct I/O")
def test_the_file_and_the_checksums_are_those_of_ordinary_writes(tmp_path, disk):
    random, output = np.random.default_rng(0), NewFile(tmp_path / "out.sgy", 400, 101, 0.004)
    records = random.integers(0, 256, (400, output.format.record_bytes), np.uint8)
    output.create()
    stretches = np.split(np.arange(400), np.sort(random.choice(399, 8, replace=False) + 1))
    for indices in (np.concatenate(stretches[1::2]), np.concatenate(stretches[::-2])):
        wanted = int(records[indices].view("<u4").sum() % 2**32)
        assert output.write_records(indices, records[indices]) == output.checksum(indices) == wanted
    assert output.partial.read_bytes()[3600:] == records.tobytes()
    assert disk[0] == "offered" or bool(disk[1]) == (disk[0] != "refused")
    with open(output.partial, "r+b") as file:
        file.seek(3600 + int(indices[-5]) * output.format.record_bytes)
        file.write(b"lost")
    assert output.checksum(indices) != wanted
