"""What the triton engine does for each replicate, as a Markdown table. Run it from tests/:

python -m card.work [--kernels] [--only TEXT] [--power-grid power.gml]
"""

import argparse
import collections
import itertools

import torch
from tables import eight
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import gpusw
from card import runner
from gpusw import graphs, sir

REPLICATES = 2048
PASSAGE = {"method": "passage"}
ROWS = [
    ("n=2000,p=0.1", "one step", sir.SIR(0.3), {}),
    ("n=1000,p=0.01", "one step, thin fronts", sir.SIR(0.3), {}),
    ("power grid", "one step", sir.SIR(0.8), {}),
    ("n=20000,p=0.1", "one step, about 5 cases", sir.SIR(0.1), {}),
    ("n=2000,p=0.1", "slow, by passage", sir.SIR(0.1, 0.2), PASSAGE),
    ("n=2000,p=0.1", "slow, by steps", sir.SIR(0.1, 0.2), {}),
    ("n=2000,p=0.1", "continuous", sir.ContinuousSIR(0.55), {}),
    ("n=2000,p=0.1", "SIS, 30 steps", sir.SIS(0.1, 0.2), {"max_steps": 30}),
]
BY_EVENTS = {
    "SIR, `infect` 1 / degree": (lambda k: sir.SIR(1 / k, 0.2), {}),
    "eight compartments, 1.2 / degree": (lambda k: sir.Compartments(eight(1.2 / k)), {}),
    "the same, 0.6 / degree": (lambda k: sir.Compartments(eight(0.6 / k)), {}),
    "the same, 0.35 / degree": (lambda k: sir.Compartments(eight(0.35 / k)), {}),
    "0.6 / degree, with susceptibility by node": (
        lambda k: sir.Compartments(eight(0.6 / k)),
        {"susceptibility": [1, 0.9] * 1000},
    ),
}
# These touch only the entries that they name, and not all of their first tensor.
_INDEXED = ("index", "scatter", "gather")


class TorchWork(TorchDispatchMode):
    """Counts torch's operations, and the bytes of what they read and write, once each."""

    def __init__(self):
        super().__init__()
        self.counts = collections.Counter()

    def __torch_dispatch__(self, operation, _, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        name = operation.__name__
        if not (operation.is_view or "empty" in name or "set_" in name):
            tensors = {id(t): t for t in tree_leaves((args, result)) if isinstance(t, torch.Tensor)}
            if name.startswith(_INDEXED) or "_like" in name or "new_" in name:
                del tensors[id(args[0])]
            self.counts.update(operations=1, bytes=sum(t.nbytes for t in tensors.values()))
        return result


def measure(net, model, **options):
    """The kernels' counts and torch's. The result must equal the CPU's."""
    options = {"replicates": REPLICATES, "seed": 1, "device": "cpu"} | options
    theirs = sir.simulate(net, model, engine="numba", **options)
    runner.counts.clear()
    with TorchWork() as in_torch:
        ours = sir.simulate(net, model, engine="triton", **options)
    for name in ("final_size", *(() if ours.record == "size" else ("duration", "peak"))):
        assert torch.equal(getattr(ours, name), getattr(theirs, name)), name
    return runner.total(), in_torch.counts


def bound(instructions, moved):
    """In nanoseconds, from the peak rates of an A100."""
    return max(instructions / 609, moved / 1555)


def print_events():
    print("\n| model | degree | mean cases | instructions | bytes | launches | torch: bytes |")
    print("|---" * 7 + "|")
    for (name, (make, options)), degree in itertools.product(BY_EVENTS.items(), (10, 30)):
        net = graphs.watts_strogatz(2000, degree, 0.1, seed=1)
        options = options | {"method": "events", "replicates": 1024}
        cases = int(sir.simulate(net, make(degree), seed=1, **options).final_size.sum())
        kernels, in_torch = measure(net, make(degree), **options)
        figures = degree, cases / 1024, kernels["instructions"] / cases, kernels["bytes"] / cases
        figures += kernels["launches"], in_torch["bytes"] / cases
        print("|", " | ".join([name, *(f"{figure:,.0f}" for figure in figures)]), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="")
    parser.add_argument("--kernels", action="store_true", help="also give each kernel's share")
    parser.add_argument("--power-grid", metavar="FILE")
    given = parser.parse_args()
    runner.install()
    print("| network | model | record | instructions | bytes | launches", end=" ")
    print("| torch: bytes | calls | bound, ns |")
    print("|---" * 9 + "|")
    for name, regime, model, options in ROWS:
        if given.only not in f"{name} {regime}" or (name == "power grid" and not given.power_grid):
            continue
        if name == "power grid":
            net = gpusw.read_network(given.power_grid)
        else:
            net = graphs.recipe(f"watts-strogatz:k=10,{name}").build(seed=1)
        for record in ("size", "summary"):
            kernels, in_torch = measure(net, model, record=record, **options)
            figures = (
                kernels["instructions"] / REPLICATES,
                kernels["bytes"] / REPLICATES,
                kernels["launches"],
                in_torch["bytes"] / REPLICATES,
                in_torch["operations"],
                bound(kernels["instructions"], kernels["bytes"] + in_torch["bytes"]) / REPLICATES,
            )
            cells = name, regime, record, *(f"{figure:,.0f}" for figure in figures)
            print("|", " | ".join(cells), "|", flush=True)
            for kernel, count in runner.counts.items() if given.kernels else ():
                print(f"    {kernel:20}{count['instructions'] / kernels['instructions']:6.0%}")
    if given.only in "events":
        print_events()


if __name__ == "__main__":
    main()
