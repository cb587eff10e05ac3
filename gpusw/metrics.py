"""Degrees, clustering, distances and small-world indices.

Every function takes a Network, or a NetworkX or igraph graph, and ignores weights. Distances follow
directions; clustering and components ignore them. Tensors come back on the CPU, and an undefined
figure is NaN. `device`, `engine` and `threads` are as in `sir.simulate`, and change no result.

`low_degree` says what a node with fewer than two neighbours counts as: "zero" (Watts and Strogatz),
"skip", or "density" (IONTW: the network's edge density).

`disconnected` says which distances count when some pairs have no path: "pairs" (all connected
pairs), "warn" (the same, with a warning), "largest" (those within the largest component, as IONTW
has it), or "error".
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw._measure import triangles
from gpusw._measure.indices import SmallWorld, small_world
from gpusw._measure.search import search
from gpusw._measure.survey import over, survey
from gpusw._support import arrays, checks
from gpusw._support.devices import Devices
from gpusw._support.estimates import Estimate
from gpusw._support.parameter_docs import documented
from gpusw.convert import as_network
from gpusw.engines import select_engine
from gpusw.engines.protocol import Engine
from gpusw.network.core import Network, parts_of, topology_of
from gpusw.network.values import node_places

__all__ = [
    "SmallWorld",
    "clustering",
    "components",
    "degrees",
    "density",
    "diameter",
    "distance_histogram",
    "distance_percentiles",
    "distances",
    "local_clustering",
    "mean_distance",
    "normalised_clustering",
    "sampled_mean_distance",
    "small_world",
    "summary",
    "transitivity",
]


@documented
def degrees(net: Network) -> torch.Tensor:
    """int64 [num_nodes]: the edges at each node, in either direction."""
    return torch.from_numpy(topology_of(as_network(net)).degrees.copy())


@documented
def density(net: Network) -> float:
    """The share of pairs that are linked; of ordered pairs, if the network is directed."""
    return triangles.density(topology_of(as_network(net)))


@documented
def components(net: Network) -> torch.Tensor:
    """int64 [num_nodes]: each node's component, numbered from 0 in order of first nodes."""
    return torch.from_numpy(topology_of(as_network(net)).component.astype(np.int64))


