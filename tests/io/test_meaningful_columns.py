"""Columns that change what a table means: times in parts, spells, layers, and marks in numbers."""

import io
import re
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from support import invoke, quiet, read, warned

import gpusw
from gpusw import Contacts, GpuswError, GpuswWarning, read_contacts, scan, sir
from gpusw.io.nodelist import read_node_values

SPELLS = [(0, 10, "Ann", "Bo"), (3, 5, "Cy", "Ann")]
CUT = Contacts.from_rows([(t, a, b) for start, end, a, b in SPELLS for t in range(start, end)])


def lines(text):
    return io.StringIO(text.replace(" / ", "\n") + "\n")


def met(text, **options):
    with quiet():
        return read_contacts(lines(text), **options)


def order(contacts):
    return ["".join(str(contacts.labels[i]) for i in pair) for pair in contacts.pairs.tolist()]


def size_from_cy(contacts):
    return sir.simulate(contacts, sir.ContactSIR(1), sources=["Cy"], replicates=1).final_size.item()


@pytest.mark.parametrize(
    ("text", "gap"),
    [
        ("year,month,day,i,j / 2024,3,1,b,c / 2024,2,29,a,b", 86400),
        ("year,month,day,hour,minute,i,j / 2025,1,1,0,1,b,c / 2024,12,31,23,59,a,b", 120),
        ("year,week,i,j / 2025,1,b,c / 2024,52,a,b", 7 * 86400),
        ("day,time,i,j / 2,08:00,b,c / 1,17:00,a,b", 15 * 3600),
        ("date,hour,i,j / 2024-01-02,8,b,c / 2024-01-01,17,a,b", 15 * 3600),
        ("met,clock,i,j / 2024-01-02,08:00,b,c / 2024-01-01,17:00,a,b", 15 * 3600),
        ("who,whom,met / b,c,2024-01-02 / a,b,2024-01-01", 86400),
        ("candidate,other,seen / b,c,2024-01-02 / a,b,2024-01-01", 86400),
        ("t,i,j,DateTime / 40,b,c,2009-06-29 08:00:40 / 20,a,b,2009-06-29 08:00:20", 20),
    ],
)
def test_the_time_of_contacts_in_a_file_and_in_its_frame(text, gap):
    contacts = met(text)
    assert all(note.startswith(("joined", "took line 1")) for note in contacts.notes)
    assert order(contacts) == ["ab", "bc"] and contacts.times.diff().item() == gap
    assert Contacts.from_rows(frame := pd.read_csv(lines(text))) == contacts
    assert read_contacts(frame.to_dict("list")) == met(text.replace(",", "\t"))


def test_times_that_start_again():
    with pytest.warns(GpuswWarning, match="no day and jump back"):
        night = read_contacts(lines("23:59:40,a,b / 00:00:20,b,c"))
    assert order(night) == ["ab", "bc"] and night.times.diff().item() == 40
    with pytest.warns(GpuswWarning, match="all were taken to be of one day"):
        read_contacts(lines("09:00,a,b / 17:00,b,c / 08:00,c,d"))
    with pytest.warns(GpuswWarning, match="another order than the column 'day'"):
        read_contacts(lines("day,t,i,j / 1,900,a,b / 2,20,b,c"))
    assert order(met("31.12.,a,b / 01.01.,b,c", time_format="%d.%m.")) == ["ab", "bc"]
    weeks = met("2025-01-1,b,c / 2024-52-7,a,b", time_format="%G-%V-%u")
    assert weeks.times.tolist() == [datetime(2024, 12, d, tzinfo=UTC).timestamp() for d in (29, 30)]
    assert met("2024-01,a,b / 2024-03,b,c", time_format="%G-%V").times.diff().item() == 14 * 86400


