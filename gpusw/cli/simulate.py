"""`gpusw simulate`."""

import dataclasses
import sys
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gpusw import _checks
from gpusw.cli.options import NODES_HELP, Hardware, Json, NetworkInput, Seed, parse_pick
from gpusw.cli.output import note, print_json, print_table, say
from gpusw.errors import GpuswError

if TYPE_CHECKING:
    from gpusw.results import Ensemble

_SHARES = (0.05, 0.5, 0.95)


@dataclass
class ModelInput:
    infect: Annotated[float, Option(help="Chance of transmission, per edge and step.")]
    model: Annotated[str, Option(help="sir, si, sis, seir or sirs.")] = "sir"
    recover: Annotated[float | None, Option(help="Chance of recovery per step; 1 by default.")] = (
        None
    )
    onset: Annotated[float | None, Option(help="seir: chance per step to turn infectious.")] = None
    wane: Annotated[float | None, Option(help="sirs: chance per step to lose immunity.")] = None

    def build(self) -> Any:
        from gpusw import sir

        given = {name: value for name, value in vars(self).items() if value is not None}
        name = _checks.choice(
            "model", given.pop("model").lower(), ("sir", "si", "sis", "seir", "sirs")
        )
        kind = getattr(sir, name.upper())
        fields = {field.name: field.default for field in dataclasses.fields(kind)}
        for option in given.keys() - fields.keys():
            raise GpuswError(f"the {name} model has no --{option}; drop it, or change --model")
        for option, default in fields.items():
            if default is dataclasses.MISSING and option not in given:
                raise GpuswError(f"the {name} model needs --{option}; give a chance per step")
        return kind(**given)


def simulate(
    model_input: ModelInput,
    *,
    replicates: Annotated[int, Option(help="How many outbreaks to run.")] = 1000,
    seed: Seed = None,
    sources: Annotated[str, Option(help=f"Who starts infectious. {NODES_HELP}")] = "random:1",
    immune: Annotated[str | None, Option(help="Who starts immune; as for --sources.")] = None,
    max_steps: Annotated[int | None, Option(help="Cut runs off; sis and sirs need it.")] = None,
    record: Annotated[str, Option(help="size (fastest), summary or curves.")] = "summary",
    first_replicate: Annotated[int, Option(help="The first replicate's number.")] = 0,
    major: Annotated[float, Option(help="The share of nodes that makes an outbreak major.")] = 0.1,
    json: Json = False,
    out: Annotated[str | None, Option(help="Save every replicate to this Parquet file.")] = None,
    batch_size: Annotated[int | None, Option(help="Most replicates to advance together.")] = None,
    hardware: Hardware,
    source: NetworkInput,
) -> None:
    """Run an ensemble of outbreaks and summarise it."""
    source.check_output(out)
    if out is not None and out.lower().endswith((".csv", ".tsv", ".txt", ".json", ".xlsx")):
        raise GpuswError(f"--out writes Parquet, not {out!r}; end the name in .parquet")
    _checks.real("--major", major, 0, 1, "a share")
    seed = _checks.seed(seed)
    from gpusw import sir

    model, net = model_input.build(), source.load(seed)
    began = time.perf_counter()
    runs = sir.simulate(
        net,
        model,
        replicates=replicates,
        seed=seed,
        sources=parse_pick(sources, net, "--sources"),
        immune=None if immune is None else parse_pick(immune, net, "--immune"),
        record=record,
        max_steps=max_steps,
        first_replicate=first_replicate,
        batch_size=batch_size,
        progress=sys.stderr.isatty(),
        **vars(hardware),
    )
    report = _report(runs, major) | {"seconds": time.perf_counter() - began}
    try:
        if out is not None:
            runs.save(out)
    finally:  # A full disk must not cost the summary as well, nor a closed pipe the file.
        if json:
            print_json(report)
        else:
            _print(report, f"{model} on {source.network}")
    if cut := report["unfinished"]:
        note(f"{cut:,} of {replicates:,} runs were still going at --max-steps {max_steps}")


def _report(runs: "Ensemble", major: float) -> dict[str, Any]:
    report = runs.provenance
    for field in ("final_size",) if runs.record == "size" else ("final_size", "duration", "peak"):
        quantiles = dict(
            zip(map(str, _SHARES), runs.quantiles(field, _SHARES).tolist(), strict=True)
        )
        report[field] = runs.mean(field)._asdict() | {"quantiles": quantiles}
    report["major_outbreak"] = runs.major_outbreak(major)._asdict() | {"share": major}
    report["unfinished"] = runs.replicates - int(runs.finished.count_nonzero())
    return report


def _print(report: dict[str, Any], title: str) -> None:
    net = report["network"]
    say(f"{title}: {net['nodes']:,} nodes, {net['edges']:,} edges")
    say(
        f"{_checks.plural(report['replicates'], 'replicate')}, seed {report['seed']}; "
        f"{report['engine']} engine on {report['device']}, {report['seconds']:.2f} s"
    )
    say()
    rows: list[list[object]] = [["", "mean", "std. error", "5%", "median", "95%"]]
    for field in ("final_size", "duration", "peak", "major_outbreak"):
        if figures := report.get(field):
            name = field.replace("_", " ")
            if "share" in figures:
                name += f" ({100 * figures['share']:g}% of nodes)"
            error = float(f"{figures['stderr']:.2g}")
            rows.append([name, figures["mean"], error, *figures.get("quantiles", {}).values()])
    print_table(rows)
