"""python -m tests.null_device.scenarios NAME, in a folder of its own. Dask's workers import it too, as their main."""

import math
import sys
import warnings
from pathlib import Path

from tests import null_device

null_device.install()

import numpy as np  # noqa: E402
import pytest  # noqa: E402

import gpuime  # noqa: E402
from gpuime import GpuimeError, backends  # noqa: E402
from gpuime.backends import checks  # noqa: E402
from gpuime.backends.gpu.ffts import PLAN_BYTES  # noqa: E402
from gpuime.backends.gpu.launch import Kernel  # noqa: E402
from gpuime.fit.matching.significance import Verdict  # noqa: E402
from gpuime.fit.methods import METHODS  # noqa: E402
from gpuime.modelling.survey import Synthetic  # noqa: E402
from gpuime.signal.fourier import by_frequency  # noqa: E402
from gpuime.tasks.device_report import SEA, SHAPE  # noqa: E402
from gpuime.tasks.synth import write_survey  # noqa: E402
from tests.areas import over_an_area  # noqa: E402
from tests.methods.test_every_method import SETTINGS, VARIANTS, case  # noqa: E402
from tests.methods.test_shot_domain import FORMS, flat  # noqa: E402
from tests.null_device import counter  # noqa: E402
from tests.synthetic import picks, streamer, tiny  # noqa: E402

Verdict.trust = 1.0  # the gathers are too small for a verdict
warnings.simplefilter("ignore", UserWarning)


def run(method=None, gathers=None, **options):
    line, velocity = gathers or tiny(12)
    gpuime.write("in.sgy", line, overwrite=True)
    how = {"velocity": velocity, "gain": 0, "backend": "cuda", "overwrite": True} | options
    record = gpuime.run("in.sgy", "out.sgy", method or gpuime.Iss(), **how)
    assert record["backend"] == "cuda" and record["gathers"] == len(line.data)


def every_method_on_threads():
    for name in VARIANTS:
        gathers, before = case(name), counter("launches").value
        run(VARIANTS[name](gathers[0]), gathers, **SETTINGS.get(name, {}))
        assert counter("launches").value > before + 10, name
    run(lattice=3, supergather=3)


def the_forms_for_a_line():
    for name, (rows, method) in FORMS.items():
        line, before = streamer(flat(rows, 9, 201)[0], 7), counter("launches").value
        gpuime.predict(line, method(domain="shot"), velocity=picks(rows), backend="cuda")
        assert counter("launches").value > before + 10, name
    checks.solving_error(backends.select("cuda"))  # a line of over 256 stations leaves cuBLAS for cuSOLVER
    assert counter("factorisations").value > 0


def the_forms_for_an_area():
    for name, (method, gathers) in over_an_area().items():
        before = counter("launches").value
        gpuime.predict(gathers, method, velocity=2400 if name == "iss" else 1500, gain=0, backend="cuda")
        assert counter("launches").value > before + 10, name


def every_method_on_dask():
    gathers = case("srme")
    run([VARIANTS[name](gathers[0]) for name in METHODS if name != "updown"], gathers, workers=2)
    gathers = case("updown")
    run(VARIANTS["updown"](gathers[0]), gathers, workers=1)
    assert counter("contexts").value == counter("device_bytes").value == 0  # this process has left the GPU alone


def failures():
    counter("failing_products").value = 1
    assert "no free memory" in backends.select().note  # so the first test uses cuBLAS
    for name in ("blas_handles", "products", "plans", "modules", "pins"):
        backends._load.cache_clear()
        backends.select("cuda").release_memory()
        counter(f"failing_{name}").value = 1 + (name == "pins")  # CuPy frees its pinned pool, and tries once more
        run(gpuime.Radon() if name == "modules" else None)
        assert counter(f"failing_{name}").value == 0, name
    for name, value, message in (("failing_launches", 1, "The GPU failed"), ("failing_plans", 99, "does not fit")):
        Path("out.sgy").unlink(missing_ok=True)
        counter(name).value = value
        with pytest.raises(GpuimeError, match=message):
            run()
        assert not Path("out.sgy").exists()


