"""Networks with layers, and chances by layer."""

import io
from collections import Counter

import pytest
import torch
from support import (
    CONTACTS,
    ROOT,
    assert_close,
    assert_distribution,
    assert_same,
    needs_contacts,
    read,
    tally,
)

import gpusw
from gpusw import GpuswError, GpuswWarning, Network, graphs, pick, sir

HOME = Network.from_edges([("a", "b"), ("b", "c")])
WORK = Network.from_edges([("b", "a"), ("c", "d")]).with_attributes(age={"d": 40})
TOWN = graphs.layers(home=HOME, work=WORK)
OPTIONS = {"sources": ["a"], "replicates": 30_000, "seed": 1}


def sizes(*chances):
    """Along the path a, b, c, d."""
    found, reach = {}, 1
    for size, chance in enumerate((*chances, 0), 1):
        found[size], reach = reach * (1 - chance), reach * chance
    return found


@pytest.mark.parametrize("method", ["steps", "passage"])
def test_a_pair_in_two_layers_is_tried_in_each(method):
    def seen(infect, **options):
        return tally(
            sir.simulate(TOWN, sir.SIR(infect), method=method, **OPTIONS, **options).final_size
        )

    by_layer = sir.by_layer({"work": 0.5, "home": 0.4})
    assert_distribution(seen(by_layer), sizes(0.7, 0.4, 0.5))
    assert_distribution(seen(0.5), sizes(0.75, 0.5, 0.5))
    assert_distribution(seen(by_layer, susceptibility=0.5), sizes(0.4, 0.2, 0.25))


def test_a_layer_may_have_a_schedule_or_a_rate():
    model = sir.SIR(sir.by_layer({"home": 0.6, "work": sir.schedule([0.5, 0, 0.9, 0])}))
    runs = sir.simulate(TOWN, model, **OPTIONS)
    assert_distribution(tally(runs.final_size), sizes(0.8, 0.6, 0.9))
    assert_same(runs, sir.simulate(TOWN, model, engine="torch", **OPTIONS))
    rates = sir.ContinuousSIR(sir.by_layer({"home": 1, "work": 2}), period=sir.fixed(0.5))
    chances = (1 - torch.exp(-0.5 * torch.tensor([3, 1, 2.0], dtype=torch.float64))).tolist()
    assert_distribution(tally(sir.simulate(TOWN, rates, **OPTIONS).final_size), sizes(*chances))


def test_each_layers_success_counts_among_rivals():
    model = sir.Compartments({"S + A -> A": 1, "S + B -> B": 1})
    runs = sir.simulate(TOWN, model, initial={"B": ["c"]}, **OPTIONS)
    assert_close(runs.mean("final:A"), 1 + 2 / 3)


def test_a_leaky_vaccine_weakens_each_layer():
    chances = Counter()
    for weak in (sizes(0.4375, 0.5, 0.5), sizes(0.75, 0.25, 0.5), sizes(0.75, 0.5, 0.25)):
        chances.update({size: chance / 3 for size, chance in weak.items()})
    options = OPTIONS | {"immune": sir.Vaccine(pick.random(1), 0.5, leaky=True)}
    for method in ("steps", "passage"):
        runs = sir.simulate(TOWN, sir.SIR(0.5), method=method, **options)
        assert_distribution(tally(runs.final_size), chances)


def test_theory_says_that_it_sees_each_pair_once():
    with pytest.warns(GpuswWarning, match="counts each pair once"):
        gpusw.theory.final_size(TOWN, sir.SIR(0.1))


def test_layers_survive_editing_and_the_native_file(tmp_path):
    assert (TOWN.num_edges, TOWN.attributes["age"][3]) == (3, 40)
    assert TOWN == graphs.layers({"work": WORK}, home=HOME) != graphs.union(HOME, WORK)
    smaller = graphs.largest_component(graphs.remove_edges(TOWN, [("a", "b")]))
    assert [net.edges.tolist() for net in smaller.layers.values()] == [[[0, 1]], [[1, 2]]]
    gpusw.write_network(TOWN, path := tmp_path / "town.gpusw")
    for stored in (path, ROOT / "tests" / "data" / "network-v3.gpusw"):
        assert (again := gpusw.read_network(stored)) == TOWN
        assert again.attributes == TOWN.attributes
    with pytest.warns(GpuswWarning, match="cannot hold the layers"):
        gpusw.write_network(TOWN, tmp_path / "town.graphml")
    with pytest.warns(GpuswWarning, match="merges the layers"):
        assert not graphs.add_edges(TOWN, [("a", "d")]).layers


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "1 a b 1\n1 b c 1\n2 b a 1\n2 c d 1",
            {"layers": io.StringIO("layerID layerLabel\n1 home\n2 work")},
        ),
        ("1 a b\n1 b c\n2 b a\n2 c d", {"layers": ["home", "work"]}),
        ("source,target,layer\na,b,home\nb,c,home\nb,a,work\nc,d,work", {"format": "multiplex"}),
        (
            "a b x home\nb c x home\nb a x work\nc d x work",
            {"format": "multiplex", "columns": (4, 1, 2)},
        ),
    ],
)
def test_multiplex_lists(text, options):
    assert (net := read(text, **options)) == TOWN
    assert not net.notes


@needs_contacts
def test_the_aarhus_department():
    net = gpusw.read_network(
        CONTACTS / "CS-Aarhus_multiplex.edges", layers=CONTACTS / "CS-Aarhus_layers.txt"
    )
    counts = {"lunch": 193, "facebook": 124, "coauthor": 21, "leisure": 88, "work": 194}
    assert (net.num_nodes, net.num_edges) == (61, 353)
    assert {name: layer.num_edges for name, layer in net.layers.items()} == counts


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: sir.simulate(TOWN, sir.SIR(sir.by_layer({"home": 1}))),
            "one value for each layer",
        ),
        (lambda: sir.simulate(HOME, sir.SIR(sir.by_layer({"home": 1}))), "a network with layers"),
        (lambda: sir.SIR(sir.by_layer({"home": 2})), "infect in 'home' must be a probability"),
        (lambda: sir.SIR(0.1, sir.by_layer({"home": 1})), "recover cannot be by_layer"),
        (lambda: graphs.layers(), "give each layer a name"),
        (lambda: graphs.layers(town=TOWN), "layers of its own"),
        (lambda: read("1 a b\n2 b c", layers=["home"]), "no name for the layer '2'"),
        (lambda: read("1 a b\n2 b", format="multiplex"), "line 2"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(GpuswError, match=message):
        call()
