"""Locks, reading back, and the limits of a machine."""

import errno
import fcntl
import json
import os
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from gpuime.apply.job import Job, remaining
from gpuime.core import machine
from gpuime.io import ranges
from gpuime.io.traces.output import OutputFile

RUN = "run decon in.sgy {} --memory 3MB"
TRY_TO_LOCK = "import fcntl, sys; fcntl.lockf(open('file', 'r+b'), fcntl.LOCK_EX | fcntl.LOCK_NB, 1, int(sys.argv[1]))"


def test_a_writer_has_its_pages_to_itself_though_another_handle_closes(tmp_path):
    (path := tmp_path / "file").write_bytes(bytes(4 * ranges.PAGE))

    def is_free(byte):
        return not subprocess.run(
            [sys.executable, "-c", TRY_TO_LOCK, str(byte)], cwd=tmp_path, capture_output=True
        ).returncode

    with ranges.locked(path, ranges.PAGE + 100, ranges.PAGE + 200):
        path.read_bytes() if sys.platform == "linux" else None
        edges = (ranges.PAGE - 1, ranges.PAGE, 2 * ranges.PAGE - 1, 2 * ranges.PAGE)
        assert list(map(is_free, edges)) == [True, False, False, True]
    assert is_free(ranges.PAGE)


def test_a_file_system_without_locks_is_written_all_the_same(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    (path := tmp_path / "file").write_bytes(b"old")
    monkeypatch.setattr(fcntl, "fcntl", refuse)
    with ranges.locked(path, 0, 3) as file:
        file.write(b"new")
    assert path.read_bytes() == b"new"


def losing(monkeypatch, writes):
    """So many writes of the 100th trace leave its last bytes as they were."""
    write, left = OutputFile.write_records, [writes]

    def lossy(output, indices, records):
        checksum = write(output, indices, records)
        if 100 in indices and (left.append(left[-1] - 1) or left[-1] >= 0):
            with open(output.partial, "r+b") as file:
                file.seek(output.format.start + 101 * output.format.record_bytes - 900)
                file.write(bytes(900))
        return checksum

    monkeypatch.setattr(OutputFile, "write_records", lossy)


def test_a_lost_write_is_found_and_made_again(cli, survey, monkeypatch):
    cli(RUN.format("plain.sgy"))
    losing(monkeypatch, 1)
    assert "1 of the batches did not reach the disk" in cli(RUN.format("out.sgy")).out
    assert Path("out.sgy").read_bytes() == Path("plain.sgy").read_bytes()
    assert json.loads(Path("out.sgy.json").read_text())["gathers"] == 60


def test_an_output_that_the_disk_spoils_never_takes_its_name(cli, survey, monkeypatch):
    cli(RUN.format("plain.sgy"))
    losing(monkeypatch, 2)
    assert "does not hold what was written" in cli(RUN.format("out.sgy"), status=2).err and not Path("out.sgy").exists()
    assert "Resuming" in cli(RUN.format("out.sgy") + " --resume").out
    assert Path("out.sgy").read_bytes() == Path("plain.sgy").read_bytes()


def test_what_remains_is_all_that_is_not_done():
    random = np.random.default_rng(0)
    for _ in range(50):
        edges = np.unique(np.r_[0, random.integers(0, 30, 8), 30]).tolist()
        done = [span for span in pairwise(edges) if random.random() < 0.5]
        left = remaining(done[::-1], 30)
        assert sorted(gather for span in done + left for gather in range(*span)) == list(range(30))
        assert all(earlier[1] < later[0] for earlier, later in pairwise(left))


@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        ("0::/slurm/job_7/step_0", {"slurm/job_7/memory.max": 300 << 20, "slurm/job_7/step_0/memory.max": "max"}),
        ("0::/", {"memory.max": 900 << 20, "memory.high": 300 << 20}),
        ("5:cpu,cpuacct:/a\n4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 300 << 20}),
    ],
)
def test_a_cgroup_limits_the_memory(tmp_path, groups, limits):
    assert machine.usable_memory(tmp_path) == os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 2 // 3
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{n}": v for n, v in limits.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert machine.usable_memory(tmp_path) == 200 << 20


def test_batches_shrink_to_a_small_limit(cli, survey, monkeypatch):
    fit, batches = Job.fit, []
    monkeypatch.setattr(Job, "fit", lambda job, *how: (fit(job, *how), batches.append(job.batch)))
    cli("run decon in.sgy plain.sgy")
    monkeypatch.setattr("gpuime.apply.job.usable_memory", lambda: 300 << 20)
    cli("run decon in.sgy out.sgy")
    assert batches[0] > 10 and batches[1] == 1 and Path("out.sgy").read_bytes() == Path("plain.sgy").read_bytes()