def reuse():
    """Uploads that nothing waits for do not pile up, and a job's tasks share their handles and plans."""
    from gpuime.apply.job import Job

    backend = backends.select("cuda")
    for _ in range(40):
        backend.upload({"": np.zeros(1 << 20, np.uint8)})
    assert counter("peak_pinned_bytes").value < 8 << 20
    whole = Job.on_threads
    Job.on_threads = lambda job, backend, spans: (done for span in spans for done in whole(job, backend, [span]))
    counter("most_device_bytes").value = counter("device_bytes").value + (8 << 20)
    backend.release_memory()
    backend.sharers, before = 99, counter("blas_handles").value
    run()
    assert 0 < counter("blas_handles").value - before <= backend.lanes + 1


def plans():
    """Their work areas stay within a limit, and any number of traces takes a few."""
    backend = backends.select("cuda")
    for rows in range(20_000, 20_016):
        backend.fft.rfft(backend.xp.empty((rows, 2000), np.float32))
        assert backend.xp.fft.config.get_plan_cache().get_curr_memsize() < PLAN_BYTES + 200e6
    before = counter("fft_plans").value
    for stations in range(1, 200):
        by_frequency(backend, backend.xp.empty((256 * stations, 100), np.float32), 30)
    assert counter("fft_plans").value - before <= 7


def starved(blocks, threads, arguments):
    """Whether a launch has much to do, and too few threads to give each of 132 multiprocessors eight warps."""
    arrays = [each for each in arguments if hasattr(each, "flags") and not isinstance(each, np.generic)]
    stored = [math.prod(n for n, step in zip(each.shape, each.strides, strict=True) if step) for each in arrays]
    return max(stored) > 1 << 20 and (blocks < 132 or blocks * threads < 132 * 8 * 32)


def field_size():
    """A volume of 240 x 2500 with statics: few launches, one upload, and no launch that leaves the card idle."""
    launch, flagged, backend = Kernel._launch, set(), backends.select("cuda")

    def watched(kernel, raw, grid, block, arguments, shared):
        flagged.update([kernel._name] * starved(int(np.prod(grid)), block, arguments))
        launch(kernel, raw, grid, block, arguments, shared)

    Kernel._launch = watched
    backend.running_sum(backend.xp.empty((8, 1 << 20), np.float32))
    assert flagged.pop() == "running_sum"
    counter("most_device_bytes").value = 24 << 30
    for name, method in (
        ("land", gpuime.Iss()),
        ("land", gpuime.Marchenko()),
        ("sea", gpuime.Srme()),
        ("sea", gpuime.Radon()),
        ("sea", gpuime.Pef()),
    ):
        if not Path(f"{name}.sgy").exists():
            earth = {"layers": SEA, "free_surface": True, "near": 100} if name == "sea" else {}
            volume = Synthetic(lines=5, gathers=10, variation=0, statics=0.002, noise=0.01, **SHAPE, **earth)
            write_survey(Path(f"{name}.sgy"), volume, False)
        lattice = {} if isinstance(method, gpuime.Radon | gpuime.Pef) else {"lattice": 5}
        recipe = gpuime.fit(f"{name}.sgy", method, velocity=f"{name}.par", supergather=3, force=True, **lattice)
        before = counter("launches").value, counter("uploaded_bytes").value
        gpuime.apply(recipe, f"{name}.sgy", "out.sgy", backend="cuda", overwrite=True)
        launches = (counter("launches").value - before[0]) / 50
        uploaded = (counter("uploaded_bytes").value - before[1]) / Path("out.sgy").stat().st_size
        print(f"{method.name}: {launches:.1f} launches a gather, and {uploaded:.2f} times the file uploaded")
        assert launches < 10 and uploaded < 1.3, method
        assert not flagged, (method, flagged)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
