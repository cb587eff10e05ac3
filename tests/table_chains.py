"""Exact outcomes of any table of moves on a tiny graph. Shares no code with gpusw."""

import itertools
import math
from collections import defaultdict

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import expm_multiply


class Chain:
    """`weight(tail, head)` multiplies the infections, and `cases` and `infectious` are sets."""

    def __init__(self, net, moves, cases, infectious, weight=lambda tail, head: 1):
        self.into = [[] for _ in range(net.num_nodes)]
        for u, v in net.edges.tolist():
            self.into[v].append(u)
            if not net.directed:
                self.into[u].append(v)
        self.contact, self.own = [], []
        for text, intensity in moves.items():
            *names, target = text.replace("+", " ").replace("->", " ").split()
            (self.contact if len(names) == 2 else self.own).append((*names, target, intensity))
        self.cases, self.infectious, self.weight = set(cases), set(infectious), weight
        self.live = set(infectious)
        for _ in self.own:
            self.live |= {origin for origin, target, _ in self.own if target in self.live}

    def tries(self, state, v, value):
        return [
            (target, value(intensity) * (self.weight(u, v) if contact in self.infectious else 1))
            for u in self.into[v]
            for origin, contact, target, intensity in self.contact
            if (state[v], state[u]) == (origin, contact)
        ]

    def owns(self, state, v, value):
        return [
            (target, value(intensity))
            for origin, target, intensity in self.own
            if origin == state[v]
        ]

    def next_of(self, state, v, value):
        tries, then = self.tries(state, v, value), defaultdict(float)
        for wins in itertools.product((0, 1), repeat=len(tries)):
            chance = math.prod(p if w else 1 - p for w, (_, p) in zip(wins, tries, strict=True))
            for target, _ in itertools.compress(tries, wins):
                then[target] += chance / sum(wins)
            if not any(wins):
                for target, p in (owns := self.owns(state, v, value)):
                    then[target] += chance * p
                then[state[v]] += chance * (1 - sum(p for _, p in owns))
        return [(name, chance) for name, chance in then.items() if chance > 1e-15]

    def ever(self, before, state):
        return before | sum(1 << v for v, name in enumerate(state) if name in self.cases)

    def in_steps(self, start, steps, switch=None):
        """{(states, final size, peak, duration, finished): chance}.

        A pace may be a pair, for before and after `switch`: (compartment, on, off).
        """
        running = {(tuple(start), self.ever(0, start), 0, None, False): 1.0}
        for step in range(steps + 1):
            following = defaultdict(float)
            for (state, ever, peak, end, on), chance in running.items():
                peak = max(peak, sum(name in self.infectious for name in state))
                if switch:
                    count = state.count(switch[0])
                    on = count > switch[2] if on else count >= switch[1]

                def value(intensity, on=on):
                    return intensity[on] if isinstance(intensity, tuple) else intensity

                choices = [self.next_of(state, v, value) for v in range(len(state))]
                stuck = [each[0][0] for each in choices if len(each) == 1] == list(state)
                if end is None and (stuck or not self.live & set(state)):
                    end = step
                if step == steps:
                    duration = steps if end is None else end
                    following[state, ever.bit_count(), peak, duration, end is not None] += chance
                    continue
                for combination in itertools.product(*choices):
                    after = tuple(name for name, _ in combination)
                    key = after, self.ever(ever, after), peak, end, on
                    following[key] += chance * math.prod(p for _, p in combination)
            running = following
        return dict(running)

    def in_time(self, start, time):
        """{(states, final size): chance}, from the master equation."""
        places, entries = {(tuple(start), self.ever(0, start)): 0}, []
        todo = list(places)
        for state, ever in todo:
            for v in range(len(state)):
                for target, rate in self.tries(state, v, float) + self.owns(state, v, float):
                    after = (*state[:v], target, *state[v + 1 :])
                    if (key := (after, self.ever(ever, after))) not in places:
                        places[key] = len(places)
                        todo.append(key)
                    here = places[state, ever]
                    entries += [(places[key], here, rate), (here, here, -rate)]
        rows, columns, rates = zip(*entries, strict=True)
        generator = coo_array((rates, (rows, columns)), shape=(len(places),) * 2).tocsc()
        found = defaultdict(float)
        chances = expm_multiply(time * generator, np.eye(1, len(places))[0])
        for (state, ever), chance in zip(places, chances, strict=True):
            found[state, ever.bit_count()] += chance
        return dict(found)
