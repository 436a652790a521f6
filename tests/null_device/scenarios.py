"""python -m tests.null_device.scenarios NAME, in a folder of its own. Dask's workers import it too, as their main."""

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
from gpuime.fit.matching.significance import Verdict  # noqa: E402
from gpuime.fit.methods import METHODS  # noqa: E402
from tests.areas import over_an_area  # noqa: E402
from tests.methods.test_every_method import VARIANTS, case  # noqa: E402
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
        run(VARIANTS[name](gathers[0]), gathers)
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


if __name__ == "__main__":
    globals()[sys.argv[1]]()
