"""Peers for all but the main table. Each function sets one up, and returns its call by name."""

import random as plain_random
from typing import Any

import numpy as np

from benchmarks.peers import installed
from benchmarks.timing import Calls
from gpusw import Network, convert


def _sources(net: Network, count: int) -> list[int]:
    return np.random.default_rng(1).integers(net.num_nodes, size=count).tolist()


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


def networkit_distance(net: Network) -> Calls:
    """For a connected network. Closeness is its search from every node that keeps no matrix."""
    if not installed("networkit"):
        return {}
    import networkit

    networkit.setNumberOfThreads(1)
    graph = networkit.Graph(net.num_nodes)
    graph.addEdges(tuple(np.array(net.edges.T.numpy(), np.uint64, order="C")))
    closeness = networkit.centrality.Closeness
    return {"NetworKit": lambda: np.mean(np.reciprocal(closeness(graph, True, 0).run().scores()))}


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
