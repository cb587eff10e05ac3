"""Reading timed contacts, and what `Contacts` makes of them."""

import gzip
import io
import random
from datetime import UTC, datetime

import numpy as np
import pandas
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import (
    CONTACTS,
    NETWORKS,
    assert_distribution,
    assert_same,
    needs_contacts,
    quiet,
    tally,
)

from gpusw import Contacts, GpuswError, GpuswWarning, read_contacts, sir

NOON = datetime(2024, 1, 13, 12, tzinfo=UTC).timestamp()
ROWS = [(NOON, 7, 8), (NOON + 60, 8, 9), (NOON + 120, 8, 7)]
WANTED = Contacts.from_rows(ROWS)


def read(text, **options):
    with quiet():
        return read_contacts(io.StringIO(text), **options)


def written(line, head=""):
    dates = [(datetime.fromtimestamp(t, UTC), int(t), a, b) for t, a, b in ROWS]
    return head + "\n".join(
        line.format(d=d, t=t, a=a, b=b, n=n) for n, (d, t, a, b) in enumerate(dates)
    )


@pytest.mark.parametrize(
    ("line", "head", "options"),
    [
        ("{t} {a} {b}", "", {}),
        ("{t}\t{a}\t{b}\tMED\tADM", "", {}),
        ("{t}.0;{a};{b}", "# a comment\n", {}),
        ("{n},{t},3,{a},{b}", ",contact_time,day,id1,id2\n", {}),
        ("{a},{b},{d:%Y-%m-%dT%H:%M:%SZ}", "source,target,when\n", {}),
        ("{a},{b},{t}", "Ann's id,Bo's id,timestamp\n", {}),
        ("{d:%Y-%m-%d %H:%M:%S} {a} {b}", "", {}),
        ("{d:%d/%m/%Y},{d:%H:%M},{a},{b}", "date,time,i,j\n", {}),
        ("{d:%a %d %b %Y %H:%M:%S},{a},{b}", "", {}),
        ("{a} {b} 1 {t}", "", {"columns": (4, 1, 2)}),
        ("{d:%Y%m%d%H%M},{a},{b}", "", {"time_format": "%Y%m%d%H%M"}),
    ],
)
def test_layouts(line, head, options):
    assert read(written(line, head), **options) == WANTED


def test_rows_arrays_frames_and_parquet(tmp_path):
    frame = pandas.DataFrame(ROWS, columns=["t", "i", "j"])
    dated = frame.assign(t=pandas.to_datetime(frame.t, unit="s"))
    zoned = dated.assign(t=dated.t.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    dated.to_parquet(path := tmp_path / "met.parquet")
    frames = frame[["j", "t", "i"]], dated, zoned, dated.set_index("t"), dated.astype({"t": str})
    for rows in (np.array(ROWS, int), torch.tensor(ROWS, dtype=torch.float64), iter(ROWS), *frames):
        assert Contacts.from_rows(rows) == WANTED
    assert read_contacts(path) == read_contacts(frame) == WANTED
    assert read_contacts(frame, where="j = 9").pairs.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (written("{a} {b} {t}"), "set columns to 3,1,2"),
        (written("{a} {b} 1 {t}"), "set columns to 4,1,2"),
        (written("{n},{t},{a},{b}"), "set columns to 2,3,4"),
        (
            "\n".join(f"{i * 7 % 9} {i * 5 % 8 + 1} {100 + i}" for i in range(30)),
            "set columns to 3,1,2",
        ),
        ("a,b,sent_time,read_time\n1,2,3,9\n2,3,4,5", "may be the time"),
        ("01/02/2024 10:00,a,b", "set time_format to '%d/%m/%Y %H:%M' or"),
        ("1 a b\n2 b c\nsoon a c\n4 a b", "line 3: the time 'soon'"),
        ("2024-01-01,a,b\n2024-01-32,a,b", "line 2: the time '2024-01-32'"),
        (
            "2024-01-01T00:00Z,a,b\n2024-01-02T00:00,a,b",
            "line 2: only some of the times have a zone",
        ),
        ("1 a b\n2 b\n3 a c", "line 2, .* has no node in column 3"),
        ("1 a b\n9007199254740993 b c", "line 2: .* cannot be kept exactly"),
        ("a b\nb c", "use read_network"),
        ("1 a a", "no contact between two nodes"),
        ("", "no rows"),
    ],
)
def test_refusals_name_the_line_or_the_option(text, message):
    with pytest.raises(GpuswError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "no rows"),
        ([(1, 2)], "row 1 is"),
        ([(1, 2, 3), (None, 2, 3)], "row 2 has no time"),
        ([(1, 2, 3), ("x", 2, 3)], "row 2: the time 'x'"),
        ("f.txt", "read_contacts"),
    ],
)
def test_bad_rows(rows, message):
    with pytest.raises(GpuswError, match=message):
        Contacts.from_rows(rows)


