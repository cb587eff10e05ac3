"""The manual's study of a town, the town itself, and transmission times."""

import functools
import re
from pathlib import Path
from typing import Any

from benchmarks.rivals import eight, for_each_case, sizes_of
from benchmarks.timing import Bench, Table, alone, figure, ratio
from gpusw import pick, sir

_PAGE = Path(__file__).parents[2] / "docs" / "study.md"


def _from_the_manual(nodes: int) -> dict[str, Any]:
    """What its code has defined before it runs the strategies."""
    found = re.search(r"(?s)```python\n(.*?)\nruns = ", _PAGE.read_text())
    assert found is not None
    exec(found[1].replace("100_000", str(nodes)), names := {})
    return names


def study(bench: Bench) -> Table:
    yield ["on the study's town", "mean cases", "ns for a case", "over the plain table"]
    names = _from_the_manual(bench.scaled(100_000))
    town, options, strategies = names["town"], names["options"], names["strategies"]
    everything, rollout = strategies["all three"], names["rollout"]
    leaky = sir.Campaign(
        sir.Vaccine(rollout.pick.pick, 0.8, leaky=True, lag=14), 30, rollout.doses_per_step
    )
    reactive = names["disease"](names["beta"], sir.switch(1, 0, on=("H", 50), off=("H", 10)), 0.2)
    for_all = sir.Campaign(sir.Vaccine(pick.random(), 0.8, lag=14), 30, 400)
    calls = {
        "the study, with no measure": strategies["nothing"],
        "**the study, with all three measures**": everything,
        "the same with a leaky vaccine": everything | {"campaign": leaky},
        "the same with a closure that follows admissions": everything | {"model": reactive},
        "the same with superspreading": everything | {"infectiousness": sir.gamma(1, 0.5)},
        "the same with 400 doses a day for all ages": everything | {"campaign": for_all},
    }
    run = functools.partial(sizes_of, bench, town, count=options.pop("replicates"), method="events")
    plain = functools.partial(run, model=eight(0.025).model, sources=pick.random(10))
    jobs = {"the plain table of eight compartments": plain}
    jobs |= {name: functools.partial(run, **options | own) for name, own in calls.items()}
    seconds = list(for_each_case(bench, jobs))
    for (name, job), own in zip(jobs.items(), seconds, strict=True):
        gain = "" if job is plain else ratio(own, seconds[0])
        yield [name, figure(job().double().mean().item()), figure(own * 1e9), gain]


def building(bench: Bench) -> Table:
    yield ["town", "seconds to build", "GB of the whole process"]
    nodes = bench.scaled(1_000_000)
    setup = "from gpusw import graphs\ngraphs.town(99, seed=1)"
    seconds, peak, _ = alone(setup, f"graphs.town({nodes}, seed=1).num_edges")
    yield [f"{nodes:,} people", figure(seconds), figure(peak)]


def transmission_times(bench: Bench) -> Table:
    yield ["continuous SIR on WS 1e4", "mean cases", "ns for a case", "over exponential waits"]
    net, period = bench.ring(10_000, 0.1), sir.gamma(5, 4)
    waits = {"a rate of 0.1": 0.1, "a gamma transmission time": sir.gamma(6.5, 3)}
    jobs = {
        name: functools.partial(sizes_of, bench, net, sir.ContinuousSIR(wait, period=period), 512)
        for name, wait in waits.items()
    }
    seconds = list(for_each_case(bench, jobs))
    for (name, job), own in zip(jobs.items(), seconds, strict=True):
        gain = "" if own is seconds[0] else ratio(own, seconds[0])
        yield [name, figure(job().double().mean().item()), figure(own * 1e9), gain]
