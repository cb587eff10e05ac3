"""The user's own tables: exact chains, a peer, the built-in models' bits, and mistakes."""

import random
from collections import Counter, defaultdict

import networkx as nx
import numpy as np
import pytest
import torch
from support import assert_close, assert_distribution, assert_same, on, quiet, tally
from table_chains import Chain
from tables import ISOLATION, STRAINS

from gpusw import GpuswError, GpuswWarning, Network, graphs, pick, sir
from gpusw.engines.cpu.engine import NumbaEngine

PAW = Network.from_edges([(0, 1), (0, 2), (1, 2), (2, 3)])
ARROWS = Network.from_edges([(0, 1), (1, 2), (2, 0), (0, 2), (2, 3)], directed=True)
NET = graphs.watts_strogatz(200, 4, 0.1, seed=1)
TRACING = {"S + I -> I": 0.6, "I + Q -> Q": 0.7, "I -> Q": 0.2, "I -> R": 0.2, "Q -> R": 0.3}
# The moves, each node's start, the cases, the infectious, and what the model must be told.
TABLES = {
    "branches": (ISOLATION, "ISSS", "EIA", "IA", {}),
    "strains": (STRAINS, "ASSB", "AB", "AB", {}),
    "cycle": (
        STRAINS | {"R -> S": 0.5, "A + B -> B": 0.3, "B + A -> R": 0.2},
        "ASSB",
        "ABR",
        "AB",
        {},
    ),
    "tracing": (TRACING, "ISSS", "I", "I", {"infectious": ["I"]}),
    "rumour": ({"S + I -> I": 0.5, "I + I -> R": 0.4, "S + I -> R": 0.3}, "ISSS", "IR", "I", {}),
    "spontaneous": ({"S + I -> I": 0.5, "S -> I": 0.1, "I -> R": 0.5}, "ISSS", "I", "I", {}),
    "imports and vaccines": (
        {"S + I -> I": 0.5, "S -> I": 0.2, "S -> V": 0.3, "I -> S": 0.5},
        "ISSS",
        "I",
        "I",
        {},
    ),
    "certain": ({"S + I -> I": 1, "S + I -> R": 0.5, "I -> R": 0.5}, "ISSS", "IR", "I", {}),
}


def started(net, model, start, **options):
    initial = {
        name: [i for i, own in enumerate(start) if own == name] for name in set(start) - {"S"}
    }
    return sir.simulate(
        net, model, initial=initial, replicates=40_000, seed=1, record="history", **options
    )


def seen(runs, time, *fields):
    rows = tally(*runs.states_at(time).numpy().T, *(getattr(runs, name) for name in fields))
    return {(tuple(runs.compartments[i] for i in row[:4]), *row[4:]): n for row, n in rows.items()}


IN_STEPS = "final_size", "peak", "duration", "finished"


@pytest.mark.parametrize("net", [PAW, ARROWS], ids=["paw", "arrows"])
@pytest.mark.parametrize("case", TABLES)
def test_tables_fit_exact_chains_in_steps(case, net):
    moves, start, cases, infectious, named = TABLES[case]
    chances = Chain(net, moves, cases, infectious).in_steps(start, 4)
    for method in ("steps", "events", "passage")[: 2 + (case == "branches")]:
        runs = started(net, sir.Compartments(moves, **named), start, max_steps=4, method=method)
        assert_distribution(seen(runs, 4, *IN_STEPS), chances)


@pytest.mark.parametrize("net", [PAW, ARROWS], ids=["paw", "arrows"])
@pytest.mark.parametrize("case", TABLES)
def test_tables_fit_the_master_equation(case, net):
    moves, start, cases, infectious, named = TABLES[case]
    chances = Chain(net, moves, cases, infectious).in_time(start, 5)
    for method in ("events", "rejection", "passage")[: 2 + (case == "branches")]:
        model = sir.ContinuousCompartments(moves, **named)
        runs = started(net, model, start, max_time=5, method=method)
        assert_distribution(seen(runs, 5, "final_size"), chances)


@pytest.mark.parametrize("method", ["steps", "events"])
@pytest.mark.parametrize(("off", "infect"), [(1, (0.6, 0.1)), (None, (0.6, 0.1)), (2, (0.4, 1))])
def test_a_switch_fits_its_exact_chain(off, infect, method):
    pairs = {"S + I -> I": infect, "I -> S": (0.2, 0.5), "I -> R": 0.1}
    chances = Chain(PAW, pairs, "I", "I").in_steps("ISSS", 5, switch=("I", 3, off or -1))
    levels = {"on": ("infectious", 3), "off": off and ("I", off)}
    moves = {k: sir.switch(*v, **levels) if isinstance(v, tuple) else v for k, v in pairs.items()}
    runs = started(PAW, sir.Compartments(moves), "ISSS", max_steps=5, method=method)
    assert_distribution(seen(runs, 5, *IN_STEPS), chances)


