"""Axes, colours, text and files."""

import io
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpusw._support import checks, files
from gpusw.errors import GpuswError

# The palette of Okabe and Ito.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PINK = "#CC79A7"
SKY = "#56B4E9"
GREY, PALE = "#777777", "#CCCCCC"
COLOURS = (BLUE, RED, GREEN, ORANGE, PINK, SKY, "#000000")
DASHES = ("-", "--", "-.", ":")
MARKERS = "osD^vPX"


class Page(Figure):
    """A notebook shows it even if pyplot has not set the notebook up."""

    def _repr_png_(self) -> bytes:
        self.savefig(stream := io.BytesIO(), format="png", dpi=96)
        return stream.getvalue()

    def show(self, warn: bool = True) -> None:
        """Hand it to pyplot, which opens its window."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            manager = pyplot.figure(figsize=self.get_size_inches()).canvas.manager
            assert manager is not None
            manager.canvas.figure = self
            self.set_canvas(manager.canvas)
        pyplot.show()


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise GpuswError(f"ax must be one Matplotlib axes, got {checks.show(ax)}")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(count: int, width: float = 5.2, height: float = 3.8) -> list[Any]:
    """On a new figure, which needs no screen and shows in a notebook."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure = Page((width * columns, height * rows), layout="constrained")
    return [axes(figure.add_subplot(rows, columns, i + 1)) for i in range(count)]


def literal(text: object, most: int = 48) -> str:
    """Text that Matplotlib shows as it is: never as a formula, and never left out of a legend."""
    shown = checks.printable(f"{text:.6g}" if isinstance(text, float) else text)
    if len(shown) > most:
        shown = f"{shown[: most // 2]}\N{HORIZONTAL ELLIPSIS}{shown[-most // 2 + 1 :]}"
    return ("\N{HAIR SPACE}" * shown.startswith("_") + shown).replace("$", r"\$")


def words(name: str) -> str:
    return literal(name if name == "r_half" else name.replace("_", " "))


def legend(ax: Axes, title: str | None = None, also: Axes | None = None) -> None:
    """Above the axes if it is small, and beside them otherwise, so that it hides no data."""
    handles, labels = ax.get_legend_handles_labels()
    more = also.get_legend_handles_labels() if also else ([], [])
    handles, labels = handles + more[0], labels + more[1]
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "title_fontsize": "small"}
    letters = sum(len(label) + 6 for label in labels)
    rows = -(-letters // max(int(0.135 * ax.bbox.width * 100 / ax.figure.dpi), 1))
    if title is None and (also or rows <= 2) and not ax.get_title():
        style |= {"ncols": -(-len(labels) // max(rows, 1)), "columnspacing": 1, "borderaxespad": 0}
        ax.legend(handles, labels, loc="lower left", bbox_to_anchor=(0, 1), **style)
    else:
        columns = -(-len(labels) // 16)
        ax.legend(
            handles,
            labels,
            title=title,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=columns,
            **style,
        )


@checks.keywords
def save(picture: Axes | Figure, path: files.PathLike, *, dpi: float = 120) -> None:
    """Write the figure of these axes atomically, as PNG, SVG, PDF or JPEG by the name's ending."""
    figure, kind = picture.figure, files.picture_format(path)
    # Without a date or random names, the same picture is the same file.
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with files.atomic_output(path) as stream, matplotlib.rc_context({"svg.hashsalt": "gpusw"}):
        figure.savefig(stream, format=kind, dpi=dpi, metadata=undated)  # type: ignore[union-attr]
