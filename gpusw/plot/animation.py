"""An outbreak as a GIF."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from gpusw._support import checks, files
from gpusw.convert import as_network
from gpusw.network.contacts import static
from gpusw.network.core import Network, parts_of
from gpusw.plot import canvas
from gpusw.plot.canvas import BLUE, COLOURS, GREY, PALE, RED, literal
from gpusw.plot.layout import arrange
from gpusw.plot.maps import draw_edges, draw_nodes
from gpusw.results import Ensemble
from gpusw.results.recorded import Recorded
from gpusw.results.replicates import recorded

_STATES = {"not infected": PALE, "infected earlier": BLUE, "newly infected": RED}


class _Film(NamedTuple):
    colours: dict[str, Any]  # By the name of what they show.
    last: float
    shades: Callable[[float, float], Any]  # Each node's place in the colours, between two moments.
    curves: dict[str, Any]  # The colour of each compartment whose curve is drawn.


def _of_infections(held: Recorded, row: int) -> _Film:
    when = held.history("infection_time")[row]

    def shades(before: float, now: float) -> Any:
        return ((when >= 0) & (when <= now)) * (1 + (when > before))

    return _Film(_STATES, last=when.max(), shades=shades, curves={"infectious": RED})


def _of_compartments(held: Recorded, row: int) -> _Film:
    moves, names = held.moves or {}, held.compartments
    own = {name: column[moves["replicate"] == row] for name, column in moves.items()}
    inner = len(names) - 2
    palette = COLOURS if inner <= len(COLOURS) else colormaps["turbo"](np.linspace(0, 1, inner))
    colours = dict(zip(names, [PALE, *palette[:inner], GREY], strict=True))

    def shades(before: float, now: float) -> Any:
        states, made = held.fields["start"][row].copy(), own["time"] <= now
        states[own["node"][made]] = own["target"][made]
        return states

    curves = {name: colours[name] for name in names[1:-1]}
    return _Film(colours, last=own["time"].max(initial=0), shades=shades, curves=curves)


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
    `frames` frames, and `layout` is as in `network`. Your own tables, and models that infect a
    node again, are coloured by compartment.
    """
    files.picture_format(path, ("gif",))
    recorded(runs).require_network(net := as_network(static(net)))
    row = int(runs.final_size.argmax()) if replicate is None else replicate
    row = checks.integer("replicate", row, 0, len(runs) - 1)
    frames, fps = checks.integer("frames", frames, 2, 2000), checks.real("fps", fps, 0.1, 50)
    held = recorded(runs)
    stepped = held.history("infection_time").dtype.kind != "f"
    if held.is_plain_outbreak:
        film = _of_infections(held, row)
    else:
        film = _of_compartments(held.with_moves(), row)
    moments = np.linspace(0, film.last, frames)
    moments = np.unique(np.round(moments) if stepped else moments)

    figure = Figure((8, 4.2), dpi=80, layout="constrained")
    page, placed = FigureCanvasAgg(figure), arrange(net, layout)
    left, right = map(canvas.axes, figure.subplots(1, 2, width_ratios=(3, 2)))
    shown = np.full(net.num_edges, net.num_nodes < 2000) | (
        parts_of(net).long is not None and parts_of(net).long
    )
    draw_edges(left, net, placed, shown, color=GREY, alpha=0.4, linewidth=0.4)
    palette, count = list(film.colours.values()), len(film.colours)
    look: dict[str, Any] = {"cmap": ListedColormap(palette), "vmin": -0.5, "vmax": count - 0.5}
    dots = draw_nodes(left, placed, c=np.zeros(net.num_nodes), **look)
    marks = [Line2D([], [], color=colour, marker="o", linestyle="") for colour in palette]
    names = list(map(literal, film.colours))
    figure.legend(marks, names, loc="outside upper center", ncols=min(count, 8), frameon=False)
    for name, colour in film.curves.items():
        right.plot(runs.times, (held.curves or {})[name][row], color=colour)
    what = "infectious (nodes)" if held.is_plain_outbreak else "nodes"
    right.set(xlabel="step" if stepped else "time", ylabel=what)
    cursor, images = right.axvline(0, color=GREY), []
    for before, now in zip((-0.5, *moments), moments, strict=False):
        dots.set_array(film.shades(before, now))
        cursor.set_xdata([now, now])
        page.draw()
        figure.set_layout_engine("none")  # The first frame's layout serves for all.
        images.append(Image.fromarray(np.array(page.buffer_rgba())[..., :3]))
    waits = [round(1000 / fps)] * (len(images) - 1) + [1500]
    with files.atomic_output(path) as stream:
        images[0].save(
            stream, "GIF", save_all=True, append_images=images[1:], duration=waits, loop=0
        )