def test_a_switch_acts_from_the_step_after_its_level():
    model = sir.SI(sir.switch(1, 0, on=("infectious", 5)))
    runs = sir.simulate(graphs.ring_lattice(20, 2), model, replicates=2, seed=1)
    assert runs.mean_curves["infectious"].tolist() == [1, 3, 5]
    assert runs.finished.all()


def expected(chain, continuous, start):
    if continuous:
        return chain.in_time(start, 4)
    found = defaultdict(float)
    for (state, size, *_), chance in chain.in_steps(start, 4).items():
        found[state, size] += chance
    return found


WAYS = pytest.mark.parametrize(
    ("continuous", "method"),
    [(False, "steps"), (False, "events"), (False, "passage"), (True, "passage"), (True, "events")],
)
SHORT = {"S + I -> I": 0.5, "S + A -> I": 0.3, "I -> A": 0.4, "I -> R": 0.2, "A -> R": 0.4}


def short_runs(continuous, method, **options):
    model = (sir.ContinuousCompartments if continuous else sir.Compartments)(SHORT)
    options |= {"max_time" if continuous else "max_steps": 4, "method": method}
    return seen(started(PAW, model, "ISSS", **options), 4, "final_size")


@WAYS
def test_susceptibility_and_infectiousness_multiply_each_arc(continuous, method):
    gives, takes = [1.2, 0.5, 1, 0], [1, 0.3, 1.5, 0.8]
    chain = Chain(PAW, SHORT, "IA", "IA", weight=lambda u, v: gives[u] * takes[v])
    observed = short_runs(
        continuous, method, infectiousness=sir.per_node(gives), susceptibility=takes
    )
    assert_distribution(observed, expected(chain, continuous, "ISSS"))


@WAYS
@pytest.mark.parametrize("leaky", [False, True])
@pytest.mark.parametrize("listed", [False, True])
def test_vaccines_fit_mixtures_of_exact_chains(continuous, method, leaky, listed):
    chances = Counter()
    for node in [2] if listed else [1, 2, 3]:
        share = 1 if listed else 1 / 3
        plain = Chain(PAW, SHORT, "IA", "IA")
        weak = Chain(PAW, SHORT, "IA", "IA", weight=lambda u, v, own=node: 0.3 if v == own else 1)
        protected = ["immune" if v == node else "ISSS"[v] for v in range(4)]
        parts = [(weak, "ISSS", 1)] if leaky else [(plain, protected, 0.7), (plain, "ISSS", 0.3)]
        for chain, start, weight in parts:
            found = expected(chain, continuous, start)
            chances.update({key: share * weight * chance for key, chance in found.items()})
    vaccine = sir.Vaccine([2] if listed else pick.random(1), efficacy=0.7, leaky=leaky)
    assert_distribution(short_runs(continuous, method, immune=vaccine), chances)


@pytest.mark.parametrize("method", ["events", "passage"])
def test_a_duration_competes_with_a_rate(method):
    model = sir.ContinuousCompartments({"S + I -> I": 0, "I -> R": sir.fixed(2), "I -> Q": 0.5})
    runs = sir.simulate(PAW, model, replicates=20_000, seed=1, method=method)
    assert_close(runs.mean("final:R"), np.exp(-1))
    assert_close(runs.mean("duration"), 2 * (1 - np.exp(-1)))


def test_a_table_agrees_with_eon():
    eon = pytest.importorskip("EoN")
    net = graphs.watts_strogatz(40, 4, 0.2, seed=1)
    moves = ISOLATION | {"S + I -> E": 0.9, "R -> S": 0.1}
    own, induced = nx.DiGraph(), nx.DiGraph()
    for text, rate in moves.items():
        origin, *contact, target = text.replace("+", " ").replace("->", " ").split()
        if contact:
            induced.add_edge((contact[0], origin), (contact[0], target), rate=rate)
        else:
            own.add_edge(origin, target, rate=rate)
    start = defaultdict(lambda: "S", {0: "I", 20: "I"})
    random.seed(1)
    np.random.seed(1)
    graph, names = nx.Graph(net.edges.tolist()), tuple("SEIAQR")
    theirs = [
        [
            counts[-1]
            for counts in eon.Gillespie_simple_contagion(
                graph, own, induced, start, names, tmax=12
            )[1:]
        ]
        for _ in range(500)
    ]
    model = sir.ContinuousCompartments(moves)
    runs = sir.simulate(net, model, sources=[0, 20], max_time=12, replicates=20_000, seed=1)
    for name, column in zip(names, np.transpose(theirs), strict=True):
        assert_close(runs.mean(f"final:{name}"), column)


