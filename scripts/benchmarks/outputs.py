"""What further outputs cost beside the plain call, and how they share out over threads."""

import functools

import numpy as np

from benchmarks.timing import Bench, Table, figure, ratio, require
from gpusw import sir

# A model for large outbreaks and one for small ones, their options, and the former's replicates.
_MODELS = {
    "one-step SIR": (sir.SIR(0.3), sir.SIR(0.1), {}, 8192),
    "first passage": (sir.SIR(0.1, 0.2), sir.SIR(0.02, 0.2), {"method": "passage"}, 1024),
    "continuous SIR": (sir.ContinuousSIR(0.55), sir.ContinuousSIR(0.1), {}, 512),
    "slow SIR in steps": (sir.SIR(0.1, 0.2), sir.SIR(0.02, 0.2), {}, 1024),
}


def outputs(bench: Bench) -> Table:
    yield ["model", "outbreaks", "record", "plain, us", "risk", "five groups", "peak_time"]
    net = bench.ring(10**4, 0.1)
    net = net.with_attributes(group=np.random.default_rng(1).integers(0, 5, net.num_nodes))
    for name, (large, small, options, few) in _MODELS.items():
        for size, model, count in (("large", large, few), ("small", small, 200_000)):
            for record in ("size", "summary"):
                count = bench.scaled(count)
                given = bench.on | options | {"record": record, "replicates": count, "seed": 1}
                run = functools.partial(sir.simulate, net, model, **given)
                calls = {
                    "plain": run,
                    "risk": functools.partial(run, risk=True),
                    "groups": functools.partial(run, groups="group"),
                }
                calls |= {"peak_time": lambda run=run: run().peak_time} if record != "size" else {}
                sizes = [call().final_size for call in list(calls.values())[:3]]
                require(all(each.equal(sizes[0]) for each in sizes), name)
                seconds = bench.race(calls)[0]
                costs = [
                    ratio(seconds.get(k), seconds["plain"]) for k in ("risk", "groups", "peak_time")
                ]
                yield [name, size, record, figure(seconds["plain"] / count * 1e6), *costs]


def recording_threads(bench: Bench) -> Table:
    yield ["model", "record", "one thread, us", "two threads over one"]
    net = bench.ring(2000, 0.1)
    for name, (model, _, options, few) in _MODELS.items():
        for record, count in (("curves", 16 * few), ("history", 4096)):
            given = options | {"record": record, "replicates": bench.scaled(count), "seed": 1}
            run = functools.partial(sir.simulate, net, model, device="cpu", **given)
            run(replicates=100)
            seconds = bench.race({t: functools.partial(run, threads=t) for t in (1, 2)})[0]
            each = seconds[1] / given["replicates"] * 1e6
            yield [name, record, figure(each), ratio(seconds[1], seconds[2])]
