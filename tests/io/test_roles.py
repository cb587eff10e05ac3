"""No column's role is guessed in silence, advice can be followed, and labels stay whole."""

import json
import re
import shlex

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CONTACTS, invoke, needs_contacts, networks, quiet, read

import gpusw
from gpusw import GpuswError, Network, convert, graphs, scan, sir
from gpusw.pick.rules import rule_of
from gpusw.pick.text import parse_pick


def lines(text):
    return text.replace(" / ", "\n") + "\n"


def notes(content, **options):
    return " ".join(read(content, **options).notes)


def as_advised(content, **options):
    """The network, after doing the first thing that a refusal says."""
    try:
        return read(content, **options)
    except GpuswError as error:
        option, value = re.search(r"set (\w+) to '?([\w,+]*\w)", str(error)).groups()
    if option == "columns":
        value = [int(each) if each.isdigit() else each for each in value.split(",")]
    return read(content, **options | {option: value})


def size(net):
    return net.num_nodes, net.num_edges


LOG = lines("time,i,j / 20,a,b / 40,a,b / 60,a,b / 60,b,c")


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (LOG, ("i", "j")),
        (LOG, None),
        (LOG.partition("\n")[2], (2, 3)),
        (lines("a b 1291597340 / a b 1291597360 / a b 1291597380 / b c 1291597380"), None),
        (lines("source,target,timestamp / a,b,1 / a,b,2 / a,b,3 / b,c,3"), None),
    ],
)
def test_a_time_is_never_a_weight(content, columns):
    with pytest.raises(GpuswError, match="not a weight; set merge to 'count'"):
        read(content, columns=columns, weights=True, merge="sum")
    for weights in (True, False):
        assert read(content, columns=columns, weights=weights, merge="count").weights.tolist() == [
            3,
            1,
        ]


def test_counting_and_choosing_weights():
    assert read(LOG, columns=("i", "j", "time"), merge="sum").weights.tolist() == [120, 60]
    assert "rises as times do" in notes(
        lines("a b 20 / a b 40 / a b 60 / b c 60"), weights=True, merge="sum"
    )
    assert "took column 'rssi' as the weights" in notes(
        lines("t,i,j,rssi / 0,1,2,-70"), weights=True
    )
    assert read("a b c\na b\n", format="groups", merge="count").weights.tolist() == [2, 1, 1]
    graph = nx.MultiGraph([(0, 1)] * 3 + [(1, 2)])
    with pytest.raises(
        GpuswError, match=r"4 of 4 edges have no attribute 'weight'.*merge=\"count\""
    ):
        convert.from_networkx(graph, weights=True, merge="sum")
    with quiet():
        net = convert.from_networkx(graph, weights=True, merge="count")
    assert net.weights.tolist() == [3, 1]
    assert graphs.add_edges(net, [(2, 1), (1, 2)], merge="count").weights.tolist() == [3, 3]


def test_steps_that_look_like_ids_are_refused():
    content = lines("1,1,3,17 / 1,2,4,9 / 2,1,3,18 / 3,2,4,45 / 4,1,4,12 / 4,2,3,8")
    with pytest.raises(GpuswError, match=r"first column.*may be a time"):
        read(content)
    assert as_advised(content) == Network.from_edges([(1, 3), (2, 4), (1, 4), (2, 3)])


@given(
    net=networks(least=8).filter(lambda net: net.num_edges >= 8),
    layout=st.sampled_from(
        [
            "{t} {a} {b}",
            "{t},{a},{b},{w}",
            "{unix} {a} {b}",
            "{a} {unix} {b}",
            "n{a} knows n{b}",
            "{row},{unix},{a},{b}",
            "{a} {b} {unix}",
        ]
    ),
    random=st.randoms(use_true_random=False),
)
def test_a_log_of_contacts_gives_its_network_as_advised(net, layout, random):
    met = net.edges.tolist() * 12
    random.shuffle(met)
    rows = (
        layout.format(
            t=1 + i // 10,
            unix=1_600_000_000 + 20 * i,
            row=i + 100,
            a=a,
            b=b,
            w=random.randrange(50),
        )
        for i, (a, b) in enumerate(met)
    )
    found = as_advised("\n".join(rows))
    expected = Network.from_edges(
        [[f"n{end}" if "knows" in layout else end for end in pair] for pair in met]
    )
    assert found == expected or "rises as times do" in " ".join(found.notes)


