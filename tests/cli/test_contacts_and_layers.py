"""Timed contacts and layers on the command line, in scans and in pictures."""

import json
from pathlib import Path

import pytest
from support import invoke, quiet

import gpusw
from gpusw import GpuswError, pick, plot, scan, sir

ROWS = [(20 * t, t % 5, (t * t + 1) % 7 + 5, t % 3) for t in range(60)]
MODEL = sir.ContactSIR(0.4, sir.exponential(300))
FLAGS = "met.txt --model contact-sir --infect 0.4 --period exponential:300"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("met.txt").write_text("".join("{} {} {} {}\n".format(*row) for row in ROWS))
    Path("town.txt").write_text("1 a b\n1 b c\n2 a b\n2 c d\n")
    Path("names.txt").write_text("1 at home\n2 work\n")


def report(arguments):
    return json.loads(invoke(f"{arguments} --seed 1 --json").stdout)


@pytest.mark.parametrize("picture", ["png", "gif"])
def test_simulate_on_contacts(picture):
    found = report(
        f"simulate {FLAGS} --start random --loops 2 --where '4<2' --shuffle-times 3 --risk "
        f"--plot a.{picture}"
    )
    contacts = gpusw.Contacts.from_rows([row for row in ROWS if row[3] < 2]).shuffled(3)
    runs = sir.simulate(contacts, MODEL, start="random", loops=2, seed=1, risk=True)
    assert found["final_size"]["mean"] == runs.mean().mean
    assert found["contacts"]["hash"] == contacts.hash
    assert Path(f"a.{picture}").stat().st_size
    assert len(plot.risk(runs, contacts).collections) == 2


def test_compare_and_scan_on_contacts():
    contacts = gpusw.read_contacts("met.txt")
    runs = sir.simulate(contacts, MODEL, start=100, immune=pick.by_degree(2), seed=1)
    found = report(f"compare {FLAGS} --start 100 --immune degree:2")
    assert found["strategies"]["immune degree:2"] == runs.mean()._asdict()
    model = {"infect": 0.4, "period": "exponential:300", "start": [100, "random"]}
    spec = {
        "seed": 1,
        "model": model,
        "immune": "degree:2",
        "measure": ["final_size", "mean_degree"],
    }
    for folder, network in (("file", {"contacts": "met.txt"}), ("object", contacts)):
        table = scan.run(spec | {"network": network}, folder).table
        assert table["final_size"][0].as_py() == runs.mean().mean
    with pytest.raises(GpuswError, match="needs timed contacts"), quiet():
        scan.plan(
            {
                "network": {"file": "met.txt", "columns": "2,3", "merge": "count"},
                "model": model | {"name": "contact-sir"},
            }
        )


def test_layers_in_commands_and_scans():
    text = "layers:at home=0.3,work=schedule:0.9,0.1"
    net = gpusw.read_network("town.txt", layers="names.txt")
    model = sir.SIR(sir.by_layer({"at home": 0.3, "work": sir.schedule([0.9, 0.1])}))
    mean = sir.simulate(net, model, seed=1).mean().mean
    found = report(f"simulate town.txt --layers names.txt --infect '{text}' --plot a.png")
    assert (found["final_size"]["mean"], found["network"]["layers"]) == (
        mean,
        {"at home": 2, "work": 2},
    )
    spec = {
        "seed": 1,
        "network": {"file": "town.txt", "layers": "names.txt"},
        "model": {"infect": text},
    }
    assert scan.run(spec, "out").table["final_size"][0].as_py() == mean
    labels = [each.get_text() for each in plot.network(net, "layers").get_legend().get_texts()]
    assert labels == ["at home: 2 edges", "work: 2 edges"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("met.txt --infect 0.3", "read it as contacts"),
        ("met.txt --infect 0.3 --loops 2", "add --model contact-sir"),
        (f"{FLAGS} --directed", "--directed is for static networks"),
        (f"{FLAGS} --columns 2,3", "the time and the two people"),
        (f"{FLAGS} --recover 0.1", "has no --recover"),
        ("complete:n=3 --model contact-sir --infect 0.1", "not a recipe"),
        ("complete:n=3 --infect layers:a=1", "the network has none"),
        ("town.txt --format multiplex --infect layers:1=0.3", "each layer once"),
    ],
)
def test_bad_flags(arguments, message):
    assert message in invoke(f"simulate {arguments}", status=2).stderr
