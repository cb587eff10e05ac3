"""Pictures of outbreaks over time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpusw._support import arrays, checks
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.plot import canvas
from gpusw.plot.canvas import BLUE, COLOURS, DASHES, GREEN, GREY, ORANGE, RED, literal
from gpusw.plot.ensembles import UNITS, checked, histogram
from gpusw.results import Ensemble, new_cases
from gpusw.results.humps import humps_of
from gpusw.results.recorded import NEW
from gpusw.results.replicates import Replicates, recorded, result
from gpusw.results.theory import Curves, Solution

_LOOKS = {
    "susceptible": (BLUE, "--"),
    "exposed": (ORANGE, ":"),
    "infectious": (RED, "-"),
    "recovered": (GREEN, "-."),
    "immune": (GREY, ":"),
}
_MOST_RUNS = 2000  # That run again for a band.
_MOST_CELLS = 5_000_000
Band = tuple[float, float] | None


class Drawn(NamedTuple):
    """By compartment: a line, or a band's lower edge, its middle and its upper edge."""

    times: Any
    lines: dict[str, Any]
    note: str = ""
    minor: dict[str, Any] | None = None  # The mean curves of the minor outbreaks.


def _with_curves(runs: Any) -> Any:
    """The runs with each one's curve, or the first of them run again for that; or None."""
    held = recorded(runs)
    if held.curves is not None:
        return runs
    if not isinstance(runs, Ensemble) or not held.can_run_again:
        return None
    points = len(held.times) if held.reaches("summary") else 100
    count = max(min(_MOST_RUNS, _MOST_CELLS // points), 1)
    root = getattr(held, "parent", held)
    rows = held.numbers[:count] - root.provenance["first_replicate"]
    rows = rows[rows < rows[0] + 10 * count]
    again = root.replay("a plot's bands", "curves", len(rows))
    sample = result(Ensemble, again("curves", range(rows[0], rows[-1] + 1), False))
    return sample if held is root else sample[rows - rows[0]]


def _arrays(curves: dict[str, Any], more: Sequence[str], incidence: Any = None) -> dict[str, Any]:
    """With those of `more` that are worked out on request: "incidence", and such as "new:H"."""
    names = [*curves, *(name for name in more if str(name).startswith(NEW))]
    lines = {name: curves[name].numpy() for name in names}
    return lines | ({"incidence": incidence().numpy()} if incidence and "incidence" in more else {})


def _means(runs: Any, note: str = "", more: Sequence[str] = ()) -> Drawn:
    lines = _arrays(runs.mean_curves, more, lambda: runs.mean_incidence)
    return Drawn(runs.times.numpy(), lines, note)


def _gathered(runs: Any, band: Band, major: bool | None, more: Sequence[str] = ()) -> Drawn:
    """What to draw of these runs."""
    if band is None and not major:
        return _means(runs, more=more)
    shares = [0, 1] if band is None else arrays.flat("band", band)
    if len(shares) != 2 or not 0 <= shares[0] < shares[1] <= 1:
        raise GpuswError(f"band must be two rising shares, such as (0.05, 0.95), got {show(band)}")
    if (sample := _with_curves(runs)) is None:
        return _means(runs, "mean of all runs; a band needs record='curves'", more)
    which = "runs" if len(sample) == len(runs) else f"the first {len(sample):,} runs"
    humps, minor = None if major is False else humps_of(recorded(runs)), None
    if humps or major:
        least = humps.least if humps else recorded(runs).nodes_in(0.1)
        is_major = sample.final_size >= least
        if major or is_major.any():
            minor = None if is_major.all() else _means(sample[~is_major], "", more).lines
            chance = (runs.final_size >= least).double().mean()
            sample, which = sample[is_major], f"major outbreaks ({chance:.0%} of runs)"
    if band is None:
        return _means(sample, f"mean of {which}", more)._replace(minor=minor)
    counts = _arrays(sample.curves, more, lambda: sample.incidence)
    # The median, if the band has it: unlike the mean, it cannot leave the band.
    middle = 0.5 if shares[0] <= 0.5 <= shares[1] else sum(shares) / 2
    lines = {k: np.quantile(v, (shares[0], middle, shares[1]), axis=0) for k, v in counts.items()}
    line = "median" if middle == 0.5 else f"{100 * middle:.3g}%"
    note = f"{line} and {100 * shares[0]:.3g}% to {100 * shares[1]:.3g}% of {which}"
    return Drawn(sample.times.numpy(), lines, note, minor)


def _split(runs: Any, drawn: Drawn) -> tuple[list[str], list[str]]:
    """The compartments of cases and others as small, and the rest, which would press them flat."""
    names = [name for name, line in drawn.lines.items() if name != "immune" or line.any()]
    if not isinstance(runs, Ensemble):
        cases = [name for name in names if name in ("exposed", "infectious")] or names
    else:
        try:
            cases = new_cases.meaning_of(recorded(runs)).live
        except GpuswError:
            cases = new_cases.infectious_of(recorded(runs))
        top = 1.5 * max(drawn.lines[name].max() for name in cases)
        passing = [
            name for name in names[1:] if drawn.lines[name].T[-1].max() < drawn.lines[name].max()
        ]
        cases = cases + [name for name in passing if drawn.lines[name].max() <= top]
    return [name for name in names if name in cases], [name for name in names if name not in cases]


def _draw(
    ax: Axes, drawn: Drawn, names: list[str], label: str | None, turn: int, **look: Any
) -> None:
    for place, name in enumerate(names, turn):
        colour, dash = (
            COLOURS[(place + (label is None)) % len(COLOURS)],
            DASHES[place % len(DASHES)],
        )
        if label is None:
            colour, dash = _LOOKS.get(name, (colour, dash))
        title = literal(name)
        title = title if label is None else literal(label) + f", {title}" * (len(names) > 1)
        line = drawn.lines[name]
        if line.ndim == 2:
            low, line, high = line
            ax.fill_between(
                drawn.times, low, high, color=colour, alpha=0.18 * look.get("alpha", 1), linewidth=0
            )
        ax.plot(drawn.times, line, color=colour, linestyle=dash, label=title, **look)


def _draw_minor(ax: Axes, drawn: Drawn, names: list[str]) -> None:
    if drawn.minor is not None:
        total = sum(drawn.minor[name] for name in names)
        ax.plot(drawn.times, total, color=GREY, linestyle=":", label="minor outbreaks")


def _frame(ax: Axes, runs: Any, drawn: Drawn, names: list[str]) -> None:
    provenance = recorded(runs).provenance if isinstance(runs, Replicates) else {}
    stepped = "max_steps" in provenance or getattr(runs, "stepped", False)
    what = "nodes" if provenance else "share of nodes"
    if len(names) == 1:
        what = UNITS.get(names[0], f"{literal(names[0])} ({what})")
    clock = "time from the start" if "contacts" in provenance else "time"
    ax.set(
        xlabel=("step" if stepped else clock) + f"\n{drawn.note}" * bool(drawn.note), ylabel=what
    )
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=stepped, steps=[1, 2, 5, 10]))
    ax.margins(x=0)
    if isinstance(runs, Ensemble):
        ax.set_ylim(0, 1.05 * ax.dataLim.y1 or 1)


