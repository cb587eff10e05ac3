"""What a scan computes, and which specs it takes."""

import json
import math
import shutil
import statistics
from fractions import Fraction

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, invoke

import gpusw
from gpusw import GpuswError, GpuswWarning, estimate, graphs, metrics, pick, scan, sir
from gpusw._generate import recipes
from gpusw.scan import grid, runners, sums, tasks

RING = "watts-strogatz:n=60,k=4"
SPEC = {
    "seed": 3,
    "replicates": 70,
    "networks": 3,
    "measure": ["final_size", "peak", "major_outbreak", "clustering", "mean_distance"],
    "network": {"recipe": RING, "p": [0.1, 0.5]},
    "model": {"infect": [0.3, 0.6], "recover": 0.8},
}


def changed(section, **settings):
    return SPEC | {section: SPEC.get(section, {}) | settings}


def rows(found):
    return found.table.to_pylist()


def figure(row, name):
    return pytest.approx((row[name], row[f"{name}_stderr"]), rel=1e-12)


@pytest.mark.parametrize(
    ("written", "values"),
    [
        ({"from": 0.1, "to": 0.5, "step": 0.1}, [0.1, 0.2, 0.3, 0.4, 0.5]),
        ({"from": 1, "to": 0, "count": 3}, [1.0, 0.5, 0.0]),
        ({"from": 2, "to": 9, "step": 3}, [2, 5, 8]),
        ({"from": 1e-3, "to": 1, "count": 4, "scale": "log"}, [0.001, 0.01, 0.1, 1.0]),
        ({"from": 10, "to": 100, "count": 3, "scale": "log", "whole": True}, [10, 32, 100]),
        ([0, {"from": 0, "to": 2, "count": 2}, "x"], [0, 2, "x"]),
    ],
)
def test_ranges(written, values):
    assert repr(grid.axis("x", written)) == repr(values)


@given(
    st.lists(st.integers(0, 2**40), min_size=12, max_size=12)
    | st.lists(
        st.floats(-(2.0**40), 2.0**40, width=32).map(lambda x: x / 3), min_size=12, max_size=12
    ),
    st.sampled_from([1, 2, 3, 12]),
    st.integers(1, 12),
)
def test_sums_are_exact_however_they_are_split(values, networks, most):
    each = 12 // networks
    job = tasks.Job("", "size", scan.points.Ground("", None, 1, 1), {}, each)
    pieces = [
        (a, b, sums.add_up(np.array(values[a:b]), each)) for _, a, b in tasks._cut(job, 0, 12, most)
    ]
    units = list(map(Fraction, values))
    if networks > 1:
        units = [sum(units[i : i + each]) / each for i in range(0, 12, each)]
    error = math.sqrt(statistics.variance(units) / len(units))
    assert sums.estimate(pieces, each, networks) == (float(statistics.mean(units)), error)


@pytest.mark.parametrize("replicates", [1, 70])
def test_each_row_is_the_direct_call(tmp_path, replicates):
    found = scan.run(SPEC | {"replicates": replicates}, tmp_path)
    assert [(row["p"], row["infect"]) for row in rows(found)] == [
        (p, infect) for p in (0.1, 0.5) for infect in (0.3, 0.6)
    ]
    for row in rows(found):
        recipe, model = graphs.recipe(f"{RING},p={row['p']}"), sir.SIR(row["infect"], 0.8)
        runs = sir.simulate(
            recipe, model, replicates=3 * replicates, replicates_per_network=replicates, seed=3
        )
        assert runs.mean() == figure(row, "final_size")
        assert runs.mean("peak") == figure(row, "peak")
        assert runs.major_outbreak() == figure(row, "major_outbreak")
        for name in ("clustering", "mean_distance"):
            own = [getattr(metrics, name)(recipe.build(seed=3, index=i)) for i in range(3)]
            assert (np.mean(own), np.std(own, ddof=1) / 3**0.5) == figure(row, name)
    assert pandas.read_parquet(tmp_path / "results.parquet").equals(found.to_pandas())
    assert scan.load(tmp_path).table.equals(found.table)


