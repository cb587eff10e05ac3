"""Forks, damaged caches, and the memory that a job may really have."""

import errno
import os
import subprocess
import sys

import psutil
import pytest
from numba.core.caching import IndexDataCacheFile
from support import ROOT

from gpusw import Contacts
from gpusw._support import jit, kernel_cache, memory
from gpusw.network import shuffle

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and cgroups")


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    ).stdout


@pytest.mark.slow
def test_a_forked_pool_after_a_run_on_two_threads():
    code = """
import multiprocessing
from gpusw import dynamics, graphs, sir
net = graphs.watts_strogatz(2000, 6, 0.1, seed=1)
def run(threads):
    options = dict(replicates=64, seed=1, max_steps=5, threads=threads)
    cells = dynamics.simulate(net, dynamics.Majority(), **options).mean_curves["ones"]
    return cells.tolist(), sir.simulate(net, sir.SIR(0.4), engine="torch", **options).mean()
here = run(2)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(run, [2, None]).get(60) == [here] * 2)
"""
    assert python(code, OMP_NUM_THREADS="2") == "True\n"


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Each call stands for a new process with the same cache."""
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))

    def make():
        def double(x):
            return 2 * x

        return jit.kernel(double)

    return make


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_cache_is_compiled_again_and_mended(new_kernel, tmp_path, suffix, kept):
    assert new_kernel()(2) == 4
    (victim,) = tmp_path.rglob(f"*.{suffix}")
    victim.write_bytes(victim.read_bytes()[: int(victim.stat().st_size * kept)])
    assert new_kernel()(2) == 4
    assert (third := new_kernel())(2) == 4 and third.stats.cache_hits


def test_a_failed_write_does_not_leave_another_signatures_code(new_kernel, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert new_kernel()(2) == 4
    next(tmp_path.rglob("*.nbi")).unlink()  # As when another process replaces the index.
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert new_kernel()(1.25) == 2.5
    assert new_kernel()(1.25) == 2.5


def test_code_under_another_key_is_a_miss(new_kernel, tmp_path):
    assert (new_kernel()(2), new_kernel()(1.25)) == (4, 2.5)
    first, second = tmp_path.rglob("*.nbc")
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0])
    first.write_bytes(contents[1])
    assert (new_kernel()(1.25), new_kernel()(2)) == (2.5, 4)
    assert (mended := new_kernel())(1.25) == 2.5 and mended.stats.cache_hits


def test_the_digest_covers_every_file_that_a_kernel_imports():
    routes = ROOT / "gpusw" / "engines" / "cpu" / "routes"
    for route, read in (
        ("contacts/routes.py", "engines/contacts/law.py"),
        ("table/skips.py", "engines/replicate_parameters.py"),
        ("live_edges/route.py", "engines/answers.py"),
        ("newman_ziff.py", "_support/stream.py"),
    ):
        assert ROOT / "gpusw" / read in kernel_cache.sources_of(routes / route)
    assert routes / "banded.py" not in kernel_cache.sources_of(routes / "newman_ziff.py")


def test_shuffling_gives_way_to_ctrl_c(monkeypatch):
    contacts = Contacts.from_rows([(t, 0, 1 + t % 2) for t in range(3000)])
    expected, swap, calls = contacts.shuffled(1), shuffle._swap, []
    monkeypatch.setattr(shuffle, "_swap", lambda *given: calls.append(1) or swap(*given))
    assert contacts.shuffled(1) == expected and len(calls) == 4
    Contacts.from_rows([(t, 0, 1) for t in range(12_000)]).shuffled(1)
    assert len(calls) > 16  # Python runs between the calls, and sees the signal there.


def test_a_cache_that_cannot_be_written(new_kernel, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    kernel_cache._say_unsaved.cache_clear()
    with caplog.at_level("INFO", "gpusw"):
        assert new_kernel()(2) == 4
    assert "Disk quota exceeded" in caplog.text


@pytest.mark.parametrize(
    ("line", "top", "limit", "use", "none"),
    [
        ("0::/slurm/job/step", "", "memory.max", "anon", "max"),
        ("7:cpu,memory:/slurm/job/step", "memory", "memory.limit_in_bytes", "total_rss", 2**63),
    ],
)
def test_the_limit_of_a_job_above_this_process(tmp_path, monkeypatch, line, top, limit, use, none):
    (step := tmp_path / top / "slurm" / "job" / "step").mkdir(parents=True)
    (step / limit).write_text(f"{none}\n")
    (step.parent / limit).write_text("5000000\n")
    (step.parent / "memory.stat").write_text(f"file 900000\n{use} 2000000\n")
    (tmp_path / "cgroup").write_text(f"3:pids:/other\n{line}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "cgroup")
    assert memory.free_bytes() == 3_000_000


def test_a_limit_on_address_space():
    code = "import resource; from gpusw._support import memory; "
    code += "resource.setrlimit(resource.RLIMIT_AS, (10**9,) * 2); print(memory.free_bytes())"
    assert 0 < int(python(code)) < min(10**9, psutil.virtual_memory().total)
