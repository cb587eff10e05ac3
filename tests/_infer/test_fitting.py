"""Posteriors against exact ones and known parameters; data in the forms that people keep."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_close, invoke, quiet, star

from gpusw import Contacts, GpuswError, GpuswWarning, Network, estimate, graphs, pick, plot, sir
from gpusw._infer.observed import observed_of
from gpusw._run import call
from gpusw.models.base import table_of

NET = graphs.erdos_renyi(200, 8, seed=1)
RANGES = {"infect": (0.02, 0.3), "recover": (0.1, 0.6)}
CYCLE = Network.from_edges([(0, 1), (1, 2), (2, 3), (3, 0)])


def assert_posterior(found, name, likelihood):
    """Importance weights and resampling leave at least a third of the particles' worth."""
    grid = np.linspace(0, 1, 2001)
    exact = np.cumsum(likelihood(grid))
    gap = stats.kstest(found.samples[name], lambda x: np.interp(x, grid, exact / exact[-1]))
    assert found.tolerance == 0 and gap.statistic < 1.95 / (len(found.samples[name]) / 3) ** 0.5


@pytest.mark.parametrize(
    ("net", "observed", "options", "likelihood"),
    [
        (CYCLE, {"final_size": 3}, {}, lambda p: 3 * p**2 * (1 - p) ** 2),
        (CYCLE, {"incidence": [1, 1, None, 1]}, {}, lambda p: 2 * p**3 * (1 - p)),
        (star(40), {"infectious": [None, 9]}, {}, lambda p: p**9 * (1 - p) ** 31),
        (star(40), {"incidence": [None, 9]}, {"reporting": 0.5}, lambda p: p**9 * (2 - p) ** 31),
    ],
)
def test_the_posterior_on_a_tiny_graph_is_the_exact_one(net, observed, options, likelihood):
    with quiet():
        found = estimate.fit(
            net,
            sir.SIR(0.5),
            {"infect": (0, 1)},
            observed=observed,
            sources=[0],
            particles=6000,
            seed=1,
            **options,
        )
    assert_posterior(found, "infect", likelihood)


def test_a_reporting_share_and_a_rate_have_their_exact_posteriors():
    options = {"observed": {"final_size": 12}, "sources": [0], "particles": 4000, "seed": 1}
    found = estimate.fit(star(39), sir.SIR(1), {"reporting": (0, 1)}, **options)
    assert_posterior(found, "reporting", lambda p: p**12 * (1 - p) ** 28)
    model = sir.ContinuousSIR(1, period=sir.fixed(1))
    found = estimate.fit(star(39), model, {"beta": (0, 1)}, **options)
    assert_posterior(found, "beta", lambda b: (1 - np.exp(-b)) ** 11 * np.exp(-28 * b))


@pytest.mark.slow
def test_intervals_cover_the_truth_and_are_far_narrower_than_the_prior():
    random, covered, widths = np.random.default_rng(1), [], []
    for seed in range(60):
        truth = {name: random.uniform(*ends) for name, ends in RANGES.items()}
        options = {"sources": pick.random(3), "max_steps": 15}
        run = sir.simulate(
            NET, sir.SIR(**truth), replicates=1, seed=seed, record="curves", **options
        )
        seen = {"infectious": (run.curves["infectious"][0].tolist() + [0] * 15)[:16]}
        with quiet():
            found = estimate.fit(
                NET,
                sir.SIR(0),
                RANGES,
                observed=seen,
                particles=400,
                simulations=12_000,
                seed=100 + seed,
                **options,
            )
        assert not any("no run" in note for note in found.notes)
        for name, (first, last) in RANGES.items():
            _, low, high, _ = found.interval(name, 0.9)
            covered.append(low <= truth[name] <= high)
            widths.append((high - low) / (last - first))
    assert abs(np.mean(covered) - 0.9) < 3 * (0.09 / len(covered)) ** 0.5
    assert np.median(widths) < 0.3


SEEN = {"incidence": [1, 2, None, 9, 21, 35, 44, 38, 22, 9]}


def quick(model=None, ranges=RANGES, **options):
    options = {"observed": SEEN, "particles": 200, "simulations": 6000, "seed": 1} | options
    return estimate.fit(options.pop("net", NET), model or sir.SIR(0), ranges, **options)


def test_a_seed_fixes_the_fit_and_particles_share_calls(monkeypatch):
    calls, select = Counter(), call.select_engine
    monkeypatch.setattr(call, "select_engine", lambda *a: calls.update("x") or select(*a))
    with quiet():
        first = quick(threads=1)
        assert calls["x"] < 20
        assert first.to_pandas().equals(quick(threads=2, batch_size=77).to_pandas())
        assert not first.to_pandas().equals(quick(seed=2).to_pandas())


def test_predictions_draw_from_the_posterior():
    found = quick(ranges={"infect": (0, 1)}, net=star(40), observed={"final_size": 10}, sources=[0])
    runs = found.predict(4000)
    assert_close(runs.mean(), 1 + 40 * found.samples["infect"].mean().item())
    assert runs.final_size.double().var() > 1.5 * 40 * 0.24 * 0.76 and "infect=drawn" in repr(runs)
    assert found.model.infect == pytest.approx(found.interval("infect").value)
    assert len(found.plot().axes) == 2 and "median" in found._repr_html_()


