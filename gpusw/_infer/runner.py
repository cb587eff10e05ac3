"""Run many parameter values in one call of an engine: a replicate for each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._run.call import Call
from gpusw.engines.replicate_parameters import Observations
from gpusw.models.free_parameters import FreeParameter, ReplicateValues
from gpusw.results.recorded import Recorded

REPORTING = "reporting"
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Runner:
    """Values are [replicates, free parameters], and then any fitted reporting share."""

    call: Call  # Its model has the reference values.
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
            free_parameters=self.free_parameters,
            first=first,
            ratios=values[:, : len(self.free_parameters)] / self.reference,
            reporting=values[:, -1].copy() if is_fitted else np.full(len(values), self.reporting),
            observations=observations,
        )
        request = replace(self.call.request, **changes)
        span = replace(request.span, first=first, replicates=len(values))
        return replace(self.call, request=replace(request, span=span, varied=varied))()

    def against_data(self, first: int, values: Floats, tolerance: float) -> tuple[Floats, Any]:
        """Each run's distance from the data, and its own reported counts."""
        observations = self.observations._replace(tolerance=tolerance)
        fields = self.run(first, values, observations, risk=False, grouping=None).fields
        return fields["distance"][:, 0], fields["shown"]
