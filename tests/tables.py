"""Tables of moves that several test files share, and a strategy for random ones."""

import numpy as np
import torch
from hypothesis import strategies as st
from support import assert_same, networks, quiet

from gpusw import Network, graphs, pick, sir

ISOLATION = {
    "S + I -> E": 0.3,
    "S + A -> E": 0.15,
    "E -> I": 0.3,
    "E -> A": 0.2,
    "I -> Q": 0.4,
    "I -> R": 0.1,
    "A -> R": 0.2,
    "Q -> R": 0.1,
}
STRAINS = {"S + A -> A": 0.6, "S + B -> B": 0.4, "A -> R": 0.3, "B -> R": 0.2}


def assert_same_census(a, b):
    """`assert_same`, with all that only tables record."""
    assert_same(a, b)
    levels, options = {a.record, b.record}, a.provenance.keys() & b.provenance.keys()
    for tally in ("final", "ever", "peaks") * ("size" not in levels):
        for name in a.compartments:
            assert torch.equal(getattr(a, tally)[name], getattr(b, tally)[name]), (tally, name)
    if "risk" in options:
        assert torch.equal(a.risk, b.risk)
    for name, group in a.by_group.items() if "groups" in options else ():
        assert torch.equal(group.final_size, b.by_group[name].final_size)
        for each, curve in group.mean_curves.items() if "size" not in levels else ():
            assert torch.equal(curve, b.by_group[name].mean_curves[each])
    if levels == {"history"}:
        assert all(map(torch.equal, a.moves, b.moves))


def _values(draw, count, top=1.0):
    return top * np.resize(draw(st.lists(st.sampled_from([0, 0.3, 0.7, 1]), min_size=2)), count)


@st.composite
def jobs(draw, passage=False, continuous=False, layers=False):
    """A network, a random table, and options for `simulate`."""
    net = draw(networks(10, directed=draw(st.booleans()), least=5))
    if layers:
        more = draw(st.lists(st.tuples(*[st.integers(0, net.num_nodes - 1)] * 2), max_size=12))
        other = Network.from_edges(more, num_nodes=net.num_nodes, directed=net.directed)
        net = graphs.layers(home=net, work=other)
    names = "SABCD"[: draw(st.integers(3, 5))]
    name, later = st.sampled_from(names), st.sampled_from(names[1:])
    target = "A" if passage else draw(later)
    contacts = [("S", draw(later), target)]
    contacts += draw(st.lists(st.tuples(name, later, name), max_size=3))
    own = draw(st.lists(st.tuples(name, name), max_size=6, unique=True))
    if passage:
        contacts = [("S", contact, target) for _, contact, _ in contacts]
        own = [(a, b) for a, b in own if "S" != a < b != "S"]
    level = ("infectious", 2), draw(st.sampled_from([None, ("infectious", 1)]))

    def intensity(by_item, top):
        ways = ["number"] * 4 + ["item"] + ["switch", "schedule"] * (not passage)
        return {
            "number": lambda: top * draw(st.sampled_from([0, 0.2, 0.55, 0.55, 1])),
            "item": by_item,
            "switch": lambda: sir.switch(*_values(draw, 2, top), on=level[0], off=level[1]),
            "schedule": lambda: sir.schedule(_values(draw, 3, top)),
        }[draw(st.sampled_from(ways))]()

    def by_edge():
        return sir.per_edge(*(_values(draw, net.num_edges) for _ in range(2 - net.directed)))

    def by_contact():
        if layers and draw(st.booleans()):
            return sir.by_layer({name: intensity(lambda: 0.4, 1) for name in net.layers})
        return intensity(by_edge, 1)

    moves = {f"{a} + {b} -> {c}": by_contact() for a, b, c in contacts if a != c}
    for a, b in (pair for pair in own if pair[0] != pair[1]):
        share = 1 / sum(a == origin != other for origin, other in own)
        moves[f"{a} -> {b}"] = intensity(
            lambda s=share: sir.per_node(_values(draw, net.num_nodes, s)), share
        )
        if (share == 1 or continuous) and draw(st.integers(0, 3)) == 0:
            moves[f"{a} -> {b}"] = (
                sir.gamma(2, 3) if continuous else sir.fixed(draw(st.integers(1, 3)))
            )
    with quiet():
        model = (sir.ContinuousCompartments if continuous else sir.Compartments)(moves)

    vaccines = [sir.Vaccine(pick.random(2), 0.5, leaky) for leaky in (False, True)]
    options = {
        "seed": draw(st.integers(0, 2**64 - 1)),
        "replicates": draw(st.sampled_from([1, 70, 150])),
        "first_replicate": draw(st.sampled_from([0, 61, 2**33 + 500])),
        "immune": draw(st.sampled_from([None, None, [1], pick.random(1), *vaccines])),
        "sources": draw(st.sampled_from([[0], pick.random(1)])),
        "risk": True,
    }
    limit = draw(st.sampled_from([0, 3, 12] + [None] * passage))
    options |= {"max_time": limit or None} if continuous else {"max_steps": limit}
    options |= {"method": "passage"} if passage else {}
    extras = {
        "initial": {model.compartments[-1]: pick.random(1)},
        "groups": np.arange(net.num_nodes) % 3,
        "susceptibility": _values(draw, net.num_nodes),
    }
    extras |= {} if passage else {"campaign": sir.Campaign(pick.random(), 1, 1)}
    return net, model, options | {k: v for k, v in extras.items() if draw(st.integers(0, 2)) == 0}


def eight(infect):
    """The transitions of the benchmarks' eight compartments."""
    infections = {"S + P -> E": infect, "S + I -> E": infect, "S + A -> E": infect / 2}
    course = {"E -> P": 0.3, "P -> I": 0.3, "P -> A": 0.2, "I -> Q": 0.2, "I -> R": 0.1}
    return infections | course | {"A -> R": 0.2, "Q -> R": 0.15, "Q -> D": 0.01}
