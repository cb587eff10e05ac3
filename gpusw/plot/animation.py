"""An outbreak as a GIF."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from gpusw._support import checks, files
from gpusw.convert import as_network
from gpusw.network.core import Network, parts_of
from gpusw.plot import canvas
from gpusw.plot.canvas import BLUE, GREY, PALE, RED
from gpusw.plot.layout import arrange
from gpusw.plot.maps import draw_edges, draw_nodes
from gpusw.results import Ensemble
from gpusw.results.replicates import recorded

_STATES = {"not infected": PALE, "infected earlier": BLUE, "newly infected": RED}


@checks.keywords
def outbreak(
    runs: Ensemble,
    net: Network,
    path: files.PathLike,
    *,
    replicate: int | None = None,
    frames: int = 50,
    fps: float = 8,
    layout: Any = "auto",
) -> None:
    """Write a GIF of one outbreak spreading, beside its curve. It needs ``record="history"``.

    `replicate` is a row of the ensemble; by default its largest outbreak. There are at most
    `frames` frames, and `layout` is as in `network`.
    """
    files.picture_format(path, ("gif",))
    recorded(runs).require_network(net := as_network(net))
    row = int(runs.final_size.argmax()) if replicate is None else replicate
    row = checks.integer("replicate", row, 0, len(runs) - 1)
    frames, fps = checks.integer("frames", frames, 2, 2000), checks.real("fps", fps, 0.1, 50)
    when = recorded(runs).history("infection_time")[row]
    last, stepped = when.max(), when.dtype.kind != "f"
    moments = np.linspace(0, last, frames)
    moments = np.unique(np.round(moments) if stepped else moments)

    figure = Figure((8, 4.2), dpi=80, layout="constrained")
    page, placed = FigureCanvasAgg(figure), arrange(net, layout)
    left, right = map(canvas.axes, figure.subplots(1, 2, width_ratios=(3, 2)))
    shown = np.full(net.num_edges, net.num_nodes < 2000) | (
        parts_of(net).long is not None and parts_of(net).long
    )
    draw_edges(left, net, placed, shown, color=GREY, alpha=0.4, linewidth=0.4)
    colours = ListedColormap(list(_STATES.values()))
    dots = draw_nodes(left, placed, c=np.zeros(len(when)), cmap=colours, vmin=0, vmax=2)
    marks = [Line2D([], [], color=colour, marker="o", linestyle="") for colour in _STATES.values()]
    figure.legend(marks, _STATES, loc="outside upper center", ncols=3, frameon=False)
    right.plot(runs.times, runs.curves["infectious"][row], color=RED)
    right.set(xlabel="step" if stepped else "time", ylabel="infectious (nodes)")
    cursor, images = right.axvline(0, color=GREY), []
    for before, now in zip((-0.5, *moments), moments, strict=False):
        dots.set_array(((when >= 0) & (when <= now)) * (1 + (when > before)))
        cursor.set_xdata([now, now])
        page.draw()
        figure.set_layout_engine("none")  # The first frame's layout serves for all.
        images.append(Image.fromarray(np.array(page.buffer_rgba())[..., :3]))
    waits = [round(1000 / fps)] * (len(images) - 1) + [1500]
    with files.atomic_output(path) as stream:
        images[0].save(
            stream, "GIF", save_all=True, append_images=images[1:], duration=waits, loop=0
        )
