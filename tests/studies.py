"""Random studies with any mix of features: as plain data, and as the arguments of `simulate`."""

import math

import numpy as np
import torch
from plain_simulator import Doses, Rule, Study
from support import quiet
from tables import assert_same_census

from gpusw import Network, graphs, pick, sir

HOME, WORK = [(0, 1), (1, 2), (3, 4), (4, 5)], [(0, 1), (0, 3), (1, 4), (2, 5), (0, 5)]
NODES = 7  # The last has no edge. It waits to fall ill, which keeps a run and its campaigns going.
GROUP = [0, 1, 1, 0, 1, 0, 0]
AGES = ["young", "old"]
TIMES = [("gamma", 2.5, 3), ("weibull", 1.6, 1.5), ("lognormal", 2.2, 0.6), ("gamma", 1.2, 0.7)]
TRIGGERS = [(("infectious", 2), None), (("infectious", 2), ("infectious", 1)), (("R", 1), None)]


class Dice:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def one(self, options):
        return options[self.random.integers(len(options))]

    def maybe(self, value, chance=0.3):
        return value if self.random.random() < chance else None

    def values(self, count):
        return self.random.choice([0, 0.4, 0.8, 1, 1], count).tolist()


def _factors(dice, rule, arcs, is_static):
    rule.nodes = dice.maybe(dice.values(NODES), 0.2)
    if rule.contact:
        rule.layers = dice.maybe({"home": 1, "work": dice.one([0.3, 0.7])}, 0.4)
        rule.edges = dice.maybe(
            dict(zip([a[:2] for a in arcs], dice.values(99), strict=False)), 0.2
        )
    if is_static < 2 and (rule.contact or not is_static):
        rule.profile = dice.maybe(dice.values(3))
    if not is_static:
        rule.schedule = dice.maybe(dice.values(4))
        levels = dice.random.permutation(3)[: dice.one([0, 0, 0, 1, 1, 2])]
        rule.switches = [(*dice.one([(1, 0.3), (0.4, 1), (0, 1)]), *TRIGGERS[i]) for i in levels]
    return rule


def _ways_out(dice, origin, targets, factors, continuous, has_durations):
    def times():
        options = TIMES + [("fixed", 2, None), ("fixed", 1.5, None)] * (not continuous)
        return [dice.one(options), dice.one(options)] if dice.maybe(1) else [dice.one(options)] * 2

    kind = dice.one(["chances", "any", "any", "branches"] if has_durations else ["chances"])
    if kind != "branches" or len(targets) == 1:
        return [
            Rule(origin, target, times=times())
            if kind != "chances" and dice.maybe(1, 0.6)
            else factors(Rule(origin, target, number=dice.one([0.4, 1]) / len(targets)))
            for target in targets
        ]
    share = np.take(dice.one([[0.3, 0.3], [0.1, 0.8], [0, 1]]), GROUP)
    shares = [share.tolist(), dice.one(["rest", (1 - share).tolist()])][:: dice.one([1, -1])]
    return [Rule(origin, t, times=times(), share=s) for t, s in zip(targets, shares, strict=True)]


def _doses(dice):
    return Doses(
        order=dice.maybe(dice.random.permutation(NODES - 1)[:4].tolist(), 0.5),
        delay=dice.one([0, 1, 2]),
        doses=dice.one([[1], [0, 2, 1], [2, 0]]),
        lag=dice.one([0, 1, 2]),
        efficacy=np.take(dice.one([[0.6, 0.6], [0.9, 0.3], [1, 1]]), GROUP).tolist(),
        leaky=dice.one([False, True]),
    )


