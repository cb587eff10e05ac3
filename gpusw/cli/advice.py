"""Say when a long job could run another way."""

from typing import TYPE_CHECKING, Any

from gpusw.cli.output import note

if TYPE_CHECKING:
    from gpusw.network.core import Network

_GENERAL = ("risk", "groups", "initial")  # With these, another law runs than the one judged here.
_LONG = 3  # Seconds of one core.
# Rough seconds for each step that a case stays: by node or edge, and by case in a small outbreak.
_IN_LANES = 2e-9
_SOLO = 1.3e-7


def suggest_passage(net: "Network", model: Any, replicates: int, options: dict[str, Any]) -> None:
    """`options` are those of `simulate`. The job's length is a guess from its R0."""
    from gpusw._support.devices import resolve_devices
    from gpusw.engines.plan import MAX_STEPS
    from gpusw.models.base import fitted, table_of
    from gpusw.models.laws import passage_problem, special_law
    from gpusw.network.core import topology_of

    table = table_of(fitted(model, net))
    if (
        options["method"]
        or table.continuous
        or net.layers
        or passage_problem(table, options.get("campaign") is not None)
    ):
        return
    law: Any = special_law(table, "steps", MAX_STEPS)
    if law is None or any(map(options.get, _GENERAL)):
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
