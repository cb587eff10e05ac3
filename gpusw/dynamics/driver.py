"""Run a model's replicates in batches, and gather them."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw import _checks, _memory, _provenance, graphs, pick
from gpusw._checks import show
from gpusw._devices import resolve_device, thread_count, thread_limit
from gpusw._progress import progress_bar
from gpusw._span import Span
from gpusw._starts import Starts
from gpusw.dynamics.runs import Runs
from gpusw.dynamics.system import Batch, Board, Played, System
from gpusw.engines.protocol import MAX_STEPS
from gpusw.engines.tensor_draws import mark
from gpusw.errors import GpuswError
from gpusw.network import Network

RECORDS = ("summary", "curves", "states")
# Nodes times replicates in a batch: within the cache on a CPU, and enough to fill a GPU.
_CELLS = {"cpu": 2**17, "cuda": 2**23}


def settle_limit(model: System, nodes: int, max_steps: Any, max_time: Any) -> dict[str, Any]:
    name = type(model).__name__
    if model._continuous:
        if max_steps is not None:
            raise GpuswError(f"{name} has no steps; set max_time, not max_steps")
        limit = model._default_limit(nodes) if max_time is None else max_time
        return {"max_time": _checks.real("max_time", limit, 1e-9, 1e12, "a time")}
    if max_time is not None:
        raise GpuswError(f"{name} goes in steps; set max_steps, not max_time")
    limit = model._default_limit(nodes) if max_steps is None else max_steps
    return {"max_steps": _checks.integer("max_steps", limit, 0, MAX_STEPS)}


def check_sources(model: System, given: bool) -> None:
    if given and model._sources is None:
        raise GpuswError(f"{type(model).__name__} has no sources; leave them out")
    if model._needs_sources and not given:
        raise GpuswError(f"{type(model).__name__} needs {model._sources}; set sources")


def _marked(starts: Starts, board: Board, first: int, count: int) -> torch.Tensor:
    return mark(board.nodes, starts.sources, starts.pick(first, count).sources, board.device)


def _stretch(curve: NDArray[Any], points: int) -> NDArray[Any]:
    """Along the first axis, by repeating the last value."""
    return curve[np.minimum(np.arange(points), len(curve) - 1)]


def _gather(batches: Iterator[Played], model: System, record: str, count: int) -> tuple[Any, ...]:
    fields: dict[str, NDArray[Any]] = {}
    total, curves, done, longest = np.zeros(1, np.int64), [], 0, 0
    for played in batches:
        own = {
            name: played.fields[name]
            for name in (*model._fields, "finished")
            if name in played.fields
        }
        for name, tensor in (
            own | ({"states": played.state.T} if record == "states" else {})
        ).items():
            values = tensor.cpu().numpy()
            if name not in fields:
                _memory.require(
                    count * values[:1].nbytes, f"recording {name}", "run fewer replicates"
                )
                fields[name] = np.empty((count, *values.shape[1:]), values.dtype)
            fields[name][done : done + len(values)] = values
        curve, done = played.curve.cpu().numpy(), done + played.curve.shape[1]
        if len(curve) > longest and record != "summary":
            _memory.require(2 * count * curve[:, 0].nbytes, "recording curves", "record a summary")
        longest = max(longest, len(curve))
        total = _stretch(total, longest) + _stretch(curve.sum(1), longest)
        curves += [curve] * (record != "summary")
    each = {model._curve: np.vstack([_stretch(c, longest).T for c in curves])} if curves else None
    return fields, {model._curve: total}, each


@_checks.keywords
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
    _checks.choice("record", record, RECORDS)
    check_sources(model, sources is not None)
    place, threads = resolve_device(device), thread_count(threads)
    span = Span.of(net, replicates, first_replicate, replicates_per_network, batch_size, seed)
    if not (net := span.first_network).num_nodes:
        raise GpuswError("the network has no nodes; give one that has")
    limits = settle_limit(model, net.num_nodes, max_steps, max_time)
    chosen = None if sources is None else pick._as_pick(sources, "sources", net)
    size = span.batch_size or max(
        _CELLS[place.type] // net.num_nodes, 8 if place.type == "cpu" else 1
    )

    def batches() -> Iterator[Played]:
        with (
            progress_bar(progress, span.replicates, "replicates") as advance,
            thread_limit(threads),
        ):
            for own, first, stop in span.networks():
                board = Board(own._topology, place, model._continuous)
                starts = chosen and Starts(own, chosen, pick.positions([]), span.seed)
                for low in range(first, stop, size):
                    numbers = torch.arange(low, min(low + size, stop), device=place)
                    marked = _marked(starts, board, low, len(numbers)) if starts else None
                    try:
                        yield model._play(
                            Batch(board, span.seed, numbers, marked, *limits.values())
                        )
                    except torch.OutOfMemoryError:
                        raise GpuswError(
                            f"{place} is out of memory; set batch_size lower"
                        ) from None
                    advance(len(numbers))

    provenance = {
        **span.describe(),
        "model": model._describe(),
        "sources": chosen and chosen._settings,
        **limits,
        "record": record,
        "fields": model._fields,
        "network": _provenance.of_network(net),
        "device": str(place),
        "versions": _provenance.versions(),
    }
    return Runs._build(provenance, *_gather(batches(), model, record, span.replicates))
