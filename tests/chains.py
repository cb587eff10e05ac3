"""Exact outcome distributions, by enumerating a model's Markov chain. Shares no code with gpusw."""

import functools
import itertools
import math
from collections import defaultdict


def outcome_chances(net, model, sources, immune=(), max_steps=None):
    """{(final size, duration, peak, finished): chance}."""
    kind, infect = type(model).__name__, model.infect
    recover, onset, wane = (getattr(model, name, 0) for name in ("recover", "onset", "wane"))
    contacts = [[] for _ in range(net.num_nodes)]
    for u, v in net.edges.tolist():
        contacts[v].append(u)
        if not net.directed:
            contacts[u].append(v)

    def risk(state, v):
        return 1 - (1 - infect) ** sum(state[u] == "I" for u in contacts[v])

    def over(state):
        if recover > 0:
            return "I" not in state and "E" not in state
        return "E" not in state and not any(risk(state, v) for v, s in enumerate(state) if s == "S")

    @functools.cache
    def successors(state):
        choices = []
        for v, now in enumerate(state):
            then, chance = {
                "S": ("E" if kind == "SEIR" else "I", risk(state, v)),
                "E": ("I", onset),
                "I": ("S" if kind == "SIS" else "R", recover),
                "R": ("S", wane),
                "V": ("V", 0),
            }[now]
            choices.append([pair for pair in ((then, chance), (now, 1 - chance)) if pair[1] > 0])
        found = []
        for combination in itertools.product(*choices):
            after = "".join(letter for letter, _ in combination)
            sick = sum(1 << v for v, letter in enumerate(after) if letter in "EI")
            found.append((after, sick, math.prod(chance for _, chance in combination)))
        return found

    start = "".join(
        "I" if v in sources else "V" if v in immune else "S" for v in range(len(contacts))
    )
    running = {(start, sum(1 << v for v in sources), len(sources)): 1.0}
    outcomes = defaultdict(float)
    for step in itertools.count():
        following = defaultdict(float)
        for (state, ever, peak), chance in running.items():
            if over(state) or step == max_steps:
                outcomes[ever.bit_count(), step, peak, int(over(state))] += chance
                continue
            for after, sick, move in successors(state):
                following[after, ever | sick, max(peak, after.count("I"))] += chance * move
        running = following
        if sum(running.values()) < 1e-12:
            return dict(outcomes)
