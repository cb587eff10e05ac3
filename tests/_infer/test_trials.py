"""Replicates with parameters of their own have the law of `simulate` at those values."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from support import (
    assert_close,
    assert_distribution,
    assert_same,
    passage_models,
    quiet,
    tally,
    variations,
)
from table_chains import Chain
from tables import ISOLATION, STRAINS

from gpusw import Contacts, Ensemble, Network, graphs, pick, sir
from gpusw._infer.runner import Runner
from gpusw._run import call
from gpusw.engines.cpu.engine import NumbaEngine
from gpusw.engines.replicate_parameters import NO_OBSERVATIONS, Observations
from gpusw.models.free_parameters import parameter_named, with_values
from gpusw.results.replicates import result

PAW = Network.from_edges([(0, 1), (0, 2), (1, 2), (2, 3)])
NET = graphs.watts_strogatz(40, 4, 0.2, seed=1)
MET = Contacts.from_rows([(t, t % 7, (t * t + 1) % 11 + 7) for t in range(200)])


def runner(net, model, names, reference, **options):
    free_parameters = tuple(parameter_named(model, name) for name in names)
    base = with_values(model, dict(zip(free_parameters, reference, strict=True)))
    prepared = sir.prepare(net, base, seed=1, **options)
    table = prepared.request.table
    return Runner(prepared, table, free_parameters, np.array(reference), 1, NO_OBSERVATIONS)


def tuned(net, model, values, count, **options):
    """From a plan made with half of the values. Every other replicate has others."""
    own = runner(net, model, list(values), [value / 2 for value in values.values()], **options)
    table = np.tile([[*values.values()], [value / 3 for value in values.values()]], (count, 1))
    return result(Ensemble, own.run(0, table, None))[::2]


@pytest.mark.parametrize(
    ("moves", "start", "cases", "infectious"),
    [
        (ISOLATION, "ISSS", "EIA", "IA"),
        (STRAINS, "ASSB", "AB", "AB"),
        (STRAINS | {"R -> S": 0.5, "A + B -> B": 0.3, "B + A -> R": 0.2}, "ASSB", "ABR", "AB"),
        ({"S + I -> I": 0.5, "I + I -> R": 0.4, "S + I -> R": 0.3}, "ISSS", "IR", "I"),
        ({"S + I -> I": 0.5, "S -> I": 0.1, "I -> R": 0.5}, "ISSS", "I", "I"),
    ],
)
@pytest.mark.parametrize("continuous", [False, True])
def test_tables_fit_their_exact_chains(moves, start, cases, infectious, continuous):
    initial = {
        name: [i for i, own in enumerate(start) if own == name] for name in set(start) - {"S"}
    }
    model = (sir.ContinuousCompartments if continuous else sir.Compartments)(moves)
    limit = {"max_time" if continuous else "max_steps": 4}
    runs = tuned(PAW, model, moves, 30_000, initial=initial, record="history", **limit)
    chain = Chain(PAW, moves, cases, infectious)
    fields = ("final_size",) if continuous else ("final_size", "peak", "duration", "finished")
    rows = tally(*runs.states_at(4).numpy().T, *(getattr(runs, name) for name in fields))
    seen = {(tuple(runs.compartments[i] for i in row[:4]), *row[4:]): n for row, n in rows.items()}
    assert_distribution(seen, chain.in_time(start, 4) if continuous else chain.in_steps(start, 4))


TOWN = graphs.layers(home=NET, work=graphs.erdos_renyi(40, 3, seed=1))
OTHERS = {name: (NET, *each) for name, each in variations(NET).items()} | {
    "switch": (
        NET,
        sir.SIR(sir.switch(0.6, 0.1, on=("infectious", 5), off=("infectious", 2)), 0.5),
        {},
    ),
    "layers": (
        TOWN,
        sir.SIR(sir.by_layer({"home": 0.1, "work": sir.schedule([0.5, 0.2])}), 0.5),
        {},
    ),
    "leaky": (NET, sir.SIR(0.6), {"immune": sir.Vaccine(pick.random(20), 0.5, leaky=True)}),
    "SIRS": (NET, sir.SIRS(0.4, 0.5, wane=0.3), {"max_steps": 15}),
    "gamma": (NET, sir.ContinuousSIR(0.4, period=sir.gamma(2, 3), latent=sir.fixed(1)), {}),
    "rates by arc": (NET, *passage_models(NET)["continuous SI"]),
    "rates by node": (NET, *passage_models(NET)["continuous by node"]),
    "dense": (
        graphs.complete(200),
        sir.ContinuousSIR(0.01),
        {"immune": sir.Vaccine(pick.random(80), 0.5, leaky=True)},
    ),
    "networks": (
        graphs.recipe("erdos-renyi:n=30,lam=3"),
        sir.SIR(0.5),
        {"replicates_per_network": 200},
    ),
}


@pytest.mark.parametrize("case", OTHERS)
def test_every_feature_agrees_with_simulate(case):
    net, model, options = OTHERS[case]
    names = ["beta", "period", "latent"] if case == "gamma" else [next(iter(vars(model)))]
    ours = tuned(net, model, {f"{name}:factor": 1.0 for name in names}, 5000, **options)
    theirs = sir.simulate(net, model, replicates=10_000, seed=2, **options)
    for field in ("final_size", "duration", "peak", "final:immune"):
        assert_close(ours.mean(field), *theirs.mean(field))


def test_one_layer_turns_alone():
    model = sir.SIR(sir.by_layer({"home": 0.1, "work": 0.4}))
    theirs = sir.simulate(TOWN, model, replicates=10_000, seed=2).mean()
    assert_close(tuned(TOWN, model, {"infect:work": 0.4}, 10_000).mean(), *theirs)


@pytest.mark.parametrize("infect", [1 / 64, 0.5])
def test_contacts_keep_their_bits(infect):
    model = sir.ContactSIR(infect, sir.exponential(64), sir.fixed(4))
    values = {"infect": infect, "period": 64, "latent": 4}
    ours = tuned(MET, model, values, 200, loops=3, times=[0, 50])
    assert_same(ours, sir.simulate(MET, model, replicates=400, seed=1, loops=3, times=[0, 50])[::2])


@pytest.mark.parametrize(
    ("model", "route"),
    [
        (sir.SEIR(0.4, 0.5, onset=0.5), "table skips"),
        (sir.SEIR(0.4, 0.5, onset=0.5), "event lists"),
        (sir.ContinuousSIS(0.6), "events"),
        (sir.ContinuousSIR(0.6), "next reaction"),
    ],
    ids=str,
)
def test_the_watch_reads_the_curves_and_stops_only_lost_runs(model, route, monkeypatch):
    stepped, engine = isinstance(model, sir.SEIR), NumbaEngine(2)
    monkeypatch.setattr(call, "select_engine", lambda *_: engine)
    limit = {"max_steps": 6} if stepped else {"max_time": 6, "times": range(7)}
    limit |= {"method": "events"} if route == "event lists" else {}
    own = runner(NET, model, ["infect" if stepped else "beta"], [0.6], record="curves", **limit)
    observed = np.append(np.tile([2, np.nan, 3, 1], 4)[:14], 9.0)
    own = replace(own, observations=Observations(np.arange(7.0), np.array([0, 2]), observed))
    values = np.linspace(0.1, 0.9, 300)[:, None]
    distances, shown = own.against_data(0, values, np.inf)
    assert dict(engine.ran) == {route: 300}
    with quiet():
        runs = result(Ensemble, own.run(0, values, None))
    counts = torch.stack((runs.incidence, runs.curves[runs.compartments[1]]), 2).flatten(1)
    assert shown.tolist() == torch.column_stack((counts, runs.final_size)).tolist()
    assert np.allclose(distances, np.nansum((shown**0.5 - observed**0.5) ** 2, 1))
    early, near = (
        own.against_data(0, values, np.median(distances))[0],
        distances <= np.median(distances),
    )
    assert (
        np.array_equal(early[near], distances[near]) and (early[~near] > np.median(distances)).all()
    )
    assert (early < distances).any()
    reported = replace(own, reporting=0.3).against_data(0, values, np.inf)[1]
    assert abs(reported.sum() - 0.3 * shown.sum()) < 4 * (0.21 * shown.sum()) ** 0.5
