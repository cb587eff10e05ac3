"""Run a fitted model again, with values drawn from its posterior."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._infer.runner import Floats, Runner
from gpusw._infer.sampler import uniforms
from gpusw._run.request import RECORDS, settle_limits
from gpusw._support import checks, memory
from gpusw.results.recorded import Recorded

_AFTER_FITTING = 2**60  # The first proposal whose numbers choose the values of predictions.


@dataclass(frozen=True, eq=False)
class PosteriorRuns:
    """A `results.fit.Predictor`."""

    runner: Runner
    values: Floats  # [particles, parameters]
    simulations: int  # The fit's own. New replicates are numbered from there.

    def _sample(self, count: int) -> Floats:
        seed = self.runner.call.request.span.seed
        shares = uniforms(seed, _AFTER_FITTING + np.arange(count), 1)[:, 0]
        return self.values[(shares * len(self.values)).astype(np.int64)]

    def reported(self, count: int) -> NDArray[np.int32]:
        return self.runner.against_data(self.simulations, self._sample(count), np.inf)[1]

    def outbreaks(
        self, replicates: int, record: str, seed: Any, max_steps: Any, max_time: Any, times: Any
    ) -> Recorded:
        request = self.runner.call.request
        if checks.choice("record", record, RECORDS) == "size":
            record = "summary"
        grid = request.limits.grid
        if request.table.has_cycle and max_steps is None and max_time is None:
            max_steps, max_time = request.limits.max_steps, grid.max_time if grid else None
        limits = settle_limits(
            request.table,
            max_steps=max_steps,
            max_time=max_time,
            times=times,
            record=request.contacts,
        )
        if limits.grid and times is None and not request.contacts:
            # So that the points of the curves are those of the data.
            step, end = (
                float(np.diff(self.runner.observations.times).min(initial=np.inf)),
                limits.grid.max_time,
            )
            if step < np.inf:
                even = None if end == np.inf else np.arange(int(end / step) + 1, dtype=float) * step
                limits = limits._replace(grid=replace(limits.grid, step=step, times=even))
        span = request.span if seed is None else replace(request.span, seed=checks.seed(seed))
        replicates = checks.integer("replicates", replicates, 1, 2**40)
        needed = replicates * (64 + 32 * self.values.shape[1])
        memory.require(needed, f"predicting {replicates:,} outbreaks", "ask for fewer")
        values = self._sample(replicates)
        changes = {"record": record, "limits": limits, "span": span}
        return self.runner.run(self.simulations, values, None, **changes)