def test_interventions_continuous_time_and_thresholds(tmp_path):
    net, common = graphs.recipe(f"{RING},p=0.2").build(seed=3), {"seed": 3, "replicates": 200}
    spec = common | {"network": f"{RING},p=0.2", "model": {"infect": 0.7}}
    spec["immune"] = ["none", {"pick": "degree", "count": [4]}]
    spec["campaign"] = {"pick": "far-edges", "delay": 1, "doses_per_step": 2}
    campaign = sir.Campaign(pick.far_edges(), 1, 2)
    for row, immune in zip(
        rows(scan.run(spec, tmp_path / "a")), [None, pick.by_degree(4)], strict=True
    ):
        runs = sir.simulate(net, sir.SIR(0.7), immune=immune, campaign=campaign, **common)
        assert runs.mean() == figure(row, "final_size")

    model = {"name": "continuous-sir", "beta": 1, "period": "gamma:1,4"}
    spec = common | {"network": net, "model": model, "measure": "duration", "sources": "1,2"}
    runs = sir.simulate(net, sir.ContinuousSIR(1, period=sir.gamma(1, 4)), sources=[1, 2], **common)
    assert runs.mean("duration") == figure(*rows(scan.run(spec, tmp_path / "b")), "duration")

    (row,) = rows(scan.run(common | {"network": net, "measure": "r_half"}, tmp_path / "c"))
    half = estimate.r_half(net, **common)
    assert row["r_half"] == half.value
    assert row["r_half_stderr"] == pytest.approx((half.high - half.low) / 3.92, rel=1e-3)
    model = {"name": "sis", "recover": 0.5, "max_steps": 9}
    spec = common | {"network": net, "model": model, "measure": "sis_threshold"}
    (row,) = rows(scan.run(spec, tmp_path / "d"))
    assert row["sis_threshold"] == estimate.sis_threshold(net, recover=0.5, steps=9, **common).value


def test_every_structure_measure(tmp_path):
    net = graphs.watts_strogatz(60, 4, 0.2, seed=3)
    wanted = metrics.summary(net) | metrics.small_world(net, seed=3)._asdict()
    wanted["far_edge_fraction"] = wanted["far_edges"] / 120
    names = [name for name in scan.measures.KIND_OF if name in wanted]
    (row,) = rows(scan.run({"seed": 3, "network": net, "measure": names}, tmp_path))
    assert len(names) == 12
    assert all((row[name], row[f"{name}_stderr"]) == (wanted[name], None) for name in names)


def test_a_network_is_built_once_for_all_its_points(tmp_path, monkeypatch):
    built, real = [], recipes.Recipe.build
    monkeypatch.setattr(
        recipes.Recipe,
        "build",
        lambda self, **k: built.append((str(self), k["index"])) or real(self, **k),
    )
    scan.run(SPEC, tmp_path, replicates_per_task=32)
    assert len(built) == len(set(built)) == 6


def test_curves_are_smooth(tmp_path):
    spec = {"seed": 1, "replicates": 20, "network": f"{RING},p=0.1"}
    spec["model"] = {"infect": {"from": 0.4, "to": 0.5, "count": 30}}
    sizes = scan.run(spec, tmp_path).table["final_size"].to_pylist()
    assert sizes == sorted(sizes) and sizes[0] < sizes[-1]


def test_a_wider_grid_computes_only_what_is_new(tmp_path):
    first = scan.run(SPEC, tmp_path / "a")
    assert (first.computed, scan.run(SPEC, tmp_path / "a").computed) == (4, 0)
    # Another order, and other spellings of the same settings.
    wider = changed("model", infect=[0.9, 0.6, 0.3], name="SIR") | {"sources": "random:1"}
    wider["network"] = {"recipe": "watts-strogatz", "p": [0.5, 0.1], "k": 4.0, "n": 60}
    assert scan.plan(wider, tmp_path / "a").pending == 2
    second = scan.run(wider, tmp_path / "a")
    assert second.computed == 2
    assert second.table.equals(scan.run(wider, tmp_path / "b", replicates_per_task=33).table)
    old = {(row["p"], row["infect"]): row["peak"] for row in rows(first)}
    assert old.items() <= {(row["p"], row["infect"]): row["peak"] for row in rows(second)}.items()


def test_the_record_runs_the_scan_again(tmp_path):
    unseeded = {key: value for key, value in SPEC.items() if key != "seed"}
    first = scan.run(unseeded, tmp_path / "a")
    assert scan.run(unseeded, tmp_path / "a").computed == 0
    assert scan.run(tmp_path / "a" / "scan.json", tmp_path / "b").table.equals(first.table)
    spec = scan.load(tmp_path / "a" / "results.parquet").provenance["spec"]
    assert scan.run(spec, tmp_path / "c").table.equals(first.table)


