"""A table of eight compartments, against a plain compiled loop and EoN."""

import random
from collections import defaultdict
from typing import Any

import numpy as np

import gpusw
from benchmarks import plain_loops
from benchmarks.loops import timed_runner
from benchmarks.outbreaks import contest
from benchmarks.peers import Runner, installed
from benchmarks.timing import Bench, Table, agrees, alone, figure, ratio, require
from gpusw import convert, sir

NAMES = "SEPIAQRD"
# How much each compartment infects, beside one with symptoms.
CONTACTS = {"P": 1.0, "I": 1.0, "A": 0.5}
OWN = {
    ("E", "P"): 0.3,
    ("P", "I"): 0.3,
    ("P", "A"): 0.2,
    ("I", "Q"): 0.2,
    ("I", "R"): 0.1,
    ("A", "R"): 0.2,
    ("Q", "R"): 0.15,
    ("Q", "D"): 0.01,
}
PLACES = {"above": 0.12, "near": 0.035, "below": 0.02}


def _moves(infect: float) -> dict[str, float]:
    contacts = {f"S + {name} -> E": share * infect for name, share in CONTACTS.items()}
    return contacts | {
        f"{origin} -> {target}": intensity for (origin, target), intensity in OWN.items()
    }


def _loop(net: gpusw.Network, infect: float) -> Runner:
    matrix = convert.to_scipy(net)
    graph = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
    catches = np.array([infect * CONTACTS.get(name, 0) for name in NAMES])
    chances, then = np.zeros((len(NAMES), 2)), np.zeros((len(NAMES), 2), np.int8)
    for (origin, target), intensity in OWN.items():
        cell = NAMES.index(origin), np.count_nonzero(chances[NAMES.index(origin)])
        chances[cell], then[cell] = intensity, NAMES.index(target)
    given = catches, NAMES.index("E"), chances.cumsum(1), then, NAMES.index("P")
    return timed_runner(lambda count: plain_loops.table(*graph, *given, count))


def _eon(net: gpusw.Network, infect: float) -> Runner:
    import networkx
    from EoN import Gillespie_simple_contagion

    graph, own, induced = convert.to_networkx(net), networkx.DiGraph(), networkx.DiGraph()
    own.add_edges_from((*ends, {"rate": rate}) for ends, rate in OWN.items())
    for name, share in CONTACTS.items():
        induced.add_edge((name, "S"), (name, "E"), rate=share * infect)

    def size() -> int:
        start = defaultdict(lambda: "S", {random.randrange(net.num_nodes): "P"})
        found = Gillespie_simple_contagion(graph, own, induced, start, ("S",), tmax=np.inf)
        return net.num_nodes - found[1][-1]

    return timed_runner(lambda count: [size() for _ in range(count)])


def _ours(bench: Bench, net: gpusw.Network, model: Any, **options: Any) -> Runner:
    options |= {"seed": 1, **bench.on}
    return timed_runner(
        lambda count: sir.simulate(net, model, replicates=max(count, 512), **options).final_size
    )


def tables(bench: Bench) -> Table:
    gains = ["steps", "passage", "EoN, us", "steps over EoN", "continuous over EoN"]
    yield ["threshold", "mean cases", "loop, us", *gains]
    net = bench.ring(10_000, 0.1)
    for place, infect in PLACES.items():
        model = sir.Compartments(_moves(infect))
        runners = {"loop": _loop(net, infect)}
        runners |= {way: _ours(bench, net, model, method=way) for way in ("steps", "passage")}
        if bench.peers and installed("EoN"):
            runners["continuous"] = _ours(bench, net, sir.ContinuousCompartments(model.moves))
            runners["EoN"] = _eon(net, infect)
        times, outcomes = contest(bench, runners)
        sizes = {key: each[: len(each) // bench.rounds] for key, each in outcomes.items()}
        for ours, theirs in (("steps", "loop"), ("passage", "loop"), ("continuous", "EoN")):
            require(theirs not in sizes or agrees(sizes[ours], sizes[theirs]), f"{ours}, {place}")
        cells = [ratio(times["loop"], times[way]) for way in ("steps", "passage")]
        cells.append(figure(times.get("EoN")))
        cells += [ratio(times.get("EoN"), times.get(way)) for way in ("steps", "continuous")]
        yield [
            f"{place} ({infect})",
            figure(np.mean(sizes["steps"])),
            figure(times["loop"]),
            *cells,
        ]


def spelt(bench: Bench) -> Table:
    yield ["job", "measured"]
    net = bench.ring(10_000, 0.1)
    for model, moves in (
        (sir.SIR(0.3), {"S + I -> I": 0.3, "I -> R": 1}),
        (sir.SEIR(0.1, 0.2, onset=0.3), {"S + I -> E": 0.1, "E -> I": 0.3, "I -> R": 0.2}),
    ):
        runners = {
            "model": _ours(bench, net, model),
            "table": _ours(bench, net, sir.Compartments(moves)),
        }
        times, _ = contest(bench, runners)
        yield [
            f"the time of {model} as a table, over its own",
            ratio(times["table"], times["model"]),
        ]
    if bench.school:
        count, (school, people) = bench.scaled(1_000_000), bench.school
        setup = f"""from gpusw import read_network, sir
people = dict(nodes={people!r}, node_columns="id,class,sex")
net = read_network({school!r}, columns=[2, 3], merge="count", **people)"""
        options = f"replicates={count}, risk=True, groups='class', **{bench.on}"
        seconds, peak, _ = alone(
            setup, f"len(sir.simulate(net, sir.Compartments({_moves(0.01)}), {options}))"
        )
        yield [
            f"{count:,} replicates of the table on the primary school, with risks and groups",
            f"{figure(seconds)} s, {figure(peak)} GB",
        ]