@checks.keywords
def local_clustering(
    net: Network,
    *,
    low_degree: str = "zero",
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> torch.Tensor:
    """float64 [num_nodes]: the share of pairs of a node's neighbours that are linked."""
    topology = triangles.undirected(as_network(net))
    common = select_engine(engine, device, threads).common_neighbours(topology)
    return torch.from_numpy(triangles.local(topology, common, low_degree))


@checks.keywords
def clustering(
    net: Network,
    *,
    low_degree: str = "zero",
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> float:
    """The mean of `local_clustering`: C of Watts and Strogatz, Nature 393, 440 (1998).

    >>> from gpusw import graphs
    >>> round(clustering(graphs.ring_lattice(10, 6)), 12)
    0.6
    """
    return triangles.mean(
        local_clustering(
            net, low_degree=low_degree, device=device, engine=engine, threads=threads
        ).numpy()
    )


@checks.keywords
def normalised_clustering(
    net: Network,
    *,
    low_degree: str = "zero",
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> float:
    """`clustering` over the edge density, which is about 1 in a random network."""
    net = as_network(net)
    mean = clustering(net, low_degree=low_degree, device=device, engine=engine, threads=threads)
    return over(mean, triangles.density(triangles.undirected(net)))


@checks.keywords
def transitivity(
    net: Network,
    *,
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> float:
    """The share of paths of two edges that a third closes; 0 if there are none."""
    topology = triangles.undirected(as_network(net))
    common = select_engine(engine, device, threads).common_neighbours(topology)
    return triangles.transitivity(topology, common)


@checks.keywords
def distances(
    net: Network,
    sources: Sequence[Any],
    *,
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> torch.Tensor:
    """int32 [len(sources), num_nodes]: steps from each of these labels; -1 where no path leads.

    >>> from gpusw import graphs
    >>> distances(graphs.ring_lattice(6, 2), [1]).tolist()
    [[1, 0, 1, 2, 3, 2]]
    """
    net, runner = as_network(net), select_engine(engine, device, threads)
    places = node_places("sources", sources, parts_of(net).labels)
    return torch.from_numpy(search(topology_of(net), places, runner, keep=True).distances)


def _percentiles(histogram: NDArray[np.int64], q: Sequence[float]) -> list[int]:
    below = np.cumsum(histogram)
    percentages = (checks.real("q", each, 0, 100) for each in arrays.flat("q", q))
    percent = Fraction(int(below[-1]), 100)
    ranks = [min(max(checks.at_least(each, percent), 1), below[-1]) for each in percentages]
    return np.searchsorted(below, ranks).tolist()


@checks.keywords
def distance_histogram(
    net: Network,
    *,
    disconnected: str = "warn",
    progress: bool = False,
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> torch.Tensor:
    """int64 [diameter + 1]: entry d counts the pairs d steps apart; ordered pairs, if directed.

    It is exact, and needs memory in proportion to the network, not to the pairs.

    >>> from gpusw import graphs
    >>> distance_histogram(graphs.ring_lattice(6, 2)).tolist()
    [0, 6, 6, 3]
    """
    net, runner = as_network(net), select_engine(engine, device, threads)
    found, _ = survey(net, disconnected, runner, progress=progress)
    return torch.from_numpy(found.histogram // (1 if net.directed else 2))


@checks.keywords
def mean_distance(
    net: Network,
    *,
    disconnected: str = "warn",
    progress: bool = False,
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> float:
    """The exact mean length of a shortest path between distinct nodes: L of Watts and Strogatz.

    >>> from gpusw import graphs
    >>> mean_distance(graphs.ring_lattice(101, 2))
    25.5
    """
    runner = select_engine(engine, device, threads)
    return survey(as_network(net), disconnected, runner, progress=progress)[1].mean


@checks.keywords
def diameter(
    net: Network,
    *,
    disconnected: str = "warn",
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> int:
    """The longest shortest path; 0 if there are no edges."""
    return (
        len(
            distance_histogram(
                net, disconnected=disconnected, device=device, engine=engine, threads=threads
            )
        )
        - 1
    )


@checks.keywords
def distance_percentiles(
    net: Network,
    q: Sequence[float] = (50, 90),
    *,
    disconnected: str = "warn",
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> torch.Tensor:
    """int64 [len(q)]: for each percentage, the least distance that so many pairs do not exceed."""
    histogram = distance_histogram(
        net, disconnected=disconnected, device=device, engine=engine, threads=threads
    )
    return torch.from_numpy(np.array(_percentiles(histogram.numpy(), q), np.int64))


@checks.keywords
def sampled_mean_distance(
    net: Network,
    *,
    samples: int = 1024,
    seed: int | None = None,
    disconnected: str = "warn",
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> Estimate:
    """`mean_distance`, estimated by searching from `samples` distinct random nodes."""
    runner = select_engine(engine, device, threads)
    return survey(as_network(net), disconnected, runner, samples, seed)[1]


@checks.keywords
def summary(
    net: Network,
    *,
    samples: int | None = None,
    seed: int | None = None,
    low_degree: str = "zero",
    disconnected: str = "warn",
    progress: bool = False,
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> dict[str, Any]:
    """The usual figures as plain data. `far_edges` counts those of order 1.

    With `samples`, distances are estimates: `diameter` is None, and `mean_distance_stderr`,
    `diameter_at_least`, `samples` and `seed` are added.

    >>> from gpusw import graphs
    >>> summary(graphs.ring_lattice(10, 6))["diameter"]
    2
    """
    runner = select_engine(engine, device, threads)
    return summary_and_histogram(
        as_network(net), runner, samples, seed, low_degree, disconnected, progress
    )[0]


def summary_and_histogram(
    net: Network,
    runner: Engine,
    samples: int | None,
    seed: int | None,
    low_degree: str,
    disconnected: str,
    progress: bool,
) -> tuple[dict[str, Any], NDArray[np.int64]]:
    """The figures, and the histogram of distances."""
    topology, seed = triangles.undirected(net), checks.seed(seed)
    common, sizes = runner.common_neighbours(topology), np.bincount(topology.component)
    closure = triangles.mean(triangles.local(topology, common, low_degree))
    found, length = survey(net, disconnected, runner, samples, seed, progress)
    median, most = _percentiles(found.histogram, (50, 90))
    figures: dict[str, Any] = {
        "nodes": net.num_nodes,
        "edges": net.num_edges,
        "mean_degree": over(2 * net.num_edges, net.num_nodes),
        "max_degree": int(topology_of(net).degrees.max(initial=0)),
        "density": density(net),
        "components": len(sizes),
        "largest_component": int(sizes.max(initial=0)),
        "clustering": closure,
        "normalised_clustering": over(closure, triangles.density(topology)),
        "transitivity": triangles.transitivity(topology, common),
        "far_edges": int(np.count_nonzero(common == 0)),
        "mean_distance": length.mean,
        "median_distance": median,
        "90th_percentile_distance": most,
        "diameter": len(found.histogram) - 1,
    }
    if samples is not None:
        figures |= {"mean_distance_stderr": length.stderr, "diameter_at_least": figures["diameter"]}
        figures |= {"diameter": None, "samples": len(found.total), "seed": seed}
    return figures, found.histogram
