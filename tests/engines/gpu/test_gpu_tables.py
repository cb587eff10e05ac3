"""The compiled kernels for tables give the bits of the CPU."""

import pytest
from card.engine import Watched
from hypothesis import given
from support import on, quiet
from tables import ISOLATION, STRAINS, assert_same_census, jobs

from gpusw import graphs, pick, sir

NET = graphs.watts_strogatz(83, 4, 0.15, seed=1)


def agree(net, model, options, records=("history", "summary", "size")):
    with quiet():
        expected = sir.simulate(net, model, engine="numba", record=records[0], **options)
        for record in records:
            assert_same_census(
                on(engine := Watched(), net, model, record=record, **options), expected
            )
    assert set(engine.ran) == {"table lanes"}


@given(jobs())
def test_random_tables(job):
    agree(*job)


@pytest.mark.parametrize(
    ("moves", "options"),
    [
        (ISOLATION, {"campaign": sir.Campaign(pick.far_edges(), 1, 2)}),
        (STRAINS, {"initial": {"B": pick.random(2)}, "sources": [3]}),
    ],
    ids=["isolation", "strains"],
)
def test_several_columns(moves, options):
    options = options | {"replicates": 2200, "first_replicate": 2**32 + 61, "seed": 2**63 + 1}
    options |= {"risk": True, "groups": [node % 4 for node in range(83)]}
    agree(NET, sir.Compartments(moves), options, records=["history"])
