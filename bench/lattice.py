"""What a lattice of predictions costs in truth, beside what the run's own check makes of it."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import gpuime
from bench import result
from bench.common import scored
from bench.volumes import SURVEYS
from gpuime.core.layers import Layers
from gpuime.fit.methods.base import Method
from gpuime.modelling.survey import Synthetic
from gpuime.tasks.synth import primaries_beside, write_survey

SEA = Layers.from_rows([(300, 1500, 1.0), (330, 1850, 1.9), (420, 2300, 2.1), (0, 2900, 2.3)])
STRIDES = (1, 3, 5)


def surveys() -> Iterator[tuple[str, Synthetic, Method]]:
    line = Synthetic(gathers=240, fold=60, spacing=20, samples=600, noise=0.02)
    for share in (0.003, 0.01, 0.03):
        yield f"line, layers vary by {share:.1%}", replace(line, variation=share), gpuime.Iss()
    for share in (0.003, 0.03):
        sea = replace(line, variation=share, layers=SEA, free_surface=True, near=60)
        yield f"marine line, by {share:.1%}", sea, gpuime.Srme()
    land = replace(SURVEYS["land"], size=480, noise=0.02)
    for degrees in (0, 2, 4):
        yield f"3D land, parallel at {degrees} degrees", replace(land, dips=(degrees, 30) * 3), gpuime.Iss()
    yield "3D land, crossing at 1 degree", replace(land, dips=(1, 10, 1, 150, 1, 260)), gpuime.Iss()


def main() -> None:
    warnings.simplefilter("ignore")
    print("| Survey | " + " | ".join(f"Every {stride}" for stride in STRIDES) + " | The run takes |")
    print("|---" * (len(STRIDES) + 2) + "|")
    for name, survey, method in surveys():
        write_survey(path := result("lattice.sgy"), survey, overwrite=True)
        gathers, truth = gpuime.read(path), gpuime.read(primaries_beside(path)).data
        how = {"velocity": path.with_suffix(".par"), "supergather": 1 if survey.geometry == "cmp" else 3}
        results = [gpuime.demultiple(gathers, method, lattice=stride, **how) for stride in (*STRIDES, None)]
        scores = " | ".join(f"{scored(gathers, truth, each.primaries.data):.1f}" for each in results[:-1])
        print(f"| {name} | {scores} | {results[-1].record['chosen'][method.name].get('lattice')} |", flush=True)


if __name__ == "__main__":
    main()
