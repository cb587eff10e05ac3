"""Parameters for each replicate, as the multiples of a table that the engines take."""

from dataclasses import dataclass

import numpy as np

from gpusw.engines.lowering.states import Numbered
from gpusw.engines.replicate_parameters import Observations, ReplicateParameters
from gpusw.models.free_parameters import VACCINE_EFFICACY, FreeParameter
from gpusw.process.clocks import Floats
from gpusw.process.table import Table

# The efficacy that a plan is made with. Any leak is an exact multiple of its leak.
PLANNED_EFFICACY = 0.5


@dataclass(frozen=True, kw_only=True)
class ReplicateValues:
    table: Table  # With the free parameters at their reference values.
    free_parameters: tuple[FreeParameter, ...]
    reference: Floats
    first: int
    values: Floats  # [replicates, free parameters]
    reporting: Floats | None = None  # These two are for a fit.
    observations: Observations | None = None
    varies_immune: bool = True  # Whether an efficacy is also that of the nodes given as immune.

    @property
    def names(self) -> list[str]:
        return [free.name for free in self.free_parameters]

    @property
    def efficacies(self) -> Floats | None:
        if VACCINE_EFFICACY not in self.free_parameters:
            return None
        return self.values[:, self.free_parameters.index(VACCINE_EFFICACY)]

    def parameters(self, numbered: Numbered, keeps_leaks_apart: bool) -> ReplicateParameters:
        count, are_timed = len(numbered.lines), [line.move.is_timed for line in numbered.lines]
        has_shares = keeps_leaks_apart or "branch" in self.table.varies_by
        has_shares |= any(are_timed[: numbered.model.contacts])
        columns = [
            (line.move, is_share)
            for is_share in (False, True)[: 1 + has_shares]
            for line in numbered.lines
        ]
        scalings = np.ones((len(self.values), len(columns)))
        efficacies = self.efficacies
        leaks = 1 - efficacies if efficacies is not None and self.varies_immune else None
        for free, ratios in zip(
            self.free_parameters, (self.values / self.reference).T, strict=True
        ):
            for place, (move, is_share) in enumerate(columns):
                for _ in range(free.power(move, is_share)):
                    scalings[:, place] *= ratios
        if leaks is not None and not keeps_leaks_apart:
            leaky = np.flatnonzero([line.leak != 1 for line in numbered.lines])
            leaky += count * np.array(are_timed)[leaky]
            scalings[:, leaky] *= leaks[:, None] / (1 - PLANNED_EFFICACY)
        return ReplicateParameters(
            first=self.first,
            scalings=scalings,
            reporting=self.reporting,
            observations=self.observations,
            leaks=leaks,
            efficacies=efficacies,
        )
