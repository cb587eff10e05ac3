"""The distinct computations that a spec's points need, each named by what decides its result."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any, NamedTuple

from gpusw import rng, sir
from gpusw._run.fields import is_of_group
from gpusw._support import checks
from gpusw.dynamics.system import System
from gpusw.errors import GpuswError
from gpusw.models.methods import AUTO
from gpusw.network.contacts import Contacts
from gpusw.network.core import Network
from gpusw.results.recorded import DOSES
from gpusw.scan.grid import Settings
from gpusw.scan.measures import KIND_OF, ON_REPLICATES, OPTIONS, outcomes_of
from gpusw.scan.points import TRAITS, Ground, Point, Points, describe
from gpusw.scan.spec import Spec

_OUTCOMES = list(dict.fromkeys(name for names in ON_REPLICATES.values() for name in names))


@dataclass(frozen=True, slots=True, eq=False)
class Job:
    """Observations 0 to ``networks * each - 1``; number i is made on network ``i // each``."""

    subject: str  # A digest of all that decides the observations.
    kind: str
    ground: Ground
    arguments: Settings
    each: int
    # Its subject, and the replicates on each network, in runs of the folder that had fewer.
    earlier: tuple[tuple[str, int], ...] = ()
    parts: str = ""  # A digest of the compartments and groups that it measures, if any.

    @property
    def key(self) -> tuple[str, str]:
        return self.subject, f"{self.kind} {self.parts}".strip()


class Row(NamedTuple):
    columns: Settings
    jobs: tuple[Job, ...]


class Layout(NamedTuple):
    """A checked spec. The jobs on one ground are adjacent."""

    spec: Spec
    seed: int
    measures: list[str]
    rows: list[Row]
    jobs: list[Job]
    files: dict[str, str]
    networks: dict[str, Network]
    fewer: list[int]


def _threshold_arguments(kind: str, point: Point, spec: Spec) -> tuple[Settings, Settings]:
    """What the estimator takes, and the same as plain data. `infect` plays no part."""
    given = dict(point.model.arguments)
    given.pop("r0", None)
    model, wanted = given.pop("model", sir.SIR(0)), sir.SIR if kind == "r_half" else sir.SIS
    if type(model) is not wanted or not isinstance(model.recover, float):
        raise GpuswError(
            f"{kind} needs the {wanted.__name__.lower()} model with one number for recover, "
            f"but the point {describe(point.columns)} has {model}; change [model] or measure"
        )
    if spec.options["replicates"] < 2:
        raise GpuswError(f"{kind} needs many replicates on each network; raise replicates")
    picks, described = dict(point.picks.arguments), dict(point.picks.described)
    if kind == "sis_threshold":
        given["steps"] = given.pop("max_steps")
        if "sources" in picks and "sources" not in spec.given:  # Its own default is everyone.
            del picks["sources"], described["sources"]
    given |= {"recover": model.recover, "replicates": spec.options["replicates"]}
    plain = {key: value for key, value in given.items() if key not in TRAITS}
    if "method" not in point.model.described:  # It is the default.
        plain.pop("method", None)
    plain |= {key: value for key, value in point.model.described.items() if key in TRAITS}
    return given | picks, plain | described


def _is_part(measure: Any) -> bool:
    """Of one compartment or group, or of the campaigns."""
    return isinstance(measure, str) and (":" in measure or measure == DOSES)


def _check_measures(spec: Spec) -> None:
    for name in (each for each in spec.measures if not _is_part(each)):
        checks.choice("measure", name, [*_OUTCOMES, *KIND_OF])
    if "groups" in spec.given and not any(map(is_of_group, spec.measures)):
        raise GpuswError('groups needs a measure such as "group:1A"; add one, or leave it out')
    if not spec.measures or set(spec.measures) - set(KIND_OF):
        if "model" not in spec.given:
            raise GpuswError("measuring outcomes needs a model; add [model], or set measure")
    elif spec.options["per_replicate"]:
        raise GpuswError("per_replicate needs an outcome such as final_size; add one to measure")
    if "diameter" in spec.measures and spec.options["samples"] is not None:
        raise GpuswError("samples cannot give the diameter; leave out one of them")


def _kinds(measures: list[str], model: Any) -> list[str]:
    """Those that give these measures. One on replicates comes first."""
    kinds = list(dict.fromkeys(KIND_OF[name] for name in measures if name in KIND_OF))
    if not (outcomes := set(measures) - set(KIND_OF)):
        return kinds
    if not isinstance(model, System):
        outcomes -= set(filter(_is_part, measures))
    for name in sorted(outcomes - set(known := outcomes_of(model))):
        raise GpuswError(f"{model} has no {name}; set measure to some of {', '.join(known)}")
    if isinstance(model, System):
        return ["dynamics", *kinds]
    return ["size" if outcomes <= set(ON_REPLICATES["size"]) else "summary", *kinds]


def _digest(identity: Any) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:32]


def _subject(seed: int, ground: Ground, described: Settings, replicates: int) -> str:
    sized = described | dict.fromkeys(described.keys() & {"each", "replicates"}, replicates)
    return _digest([rng.STREAM_VERSION, seed, ground.name, sized])


def lay_out(spec: Spec, seed: int, fewer: list[int]) -> Layout:
    """`fewer` are the numbers of replicates that the scan has had before."""
    _check_measures(spec)
    measures, options = spec.measures, spec.options
    points = Points(spec, needs_infect=not measures or not set(measures) <= set(KIND_OF))
    rows: list[Row] = []
    jobs: dict[tuple[str, str], Job] = {}
    for point in points:
        own, model = [], point.model.arguments.get("model")
        measures = measures or [outcomes_of(model)[0]]
        for kind in _kinds(measures, model):
            each, digest = 1, ""
            if kind in ON_REPLICATES:
                each, major = options["replicates"], {"major": options["major"]}
                arguments = point.model.arguments | point.picks.arguments | major
                described = point.model.described | point.picks.described | major | {"each": each}
                if parts := list(filter(_is_part, measures)):
                    record, more = points.parts(point, parts)
                    kind = max(kind, record)  # "summary" is after "size".
                    arguments, digest = arguments | more.arguments, _digest(more.described)
                if described.get("method") == AUTO:  # Its choice may depend on what is recorded.
                    described |= {"record": kind}
            elif kind in ("r_half", "sis_threshold"):
                arguments, described = _threshold_arguments(kind, point, spec)
                if isinstance(points.networks.get(point.ground.name), Contacts):
                    checks.warn(
                        f"{kind} drops the contacts' times, and tries each pair of their "
                        "aggregate() once; to keep the times, scan model.infect and measure "
                        "final_size"
                    )
            else:
                arguments = described = {key: options[key] for key in OPTIONS.get(kind, ())}
            job = Job(
                subject=_subject(seed, point.ground, described, options["replicates"]),
                kind=kind,
                ground=point.ground,
                arguments=arguments,
                each=each,
                earlier=tuple((_subject(seed, point.ground, described, n), n) for n in fewer),
                parts=digest,
            )
            own.append(jobs.setdefault(job.key, job))
        rows.append(Row(point.columns, tuple(own)))
    return Layout(
        spec=spec,
        seed=seed,
        measures=measures,
        rows=rows,
        jobs=list(jobs.values()),
        files=points.files,
        networks=points.networks,
        fewer=fewer,
    )
