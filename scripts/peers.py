"""The other side of `benchmark.py`. Each function sets a peer up, and returns its call by name."""

import array
import importlib.util
import random as plain_random
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from gpusw import Network, convert

Calls = dict[str, Callable[[], Any]]


def installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def _sources(net: Network, count: int) -> list[int]:
    return np.random.default_rng(1).integers(net.num_nodes, size=count).tolist()


def cynetdiff(net: Network, infect: float, count: int) -> Calls:
    if not installed("cynetdiff"):
        return {}
    from cynetdiff.models import IndependentCascadeModel

    matrix, sources = convert.to_scipy(net), _sources(net, count)
    arrays = (array.array("I", part.tolist()) for part in (matrix.indptr[:-1], matrix.indices))
    model = IndependentCascadeModel(*arrays, activation_prob=infect, rng=1)

    def run() -> list[int]:
        sizes = []
        for source in sources:
            model.set_seeds([source])
            model.advance_until_completion()
            sizes.append(model.get_num_activated_nodes())
        return sizes

    return {"CyNetDiff": run}


def eon(net: Network, infect: float, count: int) -> Calls:
    if not installed("EoN"):
        return {}
    from EoN import basic_discrete_SIR

    graph, random = convert.to_networkx(net), np.random.default_rng(1)

    def size(source: int) -> int:
        return basic_discrete_SIR(graph, infect, initial_infecteds=[source], rng=random)[3][-1]

    return {"EoN": lambda: list(map(size, _sources(net, count)))}


def eon_continuous(net: Network, beta: float, count: int) -> Calls:
    if not installed("EoN"):
        return {}
    from EoN import fast_SIR

    graph, random = convert.to_networkx(net), np.random.default_rng(1)

    def size(source: int) -> int:
        return fast_SIR(graph, beta, 1, initial_infecteds=[source], rng=random)[3][-1]

    return {"EoN": lambda: list(map(size, _sources(net, count)))}


def barriers(immune: list[int], count: int) -> Calls:
    """The IONTW experiment, with N=120, d=2, lambda=0.05 and infect=0.9."""
    if not installed("networkx"):
        return {}
    import networkx

    random, free = plain_random.Random(1), [node for node in range(120) if node not in immune]
    ring = [(node, (node + step) % 120) for node in range(120) for step in (1, 2)]

    def size() -> int:
        graph = networkx.fast_gnp_random_graph(120, 0.05 / 119, seed=random)
        graph.add_edges_from(ring)
        sick = {random.choice(free)}
        taken = sick | set(immune)
        while sick:
            sick = {v for u in sick for v in graph[u] if v not in taken and random.random() < 0.9}
            taken |= sick
        return len(taken) - len(immune)

    return {"NetworkX": lambda: [size() for _ in range(count)]}


def campaign(net: Network, delay: int, doses: int, count: int) -> Calls:
    """Pandit and Amritkar's far-edge campaign, with certain infection."""
    if not installed("networkx"):
        return {}
    graph, random = convert.to_networkx(net), plain_random.Random(1)
    far = [(u, v) for u, v in graph.edges if not set(graph[u]) & set(graph[v])]

    def size() -> int:
        pairs = [random.sample(edge, 2) for edge in random.sample(far, len(far))]
        queue = iter(pairs + [[node] for node in random.sample(net.labels, net.num_nodes)])
        sick, immune, step = {random.randrange(net.num_nodes)}, set[int](), 0
        taken = set(sick)
        while sick:
            step, goal = step + 1, len(immune) + doses
            while step > delay and len(immune) < goal and (pair := next(queue, None)):
                if immune.isdisjoint(pair):
                    immune.update(chosen := [node for node in pair if node not in taken][:1])
                    taken.update(chosen)
            sick = {v for u in sick for v in graph[u] if v not in taken}
            taken |= sick
        return len(taken) - len(immune)

    return {"NetworkX": lambda: [size() for _ in range(count)]}


def float_product(net: Network, infect: float, device: str) -> Calls:
    """The obvious batched SIR: count infectious neighbours with a product, then draw once."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # torch calls its CSR layout a beta.
        matrix = net.to(device).adjacency.to_sparse_csr()
    count = 256 if device == "cpu" else min(10**8 // net.num_nodes, 2**16)
    random = torch.Generator(device).manual_seed(1)

    def run() -> Any:
        infectious = torch.zeros((net.num_nodes, count), device=device)
        infectious[_sources(net, count), range(count)] = 1
        ever = infectious > 0
        while infectious.any():
            escape = (1 - infect) ** (matrix @ infectious)
            new = (torch.rand(ever.shape, generator=random, device=device) >= escape) & ~ever
            ever, infectious = ever | new, new.float()
        return ever.sum(0).cpu().numpy()

    if device != "cpu":
        run()  # The first product loads libraries.
    return {"float32": run}


def igraph_method(net: Network, method: str, *args: Any) -> Calls:
    if not installed("igraph"):
        return {}
    bound = getattr(convert.to_igraph(net), method)
    return {"igraph": lambda: bound(*args)}


def watts_strogatz(n: int, k: int, p: float) -> Calls:
    calls: Calls = {}
    if installed("igraph"):
        import igraph

        # igraph rewires both ends of an edge, so half the chance moves as many edges.
        calls["igraph"] = lambda: igraph.Graph.Watts_Strogatz(1, n, k // 2, p / 2).ecount()
    if installed("networkit"):
        import networkit

        networkit.setNumberOfThreads(1)
        generator = networkit.generators.WattsStrogatzGenerator
        calls["NetworKit"] = lambda: generator(n, k // 2, p).generate().numberOfEdges()
    return calls
