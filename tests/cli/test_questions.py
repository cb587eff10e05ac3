"""Commands give what the library does."""

import json

import pytest
from support import invoke

from gpusw import (
    Network,
    estimate,
    graphs,
    pick,
    sir,
)

RECIPE = "small-world:n=120,d=2,lam=0.1"


def test_compare_gives_paired_differences():
    text = f"compare {RECIPE} --infect 0.9 --seed 1 --replicates-per-network 10"
    text += " --immune barriers:10%,width=2"
    text += " --immune random:12 --campaign degree --delay 1 --doses-per-step 2"
    report = json.loads(invoke(text + " --json").stdout)
    options = {"seed": 1, "replicates_per_network": 10}
    barriers, random = (
        sir.simulate(graphs.recipe(RECIPE), sir.SIR(0.9), immune=rule, **options)
        for rule in (pick.barriers(12, width=2), pick.random(12))
    )
    gaps = (random.final_size - barriers.final_size).numpy().reshape(100, 10).mean(1)
    row = report["differences"][2]
    assert (row["strategy"], row["against"]) == ("immune random:12", "immune barriers:10%,width=2")
    assert (row["difference"], row["high"] - row["low"]) == pytest.approx(
        (gaps.mean(), 2 * 1.959964 * gaps.std(ddof=1) / 10)
    )
    assert "campaign degree" in invoke(text).stdout


@pytest.mark.parametrize(
    ("flags", "model", "options"),
    [
        ("--infect weights --weights", sir.SIR(sir.per_edge([0.2, 0.9])), {}),
        ("--infect schedule:0.9,0.3 --period 2", sir.SIR(sir.schedule([0.9, 0.3]), period=2), {}),
        ("--infect 0.3 --recover file:values", sir.SIR(0.3, sir.per_node([0.1, 0.5, 1])), {}),
        ("--infect 0.7 --sources score:1,file=values", sir.SIR(0.7), {"sources": ["c"]}),
        ("--infect 0.7 --sources near:label=a,steps=1", sir.SIR(0.7), {"sources": ["a", "b"]}),
        (
            "--infect 0.7 --campaign c --doses-per-step 1",
            sir.SIR(0.7),
            {"campaign": sir.Campaign(["c"])},
        ),
        ("--model continuous-sis --beta 2 --max-time 3", sir.ContinuousSIS(2), {"max_time": 3}),
        (
            "--model continuous-sir --beta 2 --period gamma:1,3 --latent fixed:1 --times 0,1",
            sir.ContinuousSIR(2, period=sir.gamma(1, 3), latent=sir.fixed(1)),
            {},
        ),
    ],
)
def test_the_command_equals_the_library(tmp_path, monkeypatch, flags, model, options):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "values").write_text("node;value\nc;1\na;0,1\nb;0,5\n")
    report = json.loads(
        invoke(f"simulate - --seed 1 --json {flags}", input="a b 0.2\nb c 0.9\n").stdout
    )
    runs = sir.simulate(Network.from_edges([("a", "b"), ("b", "c")]), model, seed=1, **options)
    assert [report[f]["mean"] for f in ("final_size", "duration")] == [
        runs.mean(f).mean for f in ("final_size", "duration")
    ]


def test_estimators_on_the_command_line():
    report = json.loads(invoke(f"threshold {RECIPE} --seed 1 --json").stdout)
    assert report["value"] == estimate.r_half(graphs.recipe(RECIPE), seed=1).value
    assert (
        "sis_threshold"
        in invoke(f"threshold {RECIPE} --model sis --recover 0.5 --steps 30 --seed 1").stdout
    )
    table = invoke(
        f"simulate {RECIPE} --infect 0.9 --seed 1 --reach 0.5 --shortcuts long --theory"
    ).stdout
    assert all(
        words in table for words in ("50% of nodes reached", "theory: r0", "through a shortcut")
    )
