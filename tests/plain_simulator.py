"""A simulator that shares no code with gpusw, for studies given as plain data.

It works every chance or rate out afresh, in each step or before each event. Arrays are
[replicates, nodes].
"""

import math
from dataclasses import dataclass, field

import numpy as np

IMMUNE = "immune"
TINY = 1e-9


@dataclass
class Rule:
    origin: str
    target: str
    contact: str | None = None
    number: float = 1.0
    layers: dict | None = None
    edges: dict | None = None  # By (tail, head).
    nodes: list | None = None  # Of the node that moves.
    schedule: list | None = None
    profile: list | None = None
    switches: list = field(default_factory=list)  # (first, second, on, off)
    times: list | None = None  # A (kind, mean, shape) for each group.
    share: object = None  # By node, or "rest".


@dataclass
class Doses:
    order: list | None  # None for a random one.
    delay: int
    doses: list
    lag: int
    efficacy: list  # By node.
    leaky: bool


@dataclass
class Study:
    continuous: bool
    limit: int
    group: list
    arcs: list  # (tail, head, layer)
    rules: list
    infectious: list
    start: list
    infectiousness: object = 1.0  # By node, or a (kind, mean, shape) to draw from.
    susceptibility: object = 1.0
    campaigns: list = field(default_factory=list)
    vaccinated: Doses | None = None  # Before the start.


def draw(random, time, size):
    kind, mean, shape = time
    if kind == "gamma":
        return random.gamma(shape, mean / shape, size)
    if kind == "weibull":
        return random.weibull(shape, size) * mean / math.gamma(1 + 1 / shape)
    if kind == "lognormal":
        return random.lognormal(math.log(mean) - shape**2 / 2, shape, size)
    return np.full(size, float(mean))


def held(values, time):
    return (
        1.0 if values is None else np.take(values, np.floor(time + TINY).astype(int), mode="clip")
    )


