"""The speed budget. Each figure is the best of some rounds, against the best GEMM of the same minute."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import gpuime
from bench import result
from bench.jobs import JOBS, clear, gemm, seconds, survey
from gpuime import backends


def test_iss_kernel(benchmark, verdict):
    backend, traces = backends.select("numba"), np.random.default_rng(0).standard_normal((480, 1500), np.float32)
    with backend.lane():
        out = benchmark.pedantic(backend.iss, (traces, traces, np.zeros(1, np.float32)), rounds=20, warmup_rounds=1)
    share = len(traces) * 1500**2 / benchmark.stats["min"] / (2e9 / gemm())
    verdict("iss kernel", 100 * share, "% of GEMM's rate", least=70)
    assert np.allclose(out[:2], gpuime.ops.iss(traces[:2], 1, backend="numpy"), atol=0.05)


@pytest.fixture(scope="module")
def gemm_gain():
    """Of two threads over one. Virtual cores often share one real one, and then it is far below 2."""
    a = np.random.default_rng(0).standard_normal((1000, 1000), np.float32)

    def products(threads):
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(lambda _: (a @ a)[0, 0], range(60)))

    one, two = np.min([[seconds(partial(products, threads)) for threads in (1, 2)] for _ in range(3)], axis=0)
    return one / two


@pytest.mark.parametrize("name", JOBS)
def test_file_to_file(benchmark, verdict, name):
    job, unit = JOBS[name], gemm()
    record = benchmark.pedantic(job, setup=clear, rounds=3, warmup_rounds=1)
    verdict(name, benchmark.stats["min"] / job.gathers / min(unit, gemm()), "GEMMs a gather", most=job.budget)
    assert record["energy_removed"] > 0 and not record["gathers_with_problems"]


@pytest.mark.parametrize("name", ["iss", "marchenko", "srme", "radon"])
def test_two_threads(benchmark, verdict, gemm_gain, name):
    job = replace(JOBS[name], gathers=800)
    path = survey(job.gathers, job.marine)
    recipe = gpuime.fit(path, job.method, velocity=path.with_suffix(".par"))
    one = min(clear() or seconds(partial(job, 1, recipe)) for _ in range(3))
    benchmark.pedantic(partial(job, 2, recipe), setup=clear, rounds=3)
    two = benchmark.stats["min"]
    verdict(f"apply {name}, two threads", 100 * one / two / gemm_gain, f"% of GEMM's gain of {gemm_gain:.2f}", least=90)
    assert result("output.sgy").stat().st_size == path.stat().st_size


@pytest.mark.parametrize(("words", "most"), [(["--help"], 0.5), (["demo", "--out", result("demo")], 15)])
def test_command(benchmark, verdict, words, most):
    line = [sys.executable, "-m", "gpuime", *words]
    done = benchmark.pedantic(subprocess.run, (line,), {"capture_output": True}, rounds=2, warmup_rounds=1)
    verdict(f"gpuime {words[0]}", benchmark.stats["min"], "s", most=most)
    assert done.returncode == 0