def test_a_time_that_may_hold_thousands():
    text = "time;a;b / 20;Ann;Bo / 40;Bo;Cy / 1.060;Cy;Di"
    for source in (lines(text), pd.read_csv(lines(text), sep=";", dtype=str)):
        with pytest.raises(GpuswError, match="set decimal to"):
            read_contacts(source)
    assert met(text, decimal=",").times.tolist() == [20, 40, 1060]
    assert met(text + " / 2,5;Di;Ed").times.tolist() == [2.5, 20, 40, 1060]
    assert "may hold decimals or thousands" in met("20 a b / 1.065 b c").notes[0]
    assert "may hold decimals or thousands" in read("a;b;20\nb;c;1.060", weights=True).notes[0]


def test_tables_of_nodes_have_one_convention_in_each_column():
    table = 'id,income,height,code\na,"1,041.5","1,5",007\nb,20,2.041,12\nc,3.25,"0,25",5'
    net = read("a b\nb c", nodes=io.StringIO(table))
    assert net.attributes["income"] == (1041.5, 20, 3.25)
    assert net.attributes["height"] == (1.5, 2041, 0.25)
    assert net.attributes["code"] == ("007", "12", "5")
    assert read_node_values(io.StringIO("a;1,041\nb;2.5\nc;1"), net) == [1041, 2.5, 1]


@pytest.mark.parametrize(
    "names",
    [
        "onset terminus tail head",
        "start end a b",
        "start_time end_time person1 person2",
        "t_start t_end i j",
        "from to source target",
    ],
)
def test_spells_are_named_and_cut(names):
    frame = pd.DataFrame(SPELLS, columns=names.split())
    for source in (lambda: frame, lambda: io.StringIO(frame.to_csv(index=False))):
        with pytest.warns(GpuswWarning, match="set every, which cuts spells"):
            assert size_from_cy(read_contacts(source())) == 2
        assert read_contacts(source(), every=1) == CUT
    assert size_from_cy(CUT) == 3


def test_spells_in_other_forms():
    assert Contacts.from_rows(SPELLS, every=1) == met("0 10 Ann Bo / 3 5 Cy Ann", every=1) == CUT
    assert met("t,i,j,duration / 0,Ann,Bo,10 / 3,Cy,Ann,2", every=1) == CUT
    assert met("Ann,Bo,0,10 / Cy,Ann,3,5", columns="3,4,1,2", every=1) == CUT
    assert (
        met(
            "onset,terminus,tail,head,duration,edge.id / 0,10,Ann,Bo,10,1 / 3,5,Cy,Ann,2,2", every=1
        )
        == CUT
    )
    assert (
        met("start,end,i,j / 0,0.4,a,b / 0.3,0.3,b,c", every=0.1).times.tolist()[-2:] == [0.3] * 2
    )
    for text, every in (
        ("start,end,i,j / 2024-01-01 23:50,2024-01-02 00:05,a,b", "5min"),
        ("date,start,end,i,j / 2024-01-01,23:50,00:05,a,b", 300),
        ("time,i,j,duration_min / 2024-01-01 23:50,a,b,15", timedelta(minutes=5)),
    ):
        first = datetime(2024, 1, 1, 23, 50, tzinfo=UTC).timestamp()
        assert (met(text, every=every).times - first).tolist() == [0, 300, 600]
    assert "set every" in met("2024-01-01,2024-01-03,a,b").notes[0]
    assert met("2024-01-01,2024-01-03,a,b", every="1d").num_contacts == 2
    assert order(met("time,start,end,metres / 1,5,6,2 / 2,6,7,2")) == ["56", "67"]


