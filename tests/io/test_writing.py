"""Round trips through files and through other libraries' objects."""

import sys

import numpy as np
import pytest
import torch
from hypothesis import assume, given
from hypothesis import strategies as st
from support import ROOT, assert_same, networks, quiet

import gpusw
from gpusw import GpuswError, GpuswWarning, Network, convert, graphs, metrics, sir
from gpusw.network.core import parts_of

finite = st.floats(allow_nan=False, allow_infinity=False)
awkward = st.text("aé1 ,;\"'#%=-{}<&\n\t", min_size=1, max_size=4).filter(lambda t: t == t.strip())
anything = st.integers() | finite | st.text() | st.tuples(st.integers(), st.text(max_size=1))


@st.composite
def dressed(draw, labels, weights=finite):
    shape = draw(networks(6) | networks(6, directed=True))
    n, m = shape.num_nodes, shape.num_edges
    nodes = draw(st.lists(labels, min_size=n, max_size=n, unique=True))
    return Network.from_edges(
        [(nodes[u], nodes[v]) for u, v in shape.edges.tolist()],
        nodes=nodes,
        directed=shape.directed,
        weights=draw(st.none() | st.lists(weights, min_size=m, max_size=m)),
        positions=draw(st.none() | st.lists(st.tuples(finite, finite), min_size=n, max_size=n)),
    )


def extras(net):
    return {"weights": net.weights is not None, "positions": net.positions is not None}


def assert_whole(back, net):
    assert (back, back.labels) == (net, net.labels)
    assert np.array_equal(back.positions, net.positions)


@given(net=dressed(anything) | dressed(st.integers(-9, 99)))
def test_the_native_file_is_lossless(tmp_path_factory, net):
    gpusw.write_network(net, file := tmp_path_factory.getbasetemp() / "net.gpusw")
    assert_whole(gpusw.read_network(file), net)


def test_a_stored_network_of_format_1_opens():
    stored = gpusw.read_network(ROOT / "tests" / "data" / "network-v1.gpusw")
    net = graphs.small_world(12, 1, 1, dim=2, seed=1)
    assert_whole(stored, net)
    assert stored.long_edges.tolist() == net.long_edges.tolist()
    assert parts_of(stored).origin | parts_of(net).space == parts_of(net).origin


@pytest.mark.parametrize(
    "name", ["net.txt", "net.csv", "net.graphml", "net.edges.gz", "net.csv.xz"]
)
@given(net=dressed(awkward) | dressed(st.integers()))
def test_text_formats_keep_every_edge(tmp_path_factory, name, net):
    def edges(net):
        weights = [1] * net.num_edges if net.weights is None else net.weights.tolist()
        ends = ([str(net.labels[i]) for i in edge] for edge in net.edges.tolist())
        order = tuple if net.directed else frozenset
        return dict(zip(map(order, ends), weights, strict=True))

    assume(net.num_edges)
    file, options = tmp_path_factory.getbasetemp() / name, extras(net)
    options["positions"] &= "graphml" in name
    with quiet():
        if name.startswith(("net.txt", "net.edges")) and set("\n\t") & set(
            "".join(map(str, net.labels))
        ):
            with pytest.raises(GpuswError, match="cannot hold the label"):
                gpusw.write_network(net, file)
            return
        gpusw.write_network(net, file)
        back = gpusw.read_network(file, directed=net.directed, **options)
    assert edges(back) == edges(net)


def test_a_first_edge_that_looks_like_a_header_is_kept(tmp_path):
    gpusw.write_network(net := Network.from_edges([("-", ";"), ("1", ";")]), tmp_path / "net.txt")
    assert gpusw.read_network(tmp_path / "net.txt") == net


def test_isolated_nodes_are_kept_or_reported(tmp_path):
    net = Network.from_edges([(0, 1)], num_nodes=3)
    for name in ("net.graphml", "net.gpusw"):
        gpusw.write_network(net, tmp_path / name)
        assert gpusw.read_network(tmp_path / name) == net
    for name in ("net.txt", "net.csv"):
        with pytest.warns(GpuswWarning, match="cannot hold 1 isolated node"):
            gpusw.write_network(net, tmp_path / name)
    with pytest.raises(GpuswError, match="cannot tell which format"):
        gpusw.write_network(net, tmp_path / "net.gml")


