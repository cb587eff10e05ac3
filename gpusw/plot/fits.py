"""Pictures of a fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpusw._support import checks
from gpusw._support.parameter_docs import documented
from gpusw.plot import canvas
from gpusw.plot.canvas import BLUE, COLOURS, PALE, literal
from gpusw.results.fit import Fit, Posterior, posterior_of

_RUNS = 2000


@checks.keywords
def posterior(
    found: Fit, parameter: str, other: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """One parameter's posterior over its prior; with an `other`, the particles in their plane."""
    held, ax = posterior_of(found), canvas.axes(ax)
    value, low, high, _ = found.interval(parameter, 0.9)
    values = found.samples[parameter].numpy()
    ax.xaxis.set_major_locator(MaxNLocator(5))
    if other is not None:
        others = found.samples[checks.choice("parameter", other, held.names)]
        ax.scatter(values, others, s=8, color=BLUE, alpha=0.35, linewidths=0)
        ax.set(xlabel=literal(parameter), ylabel=literal(other))
        return ax
    first, last = held.ranges[held.names.index(parameter)]
    ends = max(first, low - (high - low)), min(last, high + (high - low))
    counts, edges = np.histogram(values, 30, ends)
    ax.axvspan(low, high, color=PALE, alpha=0.5, linewidth=0, label="90% interval")
    ax.stairs(
        counts / len(values) / np.diff(edges), edges, fill=True, color=BLUE, label="posterior"
    )
    ax.axhline(1 / (last - first), color="k", linestyle="--", linewidth=1, label="prior")
    ax.set(xlabel=f"{literal(parameter)}: {value:.3g} ({low:.3g} to {high:.3g})", ylabel="density")
    canvas.legend(ax)
    return ax


def _like_the_data(held: Posterior) -> tuple[Any, str]:
    """New runs. If the kept ones all took off, those that died out at once are set aside."""
    shown = held.predictor.reported(_RUNS)
    took_off = shown[:, -1] >= 0.2 * held.shown[:, -1].min()
    if took_off.mean() > 0.98 or took_off.sum() < 20:
        return shown, "new runs"
    return shown[took_off], f"new runs that took off ({took_off.mean():.0%})"


@checks.keywords
def predictions(found: Fit, *, ax: Axes | None = None) -> Axes:
    """The data, over the counts that new runs from the posterior would report."""
    held, ax = posterior_of(found), canvas.axes(ax)
    data, (shown, which) = held.data, _like_the_data(held)
    if not data.names:
        ax.hist(
            shown[:, -1], 40, color=BLUE, weights=np.full(len(shown), 1 / len(shown)), label=which
        )
        ax.axvline(data.final_size, color="k", label="observed")
        ax.set(xlabel="final size (nodes)", ylabel="share of runs")
    series = shown[:, :-1].reshape(len(shown), *data.counts.shape)
    for place, name in enumerate(data.names):
        colour = COLOURS[(place + 1) % len(COLOURS)]
        lowest, low, median, high, highest = np.quantile(
            series[..., place], (0.05, 0.25, 0.5, 0.75, 0.95), 0
        )
        for edges in ((lowest, highest), (low, high)):
            ax.fill_between(data.times, *edges, color=colour, alpha=0.18, linewidth=0)
        ax.plot(data.times, median, color=colour, label=f"{literal(name)}, predicted")
        ax.plot(
            data.times,
            data.counts[:, place],
            "o",
            color="k",
            markerfacecolor=colour,
            markersize=5,
            label="observed",
        )
        clock = "time" if held.is_continuous else "step"
        ax.set(xlabel=f"{clock}\nmedian, 50% and 90% of {which}", ylabel="nodes", ylim=(0, None))
    canvas.legend(ax)
    return ax


@documented
def fit(found: Fit) -> Figure:
    """A figure of the `predictions`, and of each parameter's `posterior`."""
    names = posterior_of(found).names
    first, *others = canvas.panels(1 + len(names) + (len(names) == 2), 4.6, 3.5)
    predictions(found, ax=first)
    for name, ax in zip(names, others[len(names) == 2 :], strict=True):
        posterior(found, name, ax=ax)
    if len(names) == 2:
        posterior(found, *names, ax=others[0])
    return first.figure
