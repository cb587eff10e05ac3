"""The rows of the tables that the host writes and the kernel reads, and a program's memory.

A *lane* is one of a program's replicates. A *cell* is a node in a lane, ``lane << shift | node``.
A field that ends in `_at` is a place in `Law.numbers` or in `Law.doubles`.
"""

from typing import Any, NamedTuple

import triton
import triton.language as tl

# A cell's word: its compartment, and these bits.
COMPARTMENT, LEAKY, WAS_CASE, IS_BACK = map(tl.constexpr, (63, 64, 128, 256))

HAS_CLOCKS = tl.constexpr(512)

# The rows of `Batch.keys`.
KEYS = tl.constexpr(5)
CLOCK_KEY, TRAIT_KEY, TIE_KEY, VACCINE_KEY, REPORT_KEY = map(tl.constexpr, range(KEYS.value))

# The rows of `Batch.figures`. END and LAST are -1 until nobody is live, and until the lane ends.
SIZE, PEAK, PEAK_TIME, END, LAST, IS_FROZEN, PHASES, OFFSET = map(tl.constexpr, range(8))
OBSERVED, NEW_CASES, MOVER, COUNTS = map(tl.constexpr, range(8, 12))
# The counts are followed by their ever and peak tallies, the groups' sizes, and for each campaign:
PROGRESS = tl.constexpr(4)
PLACE, GIVEN, ACTED, COUNTED = map(tl.constexpr, range(PROGRESS.value))

# A program's status begins with the counters of its two calendars.
CALENDAR_COUNTERS = tl.constexpr(40)
NOW, GOING, FULLEST, LOGGED, PAGES_IN_USE = map(tl.constexpr, range(80, 85))
STATUS = tl.constexpr(88)


class Program(NamedTuple):
    replicate: Any  # These two are those of its first lane.
    row: Any
    lanes: Any
    variant: Any
    given_row: Any  # The first lane's row of `Batch.given`.


class Setting(NamedTuple):
    """One for each variant of a plan. Sets of compartments are masks."""

    cases: Any
    infectious: Any
    live: Any
    clocked: Any  # These four are as in `events.outline`.
    sure: Any
    moving: Any
    last_change: Any
    stops_early: Any  # Once nobody is live.
    max_steps: Any
    thins: Any
    voids: Any
    ranks: Any  # Whether it matters which of a node's attempts is first.
    has_cycle: Any
    has_stays: Any
    has_leaks: Any
    draws_gives: Any
    draws_takes: Any
    phases: Any
    clocks: Any
    most_own: Any  # The most clocks of either kind that a compartment has.
    most_contacts: Any
    most_lines: Any  # Of a clock.
    switches: Any
    campaigns: Any
    compartments_at: Any
    clocks_at: Any
    lines_at: Any
    ways_at: Any
    triggers_at: Any  # By switch, for on and for off: the halves of a mask, and a level.
    campaigns_at: Any
    leak_at: Any
    leak_stride: Any


class Compartment(NamedTuple):
    flags: Any  # `WAS_CASE` if it is a case's, and `HAS_CLOCKS`.
    first_clock: Any
    first_contact: Any
    stop_clock: Any
    first_way: Any
    stop_way: Any
    stay_tag: Any
    is_branching: Any
    with_rest: Any


class Clock(NamedTuple):
    """The fields of `law.Clocks`. A piece is a pair of its first and last step."""

    tag: Any
    first_line: Any
    stop_line: Any
    arcs: Any  # The first row of its tickets, or `OWN`.
    target: Any  # These two are its first line's.
    infects: Any
    compartment: Any
    origin: Any
    is_weighted: Any
    switch: Any
    phase: Any
    piece_at: Any
    piece_rows: Any
    age_piece_at: Any
    age_piece_rows: Any


class Line(NamedTuple):
    """The fields of `law.Lines`."""

    target: Any
    column: Any
    rows: Any
    chance_at: Any
    prospect_at: Any
    age_rows: Any
    by_age_at: Any
    age_prospect_at: Any
    gives_at: Any
    gives_stride: Any
    takes_at: Any
    takes_stride: Any
    most_taken_at: Any
    infects: Any


class Way(NamedTuple):
    """A way out of `Stays`. The first two rows are the distributions of the drawn traits."""

    table_at: Any
    mean_at: Any
    stride: Any
    target: Any = 0
    column: Any = 0
    share_column: Any = 0
    share_at: Any = 0
    share_stride: Any = 0


class Campaign(NamedTuple):
    """The fields of `doses.Campaigns`."""

    delay: Any
    lag: Any
    leaky: Any
    repeats: Any
    last: Any
    steps: Any
    totals_at: Any  # The doses in its first 0, 1, ... `steps` steps; and then those in each.
    efficacy_at: Any
    efficacy_stride: Any
    efficacy_column: Any  # In `Batch.given`, if each replicate has its own; otherwise -1.
    queue_start: Any
    length: Any


