"""Readers: every format, the ways that people save files, and what is refused."""

import bz2
import contextlib
import gzip
import io
import json
import lzma
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import NETWORKS, needs_networks, quiet, read

import gpusw
from gpusw import GpuswError, GpuswWarning, Network, metrics
from gpusw.io import rows, source


def parquet(**columns):
    pq.write_table(pa.table(columns), stream := io.BytesIO())
    return stream.getvalue()


NAMED = Network.from_edges([("Ann", "José"), ("José", "New York")], weights=[0.5, 2])
NUMBERED = Network.from_edges([(1, 2), (2, 3)], weights=[0.5, 2])
CSV = "Source,Target,Weight\nAnn,José,0.5\nNew York,José,2\n"
GML = """Creator "me"
graph [ # a comment
  node [ id 7 label "Ann" graphics [ x 1 y 2 ] ] node [ id 8 label "Jos&#233;" x 3 y 4 ]
  node [ id 9 label "New York" x 5 y 6 ]
  edge [ source 7 target 8 value 0.5 ] edge [ source 9 target 8 value 2 ] ]"""
GRAPHML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d0" for="edge" attr.name="weight"><default>2</default></key>
<key id="d1" for="node" attr.name="name"/><graph edgedefault="undirected">
<edge source="n0" target="n1"><data key="d0">0.5</data></edge><edge source="n1" target="n2"/>
<node id="n0"><data key="d1">Ann</data></node><node id="n1"><data key="d1">José</data></node>
<node id="n2"><data key="d1">New York</data></node></graph></graphml>"""
GEXF = """<gexf xmlns:viz="v"><graph><nodes>
<node id="0" label="Ann"><viz:position x="1" y="2"/></node>
<node id="1" label="José"><viz:position x="3" y="4"/></node>
<node id="2" label="New York"><viz:position x="5" y="6"/></node></nodes><edges>
<edge source="0" target="1" weight="0.5"/><edge source="2" target="1" weight="2"/>
</edges></graph></gexf>"""
PAJEK = (
    '% c\n*Vertices 3\n3 "New York" 5 6\n1 Ann 1 2\n2 "José" 3 4\n*Edges\n1 2 0.5\n3 2 2 c Red\n'
)
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n% c\n3 3 2\n2 1 0.5\n3 2 2\n"
SAMPLES = {
    "csv": (CSV, NAMED),
    "gephi": (
        "Id,Weight,Target,Source,Type\n0,.5,Ann,José,Undirected\n1,2,New York,José,Undirected",
        NAMED,
    ),
    "semicolons": ("sep=;\nfrom;to;weight\nAnn;José;0,5\nNew York;José;2\n", NAMED),
    "title": ("Contacts, week 3\n\n" + CSV, NAMED),
    "sheet": (
        ",Contacts,,,\n,,,,\n,SOURCE,TARGET,w,\n, Ann , José ,0.5,\n,,,,\n,New York,José,2,\n",
        NAMED,
    ),
    "joined": (CSV + "\ufeff" + CSV, NAMED),
    "quoted": ('"","from","to","weight"\n"1","Ann","José",0.5\n"2","New York","José",2\n', NAMED),
    "tabs": ("Ann\tJosé\t0.5\nNew York\tJosé\t2\n", NAMED),
    "spaces": ('Ann  José 0.5\n "New York" José 2 # far\n', NAMED),
    "matrix": (",Ann,José,New York\nNew York,0,2,0\nAnn,,0.5,\nJosé,0.5,0,2\n", NAMED),
    "column labels": ("Ann;José;New York\n0;0,5;0\n0,5;0;2\n0;2;0\n", NAMED),
    "gml": (GML, NAMED),
    "graphml": (GRAPHML, NAMED),
    "gexf": (GEXF, NAMED),
    "pajek": (PAJEK, NAMED),
    "pajek matrix": ("*vertices 3\n*matrix\n0 .5 0\n.5 0 2\n0 2 0\n", NUMBERED),
    "snap": ("# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n1\t2\t0.5\n#3 4 1\n3\t2\t2\n", NUMBERED),
    "konect": ("% sym posweighted\n% 2 3 3\n1 2\t0.5 1291597340\n2 3\t2 1291597360\n", NUMBERED),
    "netzschleuder": ("# source, target, year, weight\n1,2,1999,0.5\n2,3,2001,2\n", NUMBERED),
    "networkx": ("1 2 {'weight': 0.5}\n2 3 {'kind': 'a b', 'weight': 2}\n", NUMBERED),
    "decimal commas": ("1 2 0,5\n2 3 2,0\n", NUMBERED),
    "other header": ("My network\nwho whom much\n1 2 0.5\n2 3 2\n", NUMBERED),
    "market": (MARKET, NUMBERED),
    "market array": (
        "%%MatrixMarket matrix array real symmetric\n3 3\n0\n.5\n0\n0\n2\n0\n",
        NUMBERED,
    ),
}
SAVED = {
    "utf-8": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.replace("\ufeff", "").encode("cp1252"),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "crlf and empty rows": lambda text: text.replace("\n", "\r\n\r\n").encode() + b"\x1a",
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode("utf-16")),
}


@pytest.mark.parametrize("sample", SAMPLES)
def test_every_format_however_it_was_saved(sample):
    text, expected = SAMPLES[sample]
    for way, save in SAVED.items():
        assert read(save(text), weights=True) == expected, way
    plain = read(text)
    assert (plain.labels, plain.edges.tolist(), plain.weights) == (
        expected.labels,
        [[0, 1], [1, 2]],
        None,
    )


def test_long_files_are_read_in_pieces(monkeypatch):
    edges = [(f"a\n{i}", f"b,{i % 7}") for i in range(300)]
    monkeypatch.setattr(rows, "_CHUNK", 500)
    text = "source,target\n" + "".join(f'"{u}","{v}"\n' for u, v in edges)
    assert read(text) == Network.from_edges(edges)
    with pytest.raises(GpuswError, match="line 301 has 1 field"):
        read("10 20\n" * 300 + "30\n")


@pytest.mark.parametrize("text", [GML, GEXF, PAJEK])
def test_positions_on_request(text):
    assert read(text).positions is None
    assert read(text, positions=True).positions.tolist() == [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize(
    ("content", "options", "labels", "edges"),
    [
        ("a#1 b\na#2 b\n", {}, ("a#1", "a#2", "b"), [[0, 2], [1, 2]]),
        ("New York,Los Angeles", {}, ("Los Angeles", "New York"), [[0, 1]]),
        ("10 1000000000000", {}, (10, 10**12), [[0, 1]]),
        (f"1 {2**70}", {}, (1, 2**70), [[0, 1]]),
        ("007 7", {}, ("007", "7"), [[0, 1]]),
        ("NA null\nnull nan", {}, ("NA", "nan", "null"), [[0, 2], [1, 2]]),
        ("0 1 0\n1 0 0\n0 0 0", {}, (0, 1, 2), [[0, 1]]),
        ("0 1 1\n1 2 2\n2 3 3", {}, (0, 1, 2, 3), [[0, 1], [1, 2], [2, 3]]),
        ("#a #b\n#b c", {"comments": ""}, ("#a", "#b", "c"), [[0, 1], [1, 2]]),
        ("20 5 6\n40 6 7", {"columns": [2, 3]}, (5, 6, 7), [[0, 1], [1, 2]]),
        ("t,a,b\n1,x,y", {"columns": ["b", "a"], "directed": True}, ("x", "y"), [[1, 0]]),
        ("a b c\nd\nb a", {"format": "groups"}, tuple("abcd"), [[0, 1], [0, 2], [1, 2]]),
        ("a b c\nd", {"format": "adjlist"}, tuple("abcd"), [[0, 1], [0, 2]]),
        ("Ян,Ия".encode("cp1251"), {"encoding": "cp1251"}, ("Ия", "Ян"), [[0, 1]]),
        ("% bip unweighted\n1 1", {}, ("column:1", "row:1"), [[0, 1]]),
        (
            "%%MatrixMarket matrix coordinate pattern general\n1 2 1\n1 1",
            {},
            ("column:1", "column:2", "row:1"),
            [[0, 2]],
        ),
        (
            "*Vertices 4\n*Arcslist\n1 2 3\n*Edgeslist\n2 3",
            {"directed": True},
            (1, 2, 3, 4),
            [[0, 1], [0, 2], [1, 2], [2, 1]],
        ),
        (MARKET, {"directed": True}, (1, 2, 3), [[0, 1], [1, 0], [1, 2], [2, 1]]),
        (
            parquet(time=[5, 6], dst=[1, 1], src=[3, 2]),
            {"directed": True},
            (1, 2, 3),
            [[1, 0], [2, 0]],
        ),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else repr(value)[:30],
)
def test_labels_and_edges(content, options, labels, edges):
    net = read(content, **options)
    assert (net.labels, net.edges.tolist()) == (labels, edges)


def test_merges_and_loops_are_reported():
    with pytest.warns(GpuswWarning, match="dropped 1 self-loop; merged 1 repeated edge"):
        net = gpusw.read_network(io.StringIO("0 1\n1 0\n1 2\n2 0\n0 0\n"))
    assert (net.num_edges, metrics.clustering(net)) == (3, 1)


RING = "".join(f"n{i},n{(i + 1) % 12}\n" for i in range(12))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("1 2\n2 3\nTotal 5", "'Total' is not a plain whole number"),
        ("1.0,2.0", "not a plain whole number"),
        ("Ann,Bob\nANN,Bob", "look alike"),
        ("Zo\u00eb,Bob\nZoe\u0308,Bob", "look alike"),
        ("José,Bob".encode("cp1252"), "cp1252"),
        ("who whom\n" + RING.replace(",", " "), "may be a header"),
        ("# Nodes: 3 Edges: 9\n1 2\n", "the header states"),
        ("0 1 0\n0 0 1\n1 0 0", "ignored the directions"),
    ],
)
def test_doubts_are_noted(content, note):
    assert note in " ".join(read(content).notes)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("1291597340 5 6\n1291597360 6 7", {}, "may be a time.*columns to 2,3"),
        (
            "".join(f"{20 * t} {t % 3 + 1} {(t + 1) % 3 + 1}\n" for t in range(9)),
            {},
            "may be a time",
        ),
        ("day,a,b\nMon,x,y", {}, "may be a time"),
        ("1 2\n2 3 4 5\n3 4\n", {}, "line 2 has 4 fields.*'groups'"),
        ("from,to\nWashington, DC,Boston\n", {}, "line 2 has 3 fields"),
        ("from,to\na,b\n,c", {}, "line 3 has no node in column 1"),
        ("from,to\n1,2\n#N/A,3", {}, "spreadsheet error"),
        ("Target,Weight\na,1", {}, "names no source"),
        ("who,whom\n" + RING, {}, "may be a header.*set header"),
        ("12 12\n" + RING.replace("n", "").replace(",", " "), {}, "may count the nodes"),
        ("#love #peace\nwar #peace", {}, "comment or an edge"),
        ("1 2 3 4\n5 6 7 8\n9 1 2 3\n4 5 6 7", {}, "a matrix or edges"),
        (",a,b,c\na,0,1,0\nb,1,0,1\nd,0,1,0", {}, "'c' labels a row or a column but not both"),
        ("a;b;1,234", {"weights": True}, "set decimal"),
        ("a b 1\nb c NaN", {"weights": True}, "line 2: the weight 'NaN' is not a number"),
        ("a b", {"weights": True}, "no weights"),
        (CSV, {"columns": ["Sorce", "Target"]}, "did you mean 'Source'"),
        (CSV, {"format": "gmll"}, "did you mean 'gml'"),
        ('from,to\n"a,b\nc,d\n', {}, "never closed"),
        ("", {}, "no edges"),
        ('{"nodes": []}', {}, "JSON"),
        ("<!DOCTYPE html><html>", {}, "HTML"),
        (b"PK\x03\x04", {}, "zip"),
        (gzip.compress(b"0 1\n" * 99)[:-9], {}, "damaged"),
        (GML[:-9], {}, "cut short"),
        (GML.replace("target 8", "target 1"), {}, "'1', which is not declared"),
        (GRAPHML[:-9], {}, "XML is broken"),
        (MARKET[:-6], {}, "states 2 entries but 1 follow"),
        (parquet(source=[1, None], target=[2, 3]), {}, "row 2 has no value"),
        ("*Vertices 1000000000000", {}, "over the limit of 250,000,000"),
        (f"%%MatrixMarket matrix coordinate\n{10**12} {10**12} 0", {}, "over the limit"),
        (" ".join(map(str, range(50_000))), {"format": "groups"}, "pairs, over the limit"),
        ('<!DOCTYPE x [<!ENTITY a "aa">]><graphml>&a;</graphml>', {}, "entities"),
        ("<graphml>" + "<a>" * 200, {}, "limit of 100 deep"),
        ("graph [" + " a [" * 200, {}, "limit of 100 deep"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else repr(value)[:30],
)
def test_refusals_name_the_cause(content, options, message):
    with pytest.raises(GpuswError, match=message):
        read(content, **options)


def test_an_archive_is_measured_before_it_is_held(monkeypatch):
    packed = gzip.compress(b"0 1\n" * 5000)
    monkeypatch.setattr(source, "_KEPT", 100)
    assert read(packed).num_edges == 1
    monkeypatch.setattr(source, "MAX_BYTES", 10_000)
    with pytest.raises(GpuswError, match="over the limit"):
        read(packed)


PIECES = [
    *(bytes([c]) for c in b'\0\n\t ,;"#%*[]<>-.09e\xff\xc3'),
    b"9" * 25,
    b"1e999",
    b"\n\n",
    "²".encode(),
]


def mutations(data, count):
    chance = random.Random(len(data))
    for _ in range(count):
        changed = bytearray(data)
        for _ in range(chance.randint(1, 4)):
            at, other = (chance.randrange(len(changed) + 1) for _ in range(2))
            piece = chance.choice([b"", chance.choice(PIECES), changed[other : other + 12]])
            changed[at : at + chance.choice([0, 1, 1, 5, 999])] = piece
        yield bytes(changed), chance


@pytest.mark.parametrize("sample", [*SAMPLES, "parquet", "native"])
def test_mutated_files_open_or_are_refused_clearly(sample, tmp_path):
    gpusw.write_network(NAMED, tmp_path / "net.gpusw")
    binary = {
        "parquet": parquet(source=["a"], target=["b"]),
        "native": (tmp_path / "net.gpusw").read_bytes(),
    }
    refused = 0
    for data, chance in mutations(binary.get(sample) or SAMPLES[sample][0].encode(), 150):
        options = {name: chance.random() < 0.25 for name in ("weights", "directed", "positions")}
        options["format"] = chance.choice(
            [None] * 9 + ["matrix", "groups", "matrixmarket", "pajek"]
        )
        try:
            net = read(data, **options)
        except GpuswError:
            refused += 1
        else:
            assert (
                net.num_nodes == len(set(net.labels)) > max(net.edges.flatten().tolist(), default=0)
            )
    assert refused > 0


PEOPLE = Network.from_edges(
    [], nodes=["Ann", "Bob", "New York", "Lee, Jo", "José", "=x", "Ann Bob"]
)
NUMBERS = Network.from_edges([], num_nodes=30)


def nodes(content, net):
    with quiet():
        return gpusw.read_nodes(
            io.BytesIO(content.encode() if isinstance(content, str) else content), net
        )


@pytest.mark.parametrize(
    "text",
    [
        "[1 2 21 22]",
        "[1, 2,\n 21, 22]\n",
        "1;2;21;22;",
        "# barriers\n1\n2\n\n 21 \n22",
        "Vaccinated first\n\nNode ID\n1\n2\n21\n22",
        "age,node\n5,1\n6,2\n7,21\n8,22",
        "1.0\n2.000e+00\n2.1E+01\n22",
    ],
)
def test_node_lists(text):
    for save in SAVED.values():
        assert nodes(save(text), NUMBERS) == [1, 2, 21, 22]
    for data, _ in mutations(text.encode(), 100):
        with contextlib.suppress(GpuswError):
            assert set(nodes(data, NUMBERS)) <= set(range(30))


def test_named_node_lists():
    assert nodes("New York\nLee, Jo\nJose\u0301\n'=x", PEOPLE) == [
        "New York",
        "Lee, Jo",
        "José",
        "=x",
    ]
    assert nodes("['Ann', \"Lee, Jo\", New York]", PEOPLE) == ["Ann", "Lee, Jo", "New York"]
    for text, message in (
        ("Ann Bob", "quote each"),
        ("Ann\nBobb", "line 2.*'Bobb'"),
        ("Ann\n#N/A", "#N/A"),
        ("", "no nodes"),
    ):
        with pytest.raises(GpuswError, match=message):
            nodes(text, PEOPLE)


EXPECTED = (
    json.loads((NETWORKS / "expected.json").read_text()) if NETWORKS.is_dir() else {"none": {}}
)


@needs_networks
@pytest.mark.parametrize("name", EXPECTED)
def test_real_networks(name):
    options = {"actor.dat.gz": {"format": "groups"}, "Contacts_Hospital.csv": {"columns": [2, 3]}}
    with quiet():
        net = gpusw.read_network(NETWORKS / name, **options.get(name, {}))
    if "diameter" in EXPECTED[name]:
        figures = metrics.summary(net, disconnected="pairs")
    else:
        components = int(metrics.components(net).max()) + 1
        figures = {"nodes": net.num_nodes, "edges": net.num_edges, "components": components}
    assert {key: figures[key] for key in EXPECTED[name]} == pytest.approx(EXPECTED[name], rel=1e-12)
    if name in options:
        with pytest.raises(GpuswError, match=f"{next(iter(options[name]))} to"):
            gpusw.read_network(NETWORKS / name)


def test_an_endless_line_is_refused_before_it_is_held(monkeypatch, tmp_path):
    monkeypatch.setattr(source, "_PIECE", 100)
    monkeypatch.setattr(source, "MAX_LINE", 1000)
    # The damage at the end would give another error, if reading went that far.
    with pytest.raises(GpuswError, match="a line of over"):
        read(gzip.compress(b"0 1\n" + b"7" * 100_000)[:-9])
    (path := tmp_path / "line.txt").write_text("7" * 2000)
    with pytest.raises(GpuswError, match="a line of over"):
        gpusw.read_network(path)
    assert read(gzip.compress(b"0 1\r" * 1000)).num_edges == 1
    one_line = GEXF.replace("\n", " " * 1000)
    assert read(gzip.compress(one_line.encode()), weights=True) == NAMED
