"""Every public way in, on two pretend cards that keep CUDA's rules about devices."""

import json

import pytest
import torch
from card import two_cards
from card.engine import GPU
from support import assert_same, invoke, path_graph, quiet

import gpusw
from gpusw import GpuswError, convert, dynamics, estimate, faredge, graphs, metrics, pick, scan, sir
from gpusw.cli import timing
from gpusw.engines import check, select

pytestmark = pytest.mark.skipif(GPU, reason="the cards would hide the real one")
RECIPE = "watts-strogatz:n=60,k=4,p=0.2"
NET = graphs.recipe(RECIPE).build(seed=1)
MET = gpusw.Contacts.from_rows([(1, 0, 1), (2, 1, 2)])
BOTH = ["cuda:0", "cuda:1"]
VARYING = ("provenance", "device", "engine", "seconds", "replicates_per_second")


@pytest.fixture
def cards(monkeypatch, tmp_path):
    """Their counts. The check on first use has tests of its own."""
    with two_cards.unchecked(monkeypatch, tmp_path) as stats:
        yield stats


def used(cards):
    return [name for name in BOTH if cards[name]]


def test_the_cards_keep_cudas_rules(cards):
    first, second = (torch.ones(2, device=name) for name in BOTH)
    for mixing in (lambda: first + second, lambda: first + torch.ones(2), first.numpy):
        with pytest.raises((RuntimeError, TypeError), match=r"device|cuda"):
            mixing()


def test_the_check_on_first_use(cards):
    assert check.first_difference(select.select_engine("triton", "cuda:1", 1)) is None
    assert used(cards) == ["cuda:1"]


@pytest.mark.parametrize("device", [BOTH, "all", "cuda:1, cuda:0"], ids=str)
@pytest.mark.parametrize(
    ("net", "model", "options"),
    [
        (NET, sir.SIR(0.7), {"record": "history", "immune": pick.neighbours(3)}),
        (NET, sir.SIR(0.7), {"campaign": sir.Campaign(pick.random())}),
        (
            NET,
            sir.SIR(0.3, 0.5),
            {"method": "events", "record": "history", "immune": sir.Vaccine(pick.random(9), 0.5)},
        ),
        (
            NET,
            sir.SIR(0.3),
            {"method": "steps", "parameters": {"infect": [0.5] * 250 + [0.7] * 350}},
        ),
        (NET, sir.ContinuousSIR(2), {"record": "curves", "batch_size": 100}),
        (graphs.recipe(RECIPE), sir.SIR(0.3, 0.5), {"replicates_per_network": 8}),
        (
            NET,
            sir.SIR(sir.switch(0.7, 0.1, on=("infectious", 5))),
            {"record": "history", "campaign": sir.Campaign(pick.random())},
        ),
    ],
    ids=["history", "campaign", "events", "rows", "continuous", "ensemble", "table"],
)
def test_cards_share_one_call(cards, device, net, model, options):
    options = options | {"replicates": 600, "first_replicate": 7, "seed": 1}
    runs = sir.simulate(net, model, device=device, **options)
    assert used(cards) == sorted(runs.provenance["device"].split(",")) == BOTH
    assert_same(runs, sir.simulate(net, model, device="cpu", **options))


@pytest.mark.parametrize(
    ("subject", "model"),
    [
        (NET, sir.ContinuousSIR(2)),
        (MET, sir.ContactSIR(0.02)),
        (MET, sir.ContactSIR(0.5, sir.gamma(9, 2))),
    ],
)
def test_cards_run_in_plain_torch_what_has_no_kernels(cards, subject, model):
    options = {"replicates": 600, "seed": 1, "risk": True}
    runs = sir.simulate(subject, model, device="all", **options)
    assert runs.provenance["engine"] == "triton"
    assert_same(runs, sir.simulate(subject, model, device="cpu", **options))


def test_a_fault_on_one_card_reaches_the_caller(cards, monkeypatch):
    def launch(engine, *args, **options):
        if engine.device.index == 1:
            raise RuntimeError("the card fell off the bus")
        original(engine, *args, **options)

    kind = type(select.select_engine("triton", "cuda", 1).engines[0])
    original = kind.launch
    monkeypatch.setattr(kind, "launch", launch)
    with pytest.raises(RuntimeError, match="fell off"):
        sir.simulate(
            NET, sir.SIR(0.7), replicates=10**7, batch_size=64, record="size", device="all"
        )


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ([], "empty"),
        (["cuda", "cuda:0"], "twice"),
        (["cpu", "cuda"], "cannot share"),
        ("cuda:2", "use cuda:0 to cuda:1"),
    ],
)
def test_bad_lists_of_devices(cards, device, message):
    with pytest.raises(GpuswError, match=message):
        sir.simulate(NET, sir.SIR(0.7), device=device)


def test_the_host_looks_only_now_and_then(cards):
    runs = sir.simulate(path_graph(300), sir.SIR(1), replicates=1, sources=[0], device="cuda")
    assert int(runs.duration) == 300 and cards["waits"] < 20


