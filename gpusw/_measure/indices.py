"""The small-world indices. `gpusw.metrics` is their public home."""

from typing import NamedTuple

import numpy as np

from gpusw import graphs
from gpusw._measure import triangles
from gpusw._measure.survey import over, survey
from gpusw._support import checks
from gpusw._support.devices import Devices
from gpusw.convert import as_network
from gpusw.engines import select_engine
from gpusw.errors import GpuswError, option
from gpusw.network.core import Network, build, topology_of
from gpusw.network.labels import Labels


class SmallWorld(NamedTuple):
    """Mean distance L and mean local clustering C, beside those of two references."""

    mean_distance: float
    clustering: float
    random_distance: float
    random_clustering: float
    lattice_distance: float
    lattice_clustering: float
    sigma: float
    omega: float
    seed: int


class _Figures(NamedTuple):
    length: float
    closure: float
    apart: float  # The share of pairs with no path between them.


def _check_references(figures: list[_Figures], disconnected: str) -> None:
    split = sum(each.apart > 0 for each in figures)
    cause = f"{split} of {len(figures)} random references are disconnected"
    if split and disconnected == "error":
        raise GpuswError(f"{cause}; set {option('disconnected')} to 'pairs' or 'largest'")
    # A few lone nodes move no figure by as much as the references differ among themselves.
    if disconnected == "warn" and (apart := np.mean([each.apart for each in figures])) > 0.05:
        checks.warn(
            f"{cause}, so their distances leave out {apart:.0%} of pairs, which makes sigma and "
            f"omega unreliable (set {option('disconnected')} to 'pairs' or 'largest' to choose)"
        )


def _ring_like(n: int, edges: int) -> Network:
    """A ring lattice with so many edges. A last, partial lap is spread evenly."""
    laps, rest = divmod(edges, n)
    # The lap to the opposite node has only half as many edges to offer.
    partial = np.arange(rest) * (n // 2 if 2 * (laps + 1) == n else n) // max(rest, 1)
    tail = np.append(np.tile(np.arange(n), laps), partial)
    return build(Labels(range(n)), tail, (tail + 1 + np.arange(edges) // n) % n)


@checks.keywords
def small_world(
    net: Network,
    *,
    null: str = "erdos-renyi",
    references: int = 10,
    samples: int | None = None,
    seed: int | None = None,
    low_degree: str = "zero",
    disconnected: str = "warn",
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> SmallWorld:
    """sigma = (C / C_random) / (L / L_random), and omega = L_random / L - C / C_lattice.

    The random figures are means over `references` networks: for `null` "erdos-renyi", with the same
    size and mean degree; for "degrees", `graphs.rewired` copies. The lattice is a ring of the same
    size; above 2,000 nodes its L comes from 64 sources, as they are all nearly alike.
    `samples` estimates the other distances as in `sampled_mean_distance`.
    """
    net, runner = as_network(net), select_engine(engine, device, threads)
    if net.directed or not net.num_edges:
        raise GpuswError(f"sigma and omega need undirected edges, and this is a {net}")
    n, seed = net.num_nodes, checks.seed(seed)
    recipes = {
        "erdos-renyi": graphs.Recipe("erdos-renyi", (("n", n), ("lam", 2 * net.num_edges / n))),
        "degrees": graphs.Recipe("rewired", (("base", net),)),
    }
    recipe = recipes[checks.choice("null", null, recipes)]
    indices = range(1, checks.integer("references", references, 1) + 1)  # Network 0 may be `net`.
    quietly = "largest" if disconnected == "largest" else "pairs"

    def measure(net: Network, samples: int | None, rule: str = quietly) -> _Figures:
        topology = topology_of(net)
        local = triangles.local(topology, runner.common_neighbours(topology), low_degree)
        sizes = np.bincount(topology.component)
        return _Figures(
            length=survey(net, rule, runner, samples, seed)[1].mean,
            closure=triangles.mean(local),
            apart=1 - float(sizes @ (sizes - 1)) / (n * (n - 1)),
        )

    own = measure(net, samples, disconnected)
    figures = [measure(recipe.build(seed=seed, index=i), samples) for i in indices]
    _check_references(figures, disconnected)
    random = _Figures(*(triangles.mean(column) for column in np.array(figures).T))
    lattice = measure(_ring_like(n, net.num_edges), 64 if n > 2000 else None)
    for index, kind, closure in (
        ("sigma", "random", random.closure),
        ("omega", "lattice", lattice.closure),
    ):
        if not closure > 0:
            checks.warn(
                f"{index} is NaN, as it divides by the clustering of the {kind} reference, which "
                "has no triangles; the network is too sparse for it, so compare L and C themselves"
            )
    return SmallWorld(
        mean_distance=own.length,
        clustering=own.closure,
        random_distance=random.length,
        random_clustering=random.closure,
        lattice_distance=lattice.length,
        lattice_clustering=lattice.closure,
        sigma=over(own.closure, random.closure) * random.length / own.length,
        omega=random.length / own.length - over(own.closure, lattice.closure),
        seed=seed,
    )
