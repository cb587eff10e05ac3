"""The drawing of the network, and the charts beside it."""

from typing import Any

import numpy as np
from bokeh import models
from bokeh.palettes import Viridis256
from bokeh.plotting import figure

from gpusw._explorer.view import View

BLUE, RED, GREY = "#0072B2", "#D55E00", "#777777"
COLOURS = {
    "susceptible": "#9CCBEA",
    "exposed": "#E69F00",
    "infectious": RED,
    "recovered": "#009E73",
    "immune": "#000000",
}
FAR = "#CC79A7"
SIDE, CHART_WIDTH = 560, 450
_FRAME = SIDE - 40  # The rest is for the tools.


def _source(*names: str) -> Any:
    return models.ColumnDataSource({name: [] for name in names})


def _chart(name: str, height: int, x_label: str, y_label: str, **more: Any) -> Any:
    chart = figure(
        name=name, width=CHART_WIDTH, height=height, tools="", toolbar_location=None, **more
    )
    chart.xaxis.axis_label, chart.yaxis.axis_label = x_label, y_label
    chart.axis.axis_label_text_font_style, chart.axis.minor_tick_line_color = "normal", None
    chart.grid.visible, chart.y_range.start = False, 0
    return chart


class Drawing:
    def __init__(self) -> None:
        self.nodes = _source("x", "y", "label", "state", "colour", "size")
        self.near, self.far = (_source("x0", "y0", "x1", "y1", "cx", "cy") for _ in range(2))
        self.held = _source("x", "y")  # The first end of an edge that is being added.
        self.figure: Any = figure(
            name="drawing",
            frame_width=_FRAME,
            frame_height=_FRAME,
            x_range=(-1.05, 1.05),
            y_range=(-1.05, 1.05),
            tools="pan,wheel_zoom,reset",
            active_scroll="wheel_zoom",
            toolbar_location="right",
            outline_line_color=None,
        )
        self.figure.axis.visible = self.figure.grid.visible = False
        self.figure.toolbar.logo = None
        ends = {name: name for name in self.near.data}
        self.figure.quadratic(**ends, source=self.near, line_color="#BBBBBB", line_width=0.6)
        self.figure.quadratic(**ends, source=self.far, line_color=FAR, line_width=1.1)
        dots = self.figure.scatter(
            "x", "y", source=self.nodes, color="colour", size="size", name="nodes"
        )
        self.figure.scatter(
            "x", "y", source=self.held, size=20, fill_color=None, line_color="black"
        )
        self.figure.add_tools(
            models.HoverTool(
                renderers=[dots], tooltips=[("node", "@label"), ("is", "@state")], visible=False
            )
        )
        self.shape: Any = None
        self.size = 8.0

    def _place(self, view: View) -> None:
        shape = self.shape = view.shape
        assert shape.points is not None
        points, count = shape.points, len(shape.points)
        tails, heads = points[shape.network.edges.cpu().numpy().T]
        is_ring = np.ptp(np.hypot(*points.T)) < 0.05
        # On a ring they bend inwards, or short edges would hide one another.
        bend = (
            np.maximum(0.97 - 1.2 * np.hypot(*(tails - heads).T), 0.3)
            if is_ring
            else np.ones(len(tails))
        )
        columns = np.column_stack((tails, heads, (tails + heads) / 2 * bend[:, None])).astype(
            np.float32
        )
        for source, mask in ((self.near, ~shape.far), (self.far, shape.far)):
            source.data = dict(
                zip(("x0", "y0", "x1", "y1", "cx", "cy"), columns[mask].T.copy(), strict=True)
            )
        self.size = float(np.clip(3 * SIDE / count if is_ring else SIDE / 2.5 / count**0.5, 5, 13))
        labels = [str(label) for label in shape.network.labels]
        blank = {"state": [""] * count, "colour": [GREY] * count, "size": [self.size] * count}
        self.nodes.data = {
            "x": points[:, 0].copy(),
            "y": points[:, 1].copy(),
            "label": labels,
        } | blank

    def show(self, view: View, step: int) -> None:
        self.figure.visible = view.shape.points is not None
        if not self.figure.visible:
            return
        if self.shape is None or self.shape.network is not view.shape.network:
            self._place(view)
        states = view.states(step)
        texts, colours = states.tolist(), [COLOURS[state] for state in states]
        if (risk := view.crowd.risk) is not None:
            texts = [
                f"{state}, with risk {own:.3f}" for state, own in zip(texts, risk, strict=True)
            ]
            colours = [Viridis256[shade] for shade in (255 * risk / (risk.max() or 1)).astype(int)]
        sizes = np.where(np.isin(states, ("infectious", "immune")), self.size + 3, self.size)
        self.nodes.data.update(state=texts, colour=colours, size=sizes)

    def node_at(self, x: float, y: float) -> int | None:
        if self.shape is None:
            return None
        apart = np.hypot(*(self.shape.points - (x, y)).T)
        pixel = (self.figure.x_range.end - self.figure.x_range.start) / _FRAME
        return int(apart.argmin()) if apart.min() < 12 * pixel else None

    def hold(self, node: int | None) -> None:
        points = np.empty((0, 2)) if node is None else self.shape.points[[node]]
        self.held.data = {"x": points[:, 0].tolist(), "y": points[:, 1].tolist()}


