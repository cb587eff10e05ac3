"""Real models on real networks, against the loops of an expert."""

import functools
import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import gpusw
from benchmarks import expert_loops
from benchmarks.loops import timed_runner
from benchmarks.outbreaks import contest
from benchmarks.timing import Bench, Table, agrees, alone, figure, ratio, require
from gpusw import graphs, pick, sir

COURSE = {"E -> P": 0.3, "P -> I": 0.3, "P -> A": 0.2, "I -> Q": 0.2, "I -> R": 0.1}
COURSE |= {"A -> R": 0.2, "Q -> R": 0.15, "Q -> D": 0.01}
INFECTS = {"P": 1, "I": 1, "A": 0.5}
METHODS = {"auto": "auto", "events": "events", "default": None}


class Disease(NamedTuple):
    model: Any
    given: tuple[Any, ...]  # The arguments of `skipping` from `skip` to `source`.


def _for_the_loop(
    names: str, infects: dict[str, float], own: dict[str, float], entry: str, source: str
) -> tuple[Any, ...]:
    """The names with a way out come first."""

    def scale(chance: float) -> float:
        return -1 / math.log1p(-chance) if 0 < chance < 1 else 0

    skip, stay = np.zeros((2, len(names)), np.float32)
    split, then = np.zeros(len(names), np.uint32), np.zeros(2 * len(names), np.uint32)
    busy = len({move[0] for move in own})
    for i, name in enumerate(names[:busy]):
        ways = [(names.index(move[-1]), chance) for move, chance in own.items() if move[0] == name]
        total = sum(chance for _, chance in ways)
        skip[i], stay[i] = scale(infects.get(name, 0)), scale(total)
        split[i] = min(ways[0][1] / total * 2**32, 2**32 - 1)
        then[2 * i : 2 * i + 2] = ways[0][0], ways[-1][0]
    return skip, stay, split, then, busy, names.index(entry), names.index(source)


def plain(infect: float, recover: float = 0.2) -> Disease:
    given = _for_the_loop("IR", {"I": infect}, {"I -> R": recover}, "I", "I")
    return Disease(sir.SIR(infect, recover), given)


def eight(infect: float, spell: Callable[[float], Any] = float) -> Disease:
    infects = {name: share * infect for name, share in INFECTS.items()}
    contacts = {f"S + {name} -> E": spell(chance) for name, chance in infects.items()}
    given = _for_the_loop("EPIAQRD", infects, COURSE, "E", "P")
    return Disease(sir.Compartments(contacts | COURSE), given)


def with_closure(chance: float) -> Any:
    """Schools close only after every outbreak has ended, so that the loop has the same law."""
    school = sir.schedule([chance] * 900 + [0])
    return sir.by_layer({"home": chance, "school": school, "work": chance, "street": chance})


