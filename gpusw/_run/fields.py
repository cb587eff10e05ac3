"""Check the name of a field before any work is done for it."""

from typing import Any

from gpusw._run.groups import grouping_of
from gpusw._support import checks
from gpusw.errors import GpuswError
from gpusw.models.base import Model, table_of
from gpusw.network.core import Network
from gpusw.process.table import IMMUNE
from gpusw.results.recorded import DERIVED, TALLIES


def record_for(field: str, model: Model, net: Network, groups: Any) -> str:
    """The least `record` with which `Ensemble.mean` knows the field."""
    kind, colon, part = field.partition(":")
    if not colon:
        checks.choice("field", field, ("final_size", "duration", "peak", *DERIVED))
    elif checks.choice("kind of field", kind, (*TALLIES, "group")) in TALLIES:
        checks.choice("compartment", part, (*table_of(model).compartments, IMMUNE))
    elif groups is None:
        raise GpuswError(f"{checks.show(field)} needs groups; name an attribute for them")
    else:
        checks.choice("group", part, map(str, grouping_of(groups, net).names))
    return "size" if kind in ("final_size", "attack_rate", "group") else "summary"
