"""One tile of 3D SRME for 12 cables of 480 channels and 8 s, on a null device of 16 GB.

    python -m tests.null_device.full_spread

It takes some minutes and 10 GB of the host. Only some stretches of the sweep are made, the middle one first, and their
counts are scaled by their share of the work. The device computes nothing, so the host finds the traces of a stretch.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gpuime import backends
from gpuime.apply.dry import Stopwatch
from gpuime.core.gathers import TRACE
from gpuime.core.picks import Velocity
from gpuime.core.settings import Settings
from gpuime.predict.areal.layout import Frame, Layout
from gpuime.predict.areal.scratch import Scratch
from gpuime.predict.areal.shots import Shots, inside
from gpuime.predict.surface.bounces import legs, sums
from gpuime.predict.surface.bounces.grids import aperture_for
from gpuime.predict.surface.bounces.links import Links
from gpuime.predict.surface.signature import Signature
from gpuime.predict.surface.srme.area import SHARED_CELL, SrmeAreaPlan
from gpuime.predict.survey import Extent, FittedSurvey
from gpuime.recipe.predictors import SrmeAreaParameters
from gpuime.recipe.quantities import Amplitudes
from gpuime.recipe.survey import Reflections
from tests import null_device

CABLES, CHANNELS, SAMPLES, DT = 12, 480, 2000, 0.004
PEAK, HIGHEST, STEP = 50.0, 78.0, 18.0  # Hz, Hz and m: what a fit finds for a band of 3 to 60 Hz under 500 m of water
STRETCHES = 3  # that are made


@dataclass
class Noise:
    """Stands for the traces of the tile."""

    shape: tuple[int, int]
    traces = np.random.default_rng(0).standard_normal((64, SAMPLES), np.float32)

    def __getitem__(self, rows):
        return self.traces[rows % 64]


def plan_of():
    extent = Extent(DT, SAMPLES, 60, 60, 150.0, 6200.0, False, True, True, True, np.zeros(0))
    lengths = {"offset_spacing": 100.0, "near_gap": 150.0, "farthest_offset": 6200.0, "fold": 60}
    times = {"first_breaks_end": 0.0, "first_reflection": 0.67}
    found = Reflections(peak_frequency=PEAK, highest_frequency=110.0, moveout="hyperbolic", **lengths, **times)
    survey = FittedSurvey("numba", Settings(top_mute=0), extent, found, Velocity.everywhere(0, 1500))
    frame, stations = Frame(np.zeros(2), np.eye(2), False, 6200.0), np.array([[-2e4, -1e4], [2e4, 1e4]])
    density = CABLES * CHANNELS / (25 * 50 * CABLES)
    layout = Layout(survey, frame, stations, 12.5, 150.0, np.array([6200.0, 600.0]), density, True, 1.0)
    source = Signature(survey.band, 1500.0, np.linspace(0, 110, 512), np.ones(512, complex), (6.0, 7.0))
    grids = {"step": STEP, "highest_frequency": HIGHEST, "aperture": aperture_for(layout, 1e-4)}
    own = {"amplitudes": Amplitudes(gain=0.0), "signature": source.tabled("given"), "gridding": survey.gridding}
    return SrmeAreaPlan(SrmeAreaParameters(iterations=1, found=True, **grids, **own), layout)


def table_within(box):
    """Of flip-flop shots every 25 m, with cables 100 m apart that feather by up to 2 degrees."""
    behind, across = np.meshgrid(150 + 12.5 * np.arange(CHANNELS), 100 * (np.arange(CABLES) - (CABLES - 1) / 2))
    tables = []
    for line in np.arange(box[0, 1] // 600, box[1, 1] // 600 + 2) * 600:
        for x in np.arange(box[0, 0] // 25, box[1, 0] // 25 + 130) * 25:
            source, feather = np.array([x, line + x % 50 * 2 - 25]), np.radians(2) * np.sin(x / 1500 + line)
            receivers = np.c_[x - behind.ravel(), line + (across + behind * feather).ravel()]
            receivers = receivers[inside(box, (source + receivers) / 2)]
            tables.append(table := np.zeros(len(receivers), TRACE))
            table["source_xy"], table["receiver_xy"], table["live"] = source, receivers, True
    return np.concatenate(tables)


def main():
    null_device.install()
    null_device.counter("most_device_bytes").value = 16 << 30
    backend, plan, counts = backends.select("cuda"), plan_of(), Counter()
    tile = plan.tile_size / 2 * np.array([[-1, -1], [1, 1]])
    table, watch = table_within(plan.around(tile)), Stopwatch()

    def paced(stage, items, sizes=None):
        if sizes is None:
            yield from watch.paced(stage, items)
            return
        for number in np.argsort(sizes)[::-1][:: len(sizes) // (2 * STRETCHES)][:STRETCHES]:
            yield items[number]
            counts["share"] += sizes[number] / sizes.sum()
            counts["peak"] = max(counts["peak"], null_device.counter("device_bytes").value)

    def on_the_host(self, ends):
        used = np.zeros(len(self.borrower.rows), bool)
        for stations, points in ends:
            used[self.borrower.nearest(backends.host(), legs.between(np, known[id(stations)], known[id(points)]))] = 1
        counts["uploaded"] += 4 * SAMPLES * used.sum()
        return self._uploaded(used)

    def noted(arrays, upload=backend.upload):
        uploaded = upload(arrays)
        known.update({id(uploaded[name]): array for name, array in arrays.items() if array.shape[1:] == (2,)})
        return uploaded

    class Counted(sums._Products):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            for receivers, sources, _ in self.groups:
                rows = sources.stop - sources.start if isinstance(sources, slice) else len(self.tables[sources])
                columns, points = receivers.stop - receivers.start, sums.BLOCK**2
                counts["operations"] += 8 * rows * points * columns * len(borrower.time.frequencies)
                counts["bytes"] += 8 * ((rows + columns) * points + rows * columns) * len(borrower.time.frequencies)

    known, backend.upload, legs.Moved.holding, sums._Products = {}, noted, on_the_host, Counted
    room = Scratch(None, 64 << 30)
    shots = Shots(plan.layout, backend, tile, Noise((len(table), SAMPLES)), table, room, print, print, paced)
    borrower, own = plan.grids.borrower(shots), np.flatnonzero(shots.own)
    links, data = Links(borrower, own, SHARED_CELL * STEP), borrower.levelled(plan.source)
    before = null_device.counter("launches").value
    plan.grids.fine.spectra(*(legs.Legs(borrower, data, plan.source, each) for each in (False, True)), links, "Sums")
    launches = (null_device.counter("launches").value - before) / counts["share"]
    print(f"A tile of {len(own):,} traces borrows from {len(table):,}. {counts['share']:.1%} of its sweep was made.")
    foretold = plan.grids.fine.bytes(borrower, links) + borrower.bytes
    print(f"Peak on the device: {counts['peak'] / 2**30:.1f} GB, and {foretold / 2**30:.1f} foretold")
    print(
        f"Launches: {launches / len(own):.1f} a trace. Uploaded: {counts['uploaded'] / counts['share'] / 2**30:,.0f} GB"
    )
    print(f"The products make {counts['operations'] / counts['bytes']:.0f} operations a byte.")


if __name__ == "__main__":
    main()