def _trimmed(drawn: Drawn) -> Drawn:
    """Without the time at the end in which the bands hardly change."""
    if any(line.ndim == 1 for line in drawn.lines.values()) or len(drawn.times) < 2:
        return drawn
    moved = np.sum([np.abs(np.diff(line)).sum(0) for line in drawn.lines.values()], 0).cumsum()
    is_over = any(line.any() and not line[:, -1].any() for line in drawn.lines.values())
    end = int(1.1 * np.searchsorted(moved, 0.99 * moved[-1])) + 3 if is_over else None
    minor = drawn.minor and {name: line[:end] for name, line in drawn.minor.items()}
    lines = {name: line[:, :end] for name, line in drawn.lines.items()}
    return Drawn(drawn.times[:end], lines, drawn.note, minor)


@checks.keywords
def curves(
    runs: Replicates | Solution | Curves,
    compartments: str | Sequence[str] | None = None,
    *,
    band: Band = (0.25, 0.75),
    major: bool | None = None,
    label: str | None = None,
    group: Any = ...,
    ax: Axes | None = None,
) -> Axes:
    """Median curves, in a `band` between these quantiles; or with no band, the mean curves.

    Unless you name `compartments`, "incidence" or such as "new:H", the cases get the left axis and
    the others the right.
    Where the sizes have two humps, the band is that of the major outbreaks, unless `major`
    is false. To set several ensembles side by side, draw one compartment of each with a `label`.
    With a `group` of `Ensemble.by_group`, the curves are that group's means.
    """
    given: Any = runs
    names = [compartments] if isinstance(compartments, str) else compartments
    if isinstance(runs, Solution | Curves):
        drawn = _means(runs)
    elif checked(runs) and group is not ...:  # None is the group of the nodes with no value.
        note = "mean of all runs" + "; groups have no band" * (band is not None)
        drawn = Drawn(
            given.times.numpy(), _arrays(given.by_group[group].mean_curves, names or ()), note
        )
    else:
        more = (names or ()) if isinstance(runs, Ensemble) else ()
        drawn = _trimmed(_gathered(runs, band, major, more))
    others: list[str] = []
    if names is None:
        names, others = _split(runs, drawn)
    names = [checks.choice("compartment", name, drawn.lines) for name in names]
    ax = canvas.axes(ax)
    _draw(ax, drawn, names, label, len(ax.lines))
    if label is None and (compartments is None or len(names) == 1):
        _draw_minor(ax, drawn, names)
    elif label is not None and drawn.minor:  # Each ensemble has its own share of major outbreaks.
        drawn = drawn._replace(note=drawn.note.partition(" (")[0])
    _frame(ax, runs, drawn, names)
    if others:
        right = ax.twinx()
        _draw(right, drawn, others, label, len(ax.lines), linewidth=1, alpha=0.6)
        right.set(ylabel=literal(", ".join(others)), ylim=(0, 1.05 * right.dataLim.y1 or 1))
        right.spines["top"].set_visible(False)
        canvas.legend(ax, also=right)
    elif len(ax.lines) > 1 or label is not None:
        canvas.legend(ax)
    return ax


