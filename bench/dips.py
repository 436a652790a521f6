"""Shot-domain methods against their CMP forms, on finite-difference lines. Scores leave out the line's ends."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

import gpuime
from bench import finite_difference as fd
from bench import result
from bench.common import draw, scored


def compare(name: str, line: tuple[gpuime.Gathers, np.ndarray], methods: dict, **options: object) -> None:
    (gathers, truth), shot = line, slice(45 * fd.OFFSETS, 46 * fd.OFFSETS)
    inner = (gathers.cdp > fd.OFFSETS) & (gathers.cdp < 2 * fd.SHOTS - fd.OFFSETS // 2)
    panels = {"Multiples": (gathers.data - truth)[shot]}
    for label, method in methods.items():
        output = gpuime.demultiple(gathers, method, source="line", **options).primaries.data
        print(f"{name:9}{label:28}{scored(gathers, truth, output, inner):5.1f} dB", flush=True)
        panels[f"Error: {label}"] = (output - truth)[shot]
    draw(name, panels, gathers.offsets[shot], "Offset (m)", fd.DT, 0.3 * np.abs(panels["Multiples"]).max())


def dipping_generators() -> None:
    methods = {
        "iss": gpuime.Iss(),
        "iss, shot": gpuime.Iss(domain="shot"),
        "feedback": gpuime.Feedback(most_generators=1),
        "feedback, shot": gpuime.Feedback(most_generators=1, domain="shot"),
        "feedback, CFP": gpuime.Feedback(most_generators=1, domain="shot", form="cfp"),
    }
    compare("dipping", fd.dipping(), methods, velocity=2000, supergather=2)


def gas_lens() -> None:
    """The shallow velocity knows the sea floor, but not the lens."""
    (gathers, truth), x, z = fd.marine(), np.arange(-400, 3400, 20.0), np.arange(100) * 5.0
    gathers = replace(gathers, water_depth=fd.sea_floor(gathers.source_xy[:, 0]))
    model = gpuime.Gathers(1500 + 150 * fd.below(z, fd.sea_floor(x)[:, None]), dt=0.005, source_xy=np.c_[x, 0 * x])
    (image := result("image.sgy")).unlink(missing_ok=True)
    solved = gpuime.Wedecon(domain="shot", max_depth=300, shallow_velocity=model, write_image=image)
    imaged = gpuime.Wedecon(domain="shot", image=image, shallow_velocity=model)
    methods = {
        "mwd": gpuime.Mwd(),
        "mwd, receiver side": gpuime.Mwd(domain="shot", side="receiver"),
        "mwd, both sides": gpuime.Mwd(domain="shot"),
        "wedecon, receiver side": solved,
        "wedecon and source mwd": gpuime.Joint(methods=[imaged, gpuime.Mwd(domain="shot", side="source")]),
        "srme, shot": gpuime.Srme(domain="shot"),
    }
    compare("marine", (gathers, truth), methods, velocity=([0.15, 0.85], [1500, 1620]), supergather=2)
    section = gpuime.read(image)
    x, figure = section.source_xy[:, 0], Figure((10, 3.5), 100, layout="constrained")
    plot, clip = figure.subplots(), np.abs(section.data).max()
    extent = (x[0], x[-1], (section.data.shape[1] - 0.5) * section.dt * 1000, -500 * section.dt)
    plot.imshow(section.data.T, "RdBu_r", vmin=-clip, vmax=clip, aspect="auto", extent=extent)
    lens = np.linspace(780, 1820, 100)
    plot.plot(x, fd.sea_floor(x), "k:", lens, np.transpose(fd.gas_lens(lens)), "k:", linewidth=0.7)
    plot.set(title="WEDecon's image; the true sea floor and lens are dotted", xlabel="x (m)", ylabel="Depth (m)")
    figure.savefig(result("image.png"))


if __name__ == "__main__":
    dipping_generators()
    gas_lens()
