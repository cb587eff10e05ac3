"""The size of one-step SIR over a whole range of chances, and its critical point."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw import rng
from gpusw._run.span import ONE_DRAW, Span
from gpusw._support import arrays, checks, memory
from gpusw._support.estimates import Estimate, Interval, chance_of, note_of, with_notes
from gpusw._support.progress import progress_bar
from gpusw.engines import select_engine
from gpusw.engines.answers import Clusters
from gpusw.engines.plan import NewmanZiff, Plan
from gpusw.engines.starts import Group, Starts
from gpusw.errors import GpuswError
from gpusw.network.contacts import Contacts
from gpusw.network.core import Network, topology_of
from gpusw.process.definition import Stream, one_step_sir
from gpusw.results.size_curve import SizeCurve

Floats = NDArray[np.float64]
_LEVELS = 64
_PILOT = 64  # Samples, for narrowing down the range.
# Shares of the peak's height: above the first it is sampled, and above the second it is fitted.
_FOOT, _TOP = 0.35, 0.6
_GROUPS = 20  # Of samples, for the jackknife.


def _network(net: Any, seed: int) -> tuple[Network, tuple[str, ...]]:
    """Also what the result does not cover, which is a warning too."""
    span = Span.of(net, replicates=1, first=0, each=None, batch_size=None, seed=seed)
    notes = (
        f"{ONE_DRAW}; compare several seeds, or build the network yourself",
    ) * span.is_one_draw
    if isinstance(net, Contacts):
        notes = (
            "the contacts' times are dropped, and each pair is tried once; give "
            "contacts.aggregate() if that is meant, and otherwise simulate sir.ContactSIR",
        )
    net = span.first_network
    if net.directed or net.layers or not net.num_nodes:
        raise GpuswError(
            f"this needs undirected edges in one layer, and it is a {net}; scan infect instead"
        )
    for note in notes:
        checks.warn(note)
    return net, notes


def _clusters(
    net: Network,
    chances: Floats,
    major: int,
    replicates: int,
    seed: int,
    threads: int | None,
    progress: bool,
) -> Clusters:
    """The chances must not fall."""
    memory.require(
        48 * replicates * len(chances), "keeping the samples", "ask for fewer, or fewer values"
    )
    plan = Plan(
        topology=topology_of(net),
        process=one_step_sir(float(chances[-1]), Stream.LEVELS),
        levels=NewmanZiff(thresholds=np.array(list(map(rng.threshold, chances))), major=major),
        starts=Starts(nodes=net.num_nodes, sources=Group()),
        seed=seed,
        first=0,
        stop=replicates,
    )
    found = np.empty((3, replicates, len(chances)), np.int64)
    with (
        progress_bar(progress, replicates, "samples") as advance,
        contextlib.closing(select_engine("numba", "cpu", threads).run(plan)) as outcomes,
    ):
        for outcome in outcomes:
            found[:, outcome.first : outcome.first + len(outcome.final_size)] = outcome.answer
            advance(len(outcome.final_size))
    return Clusters._make(found)


@checks.keywords
def size_curve(
    net: Any,
    infect: Sequence[float] | None = None,
    *,
    share: float = 0.1,
    replicates: int = 1000,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> SizeCurve:
    """The final size of ``SIR(infect)`` from a random source, at many values from one pass.

    A sample gives the mean over all sources, so its error is far below that of one outbreak. The
    values share their samples. A fixed period has the curve of its `theory.transmissibility`.

    Parameters
    ----------
    infect
        By default, 51 values from 0 to 1.
    share
        Of the nodes: it makes an outbreak major.
    net, replicates, seed, threads, progress
        As for `sir.simulate`. The network must be undirected.

    Examples
    --------
    >>> from gpusw import graphs
    >>> size_curve(graphs.ring_lattice(10, 2), [0, 1], seed=1).mean.tolist()
    [1.0, 10.0]
    """
    seed, replicates = checks.seed(seed), checks.integer("replicates", replicates, 1)
    given = np.linspace(0, 1, 51) if infect is None else arrays.flat("infect", infect)
    if not len(chances := np.array([checks.probability("infect", each) for each in given])):
        raise GpuswError("infect is empty; give at least one value")
    net, notes = _network(net, seed)
    n = net.num_nodes
    rising, places = np.unique(chances, return_inverse=True)
    major = checks.at_least(checks.real("share", share, 0, 1), n)
    found = _clusters(net, rising, major, replicates, seed, threads, progress)

    def estimate(totals: Any) -> tuple[torch.Tensor, torch.Tensor]:
        error = totals.std(0) / np.sqrt(replicates - 1 or np.nan)
        return torch.from_numpy(totals.mean(0)[places] / n), torch.from_numpy(error[places] / n)

    (mean, stderr), (chance, chance_stderr) = estimate(found.squares), estimate(found.major)
    if ((chance == 0) & torch.from_numpy(chances > 0)).any():
        notes += (f"where major is 0, it is {note_of(chance_of(Estimate(0, 0), replicates))}",)
    return SizeCurve(
        infect=torch.from_numpy(chances),
        mean=mean,
        stderr=stderr,
        major=chance,
        major_stderr=chance_stderr,
        nodes=n,
        replicates=replicates,
        seed=seed,
        notes=notes,
    )


def _above(heights: Floats, share: float) -> tuple[int, int]:
    """The levels on either side of the peak at which it has fallen below this share."""
    low = np.flatnonzero(heights < share * heights.max())
    peak = int(heights.argmax())
    return int(low[low < peak].max(initial=0)), int(low[low > peak].min(initial=len(heights) - 1))


def _summit(chances: Floats, heights: Floats) -> float:
    fine = np.linspace(chances[0], chances[-1], 100_001)
    return float(
        fine[
            np.polynomial.Polynomial.fit(chances, heights, min(4, len(chances) - 1))(fine).argmax()
        ]
    )


@checks.keywords
def critical_point(
    net: Any,
    *,
    replicates: int = 1000,
    seed: int | None = None,
    confidence: float = 0.95,
    threads: int | None = None,
    progress: bool = False,
) -> Interval:
    """The threshold of ``SIR(infect)`` on this network, as bond percolation.

    It is where the mean size of a node's cluster peaks, with the largest cluster counted as 0.
    The interval is that of sampling. It does not cover the shift that the network's finite size
    causes. The options are those of `size_curve`.

    >>> from gpusw import graphs
    >>> net = graphs.erdos_renyi(20_000, 5, seed=1)
    >>> round(critical_point(net, replicates=100, seed=1).value, 2)
    0.21
    """
    from scipy import special, stats

    seed, replicates = checks.seed(seed), checks.integer("replicates", replicates, 2)
    confidence = checks.real("confidence", confidence, 0.01, 0.9999)
    net, notes = _network(net, seed)

    def heights(chances: Floats, count: int, shown: bool = False) -> Floats:
        found = _clusters(net, chances, 1, count, seed, threads, shown)
        return (found.squares - found.largest**2) / net.num_nodes

    chances = np.concatenate(([0], special.expit(np.linspace(-12, 7, 3 * _LEVELS)), [1]))
    pilot = min(replicates, max(_PILOT, 10**6 // (net.num_nodes + net.num_edges)))
    for _ in range(2):
        low, high = _above(heights(chances, pilot).mean(0), _FOOT)
        chances = np.linspace(chances[low], chances[high], _LEVELS)
    found = heights(chances, replicates, progress)
    low, high = _above(found.sum(0), _TOP)
    chances, found = chances[low : high + 1], found[:, low : high + 1]
    total, parts = found.sum(0), np.array_split(found, min(_GROUPS, replicates))
    value = _summit(chances, total)
    if value in (0, 1) or not np.ptp(total):
        raise GpuswError(
            "the mean cluster has no peak between infect 0 and 1, so there is no threshold; use a "
            "larger network, or its largest component"
        )
    others = [_summit(chances, total - part.sum(0)) for part in parts]
    error = np.std(others) * np.sqrt(len(parts) - 1)
    margin = float(stats.t.ppf((1 + confidence) / 2, len(parts) - 1) * error)
    found_interval = Interval(value, max(value - margin, 0.0), min(value + margin, 1.0), seed)
    return with_notes(found_interval, notes)