GML = "graph [ node [ id 1 ] node [ id 2 ] node [ id 3 ] edge [ source 1 target 2 weight 1 ]"


@pytest.mark.parametrize(
    "content",
    [
        lines("a b 1 / a c 0 / b c 0"),
        lines("from,to,weight / a,b,1 / a,c,0.0 / b,c,0"),
        lines("*Vertices 3 / *Edges / 1 2 1 / 1 3 0 / 2 3 0"),
        GML + " edge [ source 1 target 3 weight 0 ] edge [ source 2 target 3 weight 0 ] ]",
    ],
)
@pytest.mark.parametrize("weights", [False, True])
def test_zero_weights(content, weights):
    assert "kept 2 rows with a weight of 0 as edges (set drop_zeros" in notes(
        content, weights=weights
    )
    assert size(read(content, weights=weights, drop_zeros=True)) == (3, 1)
    kept = read(content, weights=weights, drop_zeros=False)
    assert (size(kept), kept.notes) == ((3, 3), ())


def test_markers():
    content = lines(
        "# timestamp,user_a,user_b,rssi / 0,5,-1,0 / 0,6,-2,-88 / 0,7,-1,0 / 300,5,7,-65 / "
        "600,6,7,-70 / 600,5,-1,0"
    )
    assert re.search("kept -1, -2 as nodes.*look like markers.*drop_markers", notes(content))
    expected = Network.from_edges([(5, 7), (6, 7)])
    assert read(content, drop_markers=True) == expected
    assert "'NA' as nodes" in notes(by_r := lines("5,7 / 6,7 / 6,NA"))
    assert read(by_r, drop_markers=True) == expected
    result = invoke("metrics - --json", input=content)
    assert "set --drop-markers to leave" in result.stderr
    assert json.loads(invoke("metrics - --drop-markers --json", input=content).stdout)["nodes"] == 3


def test_relations(tmp_path):
    (path := tmp_path / "net.sif").write_text(content := lines("a pp b / b pp c / c pd d"))
    expected = Network.from_edges([("a", "b"), ("b", "c"), ("c", "d")])
    assert gpusw.read_network(path) == as_advised(content) == expected
    assert as_advised(content.replace("pp", "--").replace("pd", "--")) == expected
    several = read("New York\tflies to\tOslo\tRome\nLima\n", format="sif")
    assert (several.labels, several.num_edges) == (("Lima", "New York", "Oslo", "Rome"), 2)


def test_ids_in_two_columns():
    found = as_advised(lines("h1,m1,h2,m2 / A,1,A,2 / A,2,B,1"))
    assert (found.labels, found.num_edges) == (("A:1", "A:2", "B:1"), 2)


@pytest.mark.parametrize(
    ("content", "labels", "edges"),
    [
        ('"","V1","V2","V3" / "1",0,1,1 / "2",1,0,0 / "3",1,0,0', (1, 2, 3), 2),
        (",ANN,BOB / Ann,0,1 / Bob,1,0", ("Ann", "Bob"), 1),
        ('"","a","b","c" / "a",NA,1,1 / "b",1,NA,0 / "c",1,0,NA', tuple("abc"), 2),
        ('"V1" "V2" "V3" / "1" 0 1 1 / "2" 1 0 0 / "3" 1 0 0', (1, 2, 3), 2),
        (",New.York,X7 / New York,FALSE,TRUE / 7,TRUE,FALSE", ("7", "New York"), 1),
        (",u,v / u,0,1 / v,1,0", ("u", "v"), 1),
        # Lists of edges in the shape of a square.
        (",0,1 / 0,5,6 / 1,6,7", (5, 6, 7), 2),
        ('"","V1","V2" / "1",5,6 / "2",6,7', (5, 6, 7), 2),
        ("u,v,w / 0,1,1 / 1,0,1 / 1,1,0", (0, 1), 1),
        ("% sym / 0 1 1 1 / 1 0 1 1 / 1 1 0 1 / 1 1 1 0", (0, 1), 1),
    ],
)
def test_matrices_as_people_write_them(content, labels, edges):
    net = as_advised(lines(content))
    assert (net.labels, net.num_edges) == (labels, edges)


