"""From a process with the shape of a built-in model to the arguments of the special routes."""

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._support import waits
from gpusw.engines.lowering.general import means
from gpusw.engines.lowering.variates import by_item
from gpusw.engines.plan import CERTAIN
from gpusw.engines.special import VARIES, Clocks, Steps, Waits
from gpusw.process.definition import Process, Stream
from gpusw.process.durations import UNIT_EXPONENTIAL, Duration, Exponential
from gpusw.process.features import Feature, beyond
from gpusw.process.intensities import Varying
from gpusw.process.table import EXPOSED, INFECTIOUS, RECOVERED, SUSCEPTIBLE, Intensity, Table


def _threshold(intensity: Intensity | None) -> int:
    if isinstance(intensity, Duration):
        return CERTAIN if intensity.mean == 1 else VARIES
    if isinstance(intensity, Varying):
        return VARIES if rng.threshold(intensity.values.max(initial=0)) else 0
    assert isinstance(intensity, float | None)
    return rng.threshold(intensity or 0)


def thresholds_by(intensity: Intensity | None, kind: str) -> NDArray[np.int64] | None:
    """A table of them, if the intensity varies in this way."""
    if not isinstance(intensity, Varying) or intensity.kind != kind:
        return None
    return np.rint(intensity.values * CERTAIN).astype(np.int64)


def _steps(table: Table, process: Process) -> Steps:
    infect = table.leaving(SUSCEPTIBLE)
    recover = table.leaving(INFECTIOUS)
    doses, delay = process.plain_campaign
    return Steps(
        infect=_threshold(infect),
        recover=_threshold(recover),
        onset=_threshold(table.leaving(EXPOSED)),
        wane=_threshold(table.leaving(RECOVERED)),
        immunises=RECOVERED in table.compartments,
        max_steps=process.max_steps,
        doses=doses,
        delay=delay,
        period=int(recover.mean) if isinstance(recover, Duration) and recover.mean > 1 else 0,
        by_edge=thresholds_by(infect, "per_edge"),
        by_step=thresholds_by(infect, "schedule"),
        by_node=thresholds_by(recover, "per_node"),
    )


def _waits(steps: Steps) -> Waits:
    """The same law, with each wait drawn once."""
    return Waits(
        wait_scale=waits.scales(steps.by_slot if len(steps.by_slot) else steps.infect),
        period_scale=waits.scales(CERTAIN if steps.period else steps.recovery),
        latent_scale=float(waits.scales(steps.onset)[0]) if steps.onset else None,
        shortest_period=steps.period or 1,
        max_steps=steps.max_steps,
    )


def _as_duration(intensity: Intensity | None) -> Intensity | None:
    return (
        Exponential(1 / intensity) if isinstance(intensity, float) and intensity > 0 else intensity
    )


def _clocks(table: Table) -> Clocks:
    latent, period = (_as_duration(table.leaving(name)) for name in (EXPOSED, INFECTIOUS))
    tabled, wait = isinstance(period, Duration), table.leaving(SUSCEPTIBLE)
    return Clocks(
        wait=wait.table if isinstance(wait, Duration) else UNIT_EXPONENTIAL.table,
        has_any_wait=isinstance(wait, Duration),
        period=period.table if isinstance(period, Duration) else UNIT_EXPONENTIAL.table,
        latent=latent.table if isinstance(latent, Duration) else np.empty((0, 2), np.float32),
        wait_scale=means(by_item(wait)),
        period_scale=means(by_item(1.0 if tabled else period or 0.0)),
    )


def _has_built_in_intensities(table: Table) -> bool:
    """Of a table under the built-in names."""
    known = Feature.DURATION | Feature.TRANSMISSION_TIME if table.continuous else Feature.SCHEDULE
    if beyond(known, table) or table.by_contact[0].factor is not None:
        return False
    for move in table.spontaneous():
        intensity = move.intensity
        if isinstance(intensity, Varying):
            thresholds = thresholds_by(intensity, "per_node")
            fits = move.origin == INFECTIOUS and thresholds is not None
            fits = fits and (table.continuous or bool(np.all(thresholds)))
        elif isinstance(intensity, Duration):
            fits = table.continuous or move.origin == INFECTIOUS
        else:
            fits = move.origin != EXPOSED or bool(
                intensity if table.continuous else _threshold(intensity)
            )
        if not fits:
            return False
    return True


def special_law(process: Process) -> Steps | Waits | Clocks | None:
    """None unless its table spells a built-in model."""
    if process.stream not in Stream.STEPS | Stream.PASSAGE or process.leak is not None:
        return None
    if any(process.drawn_traits):
        return None
    spelt = process.table.spelt_out()
    if spelt is None or not _has_built_in_intensities(spelt):
        return None
    if spelt.continuous:
        return _clocks(spelt)
    steps = _steps(spelt, process)
    return _waits(steps) if process.stream is Stream.PASSAGE else steps
