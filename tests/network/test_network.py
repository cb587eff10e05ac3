"""Networks are canonical, simple and immutable."""

import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from gpusw import GpuswError, Network

label = (
    st.integers(-3, 2**70) | st.text("ab7", max_size=2) | st.tuples(st.integers(0, 1), st.just("x"))
)


@given(st.lists(st.tuples(label, label, st.floats(-9, 9)), max_size=20), st.randoms())
def test_the_order_of_the_input_never_matters(rows, random):
    def build(rows):
        return Network.from_edges([r[:2] for r in rows], weights=[r[2] for r in rows], merge="sum")

    shuffled = [(*random.sample(row[:2], 2), row[2]) for row in random.sample(rows, len(rows))]
    net = build(rows)
    assert net.hash == build(shuffled).hash
    pairs = {frozenset((net.labels[u], net.labels[v])) for u, v in net.edges.tolist()}
    assert pairs == {frozenset(row[:2]) for row in rows if row[0] != row[1]}


def test_weights_and_positions_travel_with_their_edges_and_nodes():
    net = Network.from_edges(
        [("c", "b"), ("b", "a")], nodes="cba", weights=[5, 7], positions=[[3], [2], [1]]
    )
    assert net.positions.tolist() == [[1], [2], [3]]
    assert net.adjacency.layout == torch.sparse_coo
    assert net.adjacency.is_coalesced()
    assert net.adjacency.to_dense().tolist() == [[0, 7, 0], [7, 0, 5], [0, 5, 0]]


def test_directions():
    net = Network.from_edges([(2, 0), (0, 2), (1, 0)], directed=True)
    assert net.edges.tolist() == [[0, 2], [1, 0], [2, 0]]
    assert net.adjacency.to_dense().tolist() == [[0, 0, 1], [1, 0, 0], [1, 0, 0]]


@pytest.mark.parametrize(("merge", "weight"), [("sum", 4), ("mean", 2), ("min", 1), ("max", 3)])
def test_merging_weights(merge, weight):
    net = Network.from_edges([(0, 1), (1, 0), (1, 1)], weights=[3, 1, 9], merge=merge)
    assert net.weights.tolist() == [weight]
    assert net.notes == ("dropped 1 self-loop", "merged 1 repeated edge")


def test_immutable_and_picklable():
    net = Network.from_edges(np.array([[0, 1]]), num_nodes=3)
    with pytest.raises(AttributeError, match="immutable"):
        net.num_nodes = 5
    net.edges[0, 1] = 2
    assert net.to("cpu").edges.tolist() == [[0, 1]]
    assert pickle.loads(pickle.dumps(net)) == Network.from_edges([(1, 0)], num_nodes=3)


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        ([(0, 4)], {"num_nodes": 4}, "no node labelled 4"),
        ([(0, 1, 0.5)], {}, "must be a pair"),
        (torch.zeros(2, 3), {}, r"shape \[edges, 2\]"),
        ([(0, None)], {}, "None cannot be a node label"),
        ([(0, 1)], {"weights": [1, 2]}, "one for each edge"),
        ([(0, 1)], {"weights": [np.nan]}, "finite"),
        ([(0, 1), (1, 0)], {"weights": [1, 2]}, "set merge"),
        ([], {"nodes": "aa"}, "more than once"),
        ([], {"num_nodes": 10**12}, "at most 250,000,000"),
    ],
)
def test_bad_input(edges, options, message):
    with pytest.raises(GpuswError, match=message):
        Network.from_edges(edges, **options)
