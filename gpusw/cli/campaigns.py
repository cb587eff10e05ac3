"""The options of campaigns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gpusw.cli.options import nodes_option
from gpusw.cli.scenario import PeopleInput, as_flag
from gpusw.errors import GpuswError
from gpusw.models.text import parse_doses, parse_parameter

if TYPE_CHECKING:
    from gpusw.network.core import Network

Campaigns = Annotated[
    list[str] | None,
    Option(
        help="Who gets doses during the outbreak; repeatable. Give each option of a campaign once "
        "for all, or once for each."
    ),
]


@dataclass
class Dosing:
    delay: Annotated[
        list[int] | None, Option(help="Steps before a campaign starts; 0 by default.")
    ] = None
    doses_per_step: Annotated[
        list[str] | None, Option(help="A campaign's doses in each step; or by step, as 0,50,200.")
    ] = None
    lag: Annotated[list[int] | None, Option(help="Steps from a dose until it acts.")] = None
    campaign_efficacy: Annotated[
        list[str] | None, Option(help="As --efficacy, for a campaign beside --immune.")
    ] = None
    campaign_leaky: Annotated[bool, Option("--campaign-leaky", help="The same for --leaky.")] = (
        False
    )

    def _for_each(self, name: str, count: int, default: Any) -> list[Any]:
        given = getattr(self, name) or [default]
        if len(given) not in (1, count):
            raise GpuswError(
                f"{as_flag(name)} is given {len(given)} times and --campaign {count}; give it "
                "once, or once for each"
            )
        return list(given) * (count // len(given))

    def build(
        self, texts: list[str] | None, net: "Network", people: PeopleInput, immune: Any
    ) -> list[Any]:
        """With nobody given as `immune`, the vaccine of `people` is the campaigns'."""
        from gpusw import sir

        if not texts:
            for name in (name for name, value in vars(self).items() if value):
                raise GpuswError(f"{as_flag(name)} and its like need --campaign; add it")
            return []
        if not self.doses_per_step:
            raise GpuswError("--campaign needs --doses-per-step; give a number")
        if self.campaign_leaky and not self.campaign_efficacy:
            raise GpuswError("--campaign-leaky needs --campaign-efficacy; add it")
        shared = PeopleInput() if immune else people
        if shared.efficacy is not None and self.campaign_efficacy:
            raise GpuswError("with no --immune, --efficacy is the campaign's too; give only one")
        defaults = {
            "delay": 0,
            "doses_per_step": None,
            "lag": 0,
            "campaign_efficacy": shared.efficacy,
        }
        columns = (self._for_each(name, len(texts), each) for name, each in defaults.items())
        campaigns = []
        for text, delay, doses, lag, efficacy in zip(texts, *columns, strict=True):
            nodes = nodes_option(text, net, "--campaign")
            if lag or efficacy is not None:
                efficacy = parse_parameter(efficacy or "1", "the efficacy", net, as_flag)
                nodes = sir.Vaccine(nodes, efficacy, shared.leaky or self.campaign_leaky, lag=lag)
            campaigns.append(sir.Campaign(nodes, delay, parse_doses(doses, "--doses-per-step")))
        return campaigns
