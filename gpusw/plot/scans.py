"""Pictures of scans."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from gpusw._support import checks
from gpusw._support.checks import show
from gpusw._support.estimates import errors_within
from gpusw.errors import GpuswError
from gpusw.plot import canvas
from gpusw.plot.canvas import COLOURS, DASHES, MARKERS, literal, words
from gpusw.results.scan import Scan

Rows = list[dict[str, Any]]


def _values(rows: Rows, name: str) -> list[Any]:
    values = list(dict.fromkeys(row[name] for row in rows))
    return sorted(values) if _numeric(values) else values


def _numeric(values: list[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def select(scan: Scan, where: Mapping[str, Any] | None = None) -> tuple[Rows, list[str]]:
    """The rows that match, and the parameters that vary among them, the most varied first."""
    if not isinstance(scan, Scan):
        raise GpuswError(f"this draws the result of scan.run or scan.load, got {show(scan)}")
    rows = scan.table.to_pylist()
    for name, value in (where or {}).items():
        present = _values(rows, checks.choice("parameter", name, scan.parameters))
        if value not in present:
            raise GpuswError(f"no point has {name}={show(value)}; choose from {show(present)}")
        rows = [row for row in rows if row[name] == value]
    values = {name: _values(rows, name) for name in scan.parameters}
    varied = [name for name in scan.parameters if len(values[name]) > 1]
    return rows, sorted(varied, key=lambda name: (not _numeric(values[name]), -len(values[name])))


def _figures(rows: Rows, name: str) -> Any:
    return np.array([row[name] for row in rows], np.float64)


def _scale(ax: Axes, values: list[Any]) -> None:
    """Logarithmic, if the values are spaced more evenly so. A zero keeps its place."""
    above = np.array([value for value in values if value > 0], np.float64)
    if len(above) > 2 and min(values) >= 0 and above[-1] / above[0] >= 30:
        ratios, gaps = np.diff(np.log(above)), np.diff(above)
        if ratios.std() / ratios.mean() < gaps.std() / gaps.mean():
            if min(values) > 0:
                ax.set_xscale("log")
            else:
                ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(above[0])), linscale=0.7)


@checks.keywords
def scan_lines(
    scan: Scan,
    measure: str | None = None,
    x: str | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    confidence: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A measure against the parameter `x`, with intervals: a line for each setting of the others.

    By default these are the first measure and the parameter with the most values. `where` keeps
    only the points with these values, such as ``{"infect": 0.3}``.
    """
    rows, varied = select(scan, where)
    measure = checks.choice("measure", measure or scan.measures[0], scan.measures)
    x = checks.choice("parameter", x or [*varied, scan.parameters[-1]][0], scan.parameters)
    others, values, lines = [n for n in varied if n != x], _values(rows, x), dict[Any, Rows]()
    for row in sorted(rows, key=lambda row: values.index(row[x])):
        lines.setdefault(tuple(row[name] for name in others), []).append(row)
    if len(lines) > 48:
        raise GpuswError(f"that would be {len(lines):,} lines; set where, or draw a scan_map")
    ax, spread, numeric = canvas.axes(ax), errors_within(confidence), _numeric(values)
    for turn, (setting, own) in enumerate(lines.items()):
        colour: Any = COLOURS[turn % len(COLOURS)]
        if len(lines) > len(COLOURS):
            colour = matplotlib.colormaps["viridis"](0.9 * turn / (len(lines) - 1))
        ax.errorbar(
            [row[x] if numeric else values.index(row[x]) for row in own],
            _figures(own, measure),
            spread * _figures(own, f"{measure}_stderr"),
            color=colour,
            linestyle=DASHES[turn % len(DASHES)] if numeric else "",
            marker=MARKERS[turn % len(MARKERS)],
            markersize=4 if len(own) < 40 else 0,
            label=", ".join(literal(value, 30) for value in setting if value is not None) or None,
        )
    if numeric:
        _scale(ax, values)
    else:
        names = [literal(value, 24) for value in values]
        ax.set_xticks(range(len(values)), names, rotation=30, ha="right")
    ax.set(xlabel=words(x), ylabel=f"{words(measure)}\nmean, {confidence:.0%} interval")
    if others:
        canvas.legend(ax, ",\n".join(map(words, others)))
    return ax


@checks.keywords
def scan_map(
    scan: Scan,
    measure: str | None = None,
    x: str | None = None,
    y: str | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A heat map over two parameters, a cell to a point. `where` must settle any others."""
    rows, varied = select(scan, where)
    measure = checks.choice("measure", measure or scan.measures[0], scan.measures)
    free = [name for name in varied if name not in (x, y)]
    names = [name or (free.pop(0) if free else None) for name in (x, y)]
    if None in names or names[0] == names[1]:
        raise GpuswError("a heat map needs two parameters that vary; draw scan_lines")
    x, y = (checks.choice("parameter", name, scan.parameters) for name in names)
    across, up = _values(rows, x), _values(rows, y)
    places = [(up.index(row[y]), across.index(row[x])) for row in rows]
    if len(set(places)) < len(places):
        raise GpuswError(f"{', '.join(free) or 'another parameter'} also varies; set it in where")
    cells = np.full((len(up), len(across)), np.nan)
    cells[tuple(np.transpose(places))] = _figures(rows, measure)
    ax = canvas.axes(ax)
    image = ax.imshow(cells, origin="lower", aspect="auto", cmap="viridis", interpolation="nearest")
    for axis, values, most in ((ax.xaxis, across, 7), (ax.yaxis, up, 12)):
        ticks = range(0, len(values), -(-len(values) // most))
        labels = (f"{values[i]:.3g}" if type(values[i]) is float else values[i] for i in ticks)
        axis.set_ticks(ticks, [literal(label, 20) for label in labels])
    if not _numeric(across):
        ax.tick_params("x", labelrotation=30)
    ax.set(xlabel=words(x), ylabel=words(y))
    ax.figure.colorbar(image, ax=ax, label=words(measure))
    return ax
