"""The arguments of `sir.simulate`, checked once."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpusw._run.span import Span
from gpusw._support import arrays, checks
from gpusw.engines.plan import MAX_STEPS, Detail, Grid
from gpusw.errors import GpuswError
from gpusw.models.builtin import Model, describe_model, fitted, table_of
from gpusw.models.laws import settle_method, time_scale
from gpusw.models.parameters import Campaign
from gpusw.models.table import Table
from gpusw.pick.rules import Rule, as_rule

RECORDS = {
    "size": Detail.SIZE,
    "summary": Detail.SUMMARY,
    "curves": Detail.CURVES,
    "history": Detail.CURVES,
}


class Limits(NamedTuple):
    max_steps: int | None = None
    grid: Grid | None = None  # In continuous time.


def _grid(max_time: Any, times: Any, period: float) -> Grid:
    limit = math.inf if max_time is None else checks.real("max_time", max_time, 1e-12, 1e30)
    if times is None:
        even = None if max_time is None else np.linspace(0, limit, 101)
        return Grid(max_time=limit, times=even, step=period / 10)
    times = arrays.finite("times", times, 1, None, "one after another")
    inside = (
        len(times) and abs(times[0]) <= checks.slack(0) and times[-1] <= limit + checks.slack(limit)
    )
    if not inside or (np.diff(times) <= 0).any():
        raise GpuswError("times must rise from 0, and not pass max_time; write as in [0, 1, 2.5]")
    return Grid(max_time=limit, times=np.append(0, times[1:].clip(0, limit)), step=0.0)


def settle_limits(
    table: Table, *, max_steps: Any, max_time: Any, times: Any = None, campaign: bool = False
) -> Limits:
    """Refuse what does not go with the model's kind of time."""
    if not table.continuous:
        if max_time is not None or times is not None:
            raise GpuswError("max_time and times are for continuous models; set max_steps")
        if max_steps is not None:
            return Limits(max_steps=checks.integer("max_steps", max_steps, 0, MAX_STEPS))
        if table.has_cycle:
            raise GpuswError(f"an {table.name} outbreak may never end; set max_steps, such as 1000")
        return Limits()
    if campaign:
        raise GpuswError("a campaign needs discrete time; use a model such as SIR, or immune")
    if max_steps is not None:
        raise GpuswError("continuous time has no steps; set max_time, not max_steps")
    if table.has_cycle and max_time is None:
        raise GpuswError(f"a {table.name} outbreak may never end; set max_time")
    return Limits(grid=_grid(max_time, times, period=time_scale(table)))


class Dosing(NamedTuple):
    """A campaign."""

    rule: Rule
    delay: int
    doses_per_step: int

    def describe(self) -> dict[str, Any]:
        return {
            "pick": self.rule.settings,
            "delay": self.delay,
            "doses_per_step": self.doses_per_step,
        }


@dataclass(frozen=True)
class Request:
    span: Span
    table: Table
    parameters: dict[str, Any]  # The model's, for the provenance.
    sources: Rule
    immune: Rule
    dosing: Dosing | None
    record: str
    method: str
    limits: Limits

    @classmethod
    def of(
        cls,
        span: Span,
        model: Model,
        *,
        sources: Any,
        immune: Any,
        campaign: Campaign | None,
        record: str,
        method: str | None,
        **limits: Any,
    ) -> "Request":
        table = table_of(model)
        if not isinstance(campaign, Campaign | None):
            raise GpuswError(f"campaign must be a sir.Campaign, got {checks.show(campaign)}")
        if span.each and "per_edge" in table.varies_by:
            raise GpuswError(
                "per_edge values fit one network only; leave out replicates_per_network"
            )
        model = fitted(model, span.first_network)
        return cls(
            span=span,
            table=table_of(model),
            parameters=describe_model(model),
            record=checks.choice("record", record, RECORDS),
            limits=settle_limits(table, campaign=campaign is not None, **limits),
            method=settle_method(table, method, campaign=campaign is not None),
            sources=as_rule(sources, "sources", span.first_network),
            immune=as_rule(() if immune is None else immune, "immune", span.first_network),
            dosing=None
            if campaign is None
            else Dosing(
                rule=as_rule(campaign.pick, "campaign", span.first_network),
                delay=campaign.delay,
                doses_per_step=campaign.doses_per_step,
            ),
        )

    def describe(self) -> dict[str, Any]:
        """Its part of the provenance."""
        grid = self.limits.grid
        return {
            **self.span.describe(),
            "model": self.parameters,
            "sources": self.sources.settings,
            "immune": self.immune.settings,
            **({"campaign": self.dosing.describe()} if self.dosing else {}),
            **(grid.describe() if grid else {"max_steps": self.limits.max_steps}),
            "record": self.record,
            "method": self.method,
        }
