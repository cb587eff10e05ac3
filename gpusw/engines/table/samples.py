"""Small laws of tables, on which `check` compares the routes."""

import numpy as np

from gpusw._support import durations, waits
from gpusw.engines.contacts.law import Course, Meetings, Record
from gpusw.engines.plan import CERTAIN, RECOVER
from gpusw.engines.table.laws import Chances, Courses, Moves, Rates, Scheme, Spread, Stays
from gpusw.network.topology import Indices
from gpusw.rng import Purpose

SUSCEPTIBLE, SICK, MILD, OVER, IMMUNE = range(5)
_ZEROS = np.zeros(5, np.int64)


def _scheme(mild_gives: int, mild_ends: int) -> Scheme:
    """Both SICK and MILD infect. SICK turns MILD or is OVER."""
    spreading, reinfects = 1 << SICK | 1 << MILD, mild_ends == SUSCEPTIBLE
    return Scheme(
        states=5,
        compartments=5,
        shown=np.arange(5),
        contacts=2,
        origin=np.array([SUSCEPTIBLE, SUSCEPTIBLE, SICK, SICK, MILD]),
        target=np.array([SICK, mild_gives, MILD, OVER, mild_ends]),
        contact=np.array([SICK, MILD, -1, -1, -1]),
        own_start=np.array([2, 2, 4, 5, 5, 5]),
        busy=spreading,
        origins=1 << SUSCEPTIBLE,
        cases=spreading,
        infectious=spreading,
        live=spreading,
        revisited=(spreading | 1 << SUSCEPTIBLE) * reinfects,
        settles=True,
        rekeys=reinfects,
    )


def moves(switched: bool) -> Moves:
    """With rival infections, a fixed period and a cycle."""
    chance = CERTAIN * np.array([[[0.6, 0.2], [0.5, 0.5], [0.5, 0.1], [0.2, 0.6], [1, 1]]])
    chances = Chances(
        moves=5,
        rows=1,
        chance=chance,
        prospect=chance,
        factors=np.ones(1),
        factor_at=_ZEROS,
        stride=_ZEROS,
        switch=np.array([0, -1, 0, 0, -1]) if switched else np.full(5, -1),
        channel=_ZEROS,
        sided=_ZEROS,
        purpose=np.full(5, RECOVER),
        period=np.array([0, 0, 2, 0, 0]),
        single_try=False,
        switches=int(switched),
        triggers=np.array([[1 << SICK, 2, 1 << SICK, 0]])[: int(switched)],
    )
    return Moves(
        scheme=_scheme(mild_gives=MILD, mild_ends=SUSCEPTIBLE),
        chances=chances,
        pressure=1,
        mean_steps=3,
        restless=False,
        max_steps=4,
        doses=int(switched),
    )


def courses() -> Courses:
    scales = waits.scales(CERTAIN * np.array([0.5, 0.25, 0.75, 0.75, 0.5]))
    move_of = np.full((5, 5), -1)
    move_of[[SICK, MILD], SUSCEPTIBLE] = 0, 1
    stays = Stays(
        stepped=True,
        scales=scales,
        scale_at=np.arange(5),
        stride=_ZEROS,
        bounds=CERTAIN * np.array([0, 0, 0.5, 1, 1]),
        purpose=np.full(5, Purpose.PERIOD),
        salt=np.array([0, 0, SICK, SICK, MILD]),
        period=_ZEROS,
        tables=durations.exponential(1)[None],
        table=_ZEROS,
        move_of=move_of,
        top_rate=np.array([0, 1 / scales[0], 1 / scales[1], 0, 0]),
    )
    return Courses(scheme=_scheme(mild_gives=SICK, mild_ends=OVER), stays=stays, max_steps=6)


def rates() -> Rates:
    return Rates(
        scheme=_scheme(mild_gives=MILD, mild_ends=SUSCEPTIBLE),
        rates=Spread(np.array([0.75, 0.5, 1, 0.25, 2]), at=np.arange(5), stride=_ZEROS),
        tables=durations.exponential(1)[None],
        table=np.full(5, -1),
    )


def meetings(threshold: int, ends: Indices) -> Meetings:
    """On a network with these edges, each of which meets three times."""
    edge = np.tile(np.arange(len(ends), dtype=np.int32), 3)
    record = Record(
        contacts=len(edge),
        most_at_once=2,
        time=(np.arange(len(edge)) // 2 + 10**9).astype(np.float64),
        edge=edge,
        ends=ends[edge],
        loops=4,
        shift=float(len(edge)),
        start=1e9,
        span=9.0,
        first=0,
    )
    course = Course(
        threshold=threshold,
        scale=float(waits.scales(threshold)[0]),
        shares=np.tile([1, 0.5], len(ends)),
        stride=1,
        leak=1.0,
        fixed=np.zeros(2),
        tables=durations.exponential(90)[None],
        table=np.array([-1, 0]),
        rounding=1e-6,
        margin=np.zeros(2),
    )
    scheme = _scheme(mild_gives=SICK, mild_ends=OVER)._replace(
        contacts=1,
        origin=np.array([SUSCEPTIBLE, SICK]),
        target=np.array([SICK, OVER]),
        contact=np.array([SICK, -1]),
        own_start=np.array([1, 1, 2, 2, 2, 2]),
        busy=1 << SICK,
    )
    return Meetings(scheme=scheme, record=record, course=course)
