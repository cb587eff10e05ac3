"""The timings of `gpusw doctor`."""

import time
from collections.abc import Iterator
from typing import Any

RACE_NETWORK = "watts-strogatz:n=10000,k=10,p=0.1"
_LONG_ENOUGH = 0.25  # Seconds.
_COMPARED = 256  # Replicates.


def throughput(net: Any, model: Any, **options: Any) -> float:
    """Replicates per second, from the first run that lasts long enough to time."""
    from gpusw import sir

    sir.simulate(net, model, replicates=64, seed=1, **options)
    replicates = 128
    while True:
        began = time.perf_counter()
        sir.simulate(net, model, replicates=replicates, seed=1, **options)
        if (seconds := time.perf_counter() - began) > _LONG_ENOUGH:
            return replicates / seconds
        replicates *= 4


def race(cards: list[str]) -> Iterator[dict[str, Any]]:
    """A row for each job on the CPU, on each card, and on all cards together."""
    import torch

    from gpusw import graphs, sir

    net = graphs.recipe(RACE_NETWORK).build(seed=1)
    jobs: dict[str, tuple[Any, dict[str, Any]]] = {
        "one step, sizes": (sir.SIR(0.3), {"record": "size"}),
        "one step": (sir.SIR(0.3), {}),
        "small outbreaks": (sir.SIR(0.1), {}),
        "slow by passage, sizes": (sir.SIR(0.1, 0.2), {"method": "passage", "record": "size"}),
        "continuous": (sir.ContinuousSIR(0.55), {}),
        "SIS, 30 steps": (sir.SIS(0.1, 0.2), {"max_steps": 30}),
    }
    for job, (model, options) in jobs.items():
        expected: list[torch.Tensor] = []
        for device in ("cpu", *cards, *["all"] * (len(cards) > 1)):
            runs = sir.simulate(net, model, replicates=_COMPARED, seed=1, device=device, **options)
            figures = [runs.final_size]
            if runs.record != "size":
                figures += runs.duration, runs.peak, *runs.mean_curves.values()
            expected = expected or figures
            yield {
                "job": job,
                "device": device,
                "engine": runs.provenance["engine"],
                "equal": all(map(torch.equal, figures, expected)),
                "replicates_per_second": throughput(net, model, device=device, **options),
            }
