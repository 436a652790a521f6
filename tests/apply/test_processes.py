"""Kills, full disks and clusters, with real processes. Every way must give the bytes of a plain run."""

import json
import os
import re
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from gpuime.apply.cluster import worker_environments
from gpuime.apply.job import Job
from gpuime.cli import main

OPTIONS = "--supergather 3 --gain 0 --memory 5MB --backend numba"
RUN = f"run iss in.sgy out.sgy {OPTIONS}"
# The command, with a pause in each batch so that there is time to interrupt it.
SLOW = """
import sys, time
from gpuime.cli import main
from gpuime.apply.job import Job
process = Job.process
Job.process = lambda *args: (time.sleep(0.05), process(*args))[1]
if __name__ == "__main__":
    sys.exit(main())
"""


@pytest.fixture(scope="module")
def plain(modelled):
    output = modelled.with_name("plain.sgy")
    assert main(["run", "iss", str(modelled), str(output), *OPTIONS.split()]) == 0
    return output.read_bytes()


@pytest.fixture
def start(cli, survey):
    started = []

    def launch(*more, **how):
        Path("slow.py").write_text(SLOW)
        line = [sys.executable, "slow.py", *RUN.split(), *more]
        started.append(psutil.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **how))
        return started[-1]

    yield launch
    for process in started:
        for each in [*process.children(recursive=True), process] if process.poll() is None else ():
            each.kill()
        process.communicate()


def under_way(process):
    state, deadline = Path("out.sgy.resume"), time.monotonic() + 120
    while not state.exists() or state.read_text().count("\n") < 5:
        assert process.poll() is None and time.monotonic() < deadline, process.stdout.read()
        time.sleep(0.01)
    return process


def resumed():
    return json.loads(Path("out.sgy.json").read_text())["gathers_resumed"]


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
@pytest.mark.slow
def test_a_stopped_run_resumes(cli, start, plain, sent, status):
    process = under_way(start(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler)))
    process.suspend()
    assert "Another run" in cli(RUN, "--resume", status=2).err
    process.send_signal(sent)
    process.resume()
    assert process.wait(60) == status and not Path("out.sgy").exists()
    assert "--resume" in cli(RUN, status=2).err
    assert "iss gap" in cli(RUN, "--resume", "--gap=0.1", status=2).err
    was = os.stat("in.sgy")
    os.utime("in.sgy")
    assert "input has changed" in cli(RUN, "--resume", status=2).err
    os.utime("in.sgy", ns=(was.st_atime_ns, was.st_mtime_ns))
    with open("out.sgy.partial", "r+b") as partial:  # as if a power cut had lost the first batch
        partial.seek(4000)
        partial.write(b"lost" * 8)
    cli(RUN, "--resume")
    assert Path("out.sgy").read_bytes() == plain and 3 <= resumed() < 60
    assert "complete already" in cli(RUN, "--resume").out


@pytest.mark.slow
def test_a_disk_that_fills(cli, start, plain):
    process = under_way(start())
    process.rlimit(resource.RLIMIT_FSIZE, (len(plain) // 2,) * 2)
    said = process.communicate(timeout=60)[0]
    assert process.returncode == 2 and "Free some space" in said and "Traceback" not in said
    cli(RUN, "--resume")
    assert Path("out.sgy").read_bytes() == plain and resumed() > 3


@pytest.mark.parametrize("killing", [False, True])
@pytest.mark.slow
def test_two_workers(start, plain, killing):
    process = start("--workers", "2")
    if killing:
        workers = [child for child in under_way(process).children() if "spawn_main" in " ".join(child.cmdline())]
        assert len(workers) == 2
        workers[0].kill()
    said = process.communicate(timeout=120)[0]
    assert process.returncode == 0 and "Dask workers: 2" in said, said
    assert Path("out.sgy").read_bytes() == plain and "Traceback" not in said


@pytest.mark.slow
def test_joining_a_scheduler(cli, survey, plain):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        cli(RUN, "--scheduler", cluster.scheduler_address)
    assert Path("out.sgy").read_bytes() == plain


@pytest.mark.slow
def test_a_worker_sizes_its_own_batches(cli, survey, plain, monkeypatch):
    from distributed import LocalCluster

    fit = Job.fit  # the workers are other processes, and keep the true one
    monkeypatch.setattr(Job, "fit", lambda job, *how: (fit(job, *how), setattr(job, "batch", 1)))
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        said = cli(RUN.replace("5MB", "500MB"), "--scheduler", cluster.scheduler_address).out
    assert int(re.search(r"batches of up to (\d+)", said)[1]) > 10 and Path("out.sgy").read_bytes() == plain


def test_each_worker_gets_its_own_gpu():
    assert [each["CUDA_VISIBLE_DEVICES"] for each in worker_environments(3, ["2", "5"], 8)] == ["2", "5", "2"]
