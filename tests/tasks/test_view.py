"""The viewer: what it reads, what it serves, and how it behaves in a real browser."""

import asyncio
import io
import queue
import re
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from dataclasses import replace
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from matplotlib.image import imread

import gpuime
from gpuime.apply.observer import Observer
from gpuime.apply.sources import InMemory
from gpuime.core.settings import Settings
from gpuime.io import inputs
from gpuime.io.traces.file import TraceFile
from gpuime.qc.panels import agc_of
from gpuime.tasks.view.panels import Browser, Reduction
from tests.synthetic import DT

pytest.importorskip("bokeh")
OFFSETS, TIMES, SPEED = np.arange(12) * 30.0, np.arange(250) * DT, 2000
INLINE, CROSSLINE = (each.ravel() for each in np.mgrid[10:15, 100:114:2])
STRENGTH = INLINE + CROSSLINE / 1000  # tells which bin a value came from


def event(zero_offset):
    lags = TIMES - np.hypot(zero_offset, OFFSETS / SPEED)[:, None]
    return STRENGTH[:, None, None] * np.exp(-((lags / 0.016) ** 2))


BEFORE = gpuime.Gathers(event(0.4) + event(0.8) / 2, dt=DT, offsets=OFFSETS, inline=INLINE, crossline=CROSSLINE)
AFTER = replace(BEFORE, data=event(0.4))


def panels_of(*versions):
    return Browser(list(map(InMemory.of, versions)), inputs.load(Settings(velocity=SPEED)), Observer())


def test_gathers_lines_and_slices_hold_the_right_bins():
    panels = panels_of(BEFORE, AFTER)
    gather, grid = panels.bins.find("inline=12, crossline=104"), STRENGTH.reshape(5, 7)
    assert gather == panels.bins.find("12 104") == 16
    np.testing.assert_allclose(panels.gather(gather, nmo=False).values[2], event(0.8)[16] / 2, atol=1e-5)
    np.testing.assert_allclose(panels.gather(gather, nmo=True).values[1, :, 100], 12.104, rtol=2e-3)
    inline, crossline, slice_ = (*(panels.line(gather, down, 9) for down in (0, 1)), panels.time_slice(gather, 200, 9))
    unit = slice_.values[2, 0, 0] / grid[0, 0]  # what interpolation leaves of a half
    assert unit == pytest.approx(0.5, rel=2e-3) and np.abs(slice_.values[1]).max() < 1e-5
    for got, wanted in (
        (inline.values[2, :, 200], grid[2]),
        (crossline.values[2, :, 200], grid[:, 2]),
        (slice_.values[2].T, grid),
    ):
        np.testing.assert_allclose(got, unit * wanted, rtol=1e-5)


def test_a_mute_a_common_offset_and_more_versions():
    sources = map(InMemory.of, (BEFORE, AFTER, BEFORE.with_data(2 * AFTER.data)))
    panels = Browser(list(sources), inputs.load(Settings(velocity=SPEED)), Observer(), ["in", "a", "b"])
    assert panels.versions == ("Before", "a", "b")
    muted = panels.gather(16, nmo=False, mute=500).values[2]
    assert np.array_equal(muted, 2 * AFTER.data[16] * (OFFSETS[:, None] / 500 <= TIMES))
    assert np.array_equal(panels.line(16, False, 9, Reduction(offset=100)).values[0], BEFORE.data[14:21, 3])
    stack = panels.line(16, False, 9, Reduction(mute=500)).values[1, :, 100]
    np.testing.assert_allclose(stack, STRENGTH[14:21], rtol=2e-3)


def test_the_controls_reach_the_picture():
    from bokeh.document import Document

    from gpuime.tasks.view.window import Window

    sources = list(map(InMemory.of, (BEFORE, AFTER, BEFORE)))
    panels = Browser(sources, inputs.load(Settings(velocity=SPEED)), Observer(), ["in", "a", "b"])
    window = Window(panels, "in", Document())
    window.view.active, window.common.active, window.offset.value, window.removed.active = 1, True, 60, True
    panel = window._panel()
    assert panel.title == "Offset 60 m of inline 12, what is removed" and not panel.values[2].any()
    np.testing.assert_allclose(panel.values[1], event(0.8)[14:21, 2] / 2, atol=1e-5)


