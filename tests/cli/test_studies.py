"""The command line and scans give what Python does for a study with every feature."""

import json

import pytest
from support import invoke, quiet

import gpusw
from gpusw import GpuswError, estimate, graphs, pick, scan, sir, theory

TOWN = graphs.town(300, seed=1)
LAYERS = (
    "layers:home=3,school=schedule:1,0,times=8,work=switch:1,0.5,on=I:9*profile:2,1,community=1"
)
TEXTS = {
    "S + I -> I": f"beta * profile:1,2,0.5 * group:age,child=0.5,adult=1,old=1 * {LAYERS}",
    "I -> H": "branch:group:age,child=0,adult=0.1,old=0.5,gamma:4,3",
    "I -> R": "branch:rest,group:age,child=fixed:3,adult=gamma:5,4,old=weibull:6,2",
    "H -> R": "lognormal:5,0.5",
}
MOVES = " ".join(f"--move '{move}: {text}'" for move, text in TEXTS.items())


def by_age(*values):
    return sir.by_group("age", dict(zip(("child", "adult", "old"), values, strict=True)))


def model(kind=sir.Compartments):
    work = sir.switch(1, 0.5, on=("I", 9)) * sir.profile([2, 1])
    layers = {"home": 3, "school": sir.schedule([1, 0], times=[8]), "work": work, "community": 1}
    chance = sir.parameter("beta", 0.02) * sir.profile([1, 2, 0.5]) * by_age(0.5, 1, 1)
    recovery = by_age(sir.fixed(3), sir.gamma(5, 4), sir.weibull(6, 2))
    return kind(
        {
            "S + I -> I": chance * sir.by_layer(layers),
            "I -> H": sir.branch(by_age(0, 0.1, 0.5), sir.gamma(4, 3)),
            "I -> R": sir.branch("rest", recovery),
            "H -> R": sir.lognormal(5, 0.5),
        }
    )


CAMPAIGNS = [
    sir.Campaign(
        sir.Vaccine(pick.where({"age": "old"}), by_age(1, 1, 0.6), True, lag=2), 1, [0, 5]
    ),
    sir.Campaign(sir.Vaccine(pick.random(), 0.8, True, lag=2), 4, 3),
]
OPTIONS = {"campaign": CAMPAIGNS, "infectiousness": sir.gamma(1, 0.5), "groups": "age"}
OPTIONS |= {"replicates": 50, "seed": 1}


@pytest.mark.parametrize("kind", ["compartments", "continuous-compartments"])
def test_simulate(kind, tmp_path):
    line = (
        f"simulate town:n=300 --model {kind} {MOVES} --set beta=0.02 --infectiousness gamma:1,0.5"
    )
    line += (
        " --campaign where:age=old --campaign random --delay 1 --delay 4 --lag 2 --campaign-leaky"
    )
    line += " --doses-per-step 0,5 --doses-per-step 3 --groups age --replicates 50 --seed 1"
    line += " --campaign-efficacy group:age,child=1,adult=1,old=0.6 --campaign-efficacy 0.8"
    report = json.loads(invoke(f"{line} --json --out {tmp_path}/runs.parquet").stdout)
    made = model(sir.Compartments if kind == "compartments" else sir.ContinuousCompartments)
    runs, saved = sir.simulate(TOWN, made, **OPTIONS), gpusw.load_results(tmp_path / "runs.parquet")
    assert saved.final_size.tolist() == runs.final_size.tolist() and runs.final_size.max() > 20
    assert all(
        saved.provenance[key] == runs.provenance[key]
        for key in ("model", "campaign", "infectiousness")
    )
    assert report["doses"]["mean"] == runs.mean("doses").mean > 0
    assert (
        report["by_group"][2]["by_compartment"]["H"]["ever"]["mean"] == runs.mean("ever:H:old").mean
    )
    assert "doses" in (printed := invoke(line).stdout) and printed.count("mean ever") == 2


def test_built_in_models_with_an_r0_and_a_vaccine():
    line = "simulate town:n=300 --model seir --latent gamma:3,2 --period gamma:5,4 --r0 2 --json"
    line += " --infect layers:home=0.3,school=0.1,work=0.1,community=0.1 --seed 1 --replicates 50"
    result = invoke(f"{line} --campaign random --doses-per-step 9 --efficacy 0.5 --leaky")
    report = json.loads(result.stdout)
    layers = sir.by_layer(report["model"]["infect"]["by_layer"])
    found = sir.SEIR(layers, latent=sir.gamma(3, 2), period=sir.gamma(5, 4))
    assert theory.r0(TOWN, found) == pytest.approx(2) and "clustering" in result.stderr
    assert (report["campaign"]["efficacy"], report["campaign"]["leaky"]) == (0.5, True)


def test_beside_immune_nodes_the_efficacy_is_theirs():
    line = (
        "simulate complete:n=9 --infect 0.1 --immune 1 --efficacy 0.5 --campaign 2 "
        "--doses-per-step 1"
    )
    report = json.loads(invoke(f"{line} --json").stdout)
    assert report["efficacy"] == 0.5 and "efficacy" not in report["campaign"]


