"""Check the name of a field before any work is done for it."""

from typing import Any

from gpusw._run.groups import grouping_of
from gpusw._support import checks
from gpusw.errors import GpuswError
from gpusw.models.base import Model, table_of
from gpusw.network.core import Network
from gpusw.process.table import IMMUNE
from gpusw.results.recorded import DERIVED, DOSES, TALLIES, kind_of_field


def is_of_group(field: str) -> bool:
    return field.startswith("group:") or field.count(":") > 1


def record_for(field: str, model: Model, net: Network, groups: Any) -> str:
    """The least `record` with which `Ensemble.mean` knows the field."""
    kind, colon, part = field.partition(":")
    if not colon:
        checks.choice("field", field, ("final_size", "duration", "peak", *DERIVED, DOSES))
    else:
        if kind_of_field(kind, part) in TALLIES:
            compartment, colon, part = part.partition(":")
            checks.choice("compartment", compartment, (*table_of(model).compartments, IMMUNE))
        if colon and groups is None:
            raise GpuswError(f"{checks.show(field)} needs groups; name an attribute for them")
        if colon:
            checks.choice("group", part, map(str, grouping_of(groups, net).names))
    return "size" if kind in ("final_size", "attack_rate", "group", DOSES) else "summary"