def test_agc_levels_each_trace():
    traces = np.float32(np.sin(np.arange(1000.0)) * np.exp(-np.arange(1000) / 200) * [[1], [1e4]])
    assert (traces * agc_of(traces, 50))[:, 100:900].reshape(2, 8, -1).std(axis=2) == pytest.approx(1, abs=0.05)


def test_a_large_slice_fills_outward_in_bounded_memory(monkeypatch):
    monkeypatch.setattr("gpuime.tasks.view.panels.KEPT_BYTES", 9 * 4 * 250)
    monkeypatch.setattr("gpuime.tasks.view.panels.LINE", 3)
    panels = panels_of(BEFORE)
    first = panels.time_slice(16, 100, seconds=-1)
    assert first.done == pytest.approx(1 / 9) and np.argwhere(first.values[0]).tolist() == [[1, 1]]
    corner = panels.time_slice(34, 100, 9)
    assert corner.done == 1 and corner.down.values.tolist() == [12, 13, 14] and len(panels._stacks) == 9


def test_a_stack_with_a_gap_and_a_delay():
    kept = np.arange(35) != 17
    stack = gpuime.Gathers(event(0.4)[kept, 0, 50:], dt=DT, delay=0.2, inline=INLINE[kept], crossline=CROSSLINE[kept])
    panels = panels_of(stack)
    np.testing.assert_allclose(panels.time_slice(0, 100, 9).values[0].T.ravel(), STRENGTH * kept, rtol=1e-6)
    assert [panels.bins.beside(16, *step) for step in ((1, False), (1, True), (-1, True))] == [17, 22, 9]
    with pytest.raises(gpuime.GpuimeError, match="crossline 100 to 112"):
        panels.bins.find("12,106")


def test_it_listens_on_loopback_and_serves_no_file(cli):
    gpuime.write("in.sgy", BEFORE)

    def status(address):
        try:
            return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address).status
        except urllib.error.HTTPError as error:
            return error.code

    with gpuime.view("in.sgy") as viewer:
        port, root = urlsplit(viewer.url).port, viewer.url.rsplit("/", 2)[0]
        assert [each.laddr.ip for each in psutil.Process().net_connections() if each.laddr.port == port] == [
            "127.0.0.1"
        ]
        assert status(viewer.url) == 200 and f'src="{viewer.url}"' in viewer._repr_html_()
        others = (root, f"{root}/in.sgy", f"{viewer.url}in.sgy", f"{viewer.url}static/../../__init__.py")
        assert {status(each) for each in others} <= {403, 404}
        assert "another --port" in cli(f"view in.sgy --port {port}", status=2).err
    with pytest.raises(urllib.error.URLError):
        status(viewer.url)


def test_the_browser_is_not_given_the_secret_and_a_tunnel_may_end_at_any_port(monkeypatch):
    from tornado.httpclient import HTTPClientError, HTTPRequest
    from tornado.websocket import websocket_connect

    async def connects(origin):
        address = viewer.url.replace("http", "ws") + "ws"
        try:
            (await websocket_connect(HTTPRequest(address, headers={"Origin": origin}))).close()
        except HTTPClientError as error:
            return error.code != 403
        return True

    monkeypatch.setattr("webbrowser.open", (opened := queue.Queue()).put)
    with gpuime.view(BEFORE) as viewer:
        viewer._open_in_a_browser()
        page = Path(urlsplit(address := opened.get(timeout=10)).path)
        assert viewer.url.split("/")[3] not in address and viewer.url in page.read_text()
        assert not page.parent.stat().st_mode & 0o077
        assert [asyncio.run(connects(each)) for each in ("http://localhost:81", "http://example.org")] == [True, False]
    assert not page.exists()


def test_a_new_tab_says_that_the_file_has_gone(tmp_path):
    from bokeh.document import Document

    from gpuime.tasks.view.window import Window

    gpuime.write(path := tmp_path / "in.sgy", BEFORE)
    panels = Browser([TraceFile(path)], inputs.load(Settings(velocity=SPEED)), Observer())
    path.unlink()
    Window(panels, "in.sgy", document := Document())
    assert "Cannot read" in document.roots[0].text


