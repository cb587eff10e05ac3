"""Attributes of nodes: where they come from, and that they stay with their nodes."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch
from support import CONTACTS, ROOT, invoke, needs_contacts, quiet, read

import gpusw
from gpusw import GpuswError, GpuswWarning, Network, convert, graphs, pick, sir

EDGES = [("Cy", "Bo"), ("Bo", "Ann"), ("Di", "Ed")]
KNOWN = {
    "Class": ("1A", "1B", "1A", '<a> & "b"', None),
    "age": (7, 8, None, 35, 41),
    "height": (1.25, 1.5, 1.0, None, 1.75),
    "staff": (False, False, False, True, True),
}
NET = Network.from_edges(EDGES).with_attributes(KNOWN)
PLAIN = "1 2\n2 10\n"


def beside(table, edges=PLAIN, **options):
    return read(edges, nodes=io.StringIO(table), **options)


@pytest.mark.parametrize(
    "given",
    [
        {"Ed": 41, "Ann": 7, "Bo": 8, "Di": 35},
        pd.Series({"Ed": 41, "Ann": 7, "Cy": None, "Bo": 8, "Di": 35}, dtype="Int64"),
        [np.int8(7), torch.tensor(8), float("nan"), 35, 41],
        np.ma.array([7, 8, 0, 35, 41], mask=[0, 0, 1, 0, 0]),
    ],
    ids=lambda given: type(given).__name__,
)
def test_values_go_by_label(given):
    ages = Network.from_edges(EDGES).with_attributes(age=given).attributes["age"]
    assert ages == KNOWN["age"] and type(ages[0]) is int


def test_a_frame_a_removal_and_no_change_in_place():
    frame = pd.DataFrame({"ward": list("xyzxy")}, index=NET.labels[::-1])
    changed = NET.with_attributes(frame, age=None)
    assert changed.attributes["ward"] == tuple("yxzyx") and "age" not in changed.attributes
    NET.attributes.clear()
    assert NET.attributes == KNOWN and changed == NET


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"Zed": 1}, "no node labelled 'Zed'"),
        ([1, 2], "does not fit 5 nodes"),
        ("child", "a value for each node"),
        ([[1, 2]] * 5, "text or one number"),
    ],
)
def test_bad_columns(given, message):
    with pytest.raises(GpuswError, match=message):
        NET.with_attributes(age=given)


def test_they_survive_editing():
    for edited in (
        graphs.add_edges(NET, [("Ann", "Ed")]),
        graphs.remove_edges(NET, [("Ann", "Bo")]),
        graphs.rewired(NET, seed=1),
        NET.to("cpu"),
    ):
        assert edited.attributes == KNOWN
    assert graphs.largest_component(NET).attributes["age"] == (7, 8, None)
    assert graphs.contract(NET, [["Ann", "Cy"], ["Bo", "Di"]]).attributes["Class"] == ("1A", None)
    other = Network.from_edges([("Al", "Cy"), ("Al", "Bo")]).with_attributes(age=[1, 2, 3])
    with pytest.warns(GpuswWarning, match="two values for 'Bo'"):
        assert graphs.union(NET, other).attributes["age"] == (1, 7, 8, 3, 35, 41)


@pytest.mark.parametrize("name", ["net.gpusw", "net.graphml"])
def test_they_survive_files(tmp_path, name):
    gpusw.write_network(NET, tmp_path / name)
    assert repr(sorted(gpusw.read_network(tmp_path / name).attributes.items())) == repr(
        sorted(KNOWN.items())
    )


def test_a_stored_network_with_attributes_opens():
    assert gpusw.read_network(ROOT / "tests/data/network-v2.gpusw").attributes == KNOWN


def test_a_format_says_what_it_loses(tmp_path):
    with pytest.warns(GpuswWarning, match="the attribute 'age'"):
        gpusw.write_network(NET, tmp_path / "net.csv")
    with pytest.warns(GpuswWarning, match="cannot hold the attribute 'mixed';"):
        gpusw.write_network(NET.with_attributes(mixed=[1, "a", 1, 1, 1]), tmp_path / "net.graphml")


def test_they_survive_other_libraries():
    assert convert.from_networkx(convert.to_networkx(NET)).attributes == KNOWN
    assert convert.from_igraph(convert.to_igraph(NET)).attributes == KNOWN
    club = convert.from_networkx(nx.karate_club_graph()).attributes["club"]
    assert club.count("Mr. Hi") == 17


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf])
def test_files_as_networkx_writes_them(write):
    write(convert.to_networkx(NET), stream := io.BytesIO())
    assert read(stream.getvalue()).attributes == KNOWN


def test_defaults_count_and_positions_are_no_attributes():
    text = """<graphml><key id="k" for="node" attr.name="Ward"><default>east</default></key>
    <key id="x" for="node" attr.type="double"/><graph>
    <node id="a"><data key="x">1</data></node>
    <node id="b"><data key="k">west</data><data key="x">2</data></node></graph></graphml>"""
    assert read(text, positions=True).attributes == {"Ward": ("east", "west")}


@pytest.mark.parametrize(
    "table",
    [
        "id,class,age\n10,2B,9\n1,1A,7.5\n2,1A,\n",
        "\ufeffPupils\r\n\r\nperson;class;age\r\n1;1A;7,5\r\n2;1A;NA\r\n10;2B;9\r\n",
        "# id class age\n1 1A 7.5\n2 1A NA\n10 2B 9\n",
        ",class,node,age\n0,1A,1,7.5\n1,1A,2,\n2,2B,10,9.0\n",
        '"class" "age"\n"1" "1A" 7.5\n"2" "1A" NA\n"10" "2B" 9\n',
    ],
)
def test_a_table_beside_the_network(table):
    assert beside(table).attributes == {"class": ("1A", "1A", "2B"), "age": (7.5, None, 9)}


def test_a_table_with_no_header_and_other_people():
    net = beside("5\t1A\t007\n1\t1A\t008\n2\t1B\t009\n")
    assert net.labels == (1, 2, 5, 10) and net.edges.tolist() == [[0, 1], [1, 3]]
    assert net.attributes["column3"] == ("008", "009", "007", None)
    for said in ("set node_columns", "added 1 node", "leaves out 1 node"):
        assert said in " ".join(net.notes)
    named = beside("Zed,1A\nAnn,1A\nBo,1B\n", "Ann Bo\n", node_columns=["class"])
    assert named.attributes == {"class": ("1A", "1B", "1A")}


def test_a_frame_as_the_table():
    frame = pd.DataFrame({"id": [10, 2, 1], "class": ["c", "b", None]})
    for nodes in (frame, frame.set_index("id")):
        assert read(PLAIN, nodes=nodes).attributes == {"class": (None, "b", "c")}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,class\n7,a\n8,b\n", "no column has labels"),
        ("id,class\n1,a\n1,b\n", "lists 1 more than once"),
        ("id,class\n1,a\n2,b,c\n10,a\n", "line 3"),
        ("id,class\n1,a\n2,b\nTotal,2\n", "line 4"),
        ("id,a,a\n1,x,y\n", "2 columns are called 'a'"),
        ("1\n2\n", "only one column"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(GpuswError, match=message):
        beside(table)


@needs_contacts
@pytest.mark.parametrize(
    ("edges", "table", "nodes", "group", "size"),
    [
        ("primaryschool.csv.gz", "primaryschool", 242, "Teachers", 10),
        ("HighSchool2013_proximity_net.csv.gz", "HighSchool2013", 329, "MP*2", 38),
        ("workplace_InVS15_tij.dat.gz", "workplace_InVS15", 232, "DMI", 60),
    ],
)
def test_real_metadata(edges, table, nodes, group, size):
    with quiet():
        path = CONTACTS / f"{table}_metadata.txt"
        net = gpusw.read_network(CONTACTS / edges, columns=(2, 3), nodes=path)
    assert net.num_nodes == nodes and net.attributes["column2"].count(group) == size


def test_where():
    def sources(rule):
        runs = sir.simulate(NET, sir.SIR(0), sources=rule, seed=1, record="history")
        return runs.risk.tolist()

    assert sources(pick.where({"Class": "1A"})) == [1, 0, 1, 0, 0]
    assert sources(pick.where({"Class": ["1A", "1B"], "age": "8"})) == [0, 1, 0, 0, 0]
    one = sources(pick.where({"staff": True}, 1))
    assert one[:3] == [0, 0, 0] and abs(one[3] - 0.5) < 4 * 0.016 and sum(one) == 1
    for rule, message in (
        ({"class": "1A"}, "unknown attribute 'class'"),
        ({"Class": "1a"}, "the values are '1A', '1B'"),
        ({"Class": "1A", "staff": True}, "no node has all of"),
    ):
        with pytest.raises(GpuswError, match=message):
            sources(pick.where(rule))


def test_on_the_command_line(tmp_path):
    (tmp_path / "net.txt").write_text(PLAIN)
    (table := tmp_path / "nodes.csv").write_text('1,"x,y"\n2,z\n10,"x,y"\n')
    line = f"simulate {tmp_path}/net.txt --nodes {table} --node-columns ward --infect 0"
    assert '"final_size": {"mean": 2.0' in invoke(f"{line} --sources where:ward=x,y --json").stdout
    assert (
        '"final_size": {"mean": 1.0' in invoke(f"{line} --sources where:1,ward=x,y --json").stdout
    )
    assert "would overwrite the input" in invoke(f"{line} --out {table}", 2).stderr
