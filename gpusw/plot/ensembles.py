"""Pictures of replicates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gpusw._support import arrays, checks
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.plot import canvas
from gpusw.plot.canvas import BLUE, COLOURS, DASHES, GREEN, GREY, ORANGE, RED, literal, words
from gpusw.results import Ensemble
from gpusw.results.estimate import errors_within
from gpusw.results.replicates import Replicates, recorded
from gpusw.theory.equation import Solution

_LOOKS = {
    "susceptible": (BLUE, "--"),
    "exposed": (ORANGE, ":"),
    "infectious": (RED, "-"),
    "recovered": (GREEN, "-."),
    "immune": (GREY, ":"),
}
_UNITS = {"final_size": "final size (nodes)", "peak": "peak (nodes)", "order": "order parameter"}


def _axis(field: str) -> str:
    kind, _, part = field.partition(":")
    titles = {"final": "at the end", "ever": "ever", "peaks": "at the peak", "group": "final size"}
    if part and kind in titles:
        return f"{literal(part)}, {titles[kind]} (nodes)"
    return _UNITS.get(field, words(field))


def _checked(runs: Any, field: str | None = None) -> str:
    if not isinstance(runs, Replicates):
        raise GpuswError(f"this draws the result of simulate, got {show(runs)}")
    return field or recorded(runs).statistics[0]


@checks.keywords
def curves(
    runs: Replicates | Solution,
    compartments: str | Sequence[str] | None = None,
    *,
    band: tuple[float, float] | None = (0.25, 0.75),
    label: str | None = None,
    group: Any = ...,
    ax: Axes | None = None,
) -> Axes:
    """Mean curves, in a `band` between these quantiles if each replicate's curve was recorded.

    To set several ensembles side by side, draw one compartment of each with a `label`. With a
    `group` of `Ensemble.by_group`, the curves are that group's, and have no band.
    """
    if not (solved := isinstance(runs, Solution)):
        _checked(runs)
    given: Any = runs
    means, times = given.mean_curves, given.times.numpy()
    if group is not ...:  # None is the group of the nodes with no value.
        means, band = given.by_group[group].mean_curves, None
    names = [compartments] if isinstance(compartments, str) else compartments
    if names is None:
        names = [name for name in means if name != "immune" or means[name].any()]
    names = [checks.choice("compartment", name, means) for name in names]
    shares = [] if band is None else arrays.flat("band", band)
    if band is not None and (len(shares) != 2 or not 0 <= shares[0] < shares[1] <= 1):
        raise GpuswError(f"band must be two rising shares, such as (0.05, 0.95), got {show(band)}")
    ax = canvas.axes(ax)
    banded = band is not None and not solved and recorded(given).curves is not None
    for name in names:
        turn = len(ax.lines)
        colour, dash = COLOURS[turn % len(COLOURS)], DASHES[turn % len(DASHES)]
        if label is None:
            colour, dash = _LOOKS.get(name, (colour, dash))
        title = literal(name)
        title = title if label is None else literal(label) + f", {title}" * (len(names) > 1)
        ax.plot(times, means[name].numpy(), color=colour, linestyle=dash, label=title)
        if banded:
            low, high = np.quantile((recorded(given).curves or {})[name], shares, axis=0)
            ax.fill_between(times, low, high, color=colour, alpha=0.18, linewidth=0)
    stepped = not solved and "max_steps" in recorded(given).provenance
    what = "share of nodes" if solved else "nodes"
    if len(names) == 1:
        what = _UNITS.get(names[0], f"{literal(names[0])} ({what})")
    note = "\nmean, and {:.3g}% to {:.3g}% of runs".format(*np.multiply(shares or 0, [100, 100]))
    clock = (
        "time" if solved or "contacts" not in recorded(given).provenance else "time from the start"
    )
    ax.set(xlabel="step" if stepped else clock, ylabel=what + note * banded)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=stepped, steps=[1, 2, 5, 10]))
    ax.margins(x=0)
    if len(ax.lines) > 1 or label is not None:
        canvas.legend(ax)
    return ax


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
    field = _checked(runs, field)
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
    ax.stairs(counts / len(values), edges, label=name, **look)
    ax.set(xlabel=_axis(field), ylabel="share of runs")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=whole, steps=[1, 2, 5, 10], min_n_ticks=1))
    if label is not None:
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
    field = [_checked(each, field) for each in runs.values()][0]  # noqa: RUF015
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
    _checked(runs)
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
