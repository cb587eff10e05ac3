"""Run many parameter values in one call of an engine: a replicate for each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._run.call import Call
from gpusw._run.parameter_rows import ParameterRows
from gpusw._run.plans import takes_rows
from gpusw.engines.replicate_parameters import Observations
from gpusw.models.free_parameters import FreeParameter
from gpusw.models.replicate_values import ReplicateValues
from gpusw.process.table import Table
from gpusw.results.recorded import Recorded

REPORTING = "reporting"
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Runner:
    """Values are [replicates, free parameters], and then any fitted reporting share."""

    call: Call
    table: Table  # With the reference values.
    free_parameters: tuple[FreeParameter, ...]
    reference: Floats
    reporting: float
    observations: Observations

    def run(
        self, first: int, values: Floats, observations: Observations | None, **changes: Any
    ) -> Recorded:
        """`changes` are fields of the request."""
        is_fitted = values.shape[1] > len(self.free_parameters)
        varied = ReplicateValues(
            table=self.table,
            free_parameters=self.free_parameters,
            reference=self.reference,
            first=first,
            values=values[:, : len(self.free_parameters)],
            reporting=values[:, -1].copy() if is_fitted else np.full(len(values), self.reporting),
            observations=observations,
        )
        request = replace(self.call.request, **changes)
        span = replace(request.span, first=first, replicates=len(values))
        if takes_rows(request) and observations is None:  # Its runs are those of `simulate`.
            rows = ParameterRows(
                model=request.settled.model,
                free_parameters=self.free_parameters,
                first=first,
                values=varied.values,
            )
            numbers = {k: v for k, v in request.settled.numbers.items() if k not in varied.names}
            request = replace(request, settled=replace(request.settled, rows=rows, numbers=numbers))
        return replace(self.call, request=replace(request, span=span, drawn=varied))()

    def against_data(self, first: int, values: Floats, tolerance: float) -> tuple[Floats, Any]:
        """Each run's distance from the data, and its own reported counts."""
        observations = self.observations._replace(tolerance=tolerance)
        fields = self.run(first, values, observations, risk=False, grouping=None).fields
        return fields["distance"][:, 0], fields["shown"]
