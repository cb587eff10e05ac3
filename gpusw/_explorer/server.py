"""A Bokeh server on a thread of its own, for this machine alone."""

import asyncio
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler

from gpusw._explorer.page import Page
from gpusw._explorer.scene import Given
from gpusw.errors import GpuswError

LOOPBACK = "127.0.0.1"


class _OwnOrigin(BokehTornado):
    """Bokeh checks only its WebSocket, and an environment variable can widen that."""

    hosts: list[str]

    def find_handler(self, request: Any, **more: Any) -> Any:
        origins = [None, *(f"http://{host}" for host in self.hosts)]
        # Another site can point a name of its own at the loopback address, so Host counts too.
        if request.host not in self.hosts or request.headers.get("Origin") not in origins:
            return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})
        return super().find_handler(request, **more)


class Server:
    def __init__(self, given: Given | None, port: int) -> None:
        try:
            self.sockets = bind_sockets(port, LOOPBACK)
        except OSError as error:
            raise GpuswError(
                f"cannot listen on port {port}: {error.strerror}; choose another, or leave it out"
            ) from None
        self.port: int = self.sockets[0].getsockname()[1]
        self.given = given
        self.worker = ThreadPoolExecutor(1, "gpusw")  # So that the pages answer while it runs.
        self.started: Future[tuple[asyncio.AbstractEventLoop, asyncio.Event]] = Future()
        self.thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)
        self.thread.start()
        self.started.result()

    def _listen(self) -> BaseServer:
        hosts = [f"{name}:{self.port}" for name in (LOOPBACK, "localhost")]
        pages = Application(
            FunctionHandler(lambda document: Page(document, self.given, self.worker).open())
        )
        application = _OwnOrigin({"/": pages}, extra_websocket_origins=hosts)
        application.hosts = hosts + [LOOPBACK, "localhost"] * (self.port == 80)
        (listener := HTTPServer(application)).add_sockets(self.sockets)
        (server := BaseServer(IOLoop.current(), application, listener)).start()
        return server

    async def _serve(self) -> None:
        try:
            server = self._listen()
        except Exception as error:
            self.started.set_exception(error)
            return
        self.started.set_result((asyncio.get_running_loop(), stopped := asyncio.Event()))
        await stopped.wait()
        server.stop()

    def join(self) -> None:
        while self.thread.is_alive():
            self.thread.join(0.5)  # On Windows, an endless wait would not take Ctrl-C.

    def stop(self) -> None:
        if self.thread.is_alive():
            loop, stopped = self.started.result()
            loop.call_soon_threadsafe(stopped.set)
            self.join()
        self.worker.shutdown(wait=False, cancel_futures=True)