class Run:
    def __init__(self, study, replicates, seed):
        self.study, self.random = study, np.random.default_rng(seed)
        ends = [end for rule in study.rules for end in (rule.origin, rule.target)]
        self.number = {name: i for i, name in enumerate(dict.fromkeys([*ends, IMMUNE]))}
        self.rows, self.shape = np.arange(replicates), (replicates, len(study.start))
        self.now = np.zeros(replicates)
        self.state, self.then = np.zeros((2, *self.shape), int)
        self.since, self.due, self.leak = *np.zeros((2, *self.shape)), np.ones(self.shape)
        self.ever = np.zeros((len(self.number), *self.shape), bool)
        self.has_transmitted = np.zeros((replicates, len(study.rules), len(study.arcs)), bool)
        self.is_on = {}
        self.gives, self.gives_drawn = self.trait(study.infectiousness)
        self.takes, self.takes_drawn = self.trait(study.susceptibility)
        state = np.tile([self.number[name] for name in study.start], (replicates, 1))
        if vaccine := study.vaccinated:
            for node in vaccine.order:
                self.leak[:, node] = 1 - vaccine.efficacy[node] * vaccine.leaky
                takes = self.random.random(replicates) < vaccine.efficacy[node] * (
                    not vaccine.leaky
                )
                state[takes, node] = self.number[IMMUNE]
        self.move(np.ones(self.shape, bool), state)
        self.queues = [
            np.tile(each.order, (replicates, 1))
            if each.order
            else self.random.random(self.shape).argsort(1)
            for each in study.campaigns
        ]
        self.place = np.zeros((len(self.queues), replicates), int)
        self.dosed_at = np.full((len(self.queues), *self.shape), -np.inf)

    def trait(self, given):
        if isinstance(given, tuple):
            return np.ones(self.shape[1]), draw(self.random, given, self.shape)
        return np.broadcast_to(given, self.shape[1]), np.ones(self.shape)

    def move(self, who, target):
        self.state = np.where(who, target, self.state)
        self.since = np.where(who, self.now[:, None], self.since)
        self.has_transmitted &= ~who[:, None, [tail for tail, _, _ in self.study.arcs]]
        least, pick = np.full(self.shape, np.inf), self.random.random(self.shape)
        timed = [rule for rule in self.study.rules if rule.times and not rule.contact]
        for rule in sorted(timed, key=lambda rule: isinstance(rule.share, str)):
            inside = who & (self.state == self.number[rule.origin])
            time = np.choose(
                self.study.group, [draw(self.random, t, self.shape) for t in rule.times]
            )
            if rule.share is not None:
                share = 1 if isinstance(rule.share, str) else np.array(rule.share)
                time = np.where((pick >= 0) & (pick < share), time, np.inf)
                pick = pick - inside * share
            self.then[inside & (time < least)] = self.number[rule.target]
            least = np.where(inside, np.minimum(time, least), least)
        length = least if self.study.continuous else np.maximum(np.floor(least + 0.5), 1)
        self.due = np.where(who, self.since + length, self.due)
        self.ever |= self.state == np.arange(len(self.number))[:, None, None]

    def count(self, name):
        names = self.study.infectious if name == "infectious" else [name]
        return np.isin(self.state, [self.number[each] for each in names]).sum(1)

    def switch(self):
        for on, off in {each[2:] for rule in self.study.rules for each in rule.switches}:
            is_on = self.is_on.get((on, off), False) | (self.count(on[0]) >= on[1])
            self.is_on[on, off] = is_on & (self.count(off[0]) > off[1] if off else True)

    def dose(self, who):
        """In the replicates whose time is a whole number."""
        step = np.rint(self.now).astype(int)
        for each, queue, place, dosed_at in zip(
            self.study.campaigns, self.queues, self.place, self.dosed_at, strict=True
        ):
            left = who * (step >= each.delay) * np.take(each.doses, step - each.delay, mode="clip")
            while (goes := (left > 0) & (place < queue.shape[1])).any():
                node = queue[self.rows, place.clip(0, queue.shape[1] - 1)]
                gets = goes & (self.state[self.rows, node] == 0)
                dosed_at[gets, node[gets]] = step[gets]
                place += goes
                left -= gets
            acts = who[:, None] & (dosed_at + each.lag == step[:, None]) & (self.state == 0)
            if each.leaky:
                self.leak *= 1 - acts * np.array(each.efficacy)
            else:
                self.move(
                    acts & (self.random.random(self.shape) < each.efficacy), self.number[IMMUNE]
                )

    def intensity(self, rule, actor, node):
        value = (
            rule.number * held(rule.schedule, self.now) * (rule.nodes[node] if rule.nodes else 1)
        )
        value = value * held(rule.profile, self.now - self.since[:, actor])
        for first, second, on, off in rule.switches:
            value = value * np.where(self.is_on[on, off], second, first)
        is_able = self.state[:, actor] == self.number[rule.contact or rule.origin]
        return value * is_able

    def tries(self):
        """For each rule and arc: its chance or rate, and what multiplies its hazard."""
        for place, rule in enumerate(self.study.rules):
            for arc, (tail, head, layer) in enumerate(self.study.arcs if rule.contact else ()):
                value = self.intensity(rule, tail, head) * (
                    rule.layers[layer] if rule.layers else 1
                )
                value, drawn = value * (rule.edges[tail, head] if rule.edges else 1), 1
                if rule.contact in self.study.infectious:
                    value = value * self.gives[tail] * self.takes[head] * self.leak[:, head]
                    drawn = self.gives_drawn[:, tail] * self.takes_drawn[:, head]
                yield place, rule, arc, value, drawn

    def by_chance(self):
        for rule in self.study.rules:
            for node in range(0 if rule.contact or rule.times else self.shape[1]):
                yield rule, node, self.intensity(rule, node, node)

    def step(self):
        self.switch()
        self.dose(np.ones(len(self.rows), bool))
        after = np.where(self.due == self.now[:, None] + 1, self.then, self.state)
        number = self.random.random(self.shape)
        for rule, node, chance in self.by_chance():
            after[(number[:, node] >= 0) & (number[:, node] < chance), node] = self.number[
                rule.target
            ]
            number[:, node] -= chance
        best = np.zeros(self.shape)
        for _, rule, arc, chance, drawn in self.tries():
            head, (coin, rank) = self.study.arcs[arc][1], self.random.random((2, len(self.rows)))
            wins = (coin < 1 - (1 - chance) ** drawn) & (rank > best[:, head])
            wins &= self.state[:, head] == self.number[rule.origin]
            after[wins, head], best[wins, head] = self.number[rule.target], rank[wins]
        self.now += 1
        self.move(after != self.state, after)

    def candidates(self):
        """(wait, node, origin, target, the rule and arc of a transmission time)"""

        def wait(rate):
            return self.random.exponential(size=len(self.rows)) / rate

        for node in range(self.shape[1]):
            yield self.due[:, node] - self.now, node, self.state[:, node], self.then[:, node], None
        for rule, node, rate in self.by_chance():
            yield wait(rate), node, self.number[rule.origin], self.number[rule.target], None
        for place, rule, arc, rate, drawn in self.tries():
            (tail, head, _), time, spent = self.study.arcs[arc], wait(rate * drawn), None
            if rule.times:  # Weibull's, whose hazard sums to (age / scale) ** shape.
                (_, mean, shape), age, spent = (
                    rule.times[0],
                    self.now - self.since[:, tail],
                    (place, arc),
                )
                scale = mean / math.gamma(1 + 1 / shape)
                time = ((age / scale) ** shape + time) ** (1 / shape) * scale - age
                time[self.has_transmitted[:, place, arc]] = np.inf
            yield time, head, self.number[rule.origin], self.number[rule.target], spent

    def event(self):
        """Each replicate goes on to its next move, or to where a rate may change."""
        self.switch()
        ages = self.now[:, None] - self.since
        older = np.where(ages < 3, np.floor(ages + TINY) + 1 - ages, np.inf).min(1)
        later = np.floor(self.now + TINY) + 1 - self.now
        with np.errstate(divide="ignore", over="ignore"):
            listed = list(self.candidates())
        waits = np.array([each[0] for each in listed] + [older, later])
        first, goes = waits.argmin(0), self.now < self.study.limit - TINY
        whole = np.floor(self.now + TINY)
        self.now += goes * waits.min(0).clip(0)
        who, after = np.zeros(self.shape, bool), self.state.copy()
        for place, (_, node, origin, target, spent) in enumerate(listed):
            is_first = goes & (first == place)
            moves = is_first & (self.state[:, node] == origin)
            who[:, node] |= moves
            after[:, node] = np.where(moves, target, after[:, node])
            if spent:
                self.has_transmitted[is_first, *spent] = True
        self.move(who, after)
        self.dose(np.floor(self.now + TINY) > whole)
        return goes.any()


def simulate(study, replicates, seed):
    """The last states, [compartments, replicates, nodes] of who was ever where, and the doses."""
    run = Run(study, replicates, seed)
    if study.continuous:
        run.dose(np.ones(replicates, bool))
        while run.event():
            pass
    for _ in range(0 if study.continuous else study.limit):
        run.step()
    return run.number, run.state, run.ever, np.isfinite(run.dosed_at).sum(2).T
