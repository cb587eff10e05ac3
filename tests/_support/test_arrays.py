"""Any array-like works wherever one does."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from support import assert_same, networks, path_graph, quiet

from gpusw import (
    GpuswError,
    GpuswWarning,
    Network,
    convert,
    graphs,
    metrics,
    pick,
    sir,
    spatial,
    theory,
)
from gpusw._support import arrays

PATH = path_graph(6)
VECTORS = {
    "tuple": tuple,
    "generator": lambda v: (x for x in v),
    "float32": lambda v: np.array(v, np.float32),
    "big-endian": lambda v: np.array(v, ">f8"),
    "object": lambda v: np.array(v, object),
    "masked": np.ma.array,
    "tensor": torch.tensor,
    "with gradient": lambda v: torch.tensor(v, dtype=torch.float64, requires_grad=True),
    "bfloat16": lambda v: torch.tensor(v, dtype=torch.bfloat16),
    "sparse tensor": lambda v: torch.tensor(v).to_sparse(),
    "list of tensors": lambda v: list(torch.tensor(v)),
    "nullable": pd.array,
    "index": pd.Index,
    "categorical": pd.Categorical,
    "arrow": pa.array,
    "pandas on arrow": lambda v: pd.arrays.ArrowExtensionArray(pa.array(v)),
}


def run(model, **options):
    return sir.simulate(PATH, model, replicates=64, seed=1, **options)


@given(
    kind=st.sampled_from(list(VECTORS)), eighths=st.lists(st.integers(1, 8), min_size=6, max_size=6)
)
def test_the_kind_of_a_vector_changes_nothing(kind, eighths):
    shares = [each / 8 for each in eighths]
    times = np.cumsum([0, *shares]).tolist()

    def everything(make):
        runs = run(
            sir.SIR(sir.per_edge(make(shares[:5])), sir.per_node(make(shares))),
            sources=make([0, 3]),
            immune=pick.by_score(make(shares), 1),
        )
        in_time = run(sir.ContinuousSIR(1), times=make(times), sources=pick.positions(make([1, 4])))
        return [
            runs.provenance,
            runs.quantiles(q=make(shares)).tolist(),
            in_time.provenance,
            run(sir.SIR(sir.schedule(make(shares)))).provenance,
            metrics.distances(PATH, make([5, 2])).tolist(),
            metrics.distance_percentiles(PATH, make(eighths)).tolist(),
            Network.from_edges(PATH.edges, nodes=make(list(range(6))), weights=make(shares[:5])),
            graphs.degree_sequence(make([1, 2, 2, 1]), seed=1),
            spatial.expected_degrees(5, make(eighths), seed=1).tolist(),
            pick.region(make(shares[:2]), 1),
        ]

    assert everything(VECTORS[kind]) == everything(list)


TABLES = {
    "list": lambda a: a.tolist(),
    "matrix": lambda a: a.view(np.matrix),
    "masked": np.ma.array,
    "uint8": lambda a: a.astype(np.uint8),
    "float16": lambda a: a.astype(np.float16),
    "object": lambda a: a.astype(object),
    "bfloat16": lambda a: torch.tensor(a, dtype=torch.bfloat16),
    "with gradient": lambda a: torch.tensor(a, dtype=torch.float64, requires_grad=True),
    "frame": pd.DataFrame,
    "nullable": lambda a: pd.DataFrame(a).convert_dtypes(),
    "on arrow": lambda a: pd.DataFrame(a).convert_dtypes(dtype_backend="pyarrow"),
    "categories": lambda a: pd.DataFrame(a).astype("category"),
    "sparse frame": lambda a: pd.DataFrame(a).astype(pd.SparseDtype(a.dtype, 0)),
}


@given(kind=st.sampled_from(list(TABLES)), net=networks(least=2).filter(lambda net: net.num_edges))
def test_the_kind_of_a_table_changes_nothing(kind, net):
    make = TABLES[kind]
    assert convert.from_adjacency(make(convert.to_numpy(net).astype(int))) == net
    assert Network.from_edges(make(net.edges.numpy()), net.num_nodes) == net
    assert convert.from_edge_index(make(convert.to_edge_index(net).numpy()), net.num_nodes) == net


@given(net=networks(least=2), kind=st.sampled_from(["masked", "frame", "nullable", "none"]))
def test_missing_and_hidden_entries_never_become_edges(net, kind):
    gaps = convert.to_numpy(net) == 0
    holed = np.where(gaps, np.nan, 1)
    matrix = {
        "masked": np.ma.array(np.ones(gaps.shape), mask=gaps),
        "frame": pd.DataFrame(holed),
        "nullable": pd.DataFrame(holed).convert_dtypes(),
        "none": pd.DataFrame(np.where(gaps, None, 1)),
    }[kind]
    with quiet():
        found = convert.from_adjacency(matrix)
    assert found == net
    assert any("missing" in note for note in found.notes) == (gaps.sum() > net.num_nodes)
    assert convert.from_adjacency(np.where(np.eye(len(gaps)), np.nan, ~gaps)) == net
    with pytest.raises(GpuswError, match="nan off the diagonal"):
        convert.from_adjacency(sparse.csr_array([[0, np.nan], [1, 0]]))


@pytest.mark.parametrize(
    "call",
    [
        lambda: Network.from_edges(np.ma.masked_equal([[0, 1], [1, -1]], -1)),
        lambda: Network.from_edges(pd.DataFrame([[0, 1], [1, None]], dtype="Int64")),
        lambda: Network.from_edges([(0, 1)], weights=np.ma.array([2], mask=True)),
        lambda: convert.from_edge_index(np.ma.masked_equal([[0, 1], [1, 9]], 9)),
        lambda: run(sir.SIR(1), sources=np.ma.masked_equal([0, 1], 1)),
        lambda: run(sir.SIR(1), immune=pd.array([True, None] + [False] * 4)),
        lambda: sir.per_node(pd.Series([0.5, None], dtype="Float64")),
    ],
)
def test_other_gaps_are_refused(call):
    with pytest.raises(GpuswError, match="missing or hidden"):
        call()


@given(ids=st.lists(st.integers(2**60, 2**63 - 1), min_size=2, max_size=2, unique=True))
def test_ids_never_pass_through_floats(ids):
    for other in ("uint64", "Int64", "float64"):
        frame = pd.DataFrame({"a": ids, "b": pd.array([7, 8], other)})
        for edges in (frame, frame.to_records(index=False) if other != "Int64" else frame):
            assert Network.from_edges(edges).labels == (7, 8, *sorted(ids))
    net = Network.from_edges([(ids[0], 0.5), (ids[1], 0.5)])
    assert sir.simulate(net, sir.SIR(0), sources=[ids[0], 0.5], replicates=1).final_size == 2
    with pytest.warns(GpuswWarning, match="holds ids as float64"):
        Network.from_edges(np.array([ids], float))


def test_rounding_noise_is_no_reason_to_refuse():
    over = 1 + 2**-52
    assert run(sir.ContinuousSIR(1), times=torch.linspace(0, 3, 4)).times.tolist() == [0, 1, 2, 3]
    for times in (np.arange(0, 0.31, 0.1), torch.linspace(0, 0.3, 4)):
        assert run(sir.ContinuousSIR(1), times=times, max_time=0.3).times[-1] == 0.3
    for infect in (
        over,
        sir.per_edge([over] * 5),
        sir.schedule([over]),
        sir.per_edge([1 + 2**-23] * 5),
    ):
        assert_same(run(sir.SIR(infect)), run(sir.SIR(1)))
    assert sir.SIR(0.3 - 0.1 - 0.2).infect == 0
    assert pick.random(0.1 * 3 * 10) == pick.random(np.float32(3)) == pick.random(3)
    assert convert.from_adjacency([[0, 0.1 + 0.2], [0.3, 0]], weights=True).num_edges == 1
    assert Network.from_edges([(0, 1), (1, 0)], weights=[0.1 + 0.2, 0.3]).weights == 0.3
    assert (
        theory.solve(
            sir.ContinuousSIR(1), 3, spatial.disc(0.3), initial=[over] * 8, times=[0], dim=1
        ).susceptible.min()
        == 0
    )
    thirty = sir.simulate(path_graph(100), sir.SIR(0), sources=range(30), replicates=2)
    assert [thirty.major_outbreak(share).mean for share in (0.1 * 3, np.float32(0.3), 0.301)] == [
        1,
        1,
        0,
    ]
    for wrong in (lambda: sir.SIR(1.00001), lambda: sir.SIR(-1e-9), lambda: pick.random(3.001)):
        with pytest.raises(GpuswError):
            wrong()


@given(st.lists(st.integers(-3, 9), min_size=1), st.sampled_from([1, 0.5, 10**15]))
def test_ranked_equals_unique(values, unit):
    values = np.array(values) * unit
    assert all(map(np.array_equal, arrays.ranked(values), np.unique(values, return_inverse=True)))