class Law(NamedTuple):
    """Pointers to what no program writes. Those from `start` on are as in `Tickets`."""

    setting: Any
    numbers: Any
    doubles: Any
    quantiles: Any
    compartments: Any
    clocks: Any
    lines: Any
    ways: Any
    start: Any
    head: Any
    weight: Any
    copies: Any
    top: Any
    share: Any


class Batch(NamedTuple):
    """A program's sizes, and pointers to its own part of each tensor."""

    nodes: Any
    shift: Any
    lane_shift: Any
    compartments: Any
    tallied: Any  # The rows of counts: by compartment, and then perhaps by group and compartment.
    groups: Any
    pages: Any
    room: Any  # Of a list.
    row: Any
    given: Any  # [lane, column]: the scalings; then the reporting, the efficacy and the leak.
    value_stride: Any
    columns: Any
    keys: Any  # [key, lane]
    figures: Any  # [figure, lane]
    status: Any
    records: Any  # [word, page, record]
    dues: Any  # [page, record]: the step of a far one.
    page_table: Any  # [place, counter]: where the pages of each bucket begin, and the free ones.
    lists: Any  # [word, entry]
    rates: Any  # For a plain law, [line, lane, sum of chances or hazard].
    words: Any  # By cell, like the next four. For a plain law a bit, set unless it is susceptible.
    since: Any  # The step of its last move.
    marks: Any  # As in `table.doses`.
    ranks: Any  # The least of those that claim it in this step.
    visited: Any  # The compartments that it has left, as a mask.


_ROWS = Program, Setting, Compartment, Clock, Line, Way, Campaign
_PROGRAM, _SETTING, _COMPARTMENT, _CLOCK, _LINE, _WAY, _CAMPAIGN = (
    tl.constexpr(len(row._fields)) for row in _ROWS
)
_ALL_FIELDS = tl.constexpr(str([row._fields for row in _ROWS]))


@triton.jit
def _row(table: tl.tensor, number: tl.tensor, FIELDS: tl.constexpr) -> Any:
    """The compiler drops the loads of fields that go unused."""
    tl.static_assert(_ALL_FIELDS != "")  # Triton's cache would not notice a change of their order.
    values = ()  # type: Any
    for field in tl.static_range(FIELDS):
        values = values + (tl.load(table + number * FIELDS + field),)  # noqa: RUF005
    return values


@triton.jit
def program_of(programs: tl.tensor) -> Program:
    return Program(*_row(programs, tl.program_id(0), _PROGRAM))


@triton.jit
def setting_at(settings: tl.tensor, variant: tl.tensor) -> tl.tensor:
    return settings + variant * _SETTING


@triton.jit
def setting_of(setting: tl.tensor) -> Setting:
    return Setting(*_row(setting, 0, _SETTING))


@triton.jit
def compartment_of(law: Law, number: tl.tensor) -> Compartment:
    return Compartment(*_row(law.compartments, number, _COMPARTMENT))


@triton.jit
def clock_of(law: Law, number: tl.tensor) -> Clock:
    return Clock(*_row(law.clocks, number, _CLOCK))


@triton.jit
def line_of(law: Law, number: tl.tensor) -> Line:
    return Line(*_row(law.lines, number, _LINE))


@triton.jit
def way_of(law: Law, number: tl.tensor) -> Way:
    return Way(*_row(law.ways, number, _WAY))


@triton.jit
def campaign_of(law: Law, number: tl.tensor) -> Campaign:
    return Campaign(*_row(law.numbers + setting_of(law.setting).campaigns_at, number, _CAMPAIGN))


@triton.jit
def figure(batch: Batch, row: tl.tensor, lane: tl.tensor) -> tl.tensor:
    return batch.figures + lane + (row << batch.lane_shift)


@triton.jit
def count_of(batch: Batch, row: tl.tensor, lane: tl.tensor) -> tl.tensor:
    return figure(batch, COUNTS, lane) + (row << batch.lane_shift)


@triton.jit
def key_of(batch: Batch, row: tl.constexpr, lane: tl.tensor) -> tl.tensor:
    return tl.load(batch.keys + ((row << batch.lane_shift) + lane)).to(tl.uint64, bitcast=True)


@triton.jit
def value_of(batch: Batch, column: tl.tensor, lane: tl.tensor) -> tl.tensor:
    return tl.load(batch.given + (lane * batch.value_stride + column))


@triton.jit
def lane_and_node(batch: Batch, cell: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    return cell >> batch.shift, cell & (1 << batch.shift) - 1


@triton.jit
def is_among(members: tl.tensor, number: tl.tensor) -> tl.tensor:
    return (members >> number).to(tl.int32) & 1 != 0