@given(
    net=networks(least=3).filter(lambda net: net.num_edges),
    rows=st.sampled_from(["names", "numbers"]),
    heads=st.sampled_from(["names", "capitals", "R", "pandas"]),
    diagonal=st.sampled_from(["0", "NA", ""]),
    delimiter=st.sampled_from(",;\t"),
)
def test_a_frame_and_its_file_give_the_same_network(net, rows, heads, diagonal, delimiter):
    n = net.num_nodes
    names = [f"n {chr(97 + i)}" for i in range(n)]
    columns = {
        "names": names,
        "capitals": [name.upper() for name in names],
        "R": [f"V{i + 1}" for i in range(n)],
        "pandas": range(n),
    }
    frame = pd.DataFrame(convert.to_numpy(net), names if rows == "names" else None, columns[heads])
    frame = frame.mask(np.eye(n, dtype=bool) & (diagonal != "0")).convert_dtypes()
    with quiet():
        from_frame = convert.from_adjacency(frame)
    assert read(frame.to_csv(sep=delimiter, na_rep=diagonal)) == from_frame
    assert from_frame.edges.tolist() == net.edges.tolist()


@pytest.mark.parametrize("corner", ["", "name"])
@pytest.mark.parametrize("people", [3, 4, 60])
def test_a_table_of_people_by_events(corner, people):
    table = np.resize([[1, 0, 1], [1, 1, 0], [0, 1, 0], [0, 0, 1]], (people, 3))
    frame = pd.DataFrame(table, [f"p{i:02}" for i in range(people)], ["ball", "fair", "wake"])
    content = frame.to_csv(index_label=corner)
    with pytest.raises(GpuswError, match="rectangular table"):
        read(content)
    with quiet():
        expected = convert.from_adjacency(frame @ frame.T, weights=True)
    assert as_advised(content, weights=True) == expected
    assert size(read(content, format="bipartite")) == (people + 3, table.sum())
    with pytest.raises(GpuswError, match=r"@ (table|frame)\.T"):
        convert.from_adjacency(frame)


@pytest.mark.parametrize(
    "content", ["1426\t5B\tM / 1427\t5B\tF / 1428\t4A\tM", "ann 1A / bo 1A / cy 2B / di 2B"]
)
def test_a_table_of_attributes_is_doubted(content):
    assert "table of attributes" in notes(lines(content))
    assert not read(lines("al zoe / bo zoe / cy zoe")).notes


