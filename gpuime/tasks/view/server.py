"""The viewer's web server. It listens on loopback, under a secret path, and serves the window and Bokeh's scripts."""

import asyncio
import logging
import secrets
import tempfile
import threading
import webbrowser
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from gpuime.core.errors import GpuimeError

LOOPBACK = "127.0.0.1"


class Viewer:
    """A running viewer. In a notebook it shows itself; anywhere, a browser can open its `url`."""

    def __init__(self, fill: Callable[[Any], object], port: int | None) -> None:
        try:
            sockets = bind_sockets(port or 0, LOOPBACK)
        except OSError as error:
            raise GpuimeError(
                f"Cannot listen on port {port}: {error.strerror}. Give another --port, or none."
            ) from None
        # Other users of this machine can reach loopback too, and so can any page in the browser. None knows the path.
        port, secret = sockets[0].getsockname()[1], secrets.token_hex(16)
        self.url = f"http://{LOOPBACK}:{port}/{secret}/"
        origins = [f"{host}:*" for host in (LOOPBACK, "localhost")]  # a tunnel may end at any port
        logging.getLogger("tornado.access").setLevel(logging.ERROR)
        site = BokehTornado({"/": fill}, prefix=secret, extra_websocket_origins=origins, use_index=False)
        self._closing, self._private = threading.Event(), tempfile.TemporaryDirectory(prefix="gpuime-view-")
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve(site, sockets)], daemon=True)
        self._thread.start()

    async def _serve(self, site: Any, sockets: list[Any]) -> None:
        site.initialize(IOLoop.current())
        server = HTTPServer(site)
        server.add_sockets(sockets)
        site.start()
        while not self._closing.is_set():
            await asyncio.sleep(0.1)
        server.stop()
        site.stop()
        await server.close_all_connections()

    def _open_in_a_browser(self) -> None:
        """Through a private page that leads here, since any user of the machine can read a browser's command line."""
        page = Path(self._private.name, "open.html")
        page.write_text(f'<meta http-equiv="refresh" content="0;url={self.url}"><a href="{self.url}">gpuime view</a>')
        threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()

    def wait(self) -> None:
        """Until it is closed, or Ctrl-C."""
        while not self._closing.wait(1):
            pass

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._private.cleanup()

    def __enter__(self) -> "Viewer":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<gpuime viewer at {self.url}>"

    def _repr_html_(self) -> str:
        return f'<iframe src="{self.url}" style="width: 100%; height: 760px; border: 0"></iframe>'