@pytest.mark.slow
def test_in_a_browser(cli, browser):
    from playwright.sync_api import expect

    page, problems, loaded = browser
    gpuime.write(name := "<img src=x>.sgy", BEFORE)
    gpuime.write("out.sgy", AFTER)
    line = [sys.executable, "-m", "gpuime", "view", name, "out.sgy", f"--velocity={SPEED}", "--no-browser"]
    heeding = partial(signal.signal, signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    process = subprocess.Popen(line, stdout=subprocess.PIPE, text=True, preexec_fn=heeding)
    try:
        address = next(each.split()[1] for each in process.stdout if each.startswith("Open "))
        page.set_viewport_size({"width": 1500, "height": 850})
        page.goto(address)
        expect.set_options(timeout=60_000)
        status, cursor = page.locator(".status div"), page.locator(".cursor div")

        def box(figure):
            """Of its frame, between the axes."""
            outer = page.locator(".bk-Figure").nth(figure + 1).bounding_box()
            return {
                "x": outer["x"] + 70,
                "y": outer["y"] + 35,
                "width": outer["width"] - 85,
                "height": outer["height"] - 90,
            }

        def until(wanted, figure=0):
            """The dark bands down the left edge of a picture, which are its events."""
            for _ in range(300):
                dark = imread(io.BytesIO(page.screenshot(clip=box(figure))))[:, 3, 0] < 0.3
                if wanted(bands := np.flatnonzero(np.diff(dark, prepend=0) > 0) / len(dark)):
                    return
                page.wait_for_timeout(100)
            raise AssertionError(bands)

        def events(*times):
            return lambda bands: len(bands) == len(times) and np.allclose(bands, times, atol=0.05)

        expect(status).to_have_text("Inline 12, Crossline 106")
        expect(page.locator(".title div")).to_have_text(f"{name} to out.sgy")
        for figure, times in enumerate([(0.4, 0.8), (0.4,), (0.8,)]):
            until(events(*times), figure)
        for key, times in (("2", (0.4,)), ("3", (0.8,)), ("f", (0.4, 0.8)), ("f", (0.4,))):
            page.keyboard.press(key)
            until(events(*times))
        page.get_by_role("button", name="Side by side").click()
        until(events(0.8), 2)

        page.get_by_role("textbox").fill("11, 102")
        page.keyboard.press("Enter")
        expect(status).to_have_text("Inline 11, Crossline 102")
        page.get_by_role("checkbox").click()
        expect(status).to_contain_text("after NMO")
        frame = box(0)
        page.mouse.move(frame["x"] + 150, frame["y"] + 0.8 * frame["height"], steps=3)
        expect(cursor).to_contain_text("Time (s) 0.")
        when, before, after = map(float, re.findall(r"(?:\(s\)|Before|After) (\S+)", cursor.inner_text()))
        assert (
            before == pytest.approx(11.102 / 2 * np.exp(-(((when - 0.8) / 0.016) ** 2)), rel=0.05) and abs(after) < 1e-3
        )
        page.mouse.wheel(0, -400)  # about the multiple, until the primary has left every picture
        until(events(), 1)

        area = page.locator(".bk-Figure").first.bounding_box()
        page.mouse.click(area["x"] + area["width"] - 15, area["y"] + 35)
        expect(status).to_contain_text("Inline 14, Crossline 112")
        page.keyboard.press("ArrowDown")
        for view, title in (("Inline", "inline 13"), ("Crossline", "crossline 112"), ("Time slice", "at 0.5 s")):
            page.get_by_role("button", name=view).click()
            expect(status).to_contain_text(title)
        page.mouse.dblclick(frame["x"] + 5, frame["y"] + frame["height"] - 15)
        expect(status).to_contain_text("Inline 10, Crossline 100")
        process.send_signal(signal.SIGINT)
        complaints = [each for each in problems if getattr(each, "type", "error") not in ("log", "info", "debug")]
        assert process.wait(30) == 0 and not complaints and all(each.startswith(address) for each in loaded)
    finally:
        process.kill()
