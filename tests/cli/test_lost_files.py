"""No command writes over what it reads, or over a file that is not its own."""

import errno
import os
import subprocess
import sys

import pytest
from support import invoke

import gpusw

RING = "ring-lattice:n=4,k=2"
RISKS = f"simulate {RING} --infect 0.5 --risk --out study.csv"
NODES, VALUES = "0\n1\n", "0,0.5\n1,0.5\n2,0.5\n3,0.5\n"


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("line", "content"),
    [
        (f"simulate {RING} --infect 1 --sources file:a.csv --out a.csv", NODES),
        (f"simulate {RING} --infect 1 --sources a.csv --out ./a.csv", NODES),
        (f"simulate {RING} --infect 1 --immune file:a.csv --out link.csv", NODES),
        (f"simulate {RING} --infect 1 --immune score:1,file=a.csv --out a.csv", VALUES),
        (f"simulate {RING} --infect 1 --recover file:a.csv --out a.csv", VALUES),
        (f"simulate {RING} --infect 1 --initial recovered=file:a.csv --out a.csv", NODES),
        (f"simulate {RING} --move 'S + I -> I: 1' --move 'I -> R: file:a.csv' --out a.csv", VALUES),
        (f"compare {RING} --infect 1 --immune file:a.csv --plot link.png", NODES),
        (
            f"influence {RING} --infect 1 --best-sources 1 --candidates file:a.csv --out a.csv",
            NODES,
        ),
        (f"dynamics {RING} --model threshold --count 1 --sources file:a.csv --out a.csv", NODES),
        (f"fit {RING} --prior infect=0:1 --final-size 2 --immune file:a.csv --out a.csv", NODES),
        ("scan a.csv --out . --plot link.png", f'network = "{RING}"\nmeasure = "clustering"'),
    ],
)
def test_an_input_is_never_replaced(tmp_path, line, content):
    (path := tmp_path / "a.csv").write_text(content)
    for link in ("link.csv", "link.png"):
        (tmp_path / link).symlink_to(path)
    assert "would overwrite the input" in invoke(line, 2).stderr
    assert path.read_text() == content


def test_nor_is_one_that_came_on_standard_input(tmp_path):
    (path := tmp_path / "a.csv").write_text("0,1\n")
    with path.open() as stream:
        words = [sys.executable, "-m", "gpusw", "generate", "-", "--out", "a.csv"]
        done = subprocess.run(words, stdin=stream, capture_output=True, text=True)
    assert "would overwrite" in done.stderr and path.read_text() == "0,1\n"


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "node,age\n0,41\n",
        lambda text: text.replace("stream_version", "stream_version,remark"),
        lambda text: text.replace("\n0,0.", "\n0,0.0"),
    ],
    ids=["another table", "a new column", "a new value"],
)
def test_the_table_of_risks_replaces_only_its_own(tmp_path, change):
    for seed in (1, 2):
        invoke(f"{RISKS} --seed {seed}")
    (path := tmp_path / "study-nodes.csv").write_text(edited := change(path.read_text()))
    before = (tmp_path / "study.csv").read_text()
    assert "'study-nodes.csv', which is not the table" in invoke(RISKS, 2).stderr
    assert (path.read_text(), (tmp_path / "study.csv").read_text()) == (edited, before)


def test_a_full_disk_replaces_neither_table(tmp_path, monkeypatch):
    invoke(f"{RISKS} --seed 1")
    before, room = {path: path.read_text() for path in tmp_path.iterdir()}, [True]

    def sync(_):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()

    monkeypatch.setattr(os, "fsync", sync)
    assert "No space left" in invoke(f"{RISKS} --seed 2", 2).stderr
    assert {path: path.read_text() for path in tmp_path.iterdir()} == before
    room.append(True)
    said = invoke(f"simulate {RING} --infect 1 --out study.csv --plot a.png", 2).stderr
    assert "'a.png'" in said and "nothing was replaced" not in said


def test_options_are_checked_before_the_work(monkeypatch):
    monkeypatch.setattr(gpusw.influence, "expected_sizes", None)
    assert "--top must be at least 1" in invoke(f"influence {RING} --infect 1 --top 0", 2).stderr
