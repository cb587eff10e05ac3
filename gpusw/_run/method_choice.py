"""`method="auto"`, and the hint that it would be faster.

The choice depends on the model, the network and the outputs alone. The costs are nanoseconds of one
core, fitted to runs on eight networks; only their ratios matter. Released calls keep their seeded
results, so the choice must stay as it is, and a test pins it.
"""

import time

from gpusw._run.outbreak_guess import Outbreak, guess_outbreak
from gpusw._run.request import Request
from gpusw._support import checks
from gpusw.engines.protocol import Engine
from gpusw.errors import worded
from gpusw.models.methods import default_method, is_before_auto, passage_problem, rejection_problem

# Events are never slow, but the others are if the guess is wrong. So they must promise this gain.
_CAUTION = 2.0
# Sparser networks have longer outbreaks, so passes over all nodes gain nothing below this degree.
_LEAST_DEGREE = 10
_WORTH_A_HINT = 1.5
_LONG = 3.0  # Seconds, over all calls of a process.


def _is_special(request: Request) -> bool:
    """Whether the routes for the built-in models take it."""
    is_placed = request.initial or request.people.may_fail
    return not is_placed and "switch" not in request.table.varies_by and bool(request.table.roles)


def _by_steps(request: Request, outbreak: Outbreak) -> float:
    shape, table = outbreak.shape, request.table
    by_arc = 1 + 2 * bool(request.uneven_rates or "per_edge" in table.varies_by)
    by_arc *= max(len(request.span.first_network.layers), 1) if table.varies_by else 1
    degree = max(shape.mean_degree, _LEAST_DEGREE)
    in_a_step = (0.3 + 0.13 * degree * by_arc) * (1 if _is_special(request) else 2)
    if table.has_cycle:
        return shape.nodes * in_a_step * 0.2 * min(request.limits.last_step, 10**6)
    slowness = 1 + 1.5 / max(outbreak.growth - 1, 0.1)
    if outbreak.steps <= 1 and _is_special(request):
        each_case = 15 + 1.5 * shape.mean_degree
        return min(shape.nodes * in_a_step * slowness / 3, 100 + outbreak.infections * each_case)
    each_case = 30 + 2.5 * shape.mean_degree * outbreak.steps
    return min(
        shape.nodes * in_a_step * outbreak.steps * slowness / 2,
        200 + outbreak.infections * each_case,
    )


def _by_passage(request: Request, outbreak: Outbreak) -> float:
    degree, is_sizes = outbreak.shape.mean_degree, request.record == "size"
    by_node = (
        0.8 + 0.13 * degree
        if is_sizes and request.limits.max_steps is None
        else 8 + 0.6 * max(degree, _LEAST_DEGREE)
    )
    each_case = (8 if is_sizes else 10 + 25 * min(outbreak.growth, 1) ** 2) + 0.8 * degree
    return min(outbreak.shape.nodes * by_node, 30 + outbreak.infections * each_case)


def _costs_in_steps(request: Request) -> dict[str, float]:
    outbreak = guess_outbreak(request)
    each_case = 14 + 14 * outbreak.stays + 3.5 * outbreak.attempts
    costs = {
        "events": (150 + outbreak.infections * each_case) / _CAUTION,
        "steps": _by_steps(request, outbreak),
    }
    can_pass = not passage_problem(request.table, request.features)
    if can_pass and _is_special(request) and outbreak.steps > 1 and not request.uneven_rates:
        costs["passage"] = _by_passage(request, outbreak)
    return costs


def method_for_parameters(request: Request) -> str:
    """One that does not depend on their values, and gives each replicate its own if any does."""
    if not request.table.continuous:
        return "events"
    table, features = request.table, request.features
    is_plain = not (table.timed or rejection_problem(table, features) or request.uneven_rates)
    return "rejection" if is_plain else default_method(table, features)


def fastest_method(request: Request) -> str:
    is_new = not is_before_auto(request.table, request.features)
    if request.settled.rows or request.settled.numbers or is_new:
        return method_for_parameters(request)
    if not request.table.continuous:
        costs = _costs_in_steps(request)
        return min(costs, key=costs.__getitem__)
    is_fast = default_method(request.table, request.features) == "passage" and _is_special(request)
    return "passage" if is_fast else method_for_parameters(request)


def common_method(requests: list[Request]) -> str:
    """For requests that named none, as compared runs must share their random numbers."""
    methods = {request.method for request in requests}
    if len(methods) > 1:
        methods = {method_for_parameters(request) for request in requests}
    return methods.pop() if len(methods) == 1 else "events"


def _gains_by_auto(request: Request) -> bool:
    if request.table.continuous:
        return request.method == "events" and fastest_method(request) == "rejection"
    costs = _costs_in_steps(request)
    costs["events"] *= _CAUTION
    return costs[request.method] > _WORTH_A_HINT * costs[fastest_method(request)]


class Hint:
    """Says once in a process that calls with the default method have taken long for no need."""

    seconds = 0.0
    is_given = False

    def __init__(self, request: Request, engine: Engine) -> None:
        self.request = request
        self.is_open = request.by_default and not request.drawn and engine.name == "numba"
        self.last: float | None = None  # The first batch does not count, as it may compile.

    def notice_batch(self) -> None:
        if Hint.is_given or not self.is_open:
            return
        now = time.perf_counter()
        Hint.seconds, self.last = Hint.seconds + now - (self.last or now), now
        if Hint.seconds < _LONG:
            return
        Hint.seconds, self.is_open, Hint.is_given = 0.0, False, _gains_by_auto(self.request)
        if not Hint.is_given:
            return
        setting = worded('method="auto"', "--method auto", 'method = "auto" under [model]')
        checks.warn_or_log(
            f"{setting} would run this faster, by {fastest_method(self.request)}. It has the same "
            "law and other random numbers; to keep these with no warning, name "
            f"{self.request.method}"
        )
