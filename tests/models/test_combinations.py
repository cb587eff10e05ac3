"""Random mixes of all features agree with a plain simulator, and have the same bits on all engines.

GPUSW_EXAMPLES multiplies their number.
"""

import os

import numpy as np
import plain_simulator
import pytest
import torch
from scipy import stats
from studies import AGES, as_call, assert_same_figures, random_study
from support import quiet

from gpusw import pick, sir
from gpusw.results.replicates import recorded

_TIMES = int(os.environ.get("GPUSW_EXAMPLES", 1))
KINDS = {
    ("events", False): 24,
    ("steps", False): 6,
    ("passage", False): 6,
    ("events", True): 10,
    ("passage", True): 6,
}
STUDIES = [(seed, *kind) for kind, count in KINDS.items() for seed in range(count * _TIMES)]


def run(study, method, **more):
    net, model, options = as_call(study)
    with quiet():
        return sir.simulate(net, model, method=method, seed=5, **options | more)


@pytest.mark.parametrize(("seed", "method", "continuous"), STUDIES)
def test_against_the_plain_simulator(seed, method, continuous):
    study = random_study(seed, method, continuous)
    number, last, ever, doses = plain_simulator.simulate(study, 1500 if continuous else 6000, seed)
    runs = run(study, method, replicates=12_000)
    pairs = {f"doses {i}": (runs.doses_by_campaign[:, i], own) for i, own in enumerate(doses.T)}
    for place, age in enumerate(AGES):
        inside, group = (
            np.equal(study.group, place),
            runs.by_group[age] if method != "steps" else runs,
        )
        inside |= method == "steps"  # Its figures by group would take a second run.
        for name, state in number.items():
            pairs[f"final {name} {age}"] = group.final[name], (last == state)[:, inside].sum(1)
            pairs[f"ever {name} {age}"] = group.ever[name], ever[state][:, inside].sum(1)
    bound = stats.norm.isf(1e-3 / len(STUDIES) / len(pairs) / 2)
    for name, (ours, theirs) in pairs.items():
        spread = np.append(ours, theirs).var() + 10 / len(theirs)  # Rare counts are not normal.
        error = np.sqrt(spread * (1 / len(ours) + 1 / len(theirs)))
        assert abs(ours.double().mean() - theirs.mean()) < bound * error, (name, study)


@pytest.mark.parametrize(("seed", "method", "continuous"), STUDIES)
def test_engines_levels_and_batches_give_the_same_bits(seed, method, continuous):
    study, more = random_study(seed, method, continuous), {"replicates": 70, "first_replicate": 61}
    if seed % 2:  # With nobody to keep them going, runs end and freeze on their own.
        more |= {"initial": {"I": pick.random(1)}, "max_time" if continuous else "max_steps": 15}
        if study.vaccinated:
            more["immune"] = sir.Vaccine(pick.random(3), as_call(study)[2]["immune"].efficacy, True)
    engine = "numba" if continuous and method == "events" else "torch"  # That has no other.
    expected = run(study, method, engine=engine, record="history", **more)
    for record in ("history", "summary", "size"):
        assert_same_figures(run(study, method, record=record, threads=1, **more), expected)
    assert_same_figures(run(study, method, batch_size=9, threads=2, **more), expected)
    # A subset works its figures out from the moves.
    whole = expected[:]
    for name in expected.compartments:
        new = expected.curves[f"new:{name}"].double().sum(0)
        assert torch.equal(new / 70, expected.mean_curves[f"new:{name}"])
        assert torch.equal(new / 70, whole.mean_curves[f"new:{name}"])
    (history,) = recorded(expected).histories("tallies", by_group=True)
    assert np.array_equal(history.group_tallies(), recorded(expected).group_tallies)