CALLS = {
    "simulate": lambda **on: sir.simulate(NET, sir.SIR(0.6), seed=1, **on).peak,
    "torch engine": lambda **on: (
        sir.simulate(NET, sir.ContinuousSIR(1), replicates=9, seed=1, engine="torch", **on).peak
    ),
    "far edges as a pick": lambda **on: (
        sir.simulate(NET, sir.SIR(0.6), seed=1, immune=pick.far_edges(3), **on).peak
    ),
    "summary": lambda **on: metrics.summary(NET, seed=1, **on),
    "distances": lambda **on: metrics.distances(NET, [0, 5], **on),
    "small world": lambda **on: metrics.small_world(NET, references=2, seed=1, **on),
    "far edges": lambda **on: faredge.far_edges(NET, **on),
    "minimal order": lambda **on: faredge.minimal_order(NET, **on),
    "r_half": lambda **on: estimate.r_half(NET, replicates=64, seed=1, **on),
    "sis threshold": lambda **on: estimate.sis_threshold(
        NET, recover=0.5, steps=12, replicates=64, seed=1, **on
    ),
    "dynamics": lambda **on: (
        dynamics.simulate(NET, dynamics.Majority(), replicates=9, seed=1, **on).to_pandas().values
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_functions_keep_to_their_device(cards, name):
    def plain(value):
        return value.tolist() if hasattr(value, "tolist") else value

    with quiet():
        expected = plain(CALLS[name](device="cpu"))
        assert not cards
        assert plain(CALLS[name](device="cuda:1")) == expected
    assert cards["tensors made"] and not cards["cuda:0"]


def test_calls_with_no_device_leave_the_cards_alone(cards):
    runs = sir.simulate(NET, sir.SIR(0.6), seed=1, record="history", device="cpu")
    estimate.shortcut_share(runs, NET, edges="far")
    estimate.time_to_reach(runs, 0.2)
    assert not cards


def test_a_network_on_a_card(cards, tmp_path):
    there = NET.to("cuda:1")
    assert there.edges.device == there.adjacency.device == torch.device("cuda:1")
    assert gpusw.Network.from_edges(there.edges) == convert.from_adjacency(convert.to_scipy(there))
    gpusw.write_network(there, tmp_path / "net.gpusw")
    assert gpusw.read_network(tmp_path / "net.gpusw") == NET


@pytest.mark.parametrize(
    "command",
    [
        "simulate --infect 0.6 --replicates 200 --shortcuts far --theory --plot {}/a.png",
        "simulate --infect 0.6 --replicates 9 --plot {}/a.gif",
        "compare --infect 0.6 --replicates 200 --immune far-edges:3 --plot {}/a.png",
        "threshold --replicates 64 --plot {}/a.png",
        "dynamics --model majority --replicates 9",
        "metrics --small-world --references 2 --plot {}/a.png",
        "far-edges --max-order 2 --plot {}/a.png",
    ],
)
def test_commands_keep_to_their_device(cards, tmp_path, command):
    def report(device):
        line = f"{command.format(tmp_path)} {RECIPE} --seed 1 --json --device {device}"
        figures = json.loads(invoke(line).stdout)
        return {key: value for key, value in figures.items() if key not in VARYING}

    expected = report("cpu")
    assert not cards
    assert report("cuda:1") == expected
    assert cards["tensors made"] and not cards["cuda:0"]


def test_a_scan_gives_each_card_tasks(cards, tmp_path):
    spec = {"seed": 5, "replicates": 512, "network": {"recipe": RECIPE}}
    spec |= {"model": {"infect": [0.3, 0.5, 0.7, 0.9]}}
    on_cards = scan.run(spec, tmp_path / "cards", replicates_per_task=128, device="cuda")
    assert used(cards) == BOTH
    assert on_cards.table == scan.run(spec, tmp_path / "cpu", device="cpu").table


@pytest.mark.parametrize(
    "point",
    [
        {"network": RECIPE, "model": {"name": "continuous-sis", "beta": [1, 2], "max_time": 2}},
        {"network": MET, "model": {"infect": [0.3, 0.6]}},
    ],
    ids=["events", "contacts"],
)
def test_a_scan_keeps_on_the_cpu_what_has_no_kernels(cards, tmp_path, point):
    spec = {"seed": 5, "replicates": 200} | point
    found = scan.run(spec, tmp_path / "cards")
    assert not cards["tensors made"]
    assert found.table == scan.run(spec, tmp_path / "cpu", device="cpu").table


def test_a_network_is_uploaded_once(cards):
    net, made = graphs.recipe(RECIPE).build(seed=2), []
    for _ in range(3):
        before = cards["tensors made"]
        sir.simulate(net, sir.SIR(0.6), seed=1, device="cuda")
        made.append(cards["tensors made"] - before)
    assert made[0] > made[1] == made[2]


def test_doctor_races_each_card(cards, monkeypatch, tmp_path):
    monkeypatch.setattr(timing, "RACE_NETWORK", RECIPE)
    monkeypatch.setattr(timing, "RACE_TOWN", "town:n=100")
    monkeypatch.setattr(timing, "_LONG_ENOUGH", 0)
    rows = json.loads(invoke(f"doctor --benchmark --json --out {tmp_path}/race.md").stdout)[
        "benchmark"
    ]
    assert used(cards) == BOTH and {row["device"] for row in rows} == {"cpu", *BOTH, "all", "auto"}
    assert {row["equal"] for row in rows} == {True} and len(rows) == 9 * 5
    text = (tmp_path / "race.md").read_text()
    assert (
        "| the town by events | cuda:1 | triton | equal |" in text and "- cuda:0: pretend" in text
    )
