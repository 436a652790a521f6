"""Draws the pictures of the manual: python -m docs.pictures"""

import io
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import gpuime
from gpuime.core.layers import Layers
from gpuime.fit.methods.base import Method
from gpuime.modelling.survey import Synthetic
from gpuime.tasks.synth import write_survey

FOLDER = Path(__file__).parent / "pictures"
LAND = [(300, 2000, 2.0), (230, 3000, 2.6), (300, 2200, 2.0), (0, 3200, 2.6)]
DEEP = [(330, 1500, 1.0), (260, 1900, 1.9), (420, 2300, 2.1), (0, 2900, 2.3)]
SHALLOW = [(110, 1500, 1.0), (400, 1900, 1.9), (450, 2300, 2.1), (0, 2900, 2.3)]
GREYS = 16  # which keeps a picture to some 20 kB


def save(figure: Figure, name: str) -> None:
    figure.savefig(drawn := io.BytesIO(), format="png")
    Image.open(drawn).convert("L").quantize(GREYS).save(FOLDER / f"{name}.png", optimize=True)


def draw(method: Method | None, rows: list[Any], clip: float, synth: dict[str, Any], **options: Any) -> None:
    """The input, the prediction and the output of one gather, gained by time and clipped at that share of the peak.

    With no `method` it is updown, which needs the modelled geophone.
    """
    with tempfile.TemporaryDirectory() as folder:
        spread = {"gathers": 1, "fold": 80, "samples": 400, "variation": 0} | synth
        written = write_survey(
            path := Path(folder, "in.sgy"), Synthetic(layers=Layers.from_rows(rows), **spread), False
        )
        method = method or gpuime.Updown(vertical=written.vertical)
        gathers, options = gpuime.read(path), {"velocity": written.picks, "gain": 0} | options
        result, model = gpuime.demultiple(gathers, method, **options), gpuime.predict(gathers, method, **options)
    shown = slice(None)
    if written.vertical:  # the line of shots that passes over the node
        across = ((gathers.source_xy - gathers.receiver_xy) @ [1, 1j] * np.exp(-1j * np.radians(25))).imag
        shown = np.flatnonzero(np.abs(across) < 1)
    times, offsets = np.arange(spread["samples"]) * gathers.dt, gathers.offsets[shown]
    scale = np.linalg.norm(result.multiples.data) / np.linalg.norm(model.data)
    panels = {
        "Input": gathers.data,
        f"Prediction by {method.name}": scale * model.data,
        "Output": result.primaries.data,
    }
    figure, top = Figure((7.5, 3), 80, layout="constrained"), clip * np.abs(gathers.data[shown] * times).max()
    plots = figure.subplots(1, 3, sharey=True)
    for plot, (title, traces) in zip(plots, panels.items(), strict=True):
        extent = (offsets[0], offsets[-1], times[-1], 0)
        plot.imshow((traces[shown] * times).T, "gray_r", vmin=-top, vmax=top, aspect="auto", extent=extent)
        plot.set(title=title, xlabel="Offset (m)")
    plots[0].set_ylabel("Time (s)")
    save(figure, method.name)


def fit_and_apply() -> None:
    figure = Figure((8.4, 2.2), 80)
    plot = figure.add_axes((0, 0, 1, 1), xlim=(0, 10.5), ylim=(0, 3))
    plot.set_axis_off()
    boxes = {
        "A sample of\nthe survey": (0.95, 2.3),
        "fit\nestimates, tries\nand chooses": (3.1, 2.3),
        "The recipe\n(read it, edit it,\nsign it off)": (5.5, 2.3),
        "Any traces of\nthat survey": (2.7, 0.6),
        "apply\npredicts, matches\nand subtracts": (5.5, 0.6),
        "Primaries, and\na run record": (8.6, 0.6),
        "QC page\nand compare": (8.6, 2.3),
    }
    drawn = []
    for text, place in boxes.items():
        fill = "0.85" if text.startswith(("fit", "apply")) else "white"
        drawn.append(plot.text(*place, text, ha="center", va="center", bbox={"boxstyle": "round", "facecolor": fill}))
    figure.draw_without_rendering()
    for start, end in ((0, 1), (1, 2), (2, 4), (3, 4), (4, 5), (2, 6)):
        ends = {"patchA": drawn[start].get_bbox_patch(), "patchB": drawn[end].get_bbox_patch()}
        plot.annotate(
            "", drawn[end].get_position(), drawn[start].get_position(), arrowprops={"arrowstyle": "->", **ends}
        )
    save(figure, "fit-and-apply")


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    FOLDER.mkdir(exist_ok=True)
    fit_and_apply()
    for method in (gpuime.Iss(), gpuime.Feedback(), gpuime.Marchenko(), gpuime.Interbed(layers=LAND)):
        draw(method, LAND, 0.04, {"spacing": 10.0})
    at_sea = {"free_surface": True, "near": 40.0, "spacing": 12.0}
    draw(gpuime.Srme(), DEEP, 0.15, at_sea)
    for method in (gpuime.Radon(), gpuime.Pef()):
        draw(method, DEEP, 0.15, at_sea | {"spacing": 20.0})
    for method in (gpuime.Mwd(), gpuime.Wedecon(), gpuime.Decon(domain="plane-wave", gap=0.12, length=0.2)):
        draw(method, SHALLOW, 0.1, at_sea | {"near": 0.0, "spacing": 8.0})
    draw(
        None,
        DEEP,
        0.1,
        {"geometry": "node", "size": 400.0, "fold": 41, "spacing": 20.0, "wavelet": "ricker:15"},
    )


if __name__ == "__main__":
    main()