SPELT = [
    (sir.SI(0.3), {"S + I -> I": 0.3}, {}),
    (sir.SIR(0.5), {"S + I -> I": 0.5, "I -> R": 1}, {}),
    (sir.SIR(0.2, period=3), {"well + ill -> ill": 0.2, "ill -> over": sir.fixed(3)}, {}),
    (sir.SIS(0.2, 0.3), {"S + I -> I": 0.2, "I -> S": 0.3}, {"max_steps": 20}),
    (
        sir.SIRS(0.3, 0.3, wane=0.1),
        {"S + I -> I": 0.3, "I -> R": 0.3, "R -> S": 0.1},
        {"max_steps": 20},
    ),
    (sir.SEIR(0.3, 0.2, onset=0.4), {"S + I -> E": 0.3, "I -> R": 0.2, "E -> I": 0.4}, {}),
    (
        sir.SEIR(0.3, 0.2, onset=0.4),
        {"S + I -> E": 0.3, "E -> I": 0.4, "I -> R": 0.2},
        {"method": "passage"},
    ),
    (sir.ContinuousSIR(0.7, 0.3), {"S + I -> I": 0.7, "I -> R": 0.3}, {}),
    (
        sir.ContinuousSIR(0.7, latent=sir.exponential(2), period=sir.gamma(2, 3)),
        {"S + I -> E": 0.7, "E -> I": 0.5, "I -> R": sir.gamma(2, 3)},
        {},
    ),
    (sir.ContinuousSIS(0.7, 0.8), {"S + I -> I": 0.7, "I -> S": 0.8}, {"max_time": 3}),
]


@pytest.mark.parametrize(("model", "moves", "options"), SPELT, ids=str)
def test_a_table_that_spells_a_built_in_model_gives_its_bits_by_its_routes(model, moves, options):
    table = (sir.ContinuousCompartments if "Cont" in str(model) else sir.Compartments)(moves)
    engines = NumbaEngine(1), NumbaEngine(1)
    options = options | {"replicates": 300, "seed": 7, "record": "curves"}
    theirs, ours = (on(e, NET, m, **options) for e, m in zip(engines, (model, table), strict=True))
    assert engines[0].ran.keys() == engines[1].ran.keys()
    for name in ("final_size", "duration", "peak", "finished"):
        assert torch.equal(getattr(ours, name), getattr(theirs, name))
    assert all(map(torch.equal, ours.curves.values(), theirs.curves.values()))
    assert_same(ours, sir.simulate(NET, table, risk=True, **options))
    assert list(ours.final) == [*table.compartments, "immune"]


def test_who_counts_as_what():
    ring = graphs.ring_lattice(5, 2)
    model = sir.Compartments(
        {"S + I -> E": 1, "E -> I": 1, "I -> Q": 1, "Q -> R": 1}, source_state="E"
    )
    runs = sir.simulate(ring, model, sources=[0], replicates=1)
    assert (runs.final_size.item(), runs.peak.item(), runs.duration.item()) == (5, 2, 6)
    assert runs.mean_curves["R"].tolist() == [0, 0, 0, 1, 1, 3, 3, 5]
    assert [runs.ever[name].item() for name in "SEIQR"] == [4, 5, 5, 5, 5]
    assert [runs.peaks[name].item() for name in "SEIQR"] == [4, 2, 2, 2, 5]
    cut = sir.simulate(ring, model, sources=[0], replicates=1, max_steps=6)
    assert (cut.finished.item(), cut.final["Q"].item()) == (True, 2)
    counted = sir.Compartments(model.moves, cases=["Q"])
    assert sir.simulate(ring, counted, replicates=1, max_steps=2).final_size.item() == 1


GOOD = {"S + I -> I": 0.3}