def town(n: int) -> gpusw.Network:
    """Homes, classes and workplaces as cliques, and random contacts, with two age groups."""
    random = np.random.default_rng(1)

    def cliques(people: Any, size: int) -> gpusw.Network:
        groups = people[: len(people) // size * size].reshape(-1, size)
        a, b = np.triu_indices(size, 1)
        return gpusw.Network.from_edges(np.c_[groups[:, a].ravel(), groups[:, b].ravel()], n)

    is_child = np.arange(n) % 4 == 3
    return graphs.layers(
        home=cliques(np.arange(n), 4),
        school=cliques(random.permutation(np.flatnonzero(is_child)), 25),
        work=cliques(random.permutation(np.flatnonzero(~is_child)), 8),
        street=graphs.erdos_renyi(n, 6, seed=1),
    ).with_attributes(age=np.where(is_child, "child", "adult").tolist())


def arcs_of(net: gpusw.Network) -> tuple[Any, Any]:
    """A pair in two layers has two arcs each way."""
    edges = np.concatenate([each.edges for each in (net.layers or {"": net}).values()])
    tails, heads = np.concatenate((edges, edges[:, ::-1])).T
    starts = np.append(0, np.bincount(tails, minlength=net.num_nodes).cumsum())
    return starts.astype(np.uint32), heads[np.argsort(tails, kind="stable")].astype(np.uint32)


IN_STEPS = (
    ("WS 1e4", "SIR, above", plain(0.1)),
    ("WS 1e4", "SIR, near", plain(0.035)),
    ("WS 1e4", "SIR, below", plain(0.02)),
    ("power grid", "SIR, above", plain(0.3)),
    ("Facebook", "SIR, above", plain(0.02)),
    ("Facebook", "SIR, R0 2.5", plain(0.0048)),
    ("WS 1e4", "table, above", eight(0.12)),
    ("WS 1e4", "table, near", eight(0.035)),
    ("WS 1e4", "table, below", eight(0.02)),
    ("Facebook", "table, near", eight(0.006)),
    ("town", "table, layers, a schedule, groups", eight(0.025, with_closure)),
)
CONTINUOUS = (("WS 1e4", 0.125), ("WS 1e4", 0.3), ("GrQc", 0.1))


def _network(bench: Bench, name: str) -> gpusw.Network | None:
    if name in ("town", "WS 1e4"):
        return town(bench.scaled(50_000)) if name == "town" else bench.ring(10_000, 0.1)
    path = bench.grqc if name == "GrQc" else bench.files.get(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpusw.GpuswWarning)
        return gpusw.read_network(path) if path else None


def _race(
    bench: Bench, loop: Callable[[int], Any], ours: Callable[..., Any], least: int
) -> tuple[list[str], dict[str, float]]:
    """The cells from the mean outcome on, and the median gains."""
    runners = {"loop": timed_runner(loop)}
    for name, method in METHODS.items():
        runners[name] = timed_runner(lambda count, m=method: ours(max(count, least), method=m))
    times, outcomes = contest(bench, runners)
    first = {name: each[: len(each) // bench.rounds] for name, each in outcomes.items()}
    for name in METHODS:
        require(agrees(first[name], first["loop"]), f"{name} against the loop")
    cells = [ratio(times["loop"], times[name]) for name in METHODS]
    gains = {name: float(np.median(times["loop"] / times[name])) for name in METHODS}
    return [figure(np.mean(first["auto"])), figure(times["loop"]), *cells], gains


def sizes_of(bench: Bench, net: Any, model: Any, count: int, **options: Any) -> Any:
    return sir.simulate(net, model, replicates=count, **{"seed": 1} | bench.on | options).final_size


def _prevalence(bench: Bench, net: Any, beta: float, count: int, **options: Any) -> Any:
    options |= {"sources": pick.random(fraction=1), "max_time": 20, "seed": 1, **bench.on}
    return sir.simulate(net, sir.ContinuousSIS(beta), replicates=count, **options).final[
        "infectious"
    ]


def rivals(bench: Bench) -> Table:
    yield ["network", "model", "mean cases", "loop, us", *METHODS]
    gains = defaultdict(list)
    for name, what, (model, given) in IN_STEPS:
        if bench.rows in f"{name} {what}" and (net := _network(bench, name)):
            loop = functools.partial(expert_loops.skipping, *arcs_of(net), *given)
            ours = functools.partial(
                sizes_of, bench, net, model, groups="age" if net.layers else None
            )
            cells, own = _race(bench, loop, ours, least=64 if net.layers else 512)
            for method, gain in own.items():
                gains[method].append(gain)
            yield [name, what, *cells]
    means = (f"**{figure(np.exp(np.log(each).mean()))}x**" for each in gains.values())
    yield ["**geometric mean**", "in steps", "", "", *means]
    for name, beta in CONTINUOUS:
        if bench.rows in f"{name} continuous SIS" and (net := _network(bench, name)):
            loop = functools.partial(expert_loops.contact_process, *arcs_of(net), beta, 20.0)
            ours = functools.partial(_prevalence, bench, net, beta)
            yield [name, f"continuous SIS, {beta}", *_race(bench, loop, ours, least=16)[0]]


def for_each_case(bench: Bench, jobs: dict[str, Callable[[], Any]]) -> Iterator[Any]:
    """Seconds."""
    for job in jobs.values():
        job()
    seconds, sizes = bench.race(jobs)
    return (seconds[name] / int(sizes[name].sum()) for name in jobs)


def event_costs(bench: Bench) -> Table:
    yield ["the events method", "measured"]
    run, n = functools.partial(sizes_of, bench, method="events"), 2000 if bench.quick else 10_000
    jobs: dict[str, Any] = {}
    for degree in (10, 1000):
        chance = 2.5 / degree
        model = sir.SIR(0.2 * chance / (1 - 0.8 * chance), 0.2)
        jobs[str(degree)] = functools.partial(
            run, graphs.erdos_renyi(n, degree, seed=1), model, 500
        )
    low, high = for_each_case(bench, jobs)
    yield [
        "the time of a case at degree 1,000 over that at 10, for SIR with R0 2.5",
        ratio(high, low),
    ]

    net, (model, given) = town(bench.scaled(50_000)), IN_STEPS[-1][2]
    graph, seeds = arcs_of(net), range(40)
    jobs = {
        "loop": functools.partial(expert_loops.skipping, *graph, *given, len(seeds)),
        "ours": lambda: np.concatenate([run(net, model, 1, seed=s, groups="age") for s in seeds]),
    }
    loop, ours = for_each_case(bench, jobs)
    yield [
        "calls for one replicate of the town, over the loop's time for as many cases",
        ratio(ours, loop),
    ]

    net, count = bench.ring(10_000, 0.1), bench.scaled(10_000)
    beta = sir.parameter("beta", 0.03)
    model = sir.Compartments(
        {f"S + {k} -> E": share * beta for k, share in INFECTS.items()} | COURSE
    )
    spread = np.linspace(0.999, 1.001, count)
    columns = {"equal": np.ones(count), "different": spread}
    jobs = {
        name: functools.partial(
            run, net, model, count, parameters={"beta": 0.033 * each, "I -> Q": 0.2 * each}
        )
        for name, each in columns.items()
    }
    equal, different = for_each_case(bench, jobs)
    yield [f"{count:,} different rows of two parameters, over equal ones", ratio(different, equal)]

    for nodes in map(bench.scaled, (100_000, 1_000_000)):
        setup = f"""from gpusw import graphs, sir
def peak():
    return next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
def run(net, count):
    sir.simulate(net, sir.SIR(0.05, 0.2), replicates=count, method="events", seed=1, **{bench.on})
run(graphs.ring_lattice(99, 4), 1)
net = graphs.watts_strogatz({nodes}, 20, 0.1, seed=1)
open("/proc/self/clear_refs", "w").write("5")
before = peak()"""
        seconds, _, more = alone(setup, "(run(net, 100), peak() - before)[1]")
        beyond = f"{figure(seconds)} s, and {figure(int(more) * 1024 / 1e9)} GB beyond the network"
        yield [f"100 large outbreaks on {nodes:,} nodes of degree 20", beyond]
