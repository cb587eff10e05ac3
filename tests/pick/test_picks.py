"""Picks follow their rules."""

import itertools
import json

import numpy as np
import pytest
import torch
from support import (
    assert_distribution,
    assert_same,
    invoke,
    path_graph,
    picks,
    tally,
)

from gpusw import GpuswError, Network, graphs, pick, sir

K10 = Network.from_edges(itertools.combinations(range(10), 2))


def test_random_sources_avoid_immune_nodes():
    picked = picks(K10, 500, sources=pick.random(2), immune=range(8))
    assert {tuple(sorted(row)) for row in picked.sources.own.tolist()} == {(8, 9)}
    runs = sir.simulate(K10, sir.SIR(1), seed=1, sources=pick.random(2), immune=range(8))
    assert runs.final_size.unique().tolist() == [2]
    with pytest.raises(GpuswError, match="3 sources and 8 immune nodes do not fit"):
        sir.simulate(K10, sir.SIR(1), sources=pick.random(3), immune=range(8))


def test_random_picks_are_uniform_without_repeats():
    picked = picks(path_graph(5), 60_000, sources=pick.random(2), immune=pick.random(1))
    chances = dict.fromkeys(itertools.permutations(range(5), 3), 1 / 60)
    assert_distribution(tally(*picked.immune.own.T, *picked.sources.own.T), chances)


def test_the_shortcut_for_one_source_is_the_shuffles_first_node():
    single, double = (picks(K10, 99, first=5, sources=pick.random(k)) for k in (1, 2))
    assert np.array_equal(single.sources.own[:, 0], double.sources.own[:, 0])


def test_lists_are_labels_and_positions_are_places():
    net = Network.from_edges([(10, 20), (20, 30), (0, 1)])
    for sources in ([10], (10, 10), {10}, torch.tensor([10]), np.array([10]), pick.positions([2])):
        assert sir.simulate(net, sir.SIR(1), replicates=1, sources=sources).final_size == 3


PAW = Network.from_edges([(0, 1), (0, 2), (1, 2), (2, 3)])


def drawn(net, rule):
    return picks(net, 20_000, sources=rule).sources.own


def test_picks_follow_their_distributions(tmp_path):
    tail = Network.from_edges(
        [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4)], positions=np.arange(5)[:, None]
    )
    for rule, chances in (
        (pick.by_degree(2), {(2, 0): 1 / 3, (2, 1): 1 / 3, (2, 3): 1 / 3}),
        (pick.by_score([1, 5, 5, 9, 0], fraction=0.4), {(3, 1): 0.5, (3, 2): 0.5}),
        (pick.far_edges(1), {2: 0.25, 3: 0.5, 4: 0.25}),
        (pick.neighbours(1), {0: 1 / 6, 1: 1 / 6, 2: 3 / 10, 3: 4 / 15, 4: 1 / 10}),
        (pick.near(4, 1), {(3, 4): 0.5, (4, 3): 0.5}),
        (pick.region([0.4], 1, 1), {0: 0.5, 1: 0.5}),
    ):
        assert_distribution(tally(*drawn(tail, rule).T), chances)
    (file := tmp_path / "nodes.txt").write_text("[1 2 21 22 41 42 61 62 81 82 101 102]")
    rules = pick.from_file(file), pick.barriers(12, width=2, start=1)
    assert_same(
        *(sir.simulate(graphs.lattice(120, 2), sir.SIR(0.9), seed=1, immune=r) for r in rules)
    )
    for rule in (pick.far_edges(3), pick.near(4, 0, 2), pick.neighbours(3)):
        with pytest.raises(GpuswError, match="runs out"):
            sir.simulate(Network.from_edges([(0, 1)], num_nodes=5), sir.SIR(1), sources=rule)


def test_a_region_wraps_on_a_torus_if_asked():
    net = graphs.lattice(25, 1, dim=2, torus=True)
    for torus, expected in ((False, {0, 1, 5}), (True, {0, 1, 4, 5, 20})):
        assert (
            set(picks(net, 1, sources=pick.region((0, 0), 1, torus=torus)).sources.own[0])
            == expected
        )
    report = invoke(
        "simulate lattice:n=25,d=1,dim=2,torus=true --infect 0 --json --sources "
        "region:x=0,y=0,radius=1,torus=true"
    )
    assert json.loads(report.stdout)["final_size"]["mean"] == 5
    with pytest.raises(GpuswError, match="space are unknown"):
        picks(
            Network.from_edges([(0, 1)], positions=[[0], [1]]),
            1,
            sources=pick.region([0], 1, torus=True),
        )
