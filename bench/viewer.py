"""How long the viewer takes on 100,000 gathers in 20 files: python -m bench.viewer. It needs 10 GB of scratch space.

A gather is timed in Chromium, from the Enter key to the frame that shows it, with the files out of the page cache.
"""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import gpuime
from bench.earths import DT, LAND, layered
from gpuime.io.ranges import forget

FILES, INLINES, CROSSLINES, FOLD, SAMPLES, TRIES = 20, 10, 500, 40, 550, 20  # inlines a file
_SHOWN = """async (name) => {
    const status = [...Bokeh.documents[0].all_models].find((each) => each.css_classes?.includes("status"))
    while (!status.text.startsWith(name)) await new Promise(requestAnimationFrame)
    await new Promise(requestAnimationFrame)
}"""


def write_survey(folder: Path) -> None:
    one = layered(LAND, 30.0 * np.arange(FOLD), SAMPLES)[0]
    data = np.broadcast_to(one.data, (INLINES * CROSSLINES, FOLD, SAMPLES))
    for number in range(FILES):
        inline, crossline = np.mgrid[number * INLINES : (number + 1) * INLINES, :CROSSLINES].reshape(2, -1) + 1
        gathers = gpuime.Gathers(data, dt=DT, offsets=one.offsets, inline=inline, crossline=crossline)
        gpuime.write(folder / f"swath{number}.sgy", gathers)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        write_survey(Path(folder))
        for path in Path(folder).iterdir():
            forget(path)
        began = time.perf_counter()
        with gpuime.view(folder, folder, velocity=2200) as viewer:
            print(f"Indexed and ready in {time.perf_counter() - began:.1f} s")
            page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.set_viewport_size({"width": 1600, "height": 900})
            page.goto(viewer.url)
            page.get_by_role("checkbox").click()
            for path in Path(folder).iterdir():
                forget(path)
            seconds = []
            for inline, crossline in np.random.default_rng(0).integers(1, (FILES * INLINES, CROSSLINES), (TRIES, 2)):
                page.get_by_role("textbox").fill(f"{inline},{crossline}")
                began = time.perf_counter()
                page.keyboard.press("Enter")
                page.evaluate(_SHOWN, f"Inline {inline}, Crossline {crossline},")
                seconds.append(time.perf_counter() - began)
            print(
                f"A gather with NMO, in three versions: median {np.median(seconds):.2f} s, at most {max(seconds):.2f} s"
            )


if __name__ == "__main__":
    main()
