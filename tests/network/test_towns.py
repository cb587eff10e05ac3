"""`graphs.town` and `graphs.mixing`."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, assert_distribution, tally

from gpusw import GpuswError, graphs, sir

SIZES, CONTACTS = {"young": 600, "old": 400}, [[8, 2], [3, 5]]
JAPAN = DATA / "counts" / "Japan_country_level_M_overall_contact_matrix_18.csv"


def cliques(layer):
    """The members of each, which must all be joined."""
    found = [sorted(each) for each in nx.connected_components(nx.Graph(layer.edges.tolist()))]
    assert sum(len(each) * (len(each) - 1) // 2 for each in found) == layer.num_edges
    return found


def test_a_town_has_what_its_defaults_say():
    town = graphs.town(10_000, seed=1)
    age, layers = np.array(town.attributes["age"]), town.layers
    assert tally(age) == {"child": 2000, "adult": 6000, "old": 2000}
    homes, classes, workplaces = (cliques(layers[name]) for name in ("home", "school", "work"))
    sizes = tally(np.array(list(map(len, homes)))) | {1: 10_000 - sum(map(len, homes))}
    assert_distribution(sizes, dict(enumerate([0.28, 0.34, 0.16, 0.14, 0.06, 0.02], 1)))
    assert all(set(age[home]) != {"child"} for home in homes)
    assert sum(len(set(age[home])) > 1 for home in homes if "old" in age[home]) <= 1
    assert list(map(len, classes)) == [25] * 80 and set(age[np.ravel(classes)]) == {"child"}
    assert list(map(len, workplaces)) == [10] * 450 and set(age[np.ravel(workplaces)]) == {"adult"}
    assert abs(layers["community"].num_edges - 30_000) < 4 * 30_000**0.5


def test_a_town_is_a_recipe_whose_layers_have_their_own_draws():
    town = graphs.town(300, class_size=10, homes=[0.5, 0.5], seed=1)
    assert town == graphs.recipe("town:n=300,class_size=10,homes=[0.5 0.5]").build(seed=1)
    other = graphs.town(300, class_size=30, homes=[0.5, 0.5], seed=1)
    assert [k for k, layer in town.layers.items() if layer != other.layers[k]] == ["school"]


def test_ensembles_of_towns_keep_their_ages():
    recipe, model = (
        graphs.recipe("town:n=200"),
        sir.SIR(0.1 * sir.by_group("age", {"child": 0, "adult": 1, "old": 1})),
    )
    runs = sir.simulate(
        recipe, model, replicates=40, replicates_per_network=4, sources=[199], groups="age", seed=1
    )
    assert runs.by_group["child"].mean().mean == 0 < runs.by_group["adult"].mean().mean


@given(
    st.integers(1, 40), st.sampled_from([0, 0.3, 1]), st.sampled_from([0, 1]), st.integers(1, 50)
)
def test_odd_towns(n, children, old, size):
    options = {"class_size": size, "workplace_size": size, "homes": [0, 0, 1]}
    town = graphs.town(n, children=children, old=old * (1 - children), **options, seed=n)
    assert town.num_nodes == len(town.attributes["age"]) == n
    assert sum(len(home) == 3 for home in cliques(town.layers["home"])) == n // 3
    assert all(len(each) <= size for each in cliques(town.layers["school"]))


def totals(net):
    names, group = np.unique(net.attributes["group"], return_inverse=True)
    counts = np.zeros((len(names),) * 2)
    np.add.at(counts, tuple(group[net.edges.numpy().T]), 1)
    return pd.DataFrame(counts + counts.T, names, names)


def test_mixing_has_the_mean_contacts():
    nets = [graphs.mixing(SIZES, [[8, 2], [4, 5]], seed=seed) for seed in range(20)]
    found = sum(map(totals, nets)).loc[list(SIZES), list(SIZES)].to_numpy()
    expected = 20 * np.array([[4800, 1400], [1400, 2000]])
    assert (abs(found - expected) < 4 * np.sqrt(2 * expected)).all()
    assert "averaged" in nets[0].notes[0] and "1,200 against 1,600" in nets[0].notes[0]
    assert graphs.mixing(SIZES, CONTACTS, seed=1).notes == ()
    assert graphs.mixing([3, 4], [[2, 4], [3, 3]], seed=1).num_edges == 21


@pytest.mark.parametrize(
    "names", [("young", "old"), ("0-4, or so", "65+ [x]=y"), (5, 2), ("1", "a")]
)
def test_a_mixing_recipe_spells_itself(names):
    net = graphs.mixing(dict(zip(names, [60, 40], strict=True)), np.array(CONTACTS), seed=1)
    text = sir.simulate(net, sir.SIR(0.1), replicates=1).provenance["network"]["recipe"]
    again = graphs.recipe(text).build(seed=1)
    assert (
        again == net
        and again.attributes == net.attributes
        and net.attributes["group"][0] == names[0]
    )


@pytest.mark.parametrize(
    "text",
    [
        "8,2\n3,5\n",
        "8.0 2.0\r\n3.0 5.0",
        "8,0;2,0\n3,0;5,0\n",
        "young,old\n8,2\n3,5\n",
        ",old,young\nold,5,3\nyoung,2,8\n",
        '"young","old"\n"young",8,2\n"old",3,5\n',
        "# A survey\nage\tyoung\told\nold\t3\t5\nyoung\t8\t2\n",
        "YOUNG,OLD,,age\n8,2,,young\n3,5,,old\n",
        "0,1\n8,2\n3,5\n",
        ",0,1\n0,8,2\n1,3,5\n",
        '"","V1","V2"\n"1",8,2\n"2",3,5\n',
    ],
)
def test_a_matrix_from_a_file(text, tmp_path):
    (path := tmp_path / "contacts.csv").write_text(text)
    expected = graphs.recipe("mixing:sizes=[young=600, old=400],contacts=[[8,2],[3,5]]")
    assert graphs.recipe(f"mixing:sizes=[young=600 old=400],contacts={path}") == expected
    assert graphs.mixing(SIZES, path, seed=1) == expected.build(seed=1)


@pytest.mark.parametrize("cell", ["NA", "", "8 or so", "nan"])
@pytest.mark.parametrize("text", ["{},2,1\n3,5,1\n1,1,1\n", "a,{},2,1\nb,3,5,1\nc,1,1,1\n"])
def test_a_bad_cell_of_a_matrix_is_named(cell, text, tmp_path):
    (path := tmp_path / "contacts.csv").write_text(text.format(cell))
    with pytest.raises(GpuswError, match=f"line 1: the value.*{cell}"):
        graphs.mixing([50, 50, 50], path)


def test_a_frame_names_the_groups():
    frame = pd.DataFrame(CONTACTS, list(SIZES), list(SIZES))
    expected = graphs.mixing(SIZES, CONTACTS, seed=1)
    assert graphs.mixing([600, 400], frame, seed=1).attributes == expected.attributes
    assert graphs.mixing(SIZES, frame.iloc[::-1], seed=1) == expected


@pytest.mark.skipif(not JAPAN.exists(), reason="GPUSW_DATA has no counts")
def test_a_real_matrix():
    net, given = graphs.mixing([1000] * 18, JAPAN, seed=1), 1000 * np.loadtxt(JAPAN, delimiter=",")
    expected = (given + given.T) / 2
    assert (abs(totals(net).to_numpy() - expected) < 5 * np.sqrt(2 * expected)).all()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: graphs.town(9, homes=[0.5, 0.4]), "homes .* sums to 0.9"),
        (lambda: graphs.town(9, children=0.7, old=0.5), "children and old sum to 1.2"),
        (lambda: graphs.town(9, class_size=0), "class_size must be at least 1"),
        (lambda: graphs.mixing(SIZES, [[8, 2], [3]]), "2 rows, but row 1 has 1 number"),
        (lambda: graphs.mixing(SIZES, np.ones((2, 3))), "2 rows, but row 0 has 3 numbers"),
        (lambda: graphs.mixing(SIZES, np.ones((3, 3))), "3 by 3, but sizes has 2 groups"),
        (lambda: graphs.mixing(SIZES, [[8, -2], [3, 5]]), "of 'young' in 'old' are -2"),
        (lambda: graphs.mixing([2, 9], [[5, 0], [0, 0]]), "of 0 in 0 are 5"),
        (lambda: graphs.mixing({"a": 0}, [[0]]), "size of 'a' must be at least 1"),
        (lambda: graphs.mixing(SIZES, pd.DataFrame(CONTACTS, ["a", "b"])), "rows of contacts are"),
        (lambda: graphs.mixing(SIZES, "no such.csv"), "cannot read 'no such.csv'"),
    ],
)
def test_errors_name_the_place(make, words):
    with pytest.raises(GpuswError, match=words):
        make()
