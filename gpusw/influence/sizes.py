"""Every node's mean outbreak."""

import contextlib
import importlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from gpusw import pick, sir
from gpusw._run.choosing import survey_plan
from gpusw._support import checks, pages
from gpusw._support.progress import progress_bar
from gpusw.engines import select_engine
from gpusw.engines.plan import Survey
from gpusw.engines.surveys import Sizes
from gpusw.errors import option
from gpusw.influence.asking import request_of
from gpusw.models.base import Model
from gpusw.network.core import Network
from gpusw.network.labels import Label

_SHOWN = 10
_LEAST_SHARE = 0.05  # Of the samples that must tell a node's outbreak.


@dataclass(frozen=True, repr=False, eq=False)
class NodeSizes:
    """What `expected_sizes` returns.

    Attributes
    ----------
    mean, stderr
        float64 [nodes]: the final size of an outbreak from each node alone; 0 if it is immune.
    """

    network: Network
    mean: torch.Tensor
    stderr: torch.Tensor
    replicates: int
    seed: int

    @property
    def labels(self) -> tuple[Label, ...]:
        """The network's, in the order of `mean`."""
        return self.network.labels

    @checks.keywords
    def ranking(self, count: int = _SHOWN) -> list[tuple[Label, float, float]]:
        """The label, mean and error of those with the largest outbreaks."""
        places = self.mean.argsort(descending=True, stable=True)[: checks.integer("count", count)]
        return [(self.labels[i], self.mean[i].item(), self.stderr[i].item()) for i in places]

    def to_pandas(self) -> Any:
        """A DataFrame of `mean` and `stderr`, indexed by label."""
        import pandas as pd

        index = pd.Index(self.labels, name="node", tupleize_cols=False)
        return pd.DataFrame({"mean": self.mean.numpy(), "stderr": self.stderr.numpy()}, index)

    def plot(self) -> Any:
        """A figure of the ranking and the network, as `plot.influence`."""
        return importlib.import_module("gpusw.plot").influence(self)

    def _table(self) -> tuple[str, list[Any]]:
        title = f"Mean outbreak by source: {self.replicates:,} samples, seed {self.seed}"
        return title, ranking_table(self, _SHOWN)

    def __repr__(self) -> str:
        title, rows = self._table()
        return "\n  ".join([title, *pages.lines(rows)])

    def _repr_html_(self) -> str:
        return pages.table(*self._table())


def ranking_table(sizes: NodeSizes, count: int) -> list[Any]:
    rows = [
        (str(label), mean, float(f"{error:.2g}")) for label, mean, error in sizes.ranking(count)
    ]
    return [("node", "mean size", "std. error"), *rows]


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
    source's way.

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
    plan = replace(survey_plan(request, net), survey=Survey.SIZES)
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
