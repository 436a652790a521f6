"""The real CUDA back end over the emulator: transfers, memory, and each way of failing to start."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpuime
from gpuime import backends
from gpuime.backends import checks
from gpuime.backends.gpu.transfers import DeviceBackend
from gpuime.fit.methods import METHODS
from gpuime.tasks.device_report import measure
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
    wanted = {"upload": 2, "synchronisation": 1, "hidden synchronisation": 0, "kernel restore": 1, "kernel repack": 1}
    assert {name: device.counts[name] for name in wanted} == wanted
    assert (
        device.counts["kernel unpack"] + device.counts["kernel unpack_banded"]
        == device.counts["kernel screen_traces"]
        == 1
    )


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
    monkeypatch.setattr("gpuime.tasks.device_report.SHAPE", {"fold": 40, "spacing": 25, "samples": 500})
    monkeypatch.setattr("gpuime.tasks.device_report.GATHERS", {"numba": 3})
    monkeypatch.setattr("gpuime.tasks.device_report.BY_SHOT", {"srme": {}})
    monkeypatch.setattr("gpuime.tasks.rooflines.SHAPES", {"numba": (1, 24, 250)})
    monkeypatch.setattr("gpuime.backends.cpu.NumbaBackend.levinson", lambda self, columns, sides: sides * 1e-3)
    with as_cupy(None):
        said = cli("doctor --bench", status=1).out
    (report,) = Path().iterdir()
    assert report.name in said.splitlines()[-1] and report.read_text().split() == said.split()[:-6]
    primitives = said.partition("Arithmetic")[2].partition("\n\n")[0].splitlines()[1:]
    assert [line.split()[0] for line in primitives] == list(checks.examples()) and all(
        "%" in line for line in primitives
    )
    rows = {line[:19].strip(): line[19:].split() for line in said.partition("Device")[2].splitlines()[1:-2]}
    assert list(rows) == [*METHODS, "srme by shot"]
    assert [name for name, row in rows.items() if row[0] != "to"] == ["decon"]
    assert all(abs(sum(int(share[:-1]) for share in rows[name][-3:]) - 100) <= 2 for name in METHODS)


def test_a_bench_that_is_out_of_time_names_what_it_leaves_out(tmp_path):
    left = list(measure(backends.host(), tmp_path, deadline=0))
    assert left[: len(METHODS)] == list(METHODS) and "iss by shot" in left and not list(tmp_path.iterdir())


def test_the_device_ignores_the_imaginary_parts_that_scipy_does(device):
    backend, spectra = backends.select("cuda"), np.random.default_rng(0).standard_normal((2, 10), "f4").view("c8")
    there = backend.upload({"": spectra})[""]
    for size in (None, 8, 9, 12):
        assert np.allclose(backend.download(backend.fft.irfft(there, size)), np.fft.irfft(spectra, size), atol=1e-6)
    assert np.array_equal(backend.download(there), spectra)


def test_a_large_constant_goes_up_in_pieces(device, monkeypatch):
    monkeypatch.setattr("gpuime.backends.gpu.transfers._PIECE", 40)
    backend, values = backends.select("cuda"), np.arange(35, dtype=np.float32).reshape(5, 7)
    device.counts.clear()
    assert np.array_equal(backend.download(backend.constant(values)), values) and device.counts["constant"] == 4


def test_every_thread_clears_its_own_plans(device):
    backend = backends.select("cuda")
    backend.release_memory()
    for _ in range(2):
        backend.threads(1).submit(backend.download_all, {}).result()
    assert device.counts["plans cleared"] == 2
