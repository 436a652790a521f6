"""The parabolic Radon transform of PyLops, as an entrant for the flat gathers of the benchmark:

gpuime benchmark --surveys migrated --methods radon --command 'python bench/pylops_radon.py {in} {out}'
"""

import os
import sys

import numpy as np

import gpuime

MOVEOUTS, CUT = np.linspace(-0.1, 0.9, 101), 0.05  # s at the far offset
ITERATIONS = 30  # of LSQR


def main(source: str, target: str) -> None:
    """gpuime only reads and writes the file."""
    os.environ["CUPY_PYLOPS"] = "0"
    import pylops

    gathers = gpuime.read(source)
    first = gathers.select(cdp=gathers.cdp[0])
    times, offsets = np.arange(first.data.shape[1]) * first.dt, first.offsets / first.offsets.max()
    how = {"kind": "parabolic", "engine": "numba", "dtype": "float32", "flims": (0, 300)}
    radon = pylops.signalprocessing.FourierRadon2D(times, offsets, MOVEOUTS, 1024, **how)
    output = gathers.data.reshape(-1, *first.data.shape).copy()
    for gather in output:
        model = pylops.optimization.basic.lsqr(radon, gather.ravel(), niter=ITERATIONS)[0].reshape(radon.dims)
        gather -= radon @ (model * (MOVEOUTS > CUT)[:, None]) * (gather != 0)
    gpuime.write(target, gathers.with_data(output.reshape(gathers.data.shape)))


if __name__ == "__main__":
    main(*sys.argv[1:])
