"""The options that say what to simulate."""

import re
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gpusw._support import checks
from gpusw.cli.options import NODES_HELP, NetworkInput, Seed, nodes_option
from gpusw.cli.output import note
from gpusw.errors import GpuswError
from gpusw.models.text import (
    CONTACT_SIR,
    EPIDEMICS,
    numbers,
    parse_epidemic,
    parse_parameter,
    split_move,
    stand_in_for_r0,
)

if TYPE_CHECKING:
    from gpusw.network.core import Network
    from gpusw.results.replicates import Replicates


Method = Annotated[
    str | None,
    Option(
        help="auto takes the fastest of steps, events, passage and rejection. All have the same "
        "law, and each has its own random numbers."
    ),
]


def as_flag(name: str) -> str:
    return "--move" if name == "moves" else "--" + name.replace("_", "-")


@dataclass
class ModelInput:
    infect: Annotated[
        str | None,
        Option(
            help="Chance of transmission per edge and step; or schedule:0.8,0.18; or weights; or "
            "switch:0.3,0.05,on=infectious:50,off=infectious:10; or layers:home=0.2,work=0.1; "
            "or profile:0.1,0.3,0. Such factors multiply with *, and layers comes last."
        ),
    ] = None
    model: Annotated[
        str, Option(help=f"One of {', '.join(EPIDEMICS)}. With --move, sir means compartments.")
    ] = "sir"
    recover: Annotated[
        str | None,
        Option(
            help="Chance of recovery per step, 1 by default; or file:PATH by node; or "
            "group:age,child=0.1,adult=0.2."
        ),
    ] = None
    onset: Annotated[str | None, Option(help="seir: chance per step to turn infectious.")] = None
    wane: Annotated[str | None, Option(help="sirs: chance per step to lose immunity.")] = None
    beta: Annotated[
        str | None,
        Option(help="Continuous: transmission rate, as for --infect; or a time, as for --period."),
    ] = None
    gamma: Annotated[
        str | None, Option(help="Continuous: recovery rate, 1 by default; or file:PATH by node.")
    ] = None
    period: Annotated[
        str | None,
        Option(
            help=(
                "Infectious steps; or a distribution and its mean, with any shape, such as "
                "exponential:5, fixed:5, gamma:5,4, lognormal:5,0.5 or weibull:5,2; or "
                "group:age,child=fixed:3,adult=gamma:5,4."
            )
        ),
    ] = None
    latent: Annotated[str | None, Option(help="Latent time, as for --period.")] = None

    r0: Annotated[
        float | None,
        Option(
            help="In place of --infect or --beta, or scaling their values that vary. It ignores "
            "clustering and degree correlations."
        ),
    ] = None
    move: Annotated[
        list[str] | None,
        Option(
            help="Your own model: 'S + I -> E: 0.3' or 'E -> I: 0.2'; repeatable. A value may take "
            "the forms above, or be a branch:0.05,gamma:7,3 or a branch:rest,fixed:6."
        ),
    ] = None
    set: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="A parameter, for values such as 0.5*beta; or one of the model's, or efficacy. "
            "beta=0.1,0.2,0.3 gives each replicate its own. Repeatable.",
        ),
    ] = None
    source_state: Annotated[str | None, Option(help="With --move: where sources start.")] = None
    cases: Annotated[
        str | None, Option(help="With --move: the compartments that count as cases, such as E,I.")
    ] = None
    infectious: Annotated[
        str | None, Option(help="With --move: those that infect, if not all contacts do.")
    ] = None

    @property
    def parameters(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for text in self.set or ():
            name, _, values = map(str.strip, text.rpartition("="))
            if not name or name in found:
                raise GpuswError(
                    f"--set takes each parameter once, as in beta=0.1; got {checks.show(text)}"
                )
            if re.fullmatch(r"\d+,\d+", values):
                raise GpuswError(
                    f"--set {checks.show(text)} may be one number or two; write "
                    f"{values.replace(',', '.')} or {values.replace(',', '.0,')}.0"
                )
            listed = numbers(values, f"--set {checks.printable(name)}")
            found[name] = listed if len(listed) > 1 else listed[0]
        return found

    def build(self, net: "Network", stand_ins: dict[str, float] | None = None) -> Any:
        """`stand_ins` are values of parameters that will be replaced."""
        given = {k: value for k, value in vars(self).items() if value is not None and k != "set"}
        moves = [split_move(text, "--move") for text in given.pop("move", ())]
        name = given.pop("model")
        named = {k: min(v) if isinstance(v, list) else v for k, v in self.parameters.items()}
        if given.pop("r0", None) is not None and not moves:
            given |= stand_in_for_r0(name, given, as_flag)
        named |= stand_ins or {}
        return parse_epidemic(
            None if name == "sir" else name, given, net, as_flag, moves=moves, named=named
        )

    def settle(self, subject: Any, net: "Network", options: dict[str, Any]) -> Any:
        """The model, with --r0 met on this network. `options`, for `simulate`, gain its values."""
        model, options["parameters"] = self.build(net), self.parameters
        if self.r0 is None:
            return model
        from gpusw._infer.calibration import calibrate_for_runs

        replicates = max(options["replicates"], 2)
        found, options["parameters"] = calibrate_for_runs(
            subject, model, r0=self.r0, **options | {"replicates": replicates}
        )
        note(repr(found))
        return found.model


@dataclass
class PeopleInput:
    initial: Annotated[
        list[str] | None,
        Option(help="Who starts in a compartment, as in E=random:5; repeatable."),
    ] = None
    susceptibility: Annotated[
        str | None,
        Option(
            help="Multiplies the chance to catch it: a number, file:PATH, group:age,a=1,b=2, or a "
            "distribution such as gamma:1,0.16."
        ),
    ] = None
    infectiousness: Annotated[str | None, Option(help="The same for passing it on.")] = None
    efficacy: Annotated[
        str | None,
        Option(
            help="Make --immune, or with none --campaign, a vaccine that takes with this chance; "
            "or group:age,child=0.9,old=0.6."
        ),
    ] = None
    leaky: Annotated[
        bool, Option("--leaky", help="It lowers each vaccinee's susceptibility by that share.")
    ] = False
    groups: Annotated[
        str | None, Option(metavar="ATTRIBUTE", help="Also keep figures for each of its groups.")
    ] = None

    def options(self, net: "Network", immunises: bool) -> dict[str, Any]:
        """For `simulate`."""
        if self.efficacy is not None and not immunises:
            raise GpuswError(
                "--efficacy is that of a vaccine; say who gets it with --immune or --campaign"
            )
        if self.leaky and self.efficacy is None:
            raise GpuswError("--leaky needs --efficacy; add it")
        options: dict[str, Any] = {"groups": self.groups}
        for name in ("susceptibility", "infectiousness"):
            if (text := getattr(self, name)) is not None:
                options[name] = parse_parameter(text, as_flag(name), net, as_flag)
        for text in self.initial or ():
            name, *nodes = map(str.strip, re.split("[=:]", text, maxsplit=1))
            if not nodes or name in options.setdefault("initial", {}):
                raise GpuswError("--initial takes each compartment once, as in E=random:5")
            options["initial"][name] = nodes_option(nodes[0], net, "--initial")
        return options

    def immune(self, text: str | None, net: "Network") -> Any:
        from gpusw import sir

        nodes = None if text is None else nodes_option(text, net, "--immune")
        if nodes is None or self.efficacy is None:
            return nodes
        return sir.Vaccine(
            nodes, parse_parameter(self.efficacy, "--efficacy", net, as_flag), self.leaky
        )


@dataclass
class ContactInput:
    start: Annotated[
        str | None,
        Option(
            help="contact-sir: when sources begin; a time, a date or random. By default, first."
        ),
    ] = None
    loops: Annotated[int, Option(help="contact-sir: passes through the record.")] = 1
    where: Annotated[
        list[str] | None,
        Option(help="contact-sir: keep rows such as 'metres<=10' or '4<=10'; repeatable."),
    ] = None
    keep_span: Annotated[
        bool | None,
        Option(
            "--keep-span/--no-keep-span",
            help="contact-sir: with --where, start and loop as on the whole record.",
        ),
    ] = None
    every: Annotated[
        str | None,
        Option(help="contact-sir: cut spells into contacts this far apart, such as 20 or 5min."),
    ] = None
    time_format: Annotated[
        str | None, Option(help="contact-sir: how dates are written, such as '%d/%m/%Y %H:%M'.")
    ] = None
    shuffle_times: Annotated[
        int | None, Option(metavar="SEED", help="contact-sir: first deal the times out at random.")
    ] = None

    def read(self, source: NetworkInput, model: str) -> Any:
        """The contacts, if the model runs on such."""
        if model.lower() != CONTACT_SIR:
            for name in (k for k, value in vars(self).items() if value != getattr(ContactInput, k)):
                raise GpuswError(
                    f"{as_flag(name)} is for timed contacts; add --model {CONTACT_SIR}"
                )
            return None
        contacts = source.contacts(
            where=self.where,
            keep_span=self.keep_span,
            every=self.every,
            time_format=self.time_format,
        )
        return contacts if self.shuffle_times is None else contacts.shuffled(self.shuffle_times)

    @property
    def options(self) -> dict[str, Any]:
        return {"start": self.start, "loops": self.loops}


@dataclass
class RunInput:
    replicates: Annotated[
        int | None, Option(help="How many outbreaks to run; 1000, or one for each value of --set.")
    ] = None
    seed: Seed = None
    sources: Annotated[
        str | None,
        Option(help=f"Who starts infectious; random:1 unless there is --initial. {NODES_HELP}"),
    ] = None
    max_steps: Annotated[int | None, Option(help="Cut runs off; sis and sirs need it.")] = None
    max_time: Annotated[float | None, Option(help="The same in continuous time.")] = None
    replicates_per_network: Annotated[
        int | None, Option(help="With a recipe: draw a new network after this many replicates.")
    ] = None
    first_replicate: Annotated[int, Option(help="The first replicate's number.")] = 0
    batch_size: Annotated[int | None, Option(help="Most replicates to advance together.")] = None

    def settle(
        self, source: NetworkInput, contacts: Any = None
    ) -> tuple[Any, "Network", dict[str, Any]]:
        """What to simulate on, its first network, and the options for `simulate`."""
        seed = checks.seed(self.seed)
        net = source.load(seed) if contacts is None else contacts.aggregate()
        from gpusw._run.options import A_THOUSAND

        replicates = A_THOUSAND if self.replicates is None else self.replicates
        options = vars(self) | {"seed": seed, "replicates": replicates}
        if options.pop("sources") is not None:
            options["sources"] = nodes_option(str(self.sources), net, "--sources")
        subject = source.open() if self.replicates_per_network and source.is_recipe() else net
        return contacts or subject, net, options | {"progress": sys.stderr.isatty()}

    def note_unfinished(self, runs: "Replicates") -> None:
        from gpusw.results.replicates import recorded

        if cut := recorded(runs).unfinished:
            limit, value = recorded(runs).limit
            note(
                f"{cut:,} of {runs.replicates:,} runs were still going at {as_flag(limit)} {value}"
            )
