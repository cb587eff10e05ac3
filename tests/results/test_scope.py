"""A figure says what its error covers, and a message says what is true."""

import json
import pickle
import re

import pytest
from matplotlib import pyplot
from support import invoke, path_graph, quiet, warned

from gpusw import GpuswError, GpuswWarning, dynamics, estimate, faredge, graphs, scan, sir

TEXT = "small-world:n=200,d=1,lam=0.2"
RECIPE = graphs.recipe(TEXT)
QUARANTINE = {"S + I -> I": 0.3, "I -> Q": 0.3, "Q -> R": 0.2, "S + Q -> SQ": 0.2}


def test_an_error_for_one_network_says_so():
    for question in (estimate.size_curve, estimate.critical_point):
        with pytest.warns(GpuswWarning, match="for one network"):
            assert "for one network" in repr(question(RECIPE, replicates=20, seed=1))
        assert "one network" not in repr(question(RECIPE.build(seed=1), replicates=20, seed=1))
    options = {"replicates": 40, "seed": 1}
    for ask in (
        lambda **more: sir.simulate(RECIPE, sir.SIR(0.5), **more),
        lambda **more: estimate.compare(
            {"a": sir.simulate(RECIPE, sir.SIR(0.5), **more)}
            | {"b": sir.simulate(RECIPE, sir.SIR(0.6), **more)}
        ),
        lambda **more: estimate.r_half(RECIPE, **more),
        lambda **more: estimate.calibrate(RECIPE, sir.SIR(0), attack_rate=0.3, **more),
        lambda **more: dynamics.simulate(RECIPE, dynamics.Majority(), max_steps=3, **more),
    ):
        assert "set replicates_per_network" in repr(ask(**options))
        assert "one network" not in repr(ask(replicates_per_network=10, **options))
    line = f"simulate {TEXT} --infect 0.5"
    assert "add --replicates-per-network" in invoke(line).stderr
    assert "one network" not in invoke(f"{line} --replicates-per-network 100").stderr


def test_no_hit_gives_a_bound():
    runs = sir.simulate(path_graph(50), sir.SIR(0), replicates=30_000_000, record="size", seed=1)
    chance = runs.major_outbreak()
    assert chance == (0, 0) and str(chance) == "0 (under 1e-7, with 95% confidence)"
    assert "under 1e-7" in repr(pickle.loads(pickle.dumps(chance))) and "+-" not in f"{chance:.2f}"
    assert "within 1e-7 of 1" in str(runs.major_outbreak(0.01))


def test_bounds_count_networks_and_reach_every_front_end(tmp_path):
    runs = sir.simulate(RECIPE, sir.SIR(0), replicates=1000, replicates_per_network=100, seed=1)
    assert "under 0.26" in str(runs.major_outbreak()) and "under 0.26" in runs._repr_html_()
    assert "under 0.03" in str(faredge.sampled_fraction(graphs.complete(30), samples=100))
    line = "simulate ring-lattice:n=50,k=2 --infect 0"
    assert "under 0.003, with 95% confidence" in invoke(line).stdout
    assert "under 0.003" in json.loads(invoke(f"{line} --json").stdout)["major_outbreak"]["bound"]
    spec = 'network = "ring-lattice:n=50,k=2"\nmeasure = "major_outbreak"\n[model]\ninfect = 0'
    (tmp_path / "a.toml").write_text(spec)
    assert "under 0.003" in invoke(f"scan {tmp_path}/a.toml --out {tmp_path}/scan").stdout


@pytest.mark.parametrize("contact", ["Q", "I"])
def test_a_case_that_can_never_infect_is_doubted_and_the_advice_works(contact):
    moves = {move.replace("+ Q", f"+ {contact}"): chance for move, chance in QUARANTINE.items()}
    with pytest.warns(GpuswWarning, match="'SQ' count as a case") as said:
        sir.Compartments(moves)
    name = re.search(r"give (\w+)=\['I'\]", str(said[0].message))[1]
    runs = sir.simulate(graphs.complete(20), sir.Compartments(moves, **{name: ["I"]}), seed=1)
    assert runs.final_size.equal(runs.ever["I"]) and runs.ever["SQ"].any()
    line = "simulate complete:n=20 " + " ".join(f"--move '{k}: {v}'" for k, v in moves.items())
    advice = re.search(r"give (--.*)", invoke(line).stderr)[1]
    assert "count as" not in invoke(f"{line} {advice}").stderr


def test_messages_are_true():
    net = path_graph(4).with_attributes(age=["old", "old", "young", "young"])
    for nobody in (None, []):
        with pytest.raises(GpuswError, match=r"sources is (None|empty), so nobody starts"):
            sir.simulate(net, sir.SIR(0.5), sources=nobody)
    with pytest.raises(GpuswError, match="wane cannot be per_edge, as it belongs to no edge"):
        sir.SIRS(0.5, wane=sir.per_edge([0.1] * 4))
    old = sir.simulate(net, sir.SIR(0.5), groups="age", seed=1).by_group["old"]
    assert old.mean("final_size") == old.mean()
    assert old.mean("final:recovered") == old.mean()


def test_a_scan_spells_options_as_its_keys():
    spec = {"network": "complete:n=5", "model": {"name": "sis", "infect": 0.5}}
    with pytest.raises(GpuswError, match=r"set max_steps under \[model\]"):
        scan.plan(spec)


def test_fits_and_predictions_that_cannot_fit_in_memory_are_refused():
    given = graphs.complete(9), sir.SIR(0), {"infect": (0, 1)}
    with warned():
        found = estimate.fit(*given, observed={"final_size": 3}, particles=20, simulations=20)
    with pytest.raises(GpuswError, match="ask for fewer"):
        found.predict(10**11)
    with quiet(), pytest.raises(GpuswError, match="set particles lower"):
        estimate.fit(*given, observed={"incidence": [1] * 10**5}, particles=10**5)


def test_a_figure_can_be_shown(monkeypatch):
    shown = []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    (figure := sir.simulate(path_graph(4), sir.SIR(0.5)).plot()).show()
    assert shown == [figure]
    pyplot.close(figure)
