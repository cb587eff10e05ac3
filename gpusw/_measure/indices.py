"""The small-world indices. `gpusw.metrics` is their public home."""

from typing import NamedTuple

import numpy as np
import torch

from gpusw import graphs
from gpusw._measure import triangles
from gpusw._measure.survey import over, survey
from gpusw._support import checks
from gpusw.convert import as_network
from gpusw.engines import select_engine
from gpusw.errors import GpuswError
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
    device: str | torch.device = "auto",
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

    def measure(net: Network, samples: int | None, rule: str = quietly) -> tuple[float, float]:
        local = triangles.local(
            topology_of(net), runner.common_neighbours(topology_of(net)), low_degree
        )
        return survey(net, rule, runner, samples, seed)[1].mean, triangles.mean(local)

    length, closure = measure(net, samples, disconnected)
    figures = [measure(recipe.build(seed=seed, index=i), samples) for i in indices]
    random = [triangles.mean(column) for column in np.array(figures).T]
    lattice = measure(_ring_like(n, net.num_edges), 64 if n > 2000 else None)
    sigma = over(closure, random[1]) * random[0] / length
    omega = random[0] / length - over(closure, lattice[1])
    return SmallWorld(length, closure, random[0], random[1], *lattice, sigma, omega, seed)
