"""Who was infected when, and by whom."""

import pytest
import torch
from support import (
    MODELS,
    assert_distribution,
    assert_same,
    star,
    tally,
    variations,
)

import gpusw
from gpusw import graphs, pick, sir

NET = graphs.watts_strogatz(70, 4, 0.2, seed=1)


ONCE = [(m, {"max_steps": s}) for m, s in MODELS if not isinstance(m, sir.SIS | sir.SIRS)]


@pytest.mark.parametrize(("model", "options"), [*ONCE, *variations(NET).values()], ids=str)
def test_histories_are_consistent(model, options):
    options = {
        "replicates": 130,
        "seed": 3,
        "first_replicate": 60,
        "sources": pick.random(2),
        **options,
    }
    runs = sir.simulate(NET, model, record="history", **options)
    assert_same(runs, sir.simulate(NET, model, record="history", engine="torch", **options))
    assert_same(runs, sir.simulate(NET, model, record="curves", **options))
    times, infector = runs.infection_time, runs.infector.long()
    assert torch.equal((times >= 0).sum(1), runs.final_size)
    assert torch.equal(infector >= 0, times > 0)
    row, node = torch.nonzero(times > 0).T
    assert NET.adjacency.to_dense()[infector[row, node], node].all()
    assert (times[row, infector[row, node]] < times[row, node]).all()


def test_the_infector_is_a_fair_draw_among_the_successful(tmp_path):
    model = sir.SIR(sir.per_edge([0.8, 0.4]), 0.5)
    runs = sir.simulate(
        star(2), model, replicates=100_000, seed=1, sources=[1, 2], record="history", max_steps=2
    )
    both, later = {1: 0.8 * 0.8, 2: 0.4 * 0.6}, 0.2 * 0.6 / 4
    chances = {(1, node): both[node] for node in both}
    chances |= {(2, 1): later * (both[1] + 0.8), (2, 2): later * (both[2] + 0.4)}
    chances[-1, -1] = 1 - sum(chances.values())
    assert_distribution(tally(runs.infection_time[:, 0], runs.infector[:, 0]), chances)
    assert float(runs.risk[0]) == pytest.approx(runs.mean().mean - 2)
    runs.save(tmp_path / "runs.parquet")
    assert_same(gpusw.load_results(tmp_path / "runs.parquet"), runs)