def test_peers_read_what_we_write(tmp_path):
    nx, pandas = pytest.importorskip("networkx"), pytest.importorskip("pandas")
    net = Network.from_edges([("=1+1", "<b>"), ("<b>", "é")], weights=[0.1, 2])
    for name in ("net.graphml", "net.csv"):
        gpusw.write_network(net, tmp_path / name)
    assert convert.from_networkx(nx.read_graphml(tmp_path / "net.graphml"), weights=True) == net
    assert pandas.read_csv(tmp_path / "net.csv")["Target"].tolist() == ["'=1+1", "é"]


@pytest.mark.parametrize("peer", ["networkx", "igraph"])
@given(net=dressed(anything))
def test_graph_objects(peer, net):
    pytest.importorskip(peer)
    graph = getattr(convert, f"to_{peer}")(net)
    assert_whole(getattr(convert, f"from_{peer}")(graph, **extras(net)), net)


def to_torch_sparse(net):
    pytest.importorskip("torch_sparse")
    return convert.to_torch_sparse(net)


MATRICES = {
    "scipy": convert.to_scipy,
    "numpy": convert.to_numpy,
    "coo": lambda net: net.adjacency,
    "csr": lambda net: net.adjacency.to_sparse_csr(),
    "dense": lambda net: net.adjacency.to_dense(),
    "torch-sparse": to_torch_sparse,
}


@pytest.mark.filterwarnings("ignore:Sparse ")
@pytest.mark.parametrize("kind", MATRICES)
@given(net=dressed(st.text(), st.floats(0.1, 9)))
def test_matrices(kind, net):
    options = {"labels": net.labels, "directed": net.directed, "weights": net.weights is not None}
    assert convert.from_adjacency(MATRICES[kind](net), **options) == net


@given(net=dressed(st.text()))
def test_edge_index(net):
    weights = None if net.weights is None else net.adjacency.values()
    options = {"labels": net.labels, "directed": net.directed, "weights": weights}
    assert convert.from_edge_index(convert.to_edge_index(net), **options) == net


def test_conversions_equal_networkxs_own():
    nx = pytest.importorskip("networkx")
    graph = nx.les_miserables_graph()
    net = convert.from_networkx(graph, weights=True)
    assert np.array_equal(convert.to_numpy(net), nx.to_numpy_array(graph, net.labels))
    assert convert.from_adjacency(nx.to_pandas_adjacency(graph), weights=True) == net


def test_simulate_and_metrics_take_graphs_directly():
    nx, igraph = pytest.importorskip("networkx"), pytest.importorskip("igraph")
    net = graphs.ring_lattice(9, 2)
    for graph in (nx.cycle_graph(9), igraph.Graph.Ring(9)):
        assert_same(*(sir.simulate(each, sir.SIR(0.7), seed=1) for each in (graph, net)))
        assert metrics.summary(graph) == metrics.summary(net)
    assert metrics.distances(nx.grid_2d_graph(2, 2), [(0, 1)]).tolist() == [[1, 0, 2, 1]]


def test_bad_objects(monkeypatch):
    with pytest.warns(GpuswWarning, match="ignored the directions"):
        convert.from_adjacency([[0, 1], [0, 0]])
    monkeypatch.setitem(sys.modules, "igraph", None)
    for call, message in (
        (lambda: convert.from_adjacency(np.ones((2, 3))), "must be square"),
        (lambda: convert.from_adjacency([[0, np.nan], [1, 0]]), "finite"),
        (lambda: convert.from_adjacency(np.eye(2), labels="aa"), "two nodes are called 'a'"),
        (lambda: convert.from_edge_index(torch.tensor([[0], [-1]])), "holds -1"),
        (lambda: convert.from_edge_index(torch.tensor([[0], [10**12]])), "over the limit"),
        (lambda: metrics.density("power.gml"), "use read_network"),
        (lambda: convert.to_igraph(graphs.complete(2)), "pip install igraph"),
    ):
        with pytest.raises(GpuswError, match=message):
            call()
