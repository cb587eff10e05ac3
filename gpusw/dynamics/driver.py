"""Run a model's replicates in batches, and gather them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw import graphs, pick
from gpusw._generate.recipes import Recipe
from gpusw._run.span import ONE_NETWORK, Span
from gpusw._support import checks, devices, memory
from gpusw._support.checks import show
from gpusw._support.progress import progress_bar
from gpusw.convert import as_network
from gpusw.dynamics.system import (
    Batch,
    Board,
    Played,
    System,
    Traits,
    describe_system,
    play,
    traits_of,
)
from gpusw.engines.starts import Nodes, Picker
from gpusw.errors import GpuswError, option
from gpusw.network.core import Network, topology_of
from gpusw.pick.rules import as_rule
from gpusw.pick.starts import settle_starts
from gpusw.process.clocks import MAX_STEPS
from gpusw.results.dynamics import Runs
from gpusw.results.provenance import describe_network, versions
from gpusw.results.recorded import Recorded
from gpusw.results.replicates import result

RECORDS = ("summary", "curves", "states")
# Nodes times replicates in a batch: within the cache on a CPU, and enough to fill a GPU.
_CELLS = {"cpu": 2**17, "cuda": 2**23}


def _marked(nodes: int, group: Nodes, device: torch.device) -> torch.Tensor:
    """bool [nodes, replicates]"""
    marked = np.zeros((len(group.own), nodes), bool)
    group.stamp(marked, True)
    return torch.tensor(marked.T.copy(), device=device)


def settle_limit(model: System, nodes: int, max_steps: Any, max_time: Any) -> dict[str, Any]:
    name = type(model).__name__
    default = traits_of(model).limit or 2 * nodes
    if traits_of(model).continuous:
        if max_steps is not None:
            raise GpuswError(
                f"{name} has no steps; set {option('max_time')}, not {option('max_steps')}"
            )
        limit = default if max_time is None else max_time
        return {"max_time": checks.real("max_time", limit, 1e-9, 1e12, "a time")}
    if max_time is not None:
        raise GpuswError(
            f"{name} goes in steps; set {option('max_steps')}, not {option('max_time')}"
        )
    limit = default if max_steps is None else max_steps
    return {"max_steps": checks.integer("max_steps", limit, 0, MAX_STEPS)}


def check_sources(model: System, given: bool) -> None:
    if given and traits_of(model).sources is None:
        raise GpuswError(f"{type(model).__name__} has no sources; leave them out")
    if traits_of(model).needs_sources and not given:
        raise GpuswError(
            f"{type(model).__name__} needs {traits_of(model).sources}; set {option('sources')}"
        )


def _stretch(curve: NDArray[Any], points: int) -> NDArray[Any]:
    """Along the first axis, by repeating the last value."""
    return curve[np.minimum(np.arange(points), len(curve) - 1)]


def _gather(batches: Iterator[Played], traits: Traits, provenance: dict[str, Any]) -> Recorded:
    record = provenance["record"]
    count = provenance["replicates"]
    fields: dict[str, NDArray[Any]] = {}
    total, curves, done, longest = np.zeros(1, np.int64), [], 0, 0
    for played in batches:
        own = {
            name: played.fields[name]
            for name in (*traits.fields, "finished")
            if name in played.fields
        }
        for name, tensor in (
            own | ({"states": played.state.T} if record == "states" else {})
        ).items():
            values = tensor.cpu().numpy()
            if name not in fields:
                memory.require(
                    count * values[:1].nbytes, f"recording {name}", "run fewer replicates"
                )
                fields[name] = np.empty((count, *values.shape[1:]), values.dtype)
            fields[name][done : done + len(values)] = values
        curve, done = played.curve.cpu().numpy(), done + played.curve.shape[1]
        if len(curve) > longest and record != "summary":
            memory.require(2 * count * curve[:, 0].nbytes, "recording curves", "record a summary")
        longest = max(longest, len(curve))
        total = _stretch(total, longest) + _stretch(curve.sum(1), longest)
        curves += [curve] * (record != "summary")
    each = {traits.curve: np.vstack([_stretch(c, longest).T for c in curves])} if curves else None
    return Recorded(
        provenance=provenance, fields=fields, curve_sums={traits.curve: total}, curves=each
    )


@checks.keywords
def simulate(
    net: Network | graphs.Recipe,
    model: System,
    *,
    replicates: int = 1000,
    seed: int | None = None,
    sources: pick.Pick | Iterable[Any] | None = None,
    record: str = "summary",
    max_steps: int | None = None,
    max_time: float | None = None,
    replicates_per_network: int | None = None,
    first_replicate: int = 0,
    device: str | torch.device = "auto",
    threads: int | None = None,
    batch_size: int | None = None,
    progress: bool = False,
) -> Runs:
    """Run independent replicates of one model. The options not listed are as in `sir.simulate`.

    Parameters
    ----------
    model
        `Threshold`, `Majority`, `GKL`, `Dilemma`, `EvolvingDilemma` or `Kuramoto`.
    sources
        The first adopters or cooperators; for `Majority` and `GKL`, a start other than at random.
    record
        "summary" gives the model's fields and its mean curve. "curves" adds every replicate's
        curve, and "states" also each node's final state.
    max_steps, max_time
        By default twice the number of nodes; 200 generations of `EvolvingDilemma`; and a time of 50
        for `Kuramoto`. A run in steps ends once it can only stay, or swing between two states.

    Examples
    --------
    >>> from gpusw.dynamics import Threshold
    >>> runs = simulate(graphs.ring_lattice(12, 4), Threshold(2), sources=[0, 1], replicates=1)
    >>> runs.mean_curves["adopters"].tolist()
    [2.0, 4.0, 6.0, 8.0, 10.0, 12.0]
    """
    if not isinstance(model, System):
        raise GpuswError(f"model must be like dynamics.Threshold(count=2), got {show(model)}")
    checks.choice("record", record, RECORDS)
    check_sources(model, sources is not None)
    place, threads = devices.resolve_device(device), devices.thread_count(threads)
    span = Span.of(
        net if isinstance(net, Recipe) else as_network(net),
        replicates=replicates,
        first=first_replicate,
        each=replicates_per_network,
        batch_size=batch_size,
        seed=seed,
    )
    if not (net := span.first_network).num_nodes:
        raise GpuswError("the network has no nodes; give one that has")
    limits = settle_limit(model, net.num_nodes, max_steps, max_time)
    chosen = None if sources is None else as_rule(sources, "sources", net)
    size = span.batch_size or max(
        _CELLS[place.type] // net.num_nodes, 8 if place.type == "cpu" else 1
    )

    def batches() -> Iterator[Played]:
        with (
            progress_bar(progress, span.replicates, "replicates") as advance,
            devices.thread_limit(threads),
        ):
            for own, first, stop in span.networks():
                board = Board(topology_of(own), place, traits_of(model).continuous)
                picker = Picker(settle_starts(own, sources=chosen), span.seed) if chosen else None
                for low in range(first, stop, size):
                    numbers = torch.arange(low, min(low + size, stop), device=place)
                    marked = None
                    if picker is not None:
                        picked = picker.pick(low, len(numbers))
                        marked = _marked(board.nodes, picked.sources, place)
                    batch = Batch(
                        board=board,
                        seed=span.seed,
                        numbers=numbers,
                        sources=marked,
                        limit=limits.get("max_steps", limits.get("max_time")),
                    )
                    try:
                        yield play(model, batch)
                    except torch.OutOfMemoryError:
                        raise GpuswError(
                            f"{place} is out of memory; set {option('batch_size')} lower"
                        ) from None
                    advance(len(numbers))

    provenance = {
        **span.describe(),
        "model": describe_system(model),
        "sources": chosen and chosen.settings,
        **limits,
        "record": record,
        "fields": traits_of(model).fields,
        "network": describe_network(net),
        "device": str(place),
        "versions": versions(),
    }
    return result(
        Runs,
        replace(
            _gather(batches(), traits_of(model), provenance),
            notes=(ONE_NETWORK,) * span.is_one_draw,
        ),
    )