@pytest.mark.parametrize(
    ("moves", "options", "message"),
    [
        ({}, {}, "must be a dict"),
        ({"S + I => I": 0.3}, {}, "cannot read the move 'S . I => I'"),
        ({"S + I + J -> I": 0.3}, {}, "cannot read the move"),
        ({"S + -> I": 0.3}, {}, "cannot read the move"),
        ({"S + I -> E + I": 0.3}, {}, "write 'S . I -> E'"),
        ({"S + I -> 2I": 0.3}, {}, "write 'S . I -> I'"),
        ({"I + S -> I": 0.3}, {}, "as in 'S . I -> I'"),
        ({"S + I -> I": 1.3}, {}, "chance of 'S . I -> I' must be a probability"),
        ({"S + I -> I": "0.3"}, {}, "chance of 'S . I -> I' must be a single number"),
        ({"S + I -> I": sir.fixed(2)}, {}, "'S . I -> I' must be a probability"),
        (GOOD | {"S+I->I": 0.1}, {}, "'S . I -> I' is given 2 times"),
        (GOOD | {"I -> immune": 0.1}, {}, "'I -> immune' names 'immune'"),
        (GOOD | {"I -> R": 0.6, "I -> Q": 0.5}, {}, "'I -> R' and 'I -> Q' sum to 1.1"),
        (GOOD | {"I -> R": sir.schedule([0, 0.9]), "I -> Q": 0.5}, {}, "sum to 1.4"),
        (GOOD | {"I -> R": sir.switch(0, 1, on=("J", 1))}, {}, "'I -> R' counts an unknown"),
        ({"I -> R": 0.1} | GOOD, {}, "everyone starts in 'I'"),
        ({"S -> R": 0.1}, {}, "none of 'S -> R' spreads"),
        (GOOD, {"cases": ["E"]}, "unknown compartment in cases"),
        (GOOD, {"source_state": "S"}, "cannot be that of sources"),
    ],
)
def test_a_mistake_quotes_its_move(moves, options, message):
    with pytest.raises(GpuswError, match=message):
        sir.Compartments(moves, **options)


@pytest.mark.parametrize(
    ("moves", "options", "message"),
    [
        (GOOD | {"I -> R": 0.1, "R -> I": 0.1}, {}, "'R -> I' closes a cycle.*max_steps"),
        (STRAINS, {"method": "passage"}, "lead to different compartments"),
        (GOOD | {"S -> V": 0.1}, {"method": "passage"}, "'S -> V' is an own move of the first"),
        ({"S + I -> I": sir.switch(0.3, 0, on=("I", 2))}, {"method": "passage"}, "a switch"),
        (GOOD, {"susceptibility": 4}, "'S . I -> I' would have the chance 1.2"),
        (GOOD | {"I -> R": sir.per_node([0, 0, 0, 1]), "I -> Q": 0.5}, {}, "sum to 1.5"),
        (GOOD | {"I -> R": sir.per_node([0, 1])}, {}, "in the move 'I -> R'"),
    ],
)
def test_what_shows_only_in_a_run_is_refused(moves, options, message):
    with pytest.raises(GpuswError, match=message):
        sir.simulate(PAW, sir.Compartments(moves), **options)


def test_likely_mistakes_are_doubted():
    with pytest.warns(GpuswWarning, match=r"makes 'Q' count as infectious.*infectious=\['I'\]"):
        sir.Compartments(TRACING)
    with pytest.warns(GpuswWarning, match="'i -> R' can never happen"):
        sir.simulate(PAW, sir.Compartments(GOOD | {"i -> R": 0.1}))
    with pytest.warns(GpuswWarning, match="nobody starts in a compartment that infects"):
        sir.simulate(PAW, sir.SIR(0.3), initial={"recovered": [1], "infectious": []})


def test_events_run_on_the_cpu_only_and_end_when_nothing_can_move():
    model = sir.ContinuousCompartments({"S + A -> A": 1, "S + B -> B": 2})
    with pytest.raises(GpuswError, match="event by event on the CPU"), quiet():
        sir.simulate(NET, model, engine="torch")
    runs = sir.simulate(NET, model, sources=[0], initial={"B": [100]}, replicates=50, seed=1)
    assert runs.provenance["method"] == "events"
    assert runs.finished.all()
    assert (runs.final["A"] + runs.final["B"] == 200).all()


def test_the_order_of_moves_is_part_of_a_model():
    model, swapped = sir.Compartments(STRAINS), sir.Compartments(sorted(STRAINS.items())[::-1])
    assert model == sir.Compartments(STRAINS) != swapped
    runs = sir.simulate(PAW, swapped, initial={"A": [0]}, sources=[1], replicates=1)
    assert sir.Compartments(runs.provenance["model"]["moves"]) == swapped
