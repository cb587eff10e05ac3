"""What `--plot` draws for each command."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpusw import plot
from gpusw._support.estimates import errors_within
from gpusw.cli.output import note
from gpusw.network.core import Network, topology_of
from gpusw.plot import canvas, scans
from gpusw.plot.time_series import draw_overview
from gpusw.results import Ensemble


def outbreaks(
    runs: Ensemble,
    again: Callable[..., Ensemble],
    subject: Any,
    net: Network,
    path: str,
    theory: Any,
) -> None:
    """`again` repeats some of the replicates, to record more of them."""
    first, each = (runs.provenance[key] for key in ("first_replicate", "replicates_per_network"))
    if path.lower().endswith(".gif"):
        number = first + int(runs.final_size.argmax())
        net = subject.build(seed=runs.seed, index=number // each) if each else subject
        options: dict[str, Any] = {"first_replicate": number, "replicates_per_network": None}
        options["method"] = runs.provenance["method"]
        options["parameters"] = {k: each[number - first] for k, each in runs.parameters.items()}
        return plot.outbreak(again(net, replicates=1, record="history", **options), net, path)
    mapped = (runs.record == "history" or "risk" in runs.provenance) and not each
    grouped = "groups" in runs.provenance
    panels = canvas.panels(3 + mapped + grouped, 4.4, 3.7)
    draw_overview(runs, panels, (0.25, 0.75), theory)
    if mapped:
        plot.risk(runs, net, ax=panels[3])
    if grouped:
        plot.groups(runs, ax=panels[-1])
    plot.save(panels[0], path)


def dynamics(runs: Any, path: str) -> None:
    left, right = canvas.panels(2)
    plot.curves(runs, ax=left)
    plot.save(plot.histogram(runs, ax=right), path)


def strategies(runs: dict[str, Ensemble], field: str, confidence: float, path: str) -> None:
    (ax,) = canvas.panels(1, 8, 1.6 + 0.4 * len(runs))
    plot.save(plot.strategies(runs, field, confidence=confidence, ax=ax), path)


def threshold(
    share: Callable[[float], Any], found: Any, label: str, confidence: float, path: str
) -> None:
    (ax,), chances = canvas.panels(1), np.linspace(0, min(2 * found.value, 1), 41)
    mean, error = np.array(list(map(share, chances))).T
    margin = errors_within(confidence) * error
    ax.plot(chances, mean, color=canvas.BLUE)
    ax.fill_between(
        chances, mean - margin, mean + margin, color=canvas.BLUE, alpha=0.2, linewidth=0
    )
    ax.plot([0, found.value, found.value], [0.5, 0.5, 0], ":", color=canvas.RED)
    ax.set(xlabel="infect", ylabel=label, xlim=(0, chances[-1]), ylim=(0, 1.02))
    plot.save(ax, path)


def network(net: Network, mark: Any, path: str) -> None:
    plot.save(plot.network(net, mark, ax=canvas.panels(1, 6.5, 6.5)[0]), path)


def structure(net: Network, distances: Any, path: str) -> None:
    left, right = canvas.panels(2)
    degree, count = np.unique(topology_of(net).degrees, return_counts=True)
    left.plot(degree, count / net.num_nodes, "o", color=canvas.BLUE, markersize=4)
    left.set(xlabel="degree", ylabel="share of nodes", yscale="log")
    if len(degree) and degree[-1] > 10 * np.median(topology_of(net).degrees):
        left.set_xscale("symlog" if degree[0] == 0 else "log")
    else:
        left.locator_params("x", integer=True)
    edges = np.arange(len(distances)) + 0.5
    right.stairs(distances[1:] / max(distances.sum(), 1), edges, fill=True, color=canvas.BLUE)
    right.set(xlabel="distance (steps)", ylabel="share of connected pairs")
    right.locator_params("x", integer=True)
    plot.save(right, path)


def scan(found: Any, path: str) -> None:
    """A panel for each measure: a heat map over two long axes, and otherwise lines."""
    rows, varied = scans.select(found)
    where = {}
    while len(varied) > 2 and len({tuple(row[name] for name in varied[1:]) for row in rows}) > 14:
        where[varied[-1]] = rows[-1][varied[-1]]
        rows, varied = scans.select(found, where)
    if where:
        note("the picture shows only " + ", ".join(f"{k}={v}" for k, v in where.items()))
    mapped = len(varied) == 2 and len({row[varied[1]] for row in rows}) > len(canvas.COLOURS)
    panels = canvas.panels(len(found.measures), 6 if len(varied) > 1 else 5)
    for ax, measure in zip(panels, found.measures, strict=True):
        (plot.scan_map if mapped else plot.scan_lines)(found, measure, where=where, ax=ax)
    plot.save(panels[0], path)
