"""A scan touches only what is provably its own, and keeps the work that it has."""

import shutil

import pandas
import pytest
from support import ROOT, invoke

from gpusw import GpuswError, GpuswWarning, scan
from gpusw.scan import runners, tasks

SPEC = {
    "seed": 1,
    "replicates": 40,
    "per_replicate": True,
    "measure": ["final_size", "clustering", "r_half"],
    "network": "watts-strogatz:n=40,k=4,p=0.2",
    "model": {"infect": [0.3, 0.6]},
}
WIDER = SPEC | {"model": {"infect": [0.3, 0.6, 0.9]}}
HEX = "0123456789abcdef" * 2


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def put(folder, *names):
    for name in names:
        (path := folder / name).parent.mkdir(exist_ok=True)
        if name.endswith(".parquet"):
            pandas.DataFrame({"mine": [1]}).to_parquet(path)
        else:
            path.write_text("mine")


@pytest.mark.parametrize(
    "names",
    [
        ("results.parquet", "parts/notes.txt"),
        (f"parts/{HEX}.json",),
        ("parts",),
        ("replicates.csv",),
        ("scan.json",),
        (".lock",),
    ],
)
def test_a_folder_with_the_users_own_files_is_refused(tmp_path, names):
    put(tmp_path, *names)
    before = contents(tmp_path)
    with pytest.raises(GpuswError, match=r"of its own|not a scan's"):
        scan.run(SPEC, tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "name", ["results.parquet", "replicates.parquet", "results.csv", "replicates.csv"]
)
def test_a_table_that_the_user_replaced_is_kept(tmp_path, name):
    scan.run(SPEC, tmp_path, csv=True)
    put(tmp_path, name)
    before = contents(tmp_path)
    with pytest.raises(GpuswError, match=f"{name} of its own"):
        scan.run(WIDER, tmp_path, csv=True)
    assert contents(tmp_path) == before


def test_only_our_own_files_in_our_folder_change(tmp_path):
    scan.run(SPEC, tmp_path, csv=True)
    put(tmp_path, *(mine := [f"parts/{HEX}.json", "replicates.csv", ".gpusw-notes.tmp"]))
    with pytest.warns(GpuswWarning, match=r"left .*replicates\.csv' alone"):
        scan.run(WIDER, tmp_path)
    assert [(tmp_path / name).read_text() for name in mine] == ["mine"] * 3
    assert len(pandas.read_csv(tmp_path / "results.csv")) == 3


def test_tables_do_not_say_where_the_spec_lies(tmp_path):
    (folder := tmp_path / "private").mkdir()
    (folder / "net.txt").write_text("a b\n")
    (folder / "s.toml").write_text(
        'per_replicate = true\nnetwork.file = "net.txt"\nmodel.infect = 1'
    )
    found = scan.run(folder / "s.toml", tmp_path / "out")
    for path in (tmp_path / "out").rglob("*.parquet"):
        assert b"private" not in path.read_bytes()
    assert scan.run(tmp_path / "out" / "scan.json", tmp_path / "again").table.equals(found.table)


@pytest.mark.parametrize(
    ("networks", "raised", "runs"),
    [(1, {"replicates": 100}, 60), (2, {"networks": 3}, 40), (2, {"replicates": 100}, 160)],
)
def test_raising_the_replicates_reuses_those_that_stay(
    tmp_path, monkeypatch, networks, raised, runs
):
    spec = SPEC | {"networks": networks}
    scan.run(spec, tmp_path / "a", replicates_per_task=40)
    expected = scan.run(spec | raised, tmp_path / "b").table
    pieces, real = [], tasks.carry_out
    monkeypatch.setattr(
        tasks, "carry_out", lambda task, *more: pieces.extend(task.pieces) or real(task, *more)
    )
    for _ in range(2):
        assert scan.run(spec | raised, tmp_path / "a").table.equals(expected)
    assert sum(piece.stop - piece.first for piece in pieces if piece.job.kind == "size") == 2 * runs
    ours, theirs = (pandas.read_parquet(tmp_path / name / "replicates.parquet") for name in "ab")
    assert ours.equals(theirs)


def test_a_folder_of_format_1_takes_more_replicates(tmp_path):
    shutil.copytree(ROOT / "tests" / "data" / "scan-v1", tmp_path / "old")
    spec = scan.load(tmp_path / "old").provenance["spec"]
    spec["replicates"] *= 2
    assert scan.run(spec, tmp_path / "old").table.equals(scan.run(spec, tmp_path / "new").table)


@pytest.mark.parametrize(
    "text",
    ["x = " + "[" * 5000 + "]" * 5000, "a." * 5000 + "a = 1", '{"a":' * 5000],
    ids=["lists", "keys", "json"],
)
def test_a_spec_that_nests_without_end(tmp_path, text):
    (tmp_path / "s.toml").write_text(text)
    assert "nests" in invoke(f"scan {tmp_path}/s.toml --dry-run", status=2).stderr


def test_more_tasks_than_memory_can_list(tmp_path):
    with pytest.raises(GpuswError, match=r"listing .* tasks needs"):
        scan.run(
            SPEC | {"replicates": 10**12, "measure": "final_size"}, tmp_path, replicates_per_task=1
        )


def test_the_log_says_when_a_cluster_has_no_workers(tmp_path, monkeypatch, caplog):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(runners, "_PATIENCE", 0.05)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "processes": False,
        "protocol": "tcp",
    }
    with (
        distributed.LocalCluster(n_workers=0, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        # The first worker comes only once the log has missed it.
        caplog.handler.addFilter(
            lambda record: ("no workers" in record.getMessage() and cluster.scale(1)) or True
        )
        assert scan.run(SPEC, tmp_path, client=client).computed == 2
    assert "the Dask cluster has no workers" in caplog.text
