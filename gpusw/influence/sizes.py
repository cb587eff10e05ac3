"""Every node's mean outbreak."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from gpusw import pick, sir
from gpusw._run.best_picks import live_edge_plan
from gpusw._support import checks
from gpusw._support.progress import progress_bar
from gpusw.engines import select_engine
from gpusw.engines.answers import Sizes
from gpusw.engines.plan import LiveEdgeSample
from gpusw.errors import option
from gpusw.influence.options import request_of
from gpusw.models.base import Model
from gpusw.results.node_sizes import NodeSizes

_LEAST_SHARE = 0.05  # Of the samples that must tell a node's outbreak.


def expected_sizes(
    net: Any,
    model: Model,
    *,
    replicates: int = 1000,
    seed: int | None = None,
    progress: bool = False,
    **options: Any,
) -> NodeSizes:
    """The mean final size of an outbreak from each node, with its standard error.

    A node's figures are those of ``simulate(..., sources=[node], method="passage")``, but all
    nodes share each sample. Where cases branch, a node uses the samples in which it takes a
    source's path.

    On a directed network whose open arcs form long paths that part and join again, with no large
    strong component, a sample's time grows with the square of the nodes.

    Parameters
    ----------
    net, model, replicates, seed, progress
        As for `sir.simulate`.
    options
        Its `immune`, as a list, and its `susceptibility`, `infectiousness`, `threads` and
        `batch_size`.

    Examples
    --------
    >>> from gpusw import Network
    >>> chain = Network.from_edges([("a", "b"), ("b", "c")], directed=True)
    >>> expected_sizes(chain, sir.SIR(1.0), seed=1).mean.tolist()
    [3.0, 2.0, 1.0]
    """
    seed = checks.seed(seed)
    request = request_of(net, model, seed, options, replicates=replicates)
    net, replicates = request.span.first_network, request.span.replicates
    checks.integer("replicates", replicates, 1, 2**63 // net.num_nodes**2)  # Squares are summed.
    plan = replace(live_edge_plan(request, net), live_edges=LiveEdgeSample.SIZES)
    totals = np.zeros((3, net.num_nodes), np.int64)
    with (
        progress_bar(progress, replicates, "samples") as advance,
        contextlib.closing(select_engine("numba", "cpu", request.threads).run(plan)) as outcomes,
    ):
        for outcome in outcomes:
            totals += outcome.answer
            advance(len(outcome.final_size))
    samples, total, squares = Sizes._make(totals)
    # Around the whole part of the mean, in integers, so that a small spread is not rounded away.
    whole, rest = np.divmod(total, samples.clip(1))
    spread = squares - whole * (total + rest) - rest**2 / samples.clip(1)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, stderr = total / samples, np.sqrt(spread.clip(0) / (samples - 1) / samples)
    is_unknown = samples < max(_LEAST_SHARE * replicates, min(replicates, 2))
    immune = plan.starts.immune.shared
    mean[immune], stderr[immune], is_unknown[immune] = 0, 0, False
    if is_unknown.sum() > 100:
        checks.warn(
            f"new cases seldom take the way of a source, so {is_unknown.sum():,} nodes are "
            f"simulated one by one; for speed, set {option('source_state')} to where new cases "
            "start"
        )
    with progress_bar(
        progress and bool(is_unknown.any()), int(is_unknown.sum()), "nodes"
    ) as advance:
        for node in np.flatnonzero(is_unknown).tolist():
            own: dict[str, Any] = {
                "sources": pick.positions([node]),
                "replicates": replicates,
                "seed": seed,
            }
            runs = sir.simulate(
                net, model, record="size", method="passage", device="cpu", **own, **options
            )
            mean[node], stderr[node] = runs.mean()
            advance(1)
    return NodeSizes(net, torch.from_numpy(mean), torch.from_numpy(stderr), replicates, seed)
