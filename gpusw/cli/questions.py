"""`gpusw compare` and `gpusw threshold`."""

from typing import Annotated, Any

from typer import Option

from gpusw._support import checks
from gpusw.cli import destinations
from gpusw.cli.campaigns import Dosing
from gpusw.cli.options import Confidence, Hardware, Json, NetworkInput, Plot, Seed
from gpusw.cli.output import print_json, say
from gpusw.cli.scenario import ContactInput, Method, ModelInput, PeopleInput, RunInput
from gpusw.errors import GpuswError


def compare(
    model_input: ModelInput,
    *,
    immune: Annotated[
        list[str] | None, Option(help="A strategy that immunises these nodes first; repeatable.")
    ] = None,
    campaign: Annotated[
        list[str] | None, Option(help="A strategy that does so during the outbreak; repeatable.")
    ] = None,
    dosing: Dosing,
    people: PeopleInput,
    timing: ContactInput,
    run: RunInput,
    method: Method = None,
    field: Annotated[
        str,
        Option(
            help="final_size, attack_rate, duration, peak, peak_time, or as in "
            "final:R, ever:Q, peaks:Q, group:1A and final:R:1A."
        ),
    ] = "final_size",
    confidence: Confidence = 0.95,
    json: Json = False,
    plot: Plot = None,
    hardware: Hardware,
    source: NetworkInput,
) -> None:
    """Run strategies, and doing nothing, on the same random numbers; give paired differences."""
    destinations.declare(None, plot)
    if not (immune or campaign):
        raise GpuswError("there is nothing to compare; give --immune or --campaign, once or more")
    from gpusw import estimate, sir
    from gpusw._run.fields import record_for
    from gpusw._run.method_choice import common_method
    from gpusw._support.estimates import errors_within

    errors_within(confidence)
    subject, net, options = run.settle(source, timing.read(source, model_input.model))
    options |= timing.options
    strategies: dict[str, dict[str, Any]] = {"none": {}}
    strategies |= {f"immune {t}": {"immune": people.immune(t, net)} for t in immune or ()}
    texts = campaign or []
    for place, built in enumerate(dosing.build(texts, net, people, immune)):
        has_own_doses = texts.count(texts[place]) > 1 and any(
            len(v) > 1 for v in vars(dosing).values() if isinstance(v, list)
        )
        strategies[f"campaign {texts[place]}" + f" ({place + 1})" * has_own_doses] = {
            "campaign": built
        }
    options |= people.options(net, immunises=bool(immune or campaign))
    model = model_input.settle(subject, net, options)
    record = record_for(field, model, net, people.groups)
    options |= {"record": record, "method": method, **vars(hardware)}
    if method in (None, "auto"):
        calls = (sir.prepare(subject, model, **options, **own) for own in strategies.values())
        requests = [call.request for call in calls]
        if method or len({request.method for request in requests}) > 1:
            options["method"] = common_method(requests)
    runs = {
        name: sir.simulate(subject, model, **options, **own) for name, own in strategies.items()
    }
    found = estimate.compare(runs, field, confidence=confidence)
    if json:
        report = runs["none"].provenance | {"field": field, "confidence": confidence}
        report["strategies"] = {name: mean._asdict() for name, mean in found.means.items()}
        print_json(report | {"differences": [each._asdict() for each in found.differences]})
    else:
        say(
            f"{model} on {source.network}: {len(runs['none']):,} replicates, seed {options['seed']}"
        )
        for line in ("", *repr(found).splitlines()):
            say(line)
    for each in runs.values():
        run.note_unfinished(each)
    source.note_one_network(net, run.replicates_per_network)
    if plot is not None:
        from gpusw.cli import pictures

        pictures.strategies(runs, field, confidence, plot)


def threshold(
    *,
    model: Annotated[str, Option(help="sir for r_half, or sis for persistence.")] = "sir",
    recover: Annotated[float, Option(help="Chance of recovery per step.")] = 1.0,
    steps: Annotated[
        int | None, Option(help="sis: the step at which half the runs survive.")
    ] = None,
    replicates: Annotated[int, Option(help="Outbreaks for each trial value.")] = 2000,
    replicates_per_network: Annotated[
        int | None, Option(help="With a recipe: draw a new network after this many replicates.")
    ] = None,
    method: Method = None,
    seed: Seed = None,
    confidence: Confidence = 0.95,
    json: Json = False,
    plot: Plot = None,
    hardware: Hardware,
    source: NetworkInput,
) -> None:
    """Find the --infect at which SIR reaches half the nodes, or half the SIS runs persist."""
    destinations.declare(None, plot)
    if (checks.choice("model", model, ("sir", "sis")) == "sis") == (steps is None):
        raise GpuswError("--steps goes with --model sis; give both or neither")
    from gpusw import estimate

    seed = checks.seed(seed)
    options: dict[str, Any] = {"recover": recover, "replicates": replicates, "seed": seed}
    options |= {} if method is None else {"method": method}
    settings = options | vars(hardware) | {"replicates_per_network": replicates_per_network}
    subject = source.open()
    net = subject.build(seed=seed) if source.is_recipe() else subject
    if steps is None:
        name, share = "r_half", estimate.share_infected(subject, **settings)
    else:
        name, share = "sis_threshold", estimate.share_alive(subject, steps, **settings)
    found = estimate.half_way(share, confidence, seed)
    if json:
        print_json(options | {"confidence": confidence, "estimate": name, **found._asdict()})
    else:
        interval = f"{100 * confidence:g}% interval {found.low:.4g} to {found.high:.4g}"
        say(f"{name} {found.value:.4g} ({interval}), seed {found.seed}")
    source.note_one_network(net, replicates_per_network)
    if plot is not None:
        from gpusw.cli import pictures

        pictures.threshold(share.at, found, share.name, confidence, plot)
