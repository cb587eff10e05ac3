"""Going on from `states_at`: the new run keeps the states' network and their time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpusw._generate.recipes import Recipe, is_random
from gpusw._run.span import Span
from gpusw._support import checks
from gpusw._support.clock import Times
from gpusw.errors import GpuswError
from gpusw.network.contacts import Contacts, timeline_of
from gpusw.network.core import Network
from gpusw.results.states import Origin


@dataclass(frozen=True, repr=False)
class _EarlierNetworks(Recipe):
    """A recipe that builds the networks of an earlier run, whatever the new run's seed."""

    seed: int = 0
    indices: tuple[int, ...] = ()  # The earlier run's, from the new run's `first` network on.
    first: int = 0

    def build(self, *, seed: int | None = None, index: int = 0) -> Network:
        return super().build(seed=self.seed, index=self.indices[index - self.first])


def on_networks_of(origin: Origin, span: Span) -> Span:
    """A recipe would otherwise draw other networks from the new seed."""
    earlier, each = origin.provenance["network"], origin.provenance["replicates_per_network"]
    recipe, seed = span.subject, earlier.get("seed")
    indices = origin.numbers // each if each else np.array([earlier.get("index", 0)])
    is_one = indices.min() == indices.max()
    if not isinstance(recipe, Recipe):
        if not is_one:
            checks.warn(
                "these states come from several networks, and all go on in this one; give the "
                "recipe to go on in their own"
            )
        return span
    if recipe.build(seed=seed or 0, index=earlier.get("index", 0)).hash != earlier["hash"]:
        if is_random(recipe):
            checks.warn(
                "the recipe is not that of the states, so they go on in a new random network; to "
                "change their own network, build it and edit it"
            )
        return span
    if seed is None:
        return span
    if is_one:
        if span.each and not each:
            checks.warn(
                "these states come from one network, but go on in new ones; leave out "
                "replicates_per_network to stay in theirs"
            )
            return span
        return replace(span, subject=recipe.build(seed=seed, index=int(indices[0])), each=None)
    blocks = (span.first + np.arange(len(indices))) // each
    begins = np.diff(blocks, prepend=-1) > 0
    if span.each not in (None, each) or (indices != indices[begins][blocks - blocks[0]]).any():
        raise GpuswError(
            f"these states come from networks with {each:,} replicates each, and must go on in "
            "such blocks; give all their rows, leave out replicates_per_network, set "
            f"first_replicate to {origin.provenance['first_replicate']}, and take any subset of "
            "the result"
        )
    own = tuple(indices[begins].tolist())
    subject = _EarlierNetworks(recipe.name, recipe.parameters, seed, own, int(blocks[0]))
    return replace(span, subject=subject, each=each)


def times_of(origin: Origin, contacts: Contacts) -> Times | None:
    """When each row of the states was read, on the contacts' clock; None if that is unknown."""
    if origin.start_times is None:
        return None
    times = origin.start_times + origin.time
    is_same = contacts.hash == origin.provenance["contacts"]["hash"]
    timeline = timeline_of(contacts)
    if not is_same and timeline.whole is None and times.min() >= timeline.extent.last:
        checks.warn(
            f"the states are from the time {times.min():.16g}, after all of these other contacts, "
            "so the run starts with the first of them; set start to choose"
        )
        return None
    return times[:1] if times.min() == times.max() else times


def _timed_parts(described: Any) -> Iterator[dict[str, Any]]:
    """The schedules and switches in a model's description."""
    if isinstance(described, dict) and described.keys() & {"schedule", "switch"}:
        yield described
    elif isinstance(described, dict | list):
        for each in described.values() if isinstance(described, dict) else described:
            yield from _timed_parts(each)


def _campaigns(provenance: dict[str, Any]) -> list[dict[str, Any]]:
    found = provenance.get("campaign", [])
    return found if isinstance(found, list) else [found]


def doubt_restarts(origin: Origin, now: dict[str, Any]) -> None:
    """States hold only compartments. `now` is the new run's provenance."""
    before, steps = origin.provenance, int(origin.time)
    earlier = list(_timed_parts(before["model"]))
    for part in (each for each in _timed_parts(now["model"]) if each in earlier and steps):
        if len(set(part.get("schedule", ()))) > 1:
            checks.warn(
                f"the states are from step {steps:,}, but the same schedule starts again at its "
                f"first value; to go on with it, leave out its first {steps:,} values, but not "
                "its last"
            )
        elif "switch" in part:
            checks.warn(
                "states do not hold whether a switch was on, so it starts off again; go on with a "
                "plain chance if it should stay on"
            )
    for campaign in _campaigns(now):
        if campaign in _campaigns(before) and campaign["delay"] and steps:
            checks.warn(
                f"the states are from step {steps:,}, but the same campaign waits for its whole "
                f"delay again; to go on with it, set its delay to "
                f"{max(campaign['delay'] - steps, 0)}"
            )
    if any("efficacy" in campaign for campaign in _campaigns(before)):
        checks.warn(
            "states do not hold who had a campaign's dose, only whom it made immune; doses that "
            "are leaky, have failed or have yet to act are forgotten"
        )
    for name in ("infectiousness", "susceptibility"):
        if isinstance(trait := before.get(name), dict) and trait.keys() & {"name", "durations"}:
            checks.warn(
                f"states do not hold each node's drawn {name}, so a new run draws it afresh"
            )
    if before.get("leaky") and not now.keys() & {"leaky", "susceptibility"}:
        checks.warn(
            "states do not hold who had a leaky vaccine, so nobody is protected now; give the "
            "vaccine again"
        )
