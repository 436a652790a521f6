"""The parabolic Radon transform of PyLops, as an entrant for the flat gathers of the benchmark:

gpuime benchmark --surveys migrated --methods radon --command 'python bench/pylops_radon.py {in} {out} {velocity}'
"""

import os
import sys
from pathlib import Path

import numpy as np

import gpuime

MOVEOUTS, CUT = np.linspace(-0.1, 0.9, 101), 0.05  # s at the far offset
ITERATIONS = 30  # of LSQR


def main(source: str, target: str, picks: str) -> None:
    """It is told the mutes, and to leave all above the first multiple alone. gpuime only reads and writes the file."""
    os.environ["CUPY_PYLOPS"] = "0"
    import pylops

    gathers = gpuime.read(source)
    first = gathers.select(cdp=gathers.cdp[0])
    times, offsets = np.arange(first.data.shape[1]) * first.dt, first.offsets / first.offsets.max()
    how = {"kind": "parabolic", "engine": "numba", "dtype": "float32", "flims": (0, 300)}
    radon = pylops.signalprocessing.FourierRadon2D(times, offsets, MOVEOUTS, 1024, **how)
    output = gathers.data.reshape(-1, *first.data.shape).copy()
    sea_floor = float(Path(picks).read_text().removeprefix("tnmo=").split(",")[0])
    multiples = (MOVEOUTS > CUT)[:, None] & (times > 1.8 * sea_floor)
    for gather in output:
        muted = pylops.Diagonal(np.float32(gather != 0)) @ radon
        model = pylops.optimization.basic.lsqr(muted, gather.ravel(), niter=ITERATIONS)[0].reshape(radon.dims)
        gather -= muted @ (model * multiples)
    gpuime.write(target, gathers.with_data(output.reshape(gathers.data.shape)))


if __name__ == "__main__":
    main(*sys.argv[1:])
