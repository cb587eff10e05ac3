"""Vaccines, and campaigns that give them. `gpusw.sir` is their public home."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpusw._support import checks
from gpusw.errors import GpuswError, marked, option
from gpusw.models.people import Trait, values_by_node
from gpusw.network.core import Network
from gpusw.pick.rules import Pick, Rule, as_pick, as_rule
from gpusw.process.campaigns import MOST_CAMPAIGNS, Rollout
from gpusw.process.clocks import MAX_STEPS
from gpusw.process.intensities import Varying, described


@checks.keyword_fields
@dataclass(frozen=True)
class Vaccine:
    """Protection that may fail, for `immune=` or for a `Campaign`.

    Each node of `pick` is immune with chance `efficacy`, afresh in each replicate, and otherwise
    not protected at all. If it is `leaky`, they all have their susceptibility multiplied by
    1 - efficacy instead. `efficacy` may be `by_group` or `per_node`. In a campaign, a dose acts
    `lag` steps later, if the node is still susceptible.
    """

    pick: Pick | Iterable[Any]
    efficacy: float | Varying = 1.0
    leaky: bool = False
    lag: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.efficacy, Varying) and self.efficacy.kind == "per_node":
            efficacy: Trait = self.efficacy.checked("efficacy", 1)
        else:
            efficacy = checks.probability("efficacy", self.efficacy)
        object.__setattr__(self, "pick", as_pick(self.pick, "a vaccine's pick"))
        object.__setattr__(self, "efficacy", efficacy)
        object.__setattr__(self, "leaky", checks.boolean("leaky", self.leaky))
        object.__setattr__(self, "lag", checks.integer("lag", self.lag, 0, MAX_STEPS))


@checks.keyword_fields
@dataclass(frozen=True)
class Campaign:
    """Doses during the outbreak, separately in each replicate.

    In each step after the first `delay`, before any spreading, the next `doses_per_step`
    susceptible nodes of `pick` get a dose. Others are passed over for good at their turn. A dose
    makes immune at once, unless `pick` is a `Vaccine`. A list gives the doses of the campaign's
    first steps, and its last number holds. In continuous time, doses come at the times `delay`,
    `delay` + 1 and so on.
    """

    pick: Pick | Vaccine | Iterable[Any]
    delay: int = 0
    doses_per_step: int | Sequence[int] = 1

    def __post_init__(self) -> None:
        if not isinstance(self.pick, Vaccine):
            object.__setattr__(self, "pick", as_pick(self.pick, "a campaign's pick"))
        object.__setattr__(self, "delay", checks.integer("delay", self.delay, 0, MAX_STEPS))
        given: Any = self.doses_per_step
        is_list = np.iterable(self.doses_per_step) and not isinstance(given, str)
        doses = tuple(
            checks.integer("doses_per_step", each, 0, MAX_STEPS)
            for each in (given if is_list else [given])
        )
        if not doses:
            raise GpuswError(f"{option('doses_per_step')} is empty; give at least one number")
        object.__setattr__(self, "doses_per_step", doses if is_list else doses[0])


def efficacy_on(vaccine: Vaccine | None, net: Network) -> Trait:
    if vaccine is None or not isinstance(vaccine.efficacy, Varying):
        return vaccine.efficacy if vaccine else 1.0
    try:
        return vaccine.efficacy.on(net)
    except GpuswError as error:
        raise GpuswError(f"efficacy: {marked(error)}") from None


class Dosing(NamedTuple):
    """A campaign on a network."""

    rule: Rule
    rollout: Rollout

    def with_efficacy(self, efficacy: float | None) -> "Dosing":
        """That of the parameter, if it is set and the campaign has a vaccine."""
        if efficacy is None or not self.rollout.has_vaccine:
            return self
        return self._replace(rollout=self.rollout._replace(efficacy=efficacy))

    def describe(self) -> dict[str, Any]:
        own = self.rollout
        doses = list(own.doses) if len(own.doses) > 1 else own.doses[0]
        found = {"pick": self.rule.settings, "delay": own.delay, "doses_per_step": doses}
        if not own.has_vaccine:
            return found
        efficacy = own.efficacy
        shown = Varying("per_node", efficacy) if isinstance(efficacy, np.ndarray) else efficacy
        return found | {"efficacy": described(shown), "leaky": own.leaky, "lag": own.lag}


def _dosing(campaign: Any, net: Network) -> Dosing:
    if not isinstance(campaign, Campaign):
        raise GpuswError(
            f"campaign must be a sir.Campaign, or a list of them; got {checks.show(campaign)}"
        )
    given, vaccine = campaign.doses_per_step, campaign.pick
    rollout = Rollout((given,) if isinstance(given, int) else tuple(given), campaign.delay)
    if not isinstance(vaccine, Vaccine):
        return Dosing(as_rule(vaccine, "campaign", net), rollout)
    efficacy = values_by_node(efficacy_on(vaccine, net))
    return Dosing(
        as_rule(vaccine.pick, "campaign", net),
        rollout._replace(lag=vaccine.lag, efficacy=efficacy, leaky=vaccine.leaky, has_vaccine=True),
    )


def dosings_of(given: Any, net: Network) -> tuple[Dosing, ...]:
    """From what `campaign=` takes."""
    campaigns = () if given is None else given if isinstance(given, list | tuple) else [given]
    dosings = tuple(_dosing(campaign, net) for campaign in campaigns)
    if len(dosings) > MOST_CAMPAIGNS:
        raise GpuswError(f"there are {len(dosings)} campaigns; use at most {MOST_CAMPAIGNS}")
    return dosings


def describe_dosings(dosings: Sequence[Dosing]) -> dict[str, Any]:
    each = [dosing.describe() for dosing in dosings]
    return {"campaign": each if len(each) > 1 else each[0]} if each else {}
