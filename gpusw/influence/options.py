"""The options that the functions of `influence` share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import sir
from gpusw._run.request import Request
from gpusw._support import checks
from gpusw.engines.shuffles import TIERS
from gpusw.errors import GpuswError, worded
from gpusw.models.base import Model, table_of
from gpusw.network.core import Network
from gpusw.pick.rules import as_rule
from gpusw.pick.starts import group_of

_OPTIONS = ("immune", "susceptibility", "infectiousness", "parameters", "threads", "batch_size")


def request_of(net: Any, model: Model, seed: int, options: dict[str, Any], **more: Any) -> Request:
    """`more` are options of `simulate` that the caller has as its own."""
    if options.pop("method", None) not in (None, "auto", "passage"):
        raise GpuswError("influence has only the passage method; leave it out")
    if str(options.pop("device", "cpu")) not in ("cpu", "auto"):
        raise GpuswError("influence runs only on the CPU; leave out the device")
    checks.require_known(options, _OPTIONS)
    table = table_of(model)
    if table.has_cycle:  # So that the error is about the model, and not about a missing limit.
        more["max_time" if table.continuous else "max_steps"] = 1
    request = sir.prepare(net, model, seed=seed, **options, **more).request
    if request.settled.rows:
        raise GpuswError("influence takes one number for each of parameters; leave out the rows")
    immune = group_of(request.immune, request.span.first_network, "immune")
    if request.people.may_fail or immune.pool.count:
        raise GpuswError("here the immune nodes must be the same in each replicate; list them")
    return request


def candidates_of(given: Any, net: Network) -> NDArray[np.bool_]:
    """Of a pick, all the nodes that it could take: with ties, that is more than its count."""
    mask = np.full(net.num_nodes, given is None)
    if given is not None:
        group = group_of(as_rule(given, "candidates", net), net, "candidates")
        mask[group.shared], pool = True, group.pool
        if pool.count and pool.kind == TIERS:
            mask[pool.first[: pool.second[min(pool.count, pool.size) - 1]]] = True
        elif pool.count:
            raise GpuswError(
                "candidates cannot be drawn at random; give labels, a mask, or a rule such "
                "as " + worded("pick.by_degree(100)", "degree:100")
            )
    return mask