def draw_overview(
    runs: Ensemble, panels: Sequence[Axes], band: Band, theory: Curves | None
) -> None:
    """On three panels."""
    drawn = _trimmed(_gathered(runs, band, None))
    groups = _split(runs, drawn)
    for ax, names, turn in zip(panels, groups, (0, len(groups[0])), strict=False):
        _draw(ax, drawn, names, None, turn)
        for place, name in enumerate(n for n in names if theory and n in theory.mean_curves):
            assert theory is not None
            line = theory.mean_curves[name] * recorded(runs).nodes
            ax.plot(theory.times, line, "k", linewidth=0.8, label=None if place else "theory")
        if not turn:
            _draw_minor(ax, drawn, names)
        _frame(ax, runs, drawn if not turn else drawn._replace(note=""), names)
        ax.set_xlim(drawn.times[0], drawn.times[-1] or 1)
        canvas.legend(ax)
    histogram(runs, ax=panels[2])


@checks.keywords
def overview(runs: Ensemble, *, band: Band = (0.25, 0.75), theory: Curves | None = None) -> Figure:
    """A figure of the cases over time, the other compartments, and the final sizes.

    `theory` is a result of `theory.curves`, to draw over them.
    """
    checked(runs)
    panels = canvas.panels(3, 4.4, 3.7)
    draw_overview(runs, panels, band, theory)
    return panels[0].figure
