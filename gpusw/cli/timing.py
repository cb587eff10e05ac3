"""The timings of `gpusw doctor`."""

import functools
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

RACE_NETWORK = "watts-strogatz:n=10000,k=10,p=0.1"
RACE_TOWN = "town:n=50000"
_LONG_ENOUGH = 0.25  # Seconds.
_POINTS = 32
_COURSE = {"E -> P": 0.3, "P -> I": 0.3, "P -> A": 0.2, "I -> Q": 0.2, "I -> R": 0.1}
_COURSE |= {"A -> R": 0.2, "Q -> R": 0.15, "Q -> D": 0.01}


class Job(NamedTuple):
    run: Callable[..., Any]  # From a number of replicates and a device, to figures that compare.
    least: int = 256  # Replicates. So many are compared.


def _figures(net: Any, model: Any, count: int, **options: Any) -> list[Any]:
    from gpusw import sir

    runs = sir.simulate(net, model, replicates=count, seed=1, **options)
    more = () if runs.record == "size" else (runs.duration, runs.peak, *runs.mean_curves.values())
    return [each.numpy().tobytes() for each in (runs.final_size, *more)]


def _scan(net: Any, count: int, device: str) -> Any:
    from gpusw import scan

    spec = {"seed": 1, "replicates": count // _POINTS, "network": net}
    spec["model"] = {"infect": [0.1 + 0.01 * point for point in range(_POINTS)]}
    with tempfile.TemporaryDirectory() as folder:
        return scan.run(spec, folder, device=device).table


def _fit(net: Any, observed: Any, count: int, device: str) -> Any:
    from gpusw import estimate, sir
    from gpusw.errors import GpuswWarning

    priors = {"infect": (0.02, 0.3), "recover": (0.1, 0.5)}
    options: dict[str, Any] = {"particles": count // 20, "simulations": count, "method": "events"}
    with warnings.catch_warnings():  # How good the fit is does not matter here.
        warnings.simplefilter("ignore", GpuswWarning)
        fit = estimate.fit(
            net, sir.SIR(0.1, 0.2), priors, observed=observed, seed=1, device=device, **options
        )
    return fit.to_pandas().to_numpy().tobytes()


def _speed(job: Job, **options: Any) -> float:
    """Replicates per second, from the first run that lasts long enough to time."""
    count = job.least
    while True:
        began = time.perf_counter()
        job.run(count, **options)
        if (seconds := time.perf_counter() - began) > _LONG_ENOUGH:
            return count / seconds
        count *= 4


def throughput(net: Any, model: Any, **options: Any) -> float:
    job = Job(functools.partial(_figures, net, model), least=128)
    job.run(64, **options)
    return _speed(job, **options)


def _jobs() -> dict[str, Job]:
    from gpusw import graphs, sir

    net, town = (graphs.recipe(text).build(seed=1) for text in (RACE_NETWORK, RACE_TOWN))

    def on(network: Any, model: Any, **options: Any) -> Job:
        return Job(functools.partial(_figures, network, model, **options))

    infect = 0.025 * sir.by_layer(
        {"home": 3, "school": sir.schedule([1] * 30 + [0]), "work": 1, "community": 1}
    )
    infections = {"S + P -> E": infect, "S + I -> E": infect, "S + A -> E": 0.5 * infect}
    outbreaks = sir.simulate(
        net, sir.SIR(0.1, 0.2), replicates=9, max_steps=20, record="curves", seed=1, device="cpu"
    )
    observed = {
        "infectious": outbreaks.curves["infectious"][outbreaks.final_size.argmax()].tolist()
    }
    return {
        "one step, sizes": on(net, sir.SIR(0.3), record="size"),
        "one step": on(net, sir.SIR(0.3)),
        "small outbreaks": on(net, sir.SIR(0.1)),
        "slow by passage, sizes": on(net, sir.SIR(0.1, 0.2), method="passage", record="size"),
        "continuous": on(net, sir.ContinuousSIR(0.55)),
        "SIS, 30 steps": on(net, sir.SIS(0.1, 0.2), max_steps=30, method="steps"),
        f"a scan of {_POINTS} values": Job(functools.partial(_scan, net), least=16 * _POINTS),
        "a fit by events": Job(functools.partial(_fit, net, observed), least=1024),
        "the town by events": on(
            town, sir.Compartments(infections | _COURSE), method="events"
        )._replace(least=32),
    }


def race(cards: list[str]) -> Iterator[dict[str, Any]]:
    """A row for each job on the CPU, on each card, on all cards, and on whatever `auto` takes."""
    from gpusw.engines import select_engine

    for name, job in _jobs().items():
        expected = job.run(job.least, device="cpu")
        for device in ("cpu", *cards, *["all"] * (len(cards) > 1), *["auto"] * bool(cards)):
            yield {
                "job": name,
                "device": device,
                "engine": "any" if device == "auto" else select_engine("auto", device, None).name,
                "equal": device == "cpu" or job.run(job.least, device=device) == expected,
                "replicates_per_second": _speed(job, device=device),
            }
