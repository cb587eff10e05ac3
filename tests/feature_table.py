"""The table of docs/features.md, from what the routes declare. As a script, write it there.

python tests/feature_table.py
"""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from support import ROOT

import gpusw
from gpusw import GpuswError, graphs, pick, sir
from gpusw._run.plans import plan_on
from gpusw.engines.cpu.engine import NumbaEngine
from gpusw.engines.lowering.choices import lowerings

PAGE = ROOT / "docs" / "features.md"
AGES = ["young", "old"] * 6
RING = graphs.watts_strogatz(12, 4, 0.3, seed=1).with_attributes(age=AGES)
LAYERED = graphs.layers(home=RING, work=graphs.ring_lattice(12, 2))
COLUMNS = [
    *(("steps", method) for method in ("events", "steps", "passage")),
    *(("continuous", method) for method in ("events", "passage", "rejection")),
    ("contacts", "contacts"),
]


@dataclass
class Job:
    """SIR, with one feature."""

    infection: Any = 0.4
    recovery: Any = 0.5
    more: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    net: Any = field(default_factory=lambda: RING)


def by_age(young, old):
    return sir.by_group("age", {"young": young, "old": old})


SWITCH = sir.switch(0.6, 0.1, on=("infectious", 3))
VACCINE = sir.Vaccine(pick.random(), 0.8, leaky=True, lag=1)
ROWS = {
    "numbers, `parameter`": Job(sir.parameter("beta", 0.4)),
    "`per_edge`": Job(sir.per_edge(np.linspace(0, 1, RING.num_edges))),
    "`by_layer`": Job(sir.by_layer({"home": 0.4, "work": 0.2}), net=LAYERED),
    "`per_node`, `by_group`": Job(by_age(0.2, 0.6), by_age(0.4, 0.6)),
    "`schedule`": Job(sir.schedule([0.6, 0.2])),
    "`switch`": Job(SWITCH),
    "switches at several levels, together": Job(SWITCH * sir.switch(1, 0.5, on=("infectious", 4))),
    "`profile` of a contact move": Job(sir.profile([0.2, 0.6])),
    "`profile` of an own move": Job(recovery=sir.profile([0.2, 0.6])),
    "a whole `fixed` period": Job(recovery=sir.fixed(2)),
    "any other duration": Job(recovery=sir.gamma(2, 3)),
    "durations by group": Job(recovery=by_age(sir.fixed(1), sir.gamma(2, 3))),
    "`branch`": Job(
        recovery=sir.branch("rest", sir.fixed(2)), more={"I -> H": sir.branch(0.2, sir.gamma(2, 3))}
    ),
    "a transmission time": Job(sir.gamma(2, 3)),
    "reinfection": Job(more={"R -> S": 0.2}),
    "imports, and other own moves of the first compartment": Job(more={"S -> I": 0.01}),
    "infectiousness and susceptibility by node": Job(options={"susceptibility": by_age(0.5, 1)}),
    "a distribution as either": Job(options={"infectiousness": sir.gamma(1, 0.5)}),
    "a leaky `Vaccine` as `immune`": Job(
        options={"immune": sir.Vaccine(pick.random(4), 0.5, True)}
    ),
    "the same, not leaky": Job(options={"immune": sir.Vaccine(pick.random(4), 0.5)}),
    "its efficacy by group": Job(
        options={"immune": sir.Vaccine(pick.random(4), by_age(1, 0.5), True)}
    ),
    "one campaign that makes immune at once": Job(
        options={"campaign": sir.Campaign(pick.random())}
    ),
    "a campaign of a `Vaccine`, doses by step, several campaigns": Job(
        options={"campaign": [sir.Campaign(VACCINE, 0, [1, 2]), sir.Campaign(pick.random())]}
    ),
}


def call_of(job, clock, method):
    """The arguments of `simulate`. It raises if no model can be written for it."""
    options = job.options | {"method": method, "replicates": 70, "seed": 1}
    if clock != "contacts":
        kind = sir.Compartments if clock == "steps" else sir.ContinuousCompartments
        model = kind({"S + I -> I": job.infection, "I -> R": job.recovery} | job.more)
        return job.net, model, options | {"max_steps" if clock == "steps" else "max_time": 6}
    if job.more:
        raise GpuswError("timed contacts run only ContactSIR")
    rows = [(time, *edge) for time, edge in enumerate(RING.edges.tolist())]
    contacts = gpusw.Contacts.from_rows(rows).with_attributes(age=AGES)
    period = sir.exponential(9) if isinstance(job.recovery, float) else job.recovery
    return contacts, sir.ContactSIR(job.infection, period), options


def devices(job, clock, method):
    """Those on which a compiled route serves it; none if it is refused."""
    from gpusw.engines.gpu.engine import TritonEngine
    from gpusw.engines.gpu.shared.route import GpuRoute

    try:
        net, model, options = call_of(job, clock, method)
        request = sir.prepare(net, model, **options).request
    except GpuswError:
        return []
    plans = list(lowerings(plan_on(request, request.span.first_network)))
    kernels = [route for route in TritonEngine.routes if issubclass(route, GpuRoute)]
    routes = {"CPU": NumbaEngine.routes, "GPU": kernels}
    return [k for k, own in routes.items() if any(r.serves(plan) for r in own for plan in plans)]


def page():
    titles = [f"{clock}: `{method}`" for clock, method in COLUMNS[:-1]]
    lines = [["", *titles, "timed contacts"], ["---"] * (len(COLUMNS) + 1)]
    for name, job in ROWS.items():
        lines.append([name, *(", ".join(devices(job, *column)) or "no" for column in COLUMNS)])
    table = "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
    return re.sub(
        r"(?s)(?<=<!-- features -->\n).*?(?=<!-- end -->)", lambda _: table, PAGE.read_text()
    )


if __name__ == "__main__":
    PAGE.write_text(page())
