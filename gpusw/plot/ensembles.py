"""Pictures of what replicates came to: sizes, strategies and groups."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gpusw._support import checks
from gpusw._support.checks import show
from gpusw._support.estimates import errors_within
from gpusw.errors import GpuswError
from gpusw.plot import canvas
from gpusw.plot.canvas import BLUE, COLOURS, DASHES, GREY, RED, literal, words
from gpusw.results import Ensemble
from gpusw.results.humps import humps_of
from gpusw.results.replicates import Replicates, recorded

UNITS = {"final_size": "final size (nodes)", "peak": "peak (nodes)", "order": "order parameter"}


def _axis(field: str) -> str:
    kind, _, part = field.partition(":")
    titles = {"final": "at the end", "ever": "ever", "peaks": "at the peak", "group": "final size"}
    if part and kind in titles:
        return f"{literal(part)}, {titles[kind]} (nodes)"
    return UNITS.get(field, words(field))


def checked(runs: Any, field: str | None = None) -> str:
    if not isinstance(runs, Replicates):
        raise GpuswError(f"this draws the result of simulate, got {show(runs)}")
    return field or recorded(runs).statistics[0]


def _lower_the_spike(ax: Axes, shares: Any, edges: Any, top: float) -> None:
    """The minor outbreaks often fill one bin, which would press the major ones flat."""
    if shares.max() > 3 * top and (shares > 1.5 * top).sum() == 1:
        ax.set_ylim(0, 1.5 * top)
        place = (edges[shares.argmax() + 1], 1.45 * top)
        ax.annotate(f" \N{UPWARDS ARROW} {shares.max():.2f}", place, va="top", color=GREY)


@checks.keywords
def histogram(
    runs: Replicates,
    field: str | None = None,
    *,
    bins: int | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The distribution of the final sizes, or of another field, in at most `bins` bins (50)."""
    field = checked(runs, field)
    bins = (
        min(int(2 * len(runs) ** 0.5), 50)
        if bins is None
        else checks.integer("bins", bins, 1, 10**5)
    )
    values = recorded(runs).field(field)
    if not len(defined := values[np.isfinite(values)] + 0):
        raise GpuswError(f"{field} is undefined in every run, so there is nothing to draw")
    edges: Any = bins
    if whole := defined.dtype.kind != "f":  # Each bin holds equally many whole numbers.
        width = -(-(int(np.ptp(defined)) + 1) // bins)
        edges = np.arange(defined.min(), defined.max() + width + 1, width) - 0.5
    counts, edges = np.histogram(defined, edges)
    ax = canvas.axes(ax)
    turn, name = len(ax.patches), None if label is None else literal(label)
    look: dict[str, Any] = {"color": COLOURS[turn % len(COLOURS)], "fill": label is None}
    look |= {} if label is None else {"linestyle": DASHES[turn % len(DASHES)], "linewidth": 1.5}
    humps = humps_of(recorded(runs)) if field == "final_size" and label is None else None
    if humps is None:
        ax.stairs(counts / len(values), edges, label=name, **look)
    else:
        major = np.histogram(defined[defined >= humps.least], edges)[0]
        name = f"minor: {1 - humps.chance.mean:.1%}"
        ax.stairs(counts / len(values), edges, label=name, fill=True, color=GREY)
        name = f"major: {humps.chance.mean:.1%}, mean {humps.size.mean:,.0f}"
        ax.stairs(major / len(values), edges, label=name, fill=True, color=RED)
        _lower_the_spike(ax, counts / len(values), edges, major.max() / len(values))
    ax.set(xlabel=_axis(field), ylabel="share of runs")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=whole, steps=[1, 2, 5, 10], min_n_ticks=1))
    if label is not None or humps:
        canvas.legend(ax)
    return ax


@checks.keywords
def strategies(
    runs: Mapping[str, Replicates],
    field: str | None = None,
    *,
    confidence: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A row for each named ensemble: its mean with an interval, over the range of its runs."""
    if not isinstance(runs, Mapping) or not runs:
        raise GpuswError(f"runs must map names to ensembles, got {show(runs)}")
    field = [checked(each, field) for each in runs.values()][0]  # noqa: RUF015
    means, errors = np.array(
        [recorded(each).mean(recorded(each).field(field)) for each in runs.values()]
    ).T
    low, high = np.array(
        [np.quantile(recorded(e).field(field) + 0, (0.05, 0.95)) for e in runs.values()]
    ).T
    ax, rows = canvas.axes(ax), np.arange(len(runs))
    ax.hlines(rows, low, high, color=canvas.PALE, linewidth=7, label="5% to 95% of runs")
    margins, title = errors_within(confidence) * errors, f"mean, {confidence:.0%} interval"
    ax.errorbar(
        means, rows, xerr=margins, fmt="o", color=BLUE, capsize=5, markersize=4, label=title
    )
    ax.set_yticks(rows, list(map(literal, runs)))
    ax.set(xlabel=_axis(field), ylabel="strategy", ylim=(len(runs) - 0.5, -0.5))
    canvas.legend(ax)
    return ax


@checks.keywords
def groups(runs: Ensemble, *, confidence: float = 0.95, ax: Axes | None = None) -> Axes:
    """For each of `Ensemble.by_group`, the mean share of its nodes that were cases."""
    checked(runs)
    parts = runs.by_group
    shares, errors = np.array([np.divide(each.mean(), each.nodes) for each in parts.values()]).T
    ax, rows = canvas.axes(ax), np.arange(len(parts))
    ax.barh(rows, shares, xerr=errors_within(confidence) * errors, color=canvas.SKY, capsize=3)
    ax.set_yticks(rows, ["(unknown)" if name is None else literal(name) for name in parts])
    ax.set(
        xlabel=f"share of nodes infected: mean, {confidence:.0%} interval",
        ylabel=literal(runs.provenance["groups"]["attribute"] or "group"),
        ylim=(len(parts) - 0.5, -0.5),
    )
    return ax