class Charts:
    def __init__(self) -> None:
        self.band = _source("step", "lowest", "low", "median", "high", "highest")
        self.own, self.bars = _source("step", "count"), _source("left", "right", "share")
        self.ratios = _source("p", "distance", "clustering")
        self.curve = _chart("curve", 215, "step", "infectious nodes")
        self.curve.x_range.range_padding = 0
        blue: dict[str, Any] = {"source": self.band, "color": BLUE}
        self.curve.varea(
            "step", "lowest", "highest", alpha=0.15, legend_label="90% of runs", **blue
        )
        self.curve.varea("step", "low", "high", alpha=0.25, legend_label="50% of runs", **blue)
        self.curve.line("step", "median", line_dash="dashed", legend_label="median", **blue)
        self.curve.line(
            "step", "count", source=self.own, color=RED, line_width=2.5, legend_label="this run"
        )
        legend = self.curve.legend[0]
        legend.update(orientation="horizontal", label_text_font_size="11px", padding=0, margin=0)
        legend.update(glyph_height=12, label_height=12, spacing=8, border_line_color=None)
        self.curve.add_layout(legend, "above")
        self.sizes = _chart("sizes", 185, "final size (nodes)", "share of runs")
        self.sizes.quad("left", "right", "share", 0, source=self.bars, color=BLUE)
        self.sizes.title = "All outbreaks; the line is where this one ends"
        self.end = models.Span(dimension="height", line_color=RED, line_width=2)
        self.sizes.add_layout(self.end)
        self.sweep = _chart("sweep", 160, "chance to rewire", "share of ring's", x_axis_type="log")
        self.sweep.title = "Mean distance L (solid) and clustering C (dashed)"
        self.sweep.line("p", "distance", source=self.ratios, color=BLUE, line_width=2)
        self.sweep.line(
            "p", "clustering", source=self.ratios, color=GREY, line_width=2, line_dash="dashed"
        )
        self.here = models.Span(dimension="height", line_color=RED, line_width=2)
        self.sweep.add_layout(self.here)
        self.curve.title = ""
        for chart in self.figures:
            chart.title.update(text_font_style="normal", text_font_size="12px")

    @property
    def figures(self) -> list[Any]:
        return [self.curve, self.sizes, self.sweep]

    def show(self, view: View) -> None:
        crowd = view.crowd
        # Past the last change of the band, only a few runs go on.
        changes = np.flatnonzero(np.diff(crowd.band).any(0)).max(initial=0)
        band = crowd.band[:, : max(changes + 3, view.last_step + 1)]
        columns = [np.arange(band.shape[1], dtype=np.float64), *band.copy()]
        self.band.data = dict(
            zip(("step", "lowest", "low", "median", "high", "highest"), columns, strict=True)
        )
        self.curve.title.text = f"Infectious nodes by step, in {crowd.in_band:,} runs"
        self.bars.data = {"left": crowd.edges[:-1], "right": crowd.edges[1:], "share": crowd.shares}
        self.end.location = int(view.one.final_size[0])
        self.sweep.visible = view.sweep is not None
        if view.sweep is not None:
            self.ratios.data = dict(
                zip(("p", "distance", "clustering"), view.sweep.copy(), strict=True)
            )
            self.here.location = max(view.scene.p, view.sweep[0, 0])

    def show_step(self, view: View, step: int) -> None:
        self.own.data = {
            "step": np.arange(step + 1),
            "count": view.counts["infectious"][: step + 1],
        }
