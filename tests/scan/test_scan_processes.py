"""Scans in real processes, which get killed, run out of disk, and meet each other."""

import errno
import itertools
import multiprocessing
import os
import signal
import sys
import time

import pytest
from support import invoke

from gpusw import GpuswError, GpuswWarning, graphs, scan, write_network
from gpusw.scan import store

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and signals")
SPEC = {
    "seed": 5,
    "replicates": 300,
    "networks": 2,
    "per_replicate": True,
    "measure": ["final_size", "duration", "clustering"],
    "network": {"recipe": "watts-strogatz:n=200,k=6", "p": [0.01, 0.1]},
    "model": [{"infect": [0.3, 0.5]}, {"name": "continuous-sir", "beta": 0.5}],
}
SPLIT = {"replicates_per_task": 128}


def outcome(folder):
    import pyarrow.parquet as pq

    return scan.load(folder).table, pq.read_table(folder / "replicates.parquet")


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    scan.run(SPEC, folder := tmp_path_factory.mktemp("whole"))
    return outcome(folder)


def parts(folder, suffix="json"):
    return sorted(folder.glob(f"parts/*.{suffix}"))


def forked(function):
    process = multiprocessing.get_context("fork").Process(target=function)
    process.start()
    return process


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


def at_write(number, action, patch=setattr):
    """Act when so many files are in place, and the next one is half way there."""
    count, real = itertools.count(), os.fsync
    patch(os, "fsync", lambda file: action() if next(count) == number else real(file))


def test_killed_at_several_moments_and_resumed(tmp_path, uninterrupted):
    def run(moment):
        at_write(moment, lambda: os.kill(os.getpid(), signal.SIGKILL))
        scan.run(SPEC, tmp_path, **SPLIT)

    stored = []
    for moment in (0, 1, 2, 9, 20, 25):
        (process := forked(lambda moment=moment: run(moment))).join()
        assert process.exitcode == -signal.SIGKILL
        stored.append(len(parts(tmp_path)))
    assert stored == sorted(stored) and stored[-1] > 10
    assert 0 < scan.run(SPEC, tmp_path, replicates_per_task=200).computed < 6
    assert outcome(tmp_path) == uninterrupted
    assert not list(tmp_path.rglob("*.tmp"))


def test_a_second_scan_is_refused_until_the_first_is_killed(tmp_path, uninterrupted):
    def run():
        at_write(12, signal.pause)
        scan.run(SPEC, tmp_path, **SPLIT)

    process = forked(run)
    try:
        wait_for(lambda: parts(tmp_path))
        with pytest.raises(GpuswError, match="another scan is writing"):
            scan.run(SPEC, tmp_path)
    finally:
        process.kill()
        process.join()
    scan.run(SPEC, tmp_path)
    assert outcome(tmp_path) == uninterrupted


@pytest.mark.parametrize("suffix", ["json", "parquet"])
def test_a_truncated_part_is_computed_again(tmp_path, uninterrupted, suffix):
    scan.run(SPEC, tmp_path, **SPLIT)
    victim = parts(tmp_path, suffix)[0]
    victim.write_bytes(victim.read_bytes()[:-9])
    with pytest.warns(GpuswWarning, match="1 damaged"):
        assert 0 < scan.run(SPEC, tmp_path).computed < 6
    assert outcome(tmp_path) == uninterrupted
    assert scan.run(SPEC, tmp_path).computed == 0


def test_a_full_disk_loses_nothing(tmp_path, uninterrupted, monkeypatch):
    import resource

    def full():
        raise OSError(errno.ENOSPC, "No space left on device")

    def without_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1500, 1500))  # The record fits, and no data.
        with pytest.raises(GpuswError, match="Stored work is safe"):
            scan.run(SPEC, tmp_path)

    scan.run(SPEC | {"model": {"infect": 0.3}}, tmp_path)
    with monkeypatch.context() as patch, pytest.raises(GpuswError, match="No space left"):
        at_write(8, full, patch.setattr)
        scan.run(SPEC, tmp_path, **SPLIT)
    kept = {p: p.read_bytes() for p in tmp_path.rglob("*.*") if p.name != "scan.json"}
    (process := forked(without_room)).join()
    assert process.exitcode == 0
    assert kept == {p: p.read_bytes() for p in tmp_path.rglob("*.*") if p.name != "scan.json"}
    assert scan.run(SPEC, tmp_path).computed <= 4
    assert outcome(tmp_path) == uninterrupted


def test_a_dask_cluster_that_loses_a_worker(tmp_path, uninterrupted, monkeypatch):
    distributed = pytest.importorskip("distributed")
    write_network(graphs.watts_strogatz(200, 6, 0.1, seed=1), tmp_path / "net.gpusw")
    spec = tmp_path / "file.toml"
    spec.write_text('seed = 1\nreplicates = 4000\nnetwork.file = "net.gpusw"\nmodel.infect = 0.4')
    from_file = scan.run(spec, tmp_path / "local").table
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_class": distributed.Nanny}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.run(lambda: __import__("gpusw.scan").__name__)  # So that both are ready to start.
        scan.run(SPEC, tmp_path / "both", client=client, **SPLIT)
        assert outcome(tmp_path / "both") == uninterrupted
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert len(executed) == 2 and min(executed.values()) > 1

        # One ensemble, split by replicates. The worker that was sent its network dies.
        pids, real, calls = client.run(os.getpid), store.Store.add, itertools.count()

        def add(self, done):
            if next(calls) == 5:
                holders = [who for key, who in client.who_has().items() if "loads" in key]
                os.kill(pids.pop(holders[0][0]), signal.SIGKILL)
            real(self, done)

        monkeypatch.setattr(store.Store, "add", add)
        address = cluster.scheduler_address
        invoke(f"scan {spec} --out {tmp_path}/one --scheduler {address} --replicates-per-task 50")
        assert len(pids) == 1 and len(parts(tmp_path / "one")) == 80
        assert scan.load(tmp_path / "one").table.equals(from_file)

        monkeypatch.setattr(scan.runners, "_RELEASE", "gpusw 0.0")
        with pytest.raises(GpuswError, match="install the same"):
            scan.run(SPEC, tmp_path / "other", client=client)
