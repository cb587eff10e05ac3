"""A number that is likely to mislead comes with a warning."""

import json
import math

import pytest
from support import invoke, path_graph

from gpusw import GpuswError, GpuswWarning, graphs, metrics, pick, scan, sir, theory


def test_r0_by_the_mean_degree_on_hubs():
    net, model = graphs.barabasi_albert(5000, 2, seed=1), sir.SIR(0.2)
    with pytest.warns(GpuswWarning, match='moment="excess"'):
        assert theory.r0(net, model) == pytest.approx(0.8, abs=0.001)
    with pytest.warns(GpuswWarning, match='moment="excess"'):
        assert theory.herd_immunity(net, model) == 0
    assert theory.r0(net, model, moment="mean") < 1 < theory.r0(net, model, moment="excess")
    shown = json.loads(
        invoke("simulate barabasi-albert:n=5000,m=2 --infect 0.2 --seed 1 --theory --json").stdout
    )["theory"]
    assert shown["herd_immunity"] == 0
    assert shown["herd_immunity_excess"] == pytest.approx(1 - 1 / shown["r0_excess"])


def test_a_share_that_rounds_to_nobody(tmp_path):
    net, few = path_graph(993), pick.random(fraction=0.0001)
    with pytest.raises(
        GpuswError, match=r"sources: a share of 0\.0001 rounds to no node among 993"
    ):
        sir.simulate(net, sir.SIR(0.5), sources=few)
    for options in (
        {"immune": few},
        {"campaign": sir.Campaign(few)},
        {"immune": pick.barriers(fraction=0.0001)},
    ):
        with pytest.warns(GpuswWarning, match="rounds to no node"):
            sir.simulate(net, sir.SIR(0.5), **options)
    sir.simulate(net, sir.SIR(0.5), immune=pick.random(fraction=0))
    with pytest.warns(GpuswWarning, match="rounds to no node"):
        scan.plan({"network": net, "model": {"infect": 1}, "immune": "degree:0.01%"})


def test_references_that_split_or_have_no_triangles():
    ring, options = graphs.ring_lattice(30, 2), {"null": "degrees", "seed": 1}
    with pytest.raises(GpuswError, match="random references are disconnected"):
        metrics.small_world(ring, disconnected="error", **options)
    with pytest.warns(GpuswWarning) as caught:
        assert math.isnan(metrics.small_world(ring, **options).omega)
    said = " ".join(str(each.message) for each in caught)
    assert "references are disconnected" in said
    assert "omega is NaN, as it divides by the clustering of the lattice" in said