@pytest.mark.parametrize("given", ["--infect 0.1", "--model continuous-sir --beta 0.1"])
def test_compare_takes_one_method_for_all(given):
    line = f"compare town:n=300 {given} --campaign random --campaign random --doses-per-step 30"
    result = invoke(f"{line} --lag 0 --lag 9 --seed 1 --json")
    report = json.loads(result.stdout)
    means = [each["mean"] for each in report["strategies"].values()]
    assert report["method"] == "events" and means[1] < means[2] <= means[0]
    assert "share few" not in result.stderr


def test_a_fit_finds_a_share():
    net, beta = graphs.erdos_renyi(400, 6, seed=1), 0.2 * sir.profile([1, 0.5])
    moves = {
        "S + I -> I": beta,
        "I -> H": sir.branch(sir.parameter("severe", 0.3), sir.gamma(3, 4)),
    }
    made = sir.Compartments(moves | {"I -> R": sir.branch("rest", sir.fixed(3))})
    options = {"sources": pick.random(20), "campaign": CAMPAIGNS[1], "seed": 1}
    seen = sir.simulate(net, made, replicates=1, record="curves", max_steps=15, **options).curves
    data = {name: seen[name][0].tolist() for name in "HR"}
    with quiet():
        found = estimate.fit(
            net, made, {"severe": (0, 1)}, observed=data, particles=100, simulations=3000, **options
        )
    interval = found.interval("severe", 0.99)
    assert 0.15 < interval.low < 0.3 < interval.high < 0.5


def test_a_scan(tmp_path):
    spec = {"seed": 1, "replicates": 50, "groups": "age", "network": "town:n=300"}
    spec["measure"] = ["final_size", "doses", "ever:H:old"]
    spec["model"] = {"moves": TEXTS, "infectiousness": "gamma:1,0.5", "S + I -> I:home": [3, 0]}
    spec["parameters"] = {"beta": 0.02}
    both = {"leaky": True, "lag": 2}
    spec["campaign"] = {"pick": "where:age=old", "delay": 1, "doses_per_step": "0,5", **both}
    spec["campaign"]["efficacy"] = "group:age,child=1,adult=1,old=0.6"
    spec["campaign2"] = {
        "pick": "random",
        "delay": 4,
        "doses_per_step": 3,
        "efficacy": [0.8, 0],
        **both,
    }
    table, runs = scan.run(spec, tmp_path).to_pandas(), sir.simulate(TOWN, model(), **OPTIONS)
    assert (
        table["campaign2_efficacy"].tolist() == [0.8, 0] * 2 and table["final_size"].nunique() == 4
    )
    assert [table[name][0] for name in spec["measure"]] == [
        runs.mean(name).mean for name in spec["measure"]
    ]


@pytest.mark.parametrize("section", ["model", "parameters"])
def test_a_scan_varies_a_layer_and_meets_an_r0(section, tmp_path):
    spec = {"seed": 1, "replicates": 50, "network": "town:n=300"}
    spec["model"] = {"infect": "layers:home=0.3,school=0.1,work=0.1,community=0.1"}
    spec.setdefault(section, {})["infect:school"] = [0, 0.2]
    table = scan.run(spec, tmp_path / "a").to_pandas()
    layers = sir.by_layer({"home": 0.3, "school": 0.2, "work": 0.1, "community": 0.1})
    expected = sir.simulate(TOWN, sir.SIR(layers), replicates=50, seed=1, method="events")
    assert (
        table["infect:school"].tolist() == [0, 0.2]
        and table["final_size"][1] == expected.mean().mean
    )
    spec["model"]["r0"] = 0.5
    assert scan.run(spec, tmp_path / "b").to_pandas()["final_size"].max() < 5


def test_a_scan_reads_a_matrix_beside_its_spec_and_refuses_early(tmp_path):
    (tmp_path / "m.csv").write_text("8,2\n3,5\n")
    text = 'network = "mixing:sizes=[a=60 b=40],contacts=m.csv"\nreplicates = 9\n[model]\n'
    (spec := tmp_path / "spec.toml").write_text(text + 'infect = "group:group,a=0,b=0"')
    assert scan.run(spec, tmp_path / "out").to_pandas()["final_size"].tolist() == [1]
    spec.write_text(text + 'infect = 0.1\nmethod = "steps"\ninfectiousness = "gamma:1,1"')
    with pytest.raises(GpuswError, match="a distribution as infectiousness"):
        scan.plan(spec, tmp_path / "other")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--move 'S + I -> I: 1' --move 'I -> R: branch:1'", "takes a share and a duration"),
        ("--infect 1 --period group:age,child=fixed:1,child=fixed:2", "takes each group once"),
        ("--infect 1 --lag 3", "--lag and its like need --campaign"),
        ("--infect 1 --campaign 1 --doses-per-step 1,000", "no marks for thousands"),
        ("--infect 1 --campaign 1 --doses-per-step 1 --delay 1 --delay 2", "given 2 times"),
    ],
)
def test_errors(line, words):
    assert words in invoke(f"simulate town:n=30 {line}", status=2).stderr
