"""Whatever carries labels is matched by them; and what we hand out is the user's."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from support import assert_same, path_graph

from gpusw import (
    GpuswError,
    GpuswWarning,
    Network,
    convert,
    dynamics,
    graphs,
    metrics,
    pick,
    plot,
    sir,
)

STAR = Network.from_edges([("zoe", "al"), ("zoe", "bo"), ("zoe", "cy")])
NAMES = ["ann", "bo", "cy", "di", "ed", "flo"]
NET = Network.from_edges(
    [(NAMES[i], NAMES[j]) for i, j in [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (4, 5)]]
)
PAIRS = [(NET.labels[u], NET.labels[v]) for u, v in NET.edges.tolist()]
VALUES = [0.9, 0.2, 0.6, 0.35, 1.0, 0.75]
KINDS = {
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "series": lambda keys, values: pd.Series(dict(zip(keys, values, strict=True))),
    "frame": lambda keys, values: pd.Series(dict(zip(keys, values, strict=True))).to_frame(),
}
orders, kinds = st.permutations(range(6)), st.sampled_from(list(KINDS))


def shuffled(kind, keys, values, order):
    return KINDS[kind]([keys[i] for i in order], [values[i] for i in order])


def run(model, net=NET, **options):
    return sir.simulate(net, model, replicates=64, seed=1, **options)


def assert_identical(a, b):
    assert_same(a, b)
    assert a.provenance == b.provenance


def axes():
    return Figure().add_subplot()


@pytest.mark.parametrize("kind", KINDS)
def test_the_hub_is_found_by_its_label(kind):
    scores = KINDS[kind](["zoe", "al", "bo", "cy"], [9, 0, 0, 0])
    assert (
        run(sir.SIR(1), STAR, sources=["al"], immune=pick.by_score(scores, 1)).final_size.max() == 1
    )
    slow = KINDS[kind](["zoe", "al", "bo", "cy"], [1, 1e-6, 1e-6, 1e-6])
    assert (
        run(sir.SIR(0, sir.per_node(slow)), STAR, sources=["zoe"], max_steps=5).duration.max() == 1
    )


@given(kind=kinds, order=orders)
def test_the_order_of_values_by_node_changes_nothing(kind, order):
    values = shuffled(kind, NAMES, VALUES, order)
    assert_identical(
        run(sir.SIR(0.5, sir.per_node(values))), run(sir.SIR(0.5, sir.per_node(VALUES)))
    )
    for role in ("sources", "immune"):
        assert_identical(
            *(run(sir.SIR(0.7), **{role: pick.by_score(v, 2)}) for v in (values, VALUES))
        )
    mask = shuffled(kind, NAMES, [v > 0.8 for v in VALUES], order)
    assert_identical(run(sir.SIR(0.7), immune=mask), run(sir.SIR(0.7), immune=["ann", "ed"]))
    doses = (sir.Campaign(each) for each in (mask, ["ann", "ed"]))
    assert_identical(*(run(sir.SIR(0.7), campaign=each) for each in doses))
    assert torch.equal(metrics.distances(NET, mask), metrics.distances(NET, ["ann", "ed"]))
    degrees = [3, 2, 2, 1, 1, 1]
    assert graphs.degree_sequence(
        shuffled(kind, range(6), degrees, order), seed=1
    ) == graphs.degree_sequence(degrees, seed=1)


@given(kind=kinds, order=orders, flips=st.lists(st.booleans(), min_size=6, max_size=6))
def test_the_order_of_values_by_edge_changes_nothing(kind, order, flips):
    pairs = [pair[::-1] if flip else pair for pair, flip in zip(PAIRS, flips, strict=True)]
    values = shuffled(kind, pairs, VALUES, order)
    assert_identical(run(sir.SIR(sir.per_edge(values))), run(sir.SIR(sir.per_edge(VALUES))))
    assert Network.from_edges(PAIRS, weights=values).weights.tolist() == VALUES
    mask = [value > 0.5 for value in VALUES]
    assert graphs.remove_edges(NET, shuffled(kind, pairs, mask, order)) == graphs.remove_edges(
        NET, np.array(mask)
    )

    # A key's order says which way its value acts.
    back = VALUES[::-1]
    there, home = zip(
        *((b, a) if flip else (a, b) for a, b, flip in zip(VALUES, back, flips, strict=True)),
        strict=True,
    )
    expected = run(sir.SIR(sir.per_edge(VALUES, back)))
    reverse = shuffled(kind, pairs, home, order[::-1])
    assert_identical(
        run(sir.SIR(sir.per_edge(shuffled(kind, pairs, there, order), reverse))), expected
    )
    both = dict(zip(PAIRS, VALUES, strict=True)) | {
        p[::-1]: v for p, v in zip(PAIRS, back, strict=True)
    }
    assert_identical(run(sir.SIR(sir.per_edge(both))), expected)


@given(order=orders)
def test_frames_of_edges_and_positions(order):
    frame = pd.DataFrame(PAIRS).assign(weight=VALUES)
    mixed = frame.iloc[list(order)]
    for edges, weights in ((frame, mixed), (mixed, frame), (mixed, mixed)):
        assert (
            Network.from_edges(edges[[0, 1]], weights=weights["weight"]).weights.tolist() == VALUES
        )
    assert_identical(run(sir.SIR(sir.per_edge(mixed))), run(sir.SIR(sir.per_edge(VALUES))))
    places = [[value, i] for i, value in enumerate(VALUES)]
    by_name = shuffled("dict", NAMES, places, order)
    for positions in (by_name, pd.Series(by_name), pd.DataFrame.from_dict(by_name, orient="index")):
        assert Network.from_edges(PAIRS, positions=positions).positions.tolist() == places


def test_what_networkx_gives_and_what_plots_take():
    graph = nx.Graph(PAIRS[::-1])
    nx.set_edge_attributes(graph, dict(zip(PAIRS, VALUES, strict=True)), "p")
    expected = run(sir.SIR(1), immune=["cy"])
    for scores in (graph.degree, nx.degree_centrality(graph)):
        assert_same(run(sir.SIR(1), graph, immune=pick.by_score(scores, 1)), expected)
    assert_identical(
        run(sir.SIR(sir.per_edge(graph.edges(data="p")))), run(sir.SIR(sir.per_edge(VALUES)))
    )
    assert run(sir.SIR(0), sources=graph.nodes).final_size.min() == 6
    assert graphs.remove_edges(NET, graph.edges).num_edges == 0

    layout, between = nx.circular_layout(graph), nx.betweenness_centrality(graph)
    dots = plot.nodes(graph, between, layout=layout, ax=axes()).collections[-1]
    assert dots.get_array().tolist() == [between[name] for name in NAMES]
    assert np.allclose(dots.get_offsets(), [layout[name] for name in NAMES])
    marks = {pair: pair == PAIRS[3] for pair in PAIRS[::-1]}
    (line,) = plot.network(graph, marks, layout=layout, ax=axes()).collections[1].get_segments()
    assert np.allclose(line, [layout[name] for name in PAIRS[3]])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sir.SIR(1, sir.per_node({"ann": 1, "bo": 1})), "no value for 'cy', 'di', 'ed' and 1 more"),
        (
            sir.SIR(1, sir.per_node(dict.fromkeys([*NAMES, "x", "y"], 1))),
            "no node labelled 'x', 'y'",
        ),
        (sir.SIR(1, sir.per_node(pd.Series(1.0, [*NAMES, "bo"]))), "more than one value for 'bo'"),
        (
            sir.SIR(sir.per_edge(dict.fromkeys(PAIRS[1:], 1))),
            r"no value for the edge \('ann', 'bo'\)",
        ),
        (sir.SIR(sir.per_edge({("ann", "flo"): 1})), r"no edge \('ann', 'flo'\)"),
        (sir.SIR(sir.per_edge(pd.Series(VALUES, NAMES))), "keyed by pairs of labels, got 'ann'"),
    ],
)
def test_unknown_and_missing_labels_are_named(model, message):
    with pytest.raises(GpuswError, match=message):
        run(model)


def test_a_default_index_stays_positional_with_a_warning():
    with pytest.warns(GpuswWarning, match="default index"):
        assert_same(
            run(sir.SIR(0.5, sir.per_node(pd.Series(VALUES)))),
            run(sir.SIR(0.5, sir.per_node(VALUES))),
        )
    run(sir.SIR(0.5, sir.per_node(pd.Series(VALUES))), path_graph(6))  # Here it is the labels.
    with pytest.warns(GpuswWarning, match="index names nodes too"):
        run(sir.SIR(1), path_graph(6), immune=pd.Series([1, 2, 2, 2, 2, 1]).nlargest(2))


@pytest.mark.parametrize("role", ["sources", "immune"])
def test_masks(role):
    flags = np.array([0, 0, 0, 0, 1, 0])
    with pytest.warns(GpuswWarning, match="like a mask"):
        assert_same(
            *(run(sir.SIR(0.5), path_graph(6), **{role: nodes}) for nodes in (flags, [0, 1]))
        )
    for mask in (
        flags > 0,
        torch.tensor(flags) > 0,
        (flags > 0).tolist(),
        pd.Series(flags).astype("boolean"),
    ):
        assert_identical(
            *(run(sir.SIR(0.5), path_graph(6), **{role: nodes}) for nodes in (mask, [4]))
        )
    with pytest.raises(GpuswError, match="list of 5 does not fit 6 nodes"):
        run(sir.SIR(0.5), path_graph(6), **{role: flags[1:] > 0})


def handed_out(net, runs, others):
    tensors = [
        net.edges,
        net.weights,
        net.positions,
        net.long_edges,
        net.adjacency.values(),
        net.adjacency.indices(),
    ]
    tensors += [metrics.degrees(net), metrics.components(net), convert.to_edge_index(net)]
    tensors += [
        getattr(runs, name) for name in ("final_size", "duration", "peak", "finished", "risk")
    ]
    tensors += [runs.infection_time, runs.infector, runs.times, runs.curves["infectious"]]
    tensors += [runs.mean_curves["infectious"], runs.quantiles(), others.states, others.duration]
    return [*tensors, others.curves["ones"], others.mean_curves["ones"]]


@given(seed=st.integers(0, 99), through_numpy=st.booleans())
def test_writing_to_what_we_hand_out_changes_nothing(seed, through_numpy):
    grid = graphs.small_world(16, 1, 1.0, dim=2, seed=seed)
    net = graphs.union(grid, grid, merge="count")
    runs = run(sir.SIR(0.5), net, record="history")
    others = dynamics.simulate(net, dynamics.Majority(), replicates=3, seed=1, record="states")
    before = [tensor.clone() for tensor in handed_out(net, runs, others)]
    mean = runs.mean()
    for tensor in handed_out(net, runs, others):
        (tensor.numpy() if through_numpy else tensor)[...] = 0
    assert all(map(torch.equal, handed_out(net, runs, others), before))
    assert runs.mean() == mean
    assert_same(run(sir.SIR(0.5), net, record="history"), runs)


def test_what_the_user_gave_stays_theirs():
    edges, weights, places = np.array([[0, 1], [1, 2]]), np.array([0.5, 1.0]), np.eye(3)
    net = Network.from_edges(edges, weights=weights, positions=places)
    model = sir.SIR(sir.per_edge(weights))
    expected = run(model, net)
    for array in (edges, weights, places):
        array[...] = 0
    assert (net.edges.tolist(), net.weights.tolist(), net.positions.sum()) == (
        [[0, 1], [1, 2]],
        [0.5, 1],
        3,
    )
    assert_same(run(model, net), expected)
