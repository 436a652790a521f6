"""The real CUDA back end over the emulator: transfers, memory, and each way of failing to start."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpuime
from gpuime import backends
from gpuime.backends.gpu.transfers import DeviceBackend
from gpuime.fit.methods import METHODS
from tests import synthetic
from tests.conftest import as_cupy
from tests.emulator.device import Device


@pytest.fixture
def line(cli, monkeypatch):
    monkeypatch.setattr(
        "gpuime.fit.matching.significance.Verdict.trust", 1.0
    )  # the gathers are too small for a verdict
    gpuime.write("in.sgy", synthetic.tiny(4)[0])
    cli("run iss in.sgy numpy.sgy --backend numpy --velocity 2100")
    return gpuime.read("in.sgy").data - gpuime.read("numpy.sgy").data


def run_on_cuda(cli, device, wanted):
    backends.select("cuda")
    device.counts.clear()
    assert "Back end: cuda" in cli("run iss in.sgy out.sgy --overwrite --velocity 2100").out
    assert synthetic.decibels(wanted, gpuime.read("in.sgy").data - gpuime.read("out.sgy").data - wanted) > 60
    assert json.loads(Path("out.sgy.json").read_text())["backend"] == "cuda"


def test_a_batch_goes_up_as_the_files_bytes_and_the_host_waits_once(cli, line, device):
    run_on_cuda(cli, device, line)
    wanted = {"upload": 2, "synchronisation": 1, "hidden synchronisation": 0, "kernel unpack": 1, "kernel repack": 1}
    assert {name: device.counts[name] for name in wanted} == wanted


def test_batches_follow_free_memory_and_use_their_own_streams(cli, line, device):
    device.reported_memory = 1 << 20
    run_on_cuda(cli, device, line)
    assert device.counts["synchronisation"] == 4
    assert sum(stream.non_blocking for stream in device.streams_used) > 1


def test_the_batch_halves_when_memory_runs_out(cli, line, device):
    device.reported_memory, device.memory = 1 << 30, 650_000
    run_on_cuda(cli, device, line)
    assert device.counts["plans cleared"] > 0
    assert device.counts["kernel repack"] > 1


def test_a_gather_that_cannot_fit_is_an_error(cli, line, device):
    device.reported_memory, device.memory = 1 << 30, 30_000
    assert "does not fit" in cli("run iss in.sgy out.sgy --backend cuda", status=2).err
    assert not list(Path().glob("out.sgy*"))


def test_device_arrays_come_back_on_the_device(device):
    gathers, _ = synthetic.tiny(1)
    result = gpuime.demultiple(gathers.with_data(device.asarray(gathers.data)), gpuime.Iss(domain="trace"))
    assert isinstance(result.primaries.data, device.ndarray)
    summed = gpuime.ops.iss(device.asarray(gathers.data), 3).get()
    assert np.allclose(summed, gpuime.ops.iss(gathers.data, 3, backend="numpy"), atol=1e-5 * np.abs(summed).max())


def broken(what):
    def fail(*args, **keywords):
        raise RuntimeError({"driver": "cudaErrorInsufficientDriver", "toolkit": "libnvrtc.so.12: not found"}[what])

    device = Device()
    if what == "driver":
        device.cuda.runtime.getDeviceCount = fail
    device.RawKernel = lambda *args, **keywords: fail
    return None if what == "cupy" else device


@pytest.mark.parametrize(
    ("what", "cause", "cure", "brief"),
    [
        ("cupy", "CuPy is not installed", "cuda12", "CuPy is not installed"),
        ("driver", "driver", "nvidia-smi", "No NVIDIA driver or GPU answers"),
        ("toolkit", "libnvrtc", "cuda12", "The CUDA toolkit libraries are missing or do not suit this GPU"),
    ],
)
def test_missing_cuda_is_one_message_and_auto_falls_back(cli, what, cause, cure, brief):
    gpuime.write("in.sgy", synthetic.tiny(1)[0])
    with as_cupy(broken(what)):
        said = cli("run iss in.sgy out.sgy --backend cuda", status=2).err
        assert cause in said and cure in said and said.count("\n") == 1
        assert [path.name for path in Path().iterdir()] == ["in.sgy"]
        first = cli("run iss in.sgy out.sgy").out.splitlines()[0]
        assert first == f"Back end: numba. {brief}: see gpuime doctor."
        assert cause in cli("doctor").out


def test_doctor_passes_a_machine_with_no_gpu(cli):
    with as_cupy(None):
        said = cli("doctor").out
    assert "cuda: not available" in said and "pip install" in said and "auto takes numba" in said
    assert "FAILED" not in said and "traces of 1500 samples a second" in said


def test_doctor_finds_a_wrong_kernel(cli, device, monkeypatch):
    cuda = backends.select("cuda")
    assert isinstance(cuda, DeviceBackend)
    monkeypatch.setattr(cuda, "solve", lambda matrices, sides: sides)
    said = cli("doctor", status=1).out
    assert "emulator" in said
    assert [line.split()[0] for line in said.splitlines() if "FAILED" in line] == ["solve"]


@pytest.mark.slow
def test_the_bench_measures_every_method_and_finds_a_wrong_one(cli, monkeypatch):
    monkeypatch.setattr("gpuime.tasks.benchmark.SHAPE", {"fold": 40, "spacing": 25, "samples": 500})
    monkeypatch.setattr("gpuime.tasks.benchmark.GATHERS", {"numba": 3})
    monkeypatch.setattr("gpuime.backends.cpu.NumbaBackend.levinson", lambda self, columns, sides: sides * 1e-3)
    with as_cupy(None):
        lines = cli("doctor --bench", status=1).out.partition("Device")[2].splitlines()[1:-1]
    rows = {line.split()[0]: line.split() for line in lines}
    assert list(rows) == list(METHODS) and not list(Path().iterdir())
    assert [name for name, row in rows.items() if row[1] != "to"] == ["decon"]
    assert all(abs(sum(int(share[:-1]) for share in row[-3:]) - 100) <= 2 for row in rows.values())