def test_repeats_are_merged_and_reported():
    with pytest.warns(GpuswWarning, match="1 contact of a node with itself; merged 2 repeated"):
        contacts = Contacts.from_rows([*ROWS, (NOON, 8, 7), (NOON, 7, 8), (NOON, 9, 9)])
    assert contacts == WANTED


@pytest.mark.parametrize("head", ["", "time,id1,id2,metres\n"])
def test_a_gap_in_another_column_does_not_make_a_row_a_header(head):
    assert read(head + "1,a,b,n/a\n2,b,c,3\n3,a,c,4").num_contacts == 3


def test_a_filter_keeps_all_nodes():
    text = "t,i,j,metres,room\n1,a,b,3,x\n2,b,c,12,x\n3,a,b,10,y\n4,a,b,9.5,x"
    near = read(text, where=["metres <= 10", "5=x"])
    assert (near.labels, near.times.tolist()) == (("a", "b", "c"), [1, 4])
    for where, message in (
        ("metres", "a comparison"),
        ("metres>99", "no row"),
        ("room<1", "line 2"),
    ):
        with pytest.raises(GpuswError, match=message):
            read(text, where=where)


def test_aggregating_over_a_window():
    assert WANTED.aggregate().weights.tolist() == [2, 1]
    late = WANTED.with_attributes(ward=["a", "a", "b"]).aggregate("2024-01-13 12:02")
    assert (late.labels, late.edges.tolist(), late.attributes["ward"][2]) == (
        (7, 8, 9),
        [[0, 1]],
        "b",
    )
    assert WANTED.aggregate(end=NOON + 60).weights.tolist() == [1, 1]
    with pytest.raises(GpuswError, match="widen"):
        WANTED.aggregate(0, 1)


@given(
    st.lists(st.tuples(st.integers(0, 4), st.integers(0, 2), st.integers(3, 5)), min_size=1),
    st.integers(0, 99),
)
def test_shuffling_keeps_each_pairs_count_and_each_times(rows, seed):
    with quiet():
        contacts = Contacts.from_rows(rows)
    dealt = contacts.shuffled(seed)
    assert dealt.aggregate() == contacts.aggregate()
    assert torch.equal(dealt.times, contacts.times)
    again = [
        (t, *(dealt.labels[i] for i in pair))
        for t, pair in zip(dealt.times.tolist(), dealt.pairs.tolist(), strict=True)
    ]
    assert Contacts.from_rows(again) == dealt == contacts.shuffled(seed=seed)


def test_shuffled_times_are_uniform():
    contacts = Contacts.from_rows([(0, 0, 1), (1, 0, 1), (1, 0, 2), (2, 0, 3)])
    orders = np.array([contacts.shuffled(seed).pairs[:, 1].tolist() for seed in range(1500)])
    valid = [(1, 1, 2, 3), (1, 1, 3, 2), (2, 1, 3, 1), (3, 1, 2, 1), (1, 2, 3, 1)]
    assert_distribution(tally(*orders.T), dict.fromkeys(valid, 1 / 5))


@needs_contacts
@pytest.mark.parametrize(
    ("path", "counts"),
    [
        (CONTACTS / "primaryschool.csv.gz", (242, 125773, 8317, 31220, 148120)),
        (
            CONTACTS / "HighSchool2013_proximity_net.csv.gz",
            (327, 188508, 5818, 1385982020, 1386345580),
        ),
        (CONTACTS / "workplace_InVS15_tij.dat.gz", (217, 78249, 4274, 28840, 1022380)),
        (CONTACTS / "tnet_malawi_pilot.csv.gz", (86, 102293, 347, 0, 1155800)),
        (CONTACTS / "Kissler_DataS1.csv", (469, 102831, 8277, 1, 576)),
        (NETWORKS / "Contacts_Hospital.csv", (75, 32424, 1139, 1291597340, 1291944840)),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_real_files_load_with_no_option_and_in_any_order(path, counts):
    contacts = read_contacts(path)
    found = contacts.num_nodes, contacts.num_contacts, contacts.aggregate().num_edges
    assert (*found, *contacts.times[[0, -1]].tolist()) == counts
    lines = (gzip.open if path.suffix == ".gz" else open)(path, "rt").read().splitlines()
    top = int(lines[0].startswith(","))
    mixed = read("\n".join(lines[:top] + random.Random(1).sample(lines[top:], len(lines) - top)))
    model = sir.ContactSIR(0.05, sir.exponential((counts[4] - counts[3]) / 4))
    assert_same(*(sir.simulate(each, model, replicates=50, seed=1) for each in (contacts, mixed)))
