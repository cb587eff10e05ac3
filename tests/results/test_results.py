"""Statistics, and the results file."""

import errno
import json
import math
import os

import numpy as np
import pyarrow.parquet as pq
import pytest
import torch
from scipy import stats
from support import ROOT, assert_same, path_graph

import gpusw
from gpusw import GpuswError, Network, dynamics, graphs, pick, sir
from gpusw._support import stamps
from gpusw.results import file

NET = graphs.watts_strogatz(100, 4, 0.1, seed=1)


def run(record="summary", **options):
    options = {"replicates": 300, "seed": 2**64 - 1, "max_steps": 9} | options
    return sir.simulate(NET, sir.SEIR(0.6, 0.5, onset=0.8), record=record, **options)


def test_statistics_equal_scipys():
    runs = run(replicates=70_000)
    peak = runs.peak.numpy()
    assert runs.mean("peak") == pytest.approx((peak.mean(), stats.sem(peak)))
    assert runs.quantiles("peak", [0, 0.5, 1]).tolist() == np.sort(peak)[[0, 34_999, -1]].tolist()
    major = runs.final_size.numpy() >= 7
    assert (runs.final_size == 7).any()
    assert runs.major_outbreak(0.07) == pytest.approx((major.mean(), stats.sem(major)))
    assert math.isnan(run(replicates=1).mean().stderr)


@pytest.mark.parametrize(
    ("record", "field", "needed"),
    [
        ("size", "peak", "summary"),
        ("size", "mean_curves", "summary"),
        ("summary", "curves", "curves"),
    ],
)
def test_a_missing_field_names_its_level(record, field, needed):
    with pytest.raises(GpuswError, match=f"run with record='{needed}'"):
        getattr(run(record), field)


def test_repr():
    runs = sir.simulate(path_graph(4), sir.SIR(1), replicates=2, seed=7, sources=[0], max_steps=2)
    assert repr(runs).splitlines() == [
        "Ensemble of 2 replicates: SIR(infect=1.0, recover=1.0) on 4 nodes, seed 7",
        "  final_size  3",
        "  duration    2",
        "  peak        1",
        "  2 cut off by max_steps=2",
    ]


@pytest.mark.parametrize("record", ["size", "summary", "curves"])
def test_round_trip(tmp_path, record):
    runs = run(record, first_replicate=5, immune=[1, 2])
    runs.save(tmp_path / "runs.parquet")
    loaded = gpusw.load_results(tmp_path / "runs.parquet")
    assert_same(loaded, runs)
    assert loaded.provenance == runs.provenance
    table = pytest.importorskip("pandas").read_parquet(tmp_path / "runs.parquet")
    assert table.set_index("replicate")["final_size"].equals(runs.to_pandas()["final_size"])


def test_a_stored_file_of_format_1_opens_and_replays():
    stored = gpusw.load_results(ROOT / "tests" / "data" / "results-v1.parquet")
    record = stored.provenance
    net = graphs.recipe(record["network"]["recipe"]).build(seed=record["network"]["seed"])
    assert net.hash == record["network"]["hash"]
    again = sir.simulate(
        net,
        getattr(sir, record["model"].pop("name"))(**record["model"]),
        sources=pick.random(record["sources"]["count"]),
        immune=record["immune"]["labels"],
        **{k: record[k] for k in ("replicates", "seed", "max_steps", "record", "first_replicate")},
    )
    assert_same(stored, again)


def test_bad_files_are_refused(tmp_path):
    file = tmp_path / "runs.parquet"
    run().save(file)
    table, whole = pq.read_table(file), file.read_bytes()
    header = json.loads(table.schema.metadata[b"gpusw"])
    assert (header["format_version"], header["stream_version"]) == (5, 1)
    newer = {"gpusw": json.dumps(header | {"format_version": 99})}
    for write, message in (
        (lambda: pq.write_table(table.replace_schema_metadata(newer), file), "upgrade gpusw"),
        (lambda: pq.write_table(table.replace_schema_metadata({}), file), "no gpusw header"),
        (lambda: pq.write_table(table[:5], file), "has 5 rows"),
        (lambda: file.write_bytes(whole[:-50]), "damaged"),
        (lambda: file.write_bytes(whole[:100] + b"????" + whole[104:]), "damaged"),
        (lambda: gpusw.write_network(Network.from_edges([(0, 1)]), file), "use gpusw.read_network"),
        (file.unlink, "No such file"),
    ):
        write()
        with pytest.raises(GpuswError, match=message):
            gpusw.load_results(file)


def test_a_full_disk_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (file := tmp_path / "runs.parquet").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(GpuswError, match="No space left"):
        run().save(file)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_long_curves_open_here_and_in_pandas(tmp_path, monkeypatch):
    monkeypatch.setattr(file, "_MOST_PLAIN", 10)
    runs = sir.simulate(NET, sir.SIS(0.9, 0.1), replicates=5, seed=1, max_steps=40, record="curves")
    runs.save(path := tmp_path / "runs.parquet")
    assert json.loads(pq.read_schema(path).metadata[b"gpusw"])["format_version"] == 5
    for again in (path, ROOT / "tests" / "data" / "results-v2.parquet"):
        assert_same(gpusw.load_results(again), runs)
    phases = dynamics.simulate(NET, dynamics.Kuramoto(1), replicates=2, seed=1, max_time=2)
    phases.save(path)
    assert torch.equal(dynamics.load(path).mean_curves["order"], phases.mean_curves["order"])
    stored = dynamics.load(ROOT / "tests" / "data" / "dynamics-v2.parquet")
    assert torch.allclose(stored.mean_curves["order"], phases.mean_curves["order"])


@pytest.mark.slow
def test_a_header_past_thrifts_default_limit_opens(tmp_path):
    """As format 1 wrote the curves of nine million steps."""
    sir.simulate(NET, sir.SIR(0.5), replicates=2, seed=1).save(path := tmp_path / "runs.parquet")
    table = pq.read_table(path)
    padded = table.schema.metadata[b"gpusw"] + b" " * 101_000_000
    pq.write_table(table.replace_schema_metadata({"gpusw": padded}), path)
    with pytest.raises(OSError, match="size limit"):
        pq.read_table(path)
    assert len(gpusw.load_results(path)) == 2


def test_list_columns_go_in_and_out_in_batches(tmp_path, monkeypatch):
    runs = sir.simulate(NET, sir.SIR(0.5), replicates=25, seed=1, record="history")
    runs.save(whole := tmp_path / "whole.parquet")
    monkeypatch.setattr(stamps, "_VALUES", 1000)
    runs.save(cut := tmp_path / "cut.parquet")
    assert [pq.read_metadata(path).num_row_groups for path in (whole, cut)] == [1, 3]
    monkeypatch.delattr(pq.ParquetFile, "read")
    for path in (whole, cut):
        assert_same(gpusw.load_results(path), runs)
