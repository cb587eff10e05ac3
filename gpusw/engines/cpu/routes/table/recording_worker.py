"""The base of the routes that give their transitions to a recorder, replicate by replicate."""

from typing import Any

import numpy as np

from gpusw.engines.cpu.shared.worker import Batching, ThreadContext, Worker
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import RECORDER_OUTPUTS, Detail, Lowered
from gpusw.engines.starts import Picked
from gpusw.engines.table.buffers import RecorderBuffers
from gpusw.engines.table.laws import Floats
from gpusw.engines.table.recorder import Recorder


class RecordingWorker(Worker):
    fills = RECORDER_OUTPUTS

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        self.buffers: RecorderBuffers | None = None

    @classmethod
    def batching(cls, plan: Lowered) -> Batching:
        first = max(1, min(10**5 // plan.nodes, 256))
        return Batching(grain=1, first=first, most=512 if plan.detail >= Detail.CURVES else 1 << 16)

    def scalings(self, first: int, count: int) -> Floats:
        """[replicates, moves]"""
        if parameters := self.plan.parameters:
            return parameters.scalings[parameters.rows(first, count)]
        return np.ones((count, len(self.plan.law.model.origin)))

    def simulate(self, recorder: Recorder, first: int, count: int) -> int:
        """Returns how many replicates it has run."""
        raise NotImplementedError

    def found(self) -> dict[str, Any]:
        """What the last batch gave, beyond what its recorder holds."""
        return {}

    def run(self, first: int, picked: Picked) -> Outcome | None:
        assert picked.placed is not None
        buffers = self.buffers = self.buffers or RecorderBuffers(self.plan, picked.placed.base)
        while True:
            recorder = buffers.open(picked.placed, first)
            done = self.simulate(recorder, first, picked.replicates)
            if self.context.cancel[0]:
                return None
            outcome = buffers.close(recorder, picked.placed, first, done, **self.found())
            if outcome:
                self.context.ran[self.name] += done
                return outcome
