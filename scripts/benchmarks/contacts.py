"""Outbreaks on timed contacts against a plain compiled loop, and reading many contacts."""

import tempfile
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

import gpusw
from benchmarks import plain_loops
from benchmarks.loops import timed_runner
from benchmarks.outbreaks import contest
from benchmarks.peers import Runner
from benchmarks.timing import Bench, Table, agrees, alone, figure, ratio, require
from gpusw import sir

# The chance at a contact, and the mean period in hours.
ROWS = (0.001, 24), (0.01, 24), (0.02, 24), (0.05, 1), (0.04, 48), (0.1, 24), (0.5, 48)


def _by_arc(met: gpusw.Contacts) -> tuple[Any, ...]:
    """The first four arguments of `plain_loops.over_contacts`."""
    n, (a, b), times = met.num_nodes, met.pairs.numpy().T, np.tile(met.times.numpy(), 2)
    keys = np.r_[a * n + b, b * n + a]
    order = np.lexsort((times, keys))
    arcs, first = np.unique(keys[order], return_index=True)
    starts = np.searchsorted(arcs // n, np.arange(n + 1))
    return starts, arcs % n, np.r_[first, len(keys)], times[order]


def _runners(bench: Bench, met: gpusw.Contacts, infect: float, period: float) -> dict[str, Runner]:
    given = *_by_arc(met), infect, period, met.times[0].item()
    model = sir.ContactSIR(infect, sir.exponential(period))

    def ours(record: str) -> Runner:
        options = {"record": record, "seed": 1, **bench.on}
        return timed_runner(
            lambda count: sir.simulate(met, model, replicates=max(count, 512), **options).final_size
        )

    loop = timed_runner(lambda count: plain_loops.over_contacts(*given, count))
    return {"loop": loop, "size": ours("size"), "summary": ours("summary")}


def contacts(bench: Bench) -> Table:
    yield ["contacts", "infect", "period, h", "mean cases", "loop, us", "size", "summary"]
    for name, path in bench.contacts.items():
        met = gpusw.read_contacts(path)
        for infect, hours in ROWS:
            times, outcomes = contest(bench, _runners(bench, met, infect, 3600.0 * hours))
            sizes = {key: each[: len(each) // bench.rounds] for key, each in outcomes.items()}
            require(agrees(sizes["size"], sizes["loop"]), f"{name}, {infect}")
            gains = (ratio(times["loop"], times[record]) for record in ("size", "summary"))
            yield [
                name,
                str(infect),
                str(hours),
                figure(np.mean(sizes["size"])),
                figure(times["loop"]),
                *gains,
            ]


def reading_contacts(bench: Bench) -> Table:
    yield ["contacts", "seconds", "peak GB"]
    random = np.random.default_rng(1)
    for count in map(bench.scaled, (1_000_000, 10_000_000)):
        first = random.integers(100_000, size=count)
        second = (first + random.integers(1, 300, count)) % 100_000
        times = 1_400_000_000 + 20 * random.integers(count // 50, size=count)
        with tempfile.NamedTemporaryFile() as file:
            options = csv.WriteOptions(include_header=False, delimiter=" ")
            csv.write_csv(pa.table({"t": times, "i": first, "j": second}), file.name, options)
            setup = (
                "import warnings; warnings.simplefilter('ignore'); from gpusw import read_contacts"
            )
            seconds, peak, _ = alone(setup, f"read_contacts({file.name!r}).num_contacts")
        yield [f"{count:,}", figure(seconds), figure(peak)]
