"""Estimators against exact answers."""

import math

import numpy as np
import pytest
from scipy import optimize
from support import assert_close, path_graph

from gpusw import (
    GpuswError,
    estimate,
    graphs,
    metrics,
    pick,
    sir,
)


def test_intervals_cover_exact_thresholds():
    r_half = optimize.brentq(lambda p: 1 + p + p**2 + p**3 - 2, 0, 1)
    # Two nodes with recover=0.6 are both well after two steps with this chance.
    persistence = optimize.brentq(lambda p: 0.36 + 0.16 * 0.36 + 0.48 * 0.6 * (1 - p) - 0.5, 0, 1)
    with pytest.raises(GpuswError, match="never crosses"):
        estimate.sis_threshold(path_graph(2), recover=0.9, steps=2, seed=1)
    for truth, find in (
        (r_half, lambda **o: estimate.r_half(path_graph(4), sources=[0], **o)),
        (persistence, lambda **o: estimate.sis_threshold(path_graph(2), recover=0.6, steps=2, **o)),
    ):
        found = [find(seed=seed, replicates=2000, confidence=0.8) for seed in range(40)]
        assert_close(
            (0.8, math.sqrt(0.16 / 40)), np.mean([f.low <= truth <= f.high for f in found])
        )


def test_time_to_reach():
    options = {"replicates": 20_000, "seed": 1, "sources": [0]}
    by_record = [
        estimate.time_to_reach(sir.simulate(path_graph(4), sir.SI(0.25), record=r, **options), 0.75)
        for r in ("curves", "history")
    ]
    assert by_record[0] == by_record[1]
    runs = sir.simulate(path_graph(4), sir.ContinuousSIR(3), record="history", **options)
    for (time, chance), expected in (
        (by_record[0], (8, 1)),
        (estimate.time_to_reach(runs, 0.75), (0.5, 9 / 16)),
    ):
        assert_close((time.value, (time.high - time.value) / 1.96), expected[0])
        assert_close(chance, expected[1])


@pytest.mark.parametrize("through", ["chain", "last"])
def test_shortcut_shares_equal_a_walk_up_each_chain(through):
    net = graphs.watts_strogatz(60, 4, 0.1, seed=1)
    runs = sir.simulate(
        net, sir.ContinuousSIR(2), replicates=40, seed=1, record="history", sources=pick.random(2)
    )
    long, seen = set(map(frozenset, net.edges[net.long_edges].tolist())), {}
    steps = metrics.distances(net, range(60))
    for parents in runs.infector.tolist():
        for node in (node for node in range(60) if parents[node] >= 0):
            at, links = node, []
            while parents[at] >= 0:
                links.append(frozenset((at, parents[at])) in long)
                at = parents[at]
            seen.setdefault(int(steps[at, node]), []).append(
                any(links) if through == "chain" else links[0]
            )
    found = estimate.shortcut_share(runs, net, through=through)
    assert found.infections.tolist()[1:] == [len(seen[d]) for d in sorted(seen)]
    assert found.share.tolist()[1:] == pytest.approx([np.mean(seen[d]) for d in sorted(seen)])
    local = estimate.shortcut_share(runs, net, distance="local").share
    assert local[1] < 0.1 < 0.8 < local[-1]