def random_study(seed, method, continuous):
    """With only the features that the method serves."""
    dice, is_directed = Dice(seed), seed % 5 == 4
    arcs = [(*ends, name) for name, edges in (("home", HOME), ("work", WORK)) for ends in edges]
    arcs += [(head, tail, name) for tail, head, name in arcs[:: 1 + is_directed]]
    is_passage, by_events = method == "passage", method == "events"

    def factors(rule):
        rule = _factors(dice, rule, arcs, is_passage * (2 - continuous))
        if method == "steps":
            rule.profile, rule.switches = None, [(*s[:2], *TRIGGERS[1]) for s in rule.switches]
        return rule

    def contact(origin, neighbour, target):
        if continuous and dice.maybe(1):
            return Rule(origin, target, neighbour, times=[("weibull", 1.5, dice.one([0.7, 3]))])
        return factors(Rule(origin, target, neighbour, number=dice.one([0.5, 1])))

    def ways_out(origin, *targets):
        return _ways_out(dice, origin, targets, factors, continuous, method != "steps")

    rules = [contact("S", "I", "E"), contact("S", "A", "E" if is_passage else dice.one("EA"))]
    rules += ways_out("E", "I", "A") + ways_out("I", "Q", "R") + ways_out("A", "R")
    rules += [*ways_out("Q", "R"), Rule("Z", "I", number=1e-9)]
    if not is_passage:
        rules += dice.maybe([factors(Rule("S", "E", number=0.1))]) or []
        rules += dice.maybe(ways_out("R", "S")) or []
        rules += dice.maybe([contact("I", "Q", "Q")]) or []
    traits = [1.0, 1.0, dice.values(NODES)] + [("gamma", 1, 0.5), TIMES[2]] * (method != "steps")
    study = Study(
        continuous=continuous,
        limit=6,
        group=GROUP,
        arcs=arcs,
        rules=rules,
        infectious=["I", "A"],
        start=["I", "S", "S", "S", "S", "S", "Z"],
        infectiousness=dice.one(traits),
        susceptibility=dice.one(traits),
        campaigns=[_doses(dice) for _ in range(dice.one([0, 1, 1, 2]) * by_events)],
        vaccinated=dice.maybe(_doses(dice)),
    )
    if study.vaccinated:
        study.vaccinated.order, study.vaccinated.lag = [1, 3, 5], 0
    return study


def _duration(times):
    made = [getattr(sir, kind)(*[mean, shape][: 1 + bool(shape)]) for kind, mean, shape in times]
    return (
        made[0] if len(set(times)) == 1 else sir.by_group("age", dict(zip(AGES, made, strict=True)))
    )


def _by_node(values):
    return values[0] if len(set(values)) == 1 else sir.per_node(values)


def _intensity(rule):
    if rule.share is not None:
        share = rule.share if isinstance(rule.share, str) else _by_node(rule.share)
        return sir.branch(share, _duration(rule.times))
    if rule.times:
        return _duration(rule.times)
    makers = {"layers": sir.by_layer, "edges": sir.per_edge, "nodes": sir.per_node}
    makers |= {"schedule": sir.schedule, "profile": sir.profile}
    factors = [make(getattr(rule, name)) for name, make in makers.items() if getattr(rule, name)]
    factors += [
        sir.switch(first, second, on=on, off=off) for first, second, on, off in rule.switches
    ]
    return math.prod(factors, start=rule.number)


def _vaccine(doses):
    return sir.Vaccine(
        doses.order or pick.random(), _by_node(doses.efficacy), doses.leaky, lag=doses.lag
    )


def as_call(study):
    """The network, the model and the options."""
    pairs = {name: [arc[:2] for arc in study.arcs if arc[2] == name] for name in ("home", "work")}
    is_directed = len(study.arcs) < 2 * len(HOME + WORK)
    with quiet():
        layers = {k: Network.from_edges(v, NODES, directed=is_directed) for k, v in pairs.items()}
        net = graphs.layers(layers).with_attributes(age=[AGES[each] for each in study.group])
        moves = {
            f"{' + '.join(filter(None, (r.origin, r.contact)))} -> {r.target}": _intensity(r)
            for r in study.rules
        }
        kind = sir.ContinuousCompartments if study.continuous else sir.Compartments
        model = kind(moves, infectious=study.infectious)
    options = {
        "max_time" if study.continuous else "max_steps": study.limit,
        "initial": {"I": [0], "Z": [NODES - 1]},
        "groups": "age",
        "campaign": [sir.Campaign(_vaccine(c), c.delay, c.doses) for c in study.campaigns],
        "immune": study.vaccinated and _vaccine(study.vaccinated),
    }
    for name in ("infectiousness", "susceptibility"):
        given = getattr(study, name)
        options[name] = _duration([given]) if isinstance(given, tuple) else given
    return net, model, options


def assert_same_figures(a, b):
    assert_same_census(a, b)
    assert torch.equal(a.doses_by_campaign, b.doses_by_campaign)
    parts = [(a, b), *zip(a.by_group.values(), b.by_group.values(), strict=True)]
    for (one, other), name in ((p, n) for p in parts for n in a.compartments if a.record != "size"):
        assert torch.equal(one.mean_curves[f"new:{name}"], other.mean_curves[f"new:{name}"])
        for tally in ("final", "ever", "peaks"):
            assert torch.equal(getattr(one, tally)[name], getattr(other, tally)[name]), (
                tally,
                name,
            )
