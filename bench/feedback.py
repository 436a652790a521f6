"""The experiments of the CMP feedback paper: three tapers on a short split spread, and a stacked anticline."""

import numpy as np

import gpuime
from bench import finite_difference as fd
from bench.common import draw, scored
from bench.earths import DT, layered, picks

EARTH = ((320, 2000, 2.0), (210, 3100, 2.6), (350, 2250, 2.0), (0, 3000, 2.5))


def tapers() -> None:
    (gathers, truth), velocity = layered(EARTH, np.arange(-100, 101) * 5.0, 400), picks(EARTH)
    panels = {"True multiples": gathers.data - truth}
    for taper in ("none", "constant", "fresnel"):
        method = gpuime.Feedback(generators=velocity[0][:2], taper=taper)
        output = gpuime.demultiple(gathers, method, velocity=velocity).primaries.data
        print(title := f"Error, taper {taper}: {scored(gathers, truth, output):.1f} dB")
        panels[title] = output - truth
    draw("tapers", panels, gathers.offsets, "Offset (m)", DT, 0.2 * np.abs(gathers.data - truth).max())


def anticline() -> None:
    gathers, truth = fd.anticline()
    method = gpuime.Feedback(most_generators=1)
    output = gpuime.demultiple(gathers, method, velocity=2000, source="line", supergather=2).primaries.data
    times, cdps = np.arange(fd.SAMPLES) * fd.DT, np.arange(fd.OFFSETS, 2 * fd.SHOTS)

    def stack(data: np.ndarray) -> np.ndarray:
        flat = np.array(
            [np.interp(np.hypot(times, x / 2000), times, d) for x, d in zip(gathers.offsets, data, strict=True)]
        )
        kept = gathers.offsets[:, None] <= 2000 * times
        return np.array([np.average(flat[gathers.cdp == cdp], 0, kept[gathers.cdp == cdp] + 1e-9) for cdp in cdps])

    before, after, ideal = map(stack, (gathers.data, output, truth))
    prestack = scored(gathers, truth, output, np.isin(gathers.cdp, cdps))
    print(f"Anticline: {prestack:.1f} dB before stack, {scored(gpuime.Gathers(before, dt=DT), ideal, after):.1f} after")
    panels = {"Stack before": before, "Stack after": after, "Removed": before - after}
    draw("anticline", panels, cdps, "CDP", fd.DT, 0.1 * np.abs(before).max())


if __name__ == "__main__":
    tapers()
    anticline()