@needs_contacts
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("primaryschool.csv.gz", (242, 8317)),
        ("HighSchool2013_proximity_net.csv.gz", (327, 5818)),
        ("workplace_InVS15_tij.dat.gz", (217, 4274)),
        ("tnet_malawi_pilot.csv.gz", (86, 347)),
        ("Kissler_DataS1.csv", (469, 8277)),
        ("CS-Aarhus_multiplex.edges", (61, 353)),
        *(
            (f"{place}_metadata.txt", None)
            for place in ("primaryschool", "HighSchool2013", "workplace_InVS15")
        ),
        *(
            (name, None)
            for name in ("Kissler_DataS2.csv", "CS-Aarhus_layers.txt", "CS-Aarhus_nodes.txt")
        ),
    ],
)
def test_real_contacts(name, expected):
    content = (CONTACTS / name).read_bytes()
    if expected is None:
        assert "table of attributes" in notes(content)
    else:
        assert size(as_advised(content)) == expected


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_the_grid_that_networkx_writes(delimiter, tmp_path):
    graph = nx.Graph([((0, 0), (1, 0)), ((0, 0), (0, 1))])
    nx.write_edgelist(
        graph, path := tmp_path / "grid.txt", delimiter=delimiter, data=delimiter == " "
    )
    net = gpusw.read_network(path)
    assert net.labels == ("(0, 0)", "(0, 1)", "(1, 0)")
    assert sir.simulate(net, sir.SIR(1), sources=[(1, 0)], replicates=1).duration == 3
    gpusw.write_network(convert.from_networkx(graph), native := tmp_path / "grid.gpusw")
    for file in (path, native):
        for sources, count in (
            ("(1, 0)", 1),
            ("[(1, 0), (0, 1)]", 2),
            ("near:label=(1, 0),steps=1", 2),
        ):
            report = invoke(f"simulate {file} --infect 0 --json --sources {shlex.quote(sources)}")
            assert json.loads(report.stdout)["final_size"]["mean"] == count


def test_labels_in_markup():
    def label(text):
        return read(f'graph [ node [ id 1 label "{text}" ] ]').labels[0]

    assert list(map(label, ["R&notes", "R&notes;", "A&amp;B &#233;"])) == [
        "R&notes",
        "R&notes;",
        "A&B é",
    ]
    assert read("*Vertices 2\n1 New York 0.1 0.2\n2 Oslo box\n").labels == ("New York", "Oslo")
    assert read('"Smith, J" "Lee, K"\n"Lee, K" Kim\n').labels == ("Kim", "Lee, K", "Smith, J")


@given(
    label=st.text("ab7 ,;=:%()[]", min_size=1, max_size=8).filter(lambda text: text == text.strip())
)
def test_a_label_is_taken_whole(label):
    net = Network.from_edges([(label, "other")])
    for text, more in (
        (f"near:label={label},steps=1", None),
        (f"near:steps=1,label={label}", None),
        ("near", {"label": label, "steps": 1}),
    ):
        assert rule_of(parse_pick(text, net, "--sources", more=more)).settings["label"] == label
    assert parse_pick(f'"{label}"', net, "--sources") == [label]


def test_labels_in_scans_and_options(tmp_path):
    net = Network.from_edges([("Smith, John", "Smith"), ("7 50", "7"), ("7", "50")])
    near = {"pick": "near", "label": "Smith, John", "steps": 0}
    found = scan.run(
        {"network": net, "model": {"infect": 1}, "sources": near, "immune": "Smith"}, tmp_path / "a"
    )
    assert found.table["final_size"].to_pylist() == [1]
    gpusw.write_network(net, path := tmp_path / "net.gpusw")
    report = invoke(f"simulate {path} --infect 0 --json --sources 'near:label=7 50,steps=1'")
    assert json.loads(report.stdout)["sources"]["label"] == "7 50"
    (scores := tmp_path / "a,b.txt").write_text("Smith, John,9\nSmith,1\n7 50,2\n7,3\n50,4\n")
    report = invoke(f"simulate {path} --infect 1 --json --sources 'score:file={scores},1'")
    assert json.loads(report.stdout)["final_size"]["mean"] == 2


def test_a_space_after_each_comma_is_no_decimal_comma():
    assert read("1, 2, 5\n2, 3, 7\n", weights=True) == read("1,2,5\n2,3,7\n", weights=True)
    matrix = read(", v1, v2, v3\n1, 0, 1, 1\n2, 1, 0, 0\n3, 1, 0, 0\n")
    assert (matrix.labels, matrix.edges.tolist()) == ((1, 2, 3), [[0, 1], [0, 2]])


def test_a_row_of_totals_is_pointed_out():
    net = read(",e1,e2\nann,1,0\nbo,0,1\nTotal,1,1\n", format="incidence")
    assert any("may be a total" in note for note in net.notes)
