"""The options that say what to simulate."""

import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gpusw._support import checks
from gpusw.cli.options import NODES_HELP, NetworkInput, Seed, nodes_option
from gpusw.cli.output import note
from gpusw.errors import GpuswError
from gpusw.models.text import EPIDEMICS, parse_epidemic

if TYPE_CHECKING:
    from gpusw.network.core import Network
    from gpusw.results.replicates import Replicates


Method = Annotated[
    str | None,
    Option(help="passage draws each wait once: the same law as steps, and other random numbers."),
]


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass
class ModelInput:
    infect: Annotated[
        str | None,
        Option(help="Chance of transmission per edge and step; or schedule:0.8,0.18; or weights."),
    ] = None
    model: Annotated[str, Option(help=f"One of {', '.join(EPIDEMICS)}.")] = "sir"
    recover: Annotated[
        str | None, Option(help="Chance of recovery per step, 1 by default; or file:PATH by node.")
    ] = None
    onset: Annotated[str | None, Option(help="seir: chance per step to turn infectious.")] = None
    wane: Annotated[str | None, Option(help="sirs: chance per step to lose immunity.")] = None
    beta: Annotated[str | None, Option(help="Continuous: transmission rate; or weights.")] = None
    gamma: Annotated[
        str | None, Option(help="Continuous: recovery rate, 1 by default; or file:PATH by node.")
    ] = None
    period: Annotated[
        str | None,
        Option(
            help="Infectious steps. Continuous: exponential:MEAN, fixed:MEAN, gamma:MEAN,SHAPE or "
            "lognormal:MEAN,SIGMA."
        ),
    ] = None
    latent: Annotated[str | None, Option(help="Continuous: latent time, as for --period.")] = None

    def build(self, net: "Network") -> Any:
        given = {name: value for name, value in vars(self).items() if value is not None}
        return parse_epidemic(given.pop("model"), given, net, as_flag)


@dataclass
class RunInput:
    replicates: Annotated[int, Option(help="How many outbreaks to run.")] = 1000
    seed: Seed = None
    sources: Annotated[str | None, Option(help=f"Who starts infectious. {NODES_HELP}")] = "random:1"
    max_steps: Annotated[int | None, Option(help="Cut runs off; sis and sirs need it.")] = None
    max_time: Annotated[float | None, Option(help="The same in continuous time.")] = None
    replicates_per_network: Annotated[
        int | None, Option(help="With a recipe: draw a new network after this many replicates.")
    ] = None
    first_replicate: Annotated[int, Option(help="The first replicate's number.")] = 0
    batch_size: Annotated[int | None, Option(help="Most replicates to advance together.")] = None

    def settle(self, source: NetworkInput) -> tuple[Any, "Network", dict[str, Any]]:
        """What to simulate on, its first network, and the options for `simulate`."""
        seed = checks.seed(self.seed)
        net = source.load(seed)
        sources = None if self.sources is None else nodes_option(self.sources, net, "--sources")
        options = vars(self) | {"seed": seed, "sources": sources}
        subject = source.open() if self.replicates_per_network and source.is_recipe() else net
        return subject, net, options | {"progress": sys.stderr.isatty()}

    def note_unfinished(self, runs: "Replicates") -> None:
        from gpusw.results.replicates import recorded

        if cut := recorded(runs).unfinished:
            limit, value = recorded(runs).limit
            note(
                f"{cut:,} of {runs.replicates:,} runs were still going at {as_flag(limit)} {value}"
            )


@dataclass
class Dosing:
    delay: Annotated[int | None, Option(help="Steps before a campaign starts; 0 by default.")] = (
        None
    )
    doses_per_step: Annotated[int | None, Option(help="A campaign's doses in each step.")] = None

    def build(self, text: str | None, net: "Network") -> Any:
        from gpusw import sir

        if text is None:
            if self != Dosing():
                raise GpuswError("--delay and --doses-per-step need --campaign; add it")
            return None
        if self.doses_per_step is None:
            raise GpuswError("--campaign needs --doses-per-step; give a number")
        return sir.Campaign(
            nodes_option(text, net, "--campaign"), self.delay or 0, self.doses_per_step
        )
