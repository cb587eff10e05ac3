"""The options that say what to simulate."""

import dataclasses
import re
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gpusw import _checks
from gpusw._checks import show
from gpusw.cli.options import NetworkInput, Seed
from gpusw.cli.output import note
from gpusw.cli.picks import NODES_HELP, parse_pick
from gpusw.errors import GpuswError

if TYPE_CHECKING:
    from gpusw.network import Network
    from gpusw.results import Ensemble

_MODELS = {name: name.upper() for name in ("sir", "si", "sis", "seir", "sirs")}
_MODELS |= {"continuous-sir": "ContinuousSIR", "continuous-sis": "ContinuousSIS"}
_DURATIONS = {"exponential": 1, "fixed": 1, "gamma": 2, "lognormal": 2}


def numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise GpuswError(f"{flag} takes numbers such as 0.3, got {show(text)}") from None


def _parameter(name: str, text: str, net: "Network", continuous: bool) -> Any:
    from gpusw import sir
    from gpusw.io.nodelist import read_node_values

    kind, colon, rest = text.partition(":")
    if text == "weights":
        if net.weights is None:
            raise GpuswError(f"--{name} weights needs a network with weights; add --weights")
        return sir.per_edge(net.weights)
    if kind == "file" and colon:
        return sir.per_node(read_node_values(rest, net))
    if kind == "schedule" and colon:
        return sir.schedule(numbers(rest, f"--{name}"))
    if continuous and name in ("period", "latent"):
        if _DURATIONS.get(kind) != rest.count(",") + 1:
            raise GpuswError(
                f"--{name} takes exponential:MEAN, fixed:MEAN, gamma:MEAN,SHAPE "
                "or lognormal:MEAN,SIGMA"
            )
        return getattr(sir, kind)(*numbers(rest, f"--{name}"))
    if re.search("[,:]", text):
        raise GpuswError(f"--{name} takes one number, with a decimal point, got {show(text)}")
    return numbers(text, f"--{name}")[0]


@dataclass
class ModelInput:
    infect: Annotated[
        str | None,
        Option(help="Chance of transmission per edge and step; or schedule:0.8,0.18; or weights."),
    ] = None
    model: Annotated[str, Option(help=f"One of {', '.join(_MODELS)}.")] = "sir"
    recover: Annotated[
        str | None, Option(help="Chance of recovery per step, 1 by default; or file:PATH by node.")
    ] = None
    onset: Annotated[str | None, Option(help="seir: chance per step to turn infectious.")] = None
    wane: Annotated[str | None, Option(help="sirs: chance per step to lose immunity.")] = None
    beta: Annotated[str | None, Option(help="Continuous: transmission rate; or weights.")] = None
    gamma: Annotated[str | None, Option(help="Continuous: recovery rate, 1 by default.")] = None
    period: Annotated[
        str | None,
        Option(
            help="Infectious steps. Continuous: exponential:MEAN, fixed:MEAN, gamma:MEAN,SHAPE or "
            "lognormal:MEAN,SIGMA."
        ),
    ] = None
    latent: Annotated[str | None, Option(help="Continuous: latent time, as for --period.")] = None

    def build(self, net: "Network") -> Any:
        from gpusw import sir

        given = {name: value for name, value in vars(self).items() if value is not None}
        name = _checks.choice("model", given.pop("model").lower(), _MODELS)
        kind = getattr(sir, _MODELS[name])
        fields = {field.name: field.default for field in dataclasses.fields(kind)}
        for option in sorted(given.keys() - fields.keys()):
            raise GpuswError(f"the {name} model has no --{option}; drop it, or change --model")
        for option, default in fields.items():
            if default is dataclasses.MISSING and option not in given:
                raise GpuswError(f"the {name} model needs --{option}; give it a value")
        return kind(**{k: _parameter(k, v, net, "beta" in fields) for k, v in given.items()})


@dataclass
class RunInput:
    replicates: Annotated[int, Option(help="How many outbreaks to run.")] = 1000
    seed: Seed = None
    sources: Annotated[str, Option(help=f"Who starts infectious. {NODES_HELP}")] = "random:1"
    max_steps: Annotated[int | None, Option(help="Cut runs off; sis and sirs need it.")] = None
    max_time: Annotated[float | None, Option(help="The same in continuous time.")] = None
    replicates_per_network: Annotated[
        int | None, Option(help="With a recipe: draw a new network after this many replicates.")
    ] = None
    first_replicate: Annotated[int, Option(help="The first replicate's number.")] = 0
    batch_size: Annotated[int | None, Option(help="Most replicates to advance together.")] = None

    def settle(self, source: NetworkInput) -> tuple[Any, "Network", dict[str, Any]]:
        """What to simulate on, its first network, and the options for `simulate`."""
        seed = _checks.seed(self.seed)
        net = source.load(seed)
        options = vars(self) | {"seed": seed, "sources": parse_pick(self.sources, net, "--sources")}
        subject = source.open() if self.replicates_per_network and source.is_recipe() else net
        return subject, net, options | {"progress": sys.stderr.isatty()}

    def note_unfinished(self, runs: "Ensemble") -> None:
        if cut := runs.replicates - int(runs.finished.count_nonzero()):
            limit = (
                f"--max-time {self.max_time}" if self.max_time else f"--max-steps {self.max_steps}"
            )
            note(f"{cut:,} of {runs.replicates:,} runs were still going at {limit}")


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
            parse_pick(text, net, "--campaign"), self.delay or 0, self.doses_per_step
        )
