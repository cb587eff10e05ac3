"""Ensembles of networks."""

import pytest
import torch
from scipy import stats
from support import (
    on,
)

from gpusw import graphs, pick, sir
from gpusw.engines.cpu.engine import NumbaEngine


@pytest.mark.parametrize(
    "text",
    ["small-world:n=20,d=1,lam=1", "erdos-renyi:n=20,lam=3", "watts-strogatz:n=20,k=4,p=0.5"],
)
@pytest.mark.parametrize(
    ("each", "sources"), [(1, [3]), (7, pick.random(2)), (7, pick.by_degree()), (40, [3])], ids=str
)
def test_each_replicate_runs_on_its_own_network(text, each, sources):
    recipe, model = graphs.recipe(text), sir.SIRS(0.5, 0.6, wane=0.2)
    options = {"seed": 1, "sources": sources, "immune": [0], "max_steps": 8, "record": "curves"}
    runs = sir.simulate(
        recipe, model, replicates=90, first_replicate=5, replicates_per_network=each, **options
    )
    for i in range(5, 95, 6):
        alone = sir.simulate(
            recipe.build(seed=1, index=i // each), model, replicates=1, first_replicate=i, **options
        )
        curve = alone.curves["recovered"][0]
        assert torch.equal(runs.curves["recovered"][i - 5, : len(curve)], curve)
        assert runs.final_size[i - 5] == alone.final_size


def test_errors_count_networks_as_the_units():
    options = {"replicates": 2000, "replicates_per_network": 50, "seed": 1}
    runs = sir.simulate(graphs.recipe("erdos-renyi:n=60,lam=1.5"), sir.SIR(1), **options)
    sizes = runs.final_size.numpy()
    assert runs.mean().stderr == pytest.approx(stats.sem(sizes.reshape(40, 50).mean(1)))
    assert runs.mean().stderr > 2 * stats.sem(sizes)


@pytest.mark.parametrize(
    ("model", "route"), [(sir.SIR(0.5), "sparse"), (sir.SIR(0.4, 0.5), "block-diagonal")]
)
def test_small_networks_run_side_by_side(model, route):
    engine, calls = NumbaEngine(1), []
    real = engine.run
    engine.run = lambda plan: calls.append(plan.topology.num_nodes) or real(plan)
    on(
        engine,
        graphs.recipe("erdos-renyi:n=30,lam=3"),
        model,
        replicates=600,
        replicates_per_network=2,
    )
    assert calls == [30 * 300] and engine.ran == {route: 600}
