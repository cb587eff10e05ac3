"""Say when a long job could run another way."""

from typing import TYPE_CHECKING, Any

from gpusw.cli.output import note

if TYPE_CHECKING:
    from gpusw.network.core import Network

_LONG = 3  # Seconds of one core.
# Rough seconds for each step that a case stays: by node or edge, and by case in a small outbreak.
_IN_LANES = 2e-9
_SOLO = 1.3e-7


def suggest_passage(net: "Network", model: Any, replicates: int, options: dict[str, Any]) -> None:
    """`options` are those of `simulate`. The job's length is a guess from its R0."""
    from gpusw._support.devices import resolve_devices
    from gpusw.engines.lowering.special import special_law
    from gpusw.models.base import fitted, table_of
    from gpusw.models.methods import passage_problem
    from gpusw.network.core import topology_of
    from gpusw.process.definition import Process, Stream

    table = table_of(fitted(model, net))
    if (
        options["method"]
        or table.continuous
        or net.layers
        or passage_problem(table, options.get("campaign") is not None)
    ):
        return
    law: Any = special_law(Process(table=table, stream=Stream.STEPS))
    if law is None or options.get("initial"):
        return
    if law.single_try or not law.infect or (not law.recover and options["record"] == "size"):
        return  # These draw once, or not at all, as it is.
    if options["engine"] != "numba" and resolve_devices(options["device"])[0].type != "cpu":
        return
    steps = law.mean_period if law.recover else law.mean_period / law.pressure
    degrees = topology_of(net).degrees
    r0 = (1 - 1 / (1 + law.pressure)) * (degrees @ (degrees - 1)) / max(degrees.sum(), 1)
    each = _IN_LANES * (net.num_nodes + net.num_edges)
    if r0 < 1:
        each = min(each, _SOLO / (1 - r0))
    if replicates * min(steps, options.get("max_steps") or steps) * each > _LONG:
        note(
            "--method passage has the same law, with other random numbers. It is several times "
            "faster for --record size, for small outbreaks, and when recovery is very slow"
        )
