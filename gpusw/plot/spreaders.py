"""Pictures of who spreads most, and of size against the chance of infection."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpusw._support import checks
from gpusw._support.estimates import errors_within
from gpusw._support.parameter_docs import documented
from gpusw.errors import GpuswError
from gpusw.network.core import parts_of
from gpusw.plot import canvas
from gpusw.plot.canvas import BLUE, GREY, PALE, RED, SKY, literal
from gpusw.plot.layout import arrange
from gpusw.plot.maps import draw_edges, draw_names, draw_nodes, nodes
from gpusw.results.choice import Choice
from gpusw.results.node_sizes import NodeSizes
from gpusw.results.size_curve import SizeCurve

_MOST_ROWS = 20


def _bars(ax: Axes, labels: Any, lengths: Any, title: str, **look: Any) -> None:
    rows = np.arange(len(labels))
    ax.barh(rows, lengths, **look)
    ax.set_yticks(rows, [literal(label, 24) for label in labels])
    ax.set(xlabel=title, ylabel="node", ylim=(len(rows) - 0.5, -0.5))


def _marked(ax: Axes, found: Choice) -> None:
    net, placed = found.network, arrange(found.network, "auto")
    chosen = parts_of(net).labels.locate(list(found.labels), "the choice")
    draw_edges(ax, net, placed, np.ones(net.num_edges, bool), color=PALE, linewidth=0.4)
    draw_nodes(ax, placed, 0.6, color=GREY)
    ax.scatter(
        placed.points[chosen, 0],
        placed.points[chosen, 1],
        s=40,
        color=RED,
        edgecolors="white",
        zorder=4,
    )
    rank = np.full(net.num_nodes, np.nan)
    rank[chosen] = -np.arange(len(chosen))
    draw_names(ax, net, placed, rank)


@documented
def influence(found: NodeSizes | Choice) -> Figure:
    """A figure of a result of `gpusw.influence`: its first 20 nodes, and where they lie."""
    left, right = canvas.panels(2, 5.4, 4.6)
    if isinstance(found, NodeSizes):
        labels, means, errors = zip(*found.ranking(_MOST_ROWS), strict=True)
        margins = errors_within(0.95) * np.array(errors)
        _bars(left, labels, means, "mean outbreak (nodes), 95% interval", xerr=margins, color=SKY)
        nodes(found.network, found.mean, label="mean outbreak (nodes)", ax=right)
    elif isinstance(found, Choice):
        title = f"cases {'added' if found.role == 'sources' else 'spared'}, in the order of choice"
        _bars(left, found.labels[:_MOST_ROWS], found.gains[:_MOST_ROWS], title, color=RED)
        _marked(right, found)
    else:
        raise GpuswError(f"this draws a result of gpusw.influence, got {checks.show(found)}")
    return left.figure


@checks.keywords
def size_curve(found: SizeCurve, *, ax: Axes | None = None) -> Axes:
    """The mean share infected and the chance of a major outbreak, in their 95% intervals."""
    ax, order = canvas.axes(ax), found.infect.argsort()
    lines = (
        ("mean share infected", found.mean / found.nodes, found.stderr / found.nodes, BLUE, "-"),
        ("chance of a major outbreak", found.major, found.major_stderr, RED, "--"),
    )
    for label, mean, error, colour, dash in lines:
        x, y, margin = found.infect[order], mean[order], errors_within(0.95) * error[order]
        ax.plot(x, y, color=colour, linestyle=dash, label=label)
        ax.fill_between(x, y - margin, y + margin, color=colour, alpha=0.2, linewidth=0)
    ax.set(xlabel="infect", ylabel="share", ylim=(0, 1.02))
    canvas.legend(ax)
    return ax