def test_every_on_the_command_line_and_in_a_scan(tmp_path):
    (path := tmp_path / "a.csv").write_text("onset,terminus,tail,head\n0,10,Ann,Bo\n3,5,Cy,Ann\n")
    line = f"simulate {path} --model contact-sir --infect 1 --sources Cy --json"
    assert "set --every, which" in invoke(line).stderr
    assert '"final_size": {"mean": 3.0' in invoke(f"{line} --every 1").stdout
    spec = {"network": {"contacts": str(path), "every": 1}, "model": {"infect": 1}, "sources": "Cy"}
    assert scan.run(spec, tmp_path / "scan").table["final_size"].to_pylist() == [3]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("0 10 Ann Bo", {}, "a start, an end and two people; set every"),
        ("1 2 + 0 / 1 2 - 5", {}, "when a link begins or ends"),
        ("0 CONN 1 2 up / 5 CONN 1 2 down", {}, "when a link begins or ends"),
        ("1 home Ann Bo / 2 work Bo Cy", {}, "set columns to 1,3,4"),
        ("t,i,j / 0,a,b", {"every": 1}, "needs each spell's end or duration"),
        (
            "start,end,i,j / 5,9,a,b / 5,3,a,b",
            {"every": 1},
            "2: the spell ends before|3: the spell",
        ),
        ("start,end,i,j / 0,1e15,a,b", {"every": 1}, "set every higher"),
        ("start,end,i,j / 0,9,a,b", {"every": 0}, "every must be"),
    ],
)
def test_what_is_no_person_is_refused(text, options, cause):
    with pytest.raises(GpuswError, match=cause):
        met(text, **options)
    frame = pd.read_csv(lines(text), sep="[ ,]", header=0 if options else None, engine="python")
    with pytest.raises(GpuswError, match=cause):
        Contacts.from_rows(frame if options else frame.to_numpy().tolist(), **options)


def test_advice_on_columns_works_as_it_is_written():
    with pytest.raises(GpuswError) as refusal:
        met(text := "1 home Ann Bo / 2 work Bo Cy")
    columns = re.search(r"set columns to (\S+)", str(refusal.value))[1]
    assert order(met(text, columns=columns)) == ["AnnBo", "BoCy"]
    assert read("5 a b\n6 b c", columns="2,3").labels == ("a", "b", "c")


def test_layers_and_weights_are_not_dropped_in_silence():
    text = "t,i,j,layer / 1,a,b,home / 2,b,c,work"
    with warned() as said:
        read_contacts(lines(text))
        read_contacts(lines(text.replace("layer", "weight")))
        gpusw.read_network(lines("source,target,layer / a,b,home / b,c,work"))
    assert ["left out its column" in each for each in said] == [True] * 3
    numbered = met("index,time,layer,a,b / 4,0,1,5,6 / 9,3,2,7,8")
    assert order(numbered) == ["56", "78"] and "column 'layer'" in numbered.notes[-1]
    assert "may be the end of a spell" in met("0 10 1 2 / 3 5 3 1").notes[0]
    assert "'%Y%m%d'" in met(digits := "20240131,a,b / 20240201,b,c").notes[0]
    assert met(digits, time_format="%Y%m%d").times.diff().item() == 86400
    where = re.search(r"set where to '(.*)'", said[0])[1]
    assert order(read_contacts(lines(text), where=where)) == ["ab"]


def test_multiplex_lists_with_the_layer_elsewhere():
    for text in ("p home q home 1\np work r work 1", "1 1 2 1 1\n1 2 3 2 1"):
        net = read(text, format="multiplex")
        assert net.num_nodes == 3 and [layer.num_edges for layer in net.layers.values()] == [1, 1]
    for text, columns in (
        ("p q home\nq r work", "3,1,2"),
        ("p home q\nq work r", "2,1,3"),
        ("p home q home 1\np work r work 1\np home r work 1", "2,1,3"),
    ):
        with pytest.raises(GpuswError, match=f"set columns to {columns}"):
            read(text, format="multiplex")
        assert set(read(text, format="multiplex", columns=columns).layers) == {"home", "work"}


def test_tables_that_only_look_like_other_layouts():
    net = read("c,b,a,\n1,1,0,a\n0,0,1,b\n0,0,1,c")
    assert (net.labels, net.edges.tolist()) == (("a", "b", "c"), [[0, 1], [0, 2]])
    konect = "1 2 1 100\n2 3 1 101\n3 4 1 102\n4 5 1 103\n1 5 1 104"
    assert read(konect).edges.tolist() == [[0, 1], [0, 4], [1, 2], [2, 3], [3, 4]]