def test_doubts_are_said():
    with pytest.warns(GpuswWarning, match="do not pin down wane"):
        quick(sir.SIRS(0.2, 0.01, wane=0.5), {"wane": (0, 1)})
    with pytest.warns(GpuswWarning) as said:
        quick(observed={"incidence": [1, 0, 0, 90, 0, 0, 90, 0, 0]})
    assert "no run comes near" in str(said[0].message)
    with pytest.warns(GpuswWarning) as said:
        quick(sir.SIR(0, 0.3), {"infect": (0.01, 0.5)}, observed={"incidence": [3, 2, 4, 9, 21]})
    assert "starts at 3 in the data, but at 1 in every run" in str(said[-1].message)
    with pytest.warns(GpuswWarning, match="infect crowds the upper end"):
        quick(sir.SIR(0, 0.3), {"infect": (0.01, 0.15)})


def test_own_moves_stay_within_one_and_contacts_fit():
    model = sir.Compartments({"S + I -> I": 0.2, "I -> Q": 0.1, "I -> R": 0.1})
    with quiet():
        found = quick(model, {"I -> Q": (0, 1), "I->R": (0, 1)}, observed={"Q": [0, 1]})
    assert 0.95 < (found.samples["I -> Q"] + found.samples["I->R"]).max() <= 1
    met = Contacts.from_rows([(10 * leaf, 0, leaf) for leaf in range(1, 41)])
    options = {"net": met, "sources": [0], "observed": {"incidence": [None, 5, 4]}}
    found = quick(sir.ContactSIR(0.5), {"infect": (0, 1)}, times=[0, 195, 400], **options)
    assert found.interval("infect").low < 0.23 < found.interval("infect").high < 0.45


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"ranges": {"infct": (0, 1)}}, "did you mean 'infect'"),
        ({"ranges": {"infect": (0.5, 0.1)}}, "lower end first"),
        ({"ranges": {"infect": (0, 2)}}, "from 0 to 1"),
        ({"ranges": {"infect": 0.3}}, "a range such as"),
        ({"observed": {"infected": [1]}}, "did you mean 'infectious'"),
        ({"observed": {"incidence": [1, -2]}}, "None for a gap"),
        ({"observed": {"incidence": [None]}}, "only gaps"),
        ({"observed": [1, 2]}, "observed must be like"),
        ({"max_steps": 3}, "go on to 9"),
        ({"immune": pick.best(3)}, "choose them first"),
        ({"replicates": 3}, "particles and simulations"),
        ({"initial_infecteds": [1]}, "sources="),
    ],
)
def test_mistakes_name_the_remedy(options, text):
    with pytest.raises(GpuswError, match=text):
        quick(**options)


def read(given, **options):
    options = {"columns": None, "lead": 0, "time_format": None, "times": None} | options
    return np.nan_to_num(
        observed_of(given, table_of(sir.SIR(0)), **options).counts[:, 0], nan=-1
    ).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "date,incidence\n2024-02-28,1\n2024-02-29,\n2024-03-02,1200\n2024-03-01,NA\n",
        "Flu at school\n\nDate;Notes;Incidence\n28.02.2024;first;1\n02.03.2024;;1.200\n",
        '"","day","incidence"\n"1",0,1\n"2",3,"1,200"\n',
        "day,incidence\n-,persons\n0,1\n3,1200\n",
        "# week incidence\n0 1\n3 1200\n",
        "when,incidence\n2024-01-01,1\n2024-01-15,-\n2024-01-22,1200.0\n",
        "incidence\n1\nNA\nNA\n1200\n",
    ],
)
def test_files_with_dates_and_gaps(text, tmp_path):
    (path := tmp_path / "a.csv").write_text(text)
    assert read(path) == [1, -1, -1, 1200]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,incidence\n01/02/2024,1\n02/02/2024,3\n", "day or the month first"),
        ("day,incidence\n1,1\n1,3\n", "line 3: '1' comes twice"),
        ("day,incidence\n1,few\n2,3\n", "line 2: 'few' is no count"),
        ("date,incidence\n45349,1\n45350,3\n", "a date kept as a number"),
        ("day,incidence\n0,1\n1,3\nTotal,4\n", "line 4: 'Total' is no step"),
        ("day,cases\n1,1\n", "incidence=cases"),
        ("1,1\n2,3\n", "needs a header"),
        ("incidence\n1\n\n3\n", "empty lines"),
    ],
)
def test_unclear_files_are_refused(text, cause, tmp_path):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(GpuswError, match=cause):
        read(path)


def test_frames_and_series_go_by_their_index():
    days = pd.to_datetime(["2024-03-02", "2024-02-28", "2024-02-29"])
    frame = pd.DataFrame({"cases": [5, 1, None]}, days)
    assert read({"incidence": frame.cases}) == read({"incidence": {3: 5, 0: 1}}) == [1, -1, -1, 5]
    assert read(frame.reset_index(names="date"), columns={"incidence": "cases"}, lead=1)[:2] == [
        -1,
        1,
    ]


def test_the_command_and_its_pictures(tmp_path):
    pd.DataFrame({"day": range(10), "new": SEEN["incidence"]}).to_csv(
        tmp_path / "a.csv", index=False
    )
    line = (
        f"fit erdos-renyi:n=200,lam=8 --observed {tmp_path}/a.csv --prior infect=0.02:0.3 --seed 1"
    )
    line += " --prior recover=0.1:0.6 --particles 200 --simulations 6000"
    assert "add --series 'incidence=new'" in invoke(line, 2).stderr
    line += f" --series incidence=new --json --out {tmp_path}/b.csv --plot {tmp_path}/b.png"
    with quiet():
        found = quick()
    assert (
        json.loads(invoke(line).stdout)["parameters"]["infect"]["low"]
        == found.interval("infect", 0.9).low
    )
    assert np.allclose(pd.read_csv(tmp_path / "b.csv").infect, found.samples["infect"])
    dots = plot.predictions(found, ax=found.plot().add_subplot()).lines[1].get_ydata()
    assert np.array_equal(dots, np.array(SEEN["incidence"], float), equal_nan=True)
