"""`gpusw.explore`. Bokeh is imported only once it is called."""

import html
import importlib.util
import os
import sys
import webbrowser
from typing import Any

from gpusw import convert, graphs
from gpusw._explorer.scene import Given
from gpusw.errors import GpuswError
from gpusw.io import read_network
from gpusw.network import Contacts

_INSTALL = "pip install '.[explore]' in a clone of gpusw, or pip install 'bokeh>=3.9,<4'"


class Explorer:
    """A page that is being served. A notebook shows it."""

    def __init__(self, server: Any) -> None:
        self._server = server

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self._server.port}/"

    def wait(self) -> None:
        """Until Ctrl-C, and then stop."""
        try:
            self._server.join()
        except KeyboardInterrupt:
            self.stop()

    def stop(self) -> None:
        self._server.stop()

    def __repr__(self) -> str:
        return f"Explorer({self.url})"

    def _repr_html_(self) -> str:
        url = html.escape(self.url)
        frame = f'<iframe src="{url}" width="100%" height="900" style="border: 0"></iframe>'
        return f'{frame}<a href="{url}" target="_blank">Open it in a tab of its own</a>'


def _given(net: Any, options: dict[str, Any]) -> Given | None:
    if isinstance(net, str | os.PathLike):
        return Given(read_network(net, **options), path=os.fspath(net), options=options)
    for name in options:
        raise GpuswError(f"unknown option {name!r}; only a file's path takes those of read_network")
    if net is None:
        return None
    if isinstance(net, graphs.Recipe):
        return Given(net.build(seed=1), recipe=net)
    if isinstance(net, Contacts):
        raise GpuswError("the explorer takes a static network; give it contacts.aggregate()")
    return Given(convert.as_network(net))


def explore(
    net: Any = None,
    *,
    port: int = 0,
    browser: bool | None = None,
    wait: bool | None = None,
    **options: Any,
) -> Explorer:
    """Serve a page on which to watch one outbreak beside thousands, and to change them by hand.

    It needs the extra `explore`, and no internet. It listens on the loopback address only, and
    refuses requests from other pages.

    Parameters
    ----------
    net
        A network, another library's graph, a recipe, or a file's path. The page can also make
        rings, small worlds and grids of its own.
    port
        By default, any free one.
    browser
        Open the page in a browser; by default, unless this is a notebook, which shows it itself.
    wait
        Return only after Ctrl-C; by default in a script, and not at a prompt or in a notebook.
    options
        For `read_network`.
    """
    if importlib.util.find_spec("bokeh") is None:
        raise GpuswError(f"the explorer needs the extra 'explore'; run {_INSTALL}")
    if isinstance(port, bool) or not isinstance(port, int) or not 0 <= port < 2**16:
        raise GpuswError(f"port must be a whole number from 0 to 65535, got {port!r}")
    from gpusw._explorer.server import Server

    explorer = Explorer(Server(_given(net, options), port))
    in_notebook = "ipykernel" in sys.modules
    if not in_notebook if browser is None else browser:
        webbrowser.open(explorer.url)
    if not (in_notebook or hasattr(sys, "ps1")) if wait is None else wait:
        print(f"the explorer is at {explorer.url} until you press Ctrl-C", flush=True)
        explorer.wait()
    return explorer