def test_replicates_and_csv(tmp_path):
    scan.run(SPEC, tmp_path)
    found = scan.run(SPEC | {"per_replicate": True}, tmp_path, csv=True, replicates_per_task=50)
    each = pandas.read_parquet(tmp_path / "replicates.parquet")
    recipe = graphs.recipe(f"{RING},p=0.5")
    runs = sir.simulate(
        recipe, sir.SIR(0.3, 0.8), replicates=210, replicates_per_network=70, seed=3
    )
    own = each[(each.p == 0.5) & (each.infect == 0.3)]
    assert own.peak.tolist() == runs.peak.tolist() and set(own.point) == {2}
    assert own.replicate.tolist() == list(range(210))
    assert own.network_index.tolist() == [i // 70 for i in range(210)]
    assert pandas.read_csv(tmp_path / "replicates.csv").peak.equals(each.peak)
    text = pandas.read_csv(tmp_path / "results.csv")
    assert np.allclose(text.final_size_stderr, found.table["final_size_stderr"], 1e-14, 0)


def test_labels_stay_text_in_csv(tmp_path):
    net = gpusw.Network.from_edges([("=cmd", "b")])
    scan.run({"network": net, "model": {"infect": 1}, "sources": "=cmd"}, tmp_path, csv=True)
    assert '"\'=cmd"' in (tmp_path / "results.csv").read_text()


def test_several_devices_share_the_work(tmp_path, monkeypatch):
    alone, used, real = scan.run(SPEC, tmp_path / "a"), set(), tasks.carry_out

    def carry_out(task, network, hardware):
        used.add(hardware["device"])
        return real(task, network, hardware | {"device": "cpu"})

    monkeypatch.setattr(runners, "probe", lambda _: runners.Machine(True, 1))
    monkeypatch.setattr(runners, "resolve_devices", lambda _: ["cuda:0", "cuda:1"])
    monkeypatch.setattr(tasks, "carry_out", carry_out)
    shared = scan.run(SPEC, tmp_path / "b", replicates_per_task=40, device="cuda")
    assert shared.table.equals(alone.table)
    assert used == {"cuda:0", "cuda:1"}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (SPEC | {"replicats": 5}, "did you mean 'replicates'"),
        (SPEC | {"measure": ["clusterin"]}, "did you mean 'clustering'"),
        (SPEC | {"networks": [1, 2]}, "networks must be a whole number"),
        (changed("network", p=[0.1, 1.5]), "at network=.*p=1.5: p must be a probability"),
        (changed("network", p=[]), "one value or more"),
        (changed("network", p=math.nan), "network.p must be text, a finite number"),
        (changed("network", q=1), "unknown watts-strogatz parameter 'q'"),
        (changed("network", p={"from": 0, "to": 1}), "either count or step"),
        (changed("network", p={"from": 0, "to": 1, "step": -1}), "change the step"),
        (changed("network", p={"from": 0, "to": 1, "count": 3, "scale": "log"}), "above 0"),
        (changed("network", seed=1), "move it above the first table"),
        (changed("model", infect=[0.1, 2]), "infect=2.*probability"),
        (changed("model", recovr=1), "model.recovr.*did you mean model.recover"),
        (changed("model", name="sis"), "set max_steps"),
        (changed("model", max_time=1), "for continuous models"),
        (
            changed("model", infect=list(range(999)), recover=list(range(999)), period=[1, 2]),
            "at most 1,000,000",
        ),
        (changed("immune", count=[5, 60]), "immune_count=60: .* do not fit"),
        (changed("immune", pick="77"), "no node labelled '77'"),
        (changed("immune", pick="degre", count=1), "did you mean 'degree'"),
        (changed("campaign", pick="random"), "needs doses_per_step"),
        (SPEC | {"network": {"file": "missing.txt"}, "networks": 1}, "cannot read"),
        (SPEC | {"network": {"file": "a.txt"}}, "leave out networks"),
        (SPEC | {"network": "power.gml"}, "write file = "),
        (SPEC | {"model": {"name": "si"}, "measure": "r_half"}, "needs the sir model"),
        ({"network": "complete:n=5"}, "needs a model"),
        ({}, "no network"),
        (SPEC | {"replicates": 10**15}, "at most 10,000,000,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_spec_is_refused_before_any_work(tmp_path, spec, message):
    with pytest.raises(GpuswError, match=message):
        scan.run(spec, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (SPEC | {"seed": 4}, "has seed = 3, and this spec has 4"),
        (SPEC | {"replicates": 69}, "has replicates = 70.*or raise it"),
        (changed("model", recover=0.9), "holds 4 results that this spec leaves out"),
        (changed("network", p=0.1), "holds 2 results"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_conflicting_spec_changes_nothing(tmp_path, spec, message):
    scan.run(SPEC, tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(GpuswError, match=message):
        scan.run(spec, tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}


def test_files_are_found_beside_the_spec_and_must_not_change(tmp_path):
    (tmp_path / "net.txt").write_text("a b\nb c\nc d\n")
    (tmp_path / "immune.txt").write_text("c\n")
    text = 'sources = "a"\nimmune = "file:immune.txt"\nnetwork.file = "net.txt"\nmodel.infect = 1'
    (spec := tmp_path / "spec.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert rows(scan.run(spec, tmp_path / "out"))[0]["final_size"] == 2
    (tmp_path / "net.txt").write_text("c d\nb a\nb c\n")
    assert scan.run(spec, tmp_path / "out").computed == 0
    (tmp_path / "immune.txt").write_text("d\n")
    with pytest.raises(GpuswError, match="a file of nodes differs"):
        scan.run(spec, tmp_path / "out")
    (tmp_path / "net.txt").write_text("a b\nb c\nb d\n")
    with pytest.raises(GpuswError, match=r"'net\.txt' has changed"):
        scan.run(spec, tmp_path / "out")


def test_other_files_are_never_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(GpuswError, match=r"results\.csv of its own"):
        scan.run(SPEC, tmp_path)
    with pytest.raises(GpuswError, match="needs a folder"):
        scan.run(SPEC, tmp_path / "results.csv")


def test_a_failing_point_is_reported_and_the_rest_finish(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = f'immune = "far-edges:2"\nmodel.infect = 0.5\n[network]\nrecipe = "{RING}"\np = [0, 0.5]'
    (tmp_path / "s.toml").write_text(text)
    result = invoke("scan s.toml --out out --json", status=1)
    assert "1 of 2 points failed" in result.stderr
    (failure,) = json.loads(result.stdout)["failures"]
    assert failure["p"] == 0 and "runs out of free candidates" in failure["error"]
    with pytest.warns(GpuswWarning, match="p=0.*runs out"):
        again = scan.run("s.toml", "out")
    assert again.computed == 1
    assert [row["final_size"] is None for row in rows(again)] == [True, False]
    (tmp_path / "s.toml").write_text(text.replace("[0, ", "["))
    assert "0 computed" in invoke("scan s.toml --out out").stdout


def test_dry_runs(tmp_path):
    for spec in (ROOT / "scripts" / "scans").glob("*.toml"):
        report = json.loads(invoke(f"scan {spec} --dry-run --out {tmp_path}/x --json").stdout)
        assert len(report["points"]) == report["pending"] > 1
    assert not (tmp_path / "x").exists()
    (huge := tmp_path / "huge.toml").write_text(
        'network = "watts-strogatz:n=100000000,k=10,p=0.1"\nmodel.infect = [0.1, 0.2]'
    )
    assert "about 77.0 GB" in invoke(f"scan {huge} --dry-run --threads 1").stdout
    huge.write_text("network = [")
    assert "not valid TOML" in invoke(f"scan {huge} --dry-run", status=2).stderr


def test_a_scan_of_format_1_opens_and_resumes(tmp_path):
    shutil.copytree(ROOT / "tests" / "data" / "scan-v1", tmp_path / "old")
    stored = scan.load(tmp_path / "old")
    each = pandas.read_parquet(tmp_path / "old" / "replicates.parquet")
    again = scan.run(tmp_path / "old" / "scan.json", tmp_path / "old")
    assert again.computed == 0 and again.table.equals(stored.table)
    assert each.equals(pandas.read_parquet(tmp_path / "old" / "replicates.parquet"))
    assert scan.run(stored.provenance["spec"], tmp_path / "new").table.equals(stored.table)
