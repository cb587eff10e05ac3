"""Turn a spec's settings into checked networks, models and picks, without running anything."""

import contextlib
import functools
import hashlib
import inspect
import itertools
import json
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpusw import graphs
from gpusw._generate.recipes import GENERATORS, canonical, parse, size_of
from gpusw._run.fields import is_of_group, record_for
from gpusw._run.groups import grouping_of
from gpusw._run.options import Options
from gpusw._run.parameter_rows import read_parameters, settle_parameters
from gpusw._run.request import People, features_of_call, people_of, settle_limits, settle_record
from gpusw._support import checks
from gpusw._support.checks import show
from gpusw.dynamics.driver import check_sources, settle_limit
from gpusw.dynamics.system import System, describe_system
from gpusw.dynamics.text import parse_dynamics
from gpusw.errors import FrontEnd, GpuswError
from gpusw.io import read_contacts, read_network
from gpusw.models.base import describe_model, fitted, table_of
from gpusw.models.free_parameters import infection_parameter
from gpusw.models.layers import in_layers
from gpusw.models.methods import require_an_end, settle_method
from gpusw.models.people import require_chances, trait
from gpusw.models.text import (
    CONTACT_SIR,
    DYNAMICS,
    EPIDEMICS,
    MOVE,
    parse_epidemic,
    parse_parameter,
    stand_in_for_r0,
)
from gpusw.models.timed import RANDOM
from gpusw.models.vaccines import dosings_of
from gpusw.network.contacts import Contacts, static
from gpusw.network.core import Network, parts_of, revised
from gpusw.network.roles import listed_columns
from gpusw.process.intensities import described
from gpusw.process.table import IMMUNE
from gpusw.scan import grid
from gpusw.scan.grid import Settings
from gpusw.scan.picks import is_campaign, read_picks, roles_of, text_of
from gpusw.scan.spec import Spec, main_key
from gpusw.theory.arcs import require_no_reinfection

_READER_OPTIONS = list(inspect.signature(read_network).parameters)[1:]
_CONTACT_OPTIONS = [*list(inspect.signature(read_contacts).parameters)[1:], "shuffle_times"]
_MODEL_OPTIONS = ("max_steps", "max_time", "method", "start", "loops", "cases", "infectious")
_RESULT_COLUMNS = ("final_size", "networks", "replicates", "error", "point", "replicate")
TRAITS = ("infectiousness", "susceptibility")
_BEYOND_MODEL = (*TRAITS, "immune", "campaign")  # What else a method may refuse.


class Ground(NamedTuple):
    """What a point runs on."""

    name: str  # The same for all spellings of a recipe; a digest of a file's network.
    recipe: graphs.Recipe | None
    nodes: int
    edges: float

    @property
    def size(self) -> int:
        """In proportion to its memory, and to the cost of an outbreak."""
        return int(self.nodes + self.edges) + 200


@dataclass(frozen=True)
class Part:
    """Arguments for `simulate`, and the plain data that identifies them."""

    arguments: Settings
    described: Settings


class Point(NamedTuple):
    columns: Settings
    ground: Ground
    model: Part
    picks: Part


def _spelt(head: str, settings: Settings) -> str:
    """Text such as "random:5" or "erdos-renyi:n=9", with more settings added."""
    more = ",".join(f"{key}={value}" for key, value in settings.items())
    return f"{head}{',' if ':' in head else ':'}{more}" if more else head


def describe(columns: Settings) -> str:
    return ", ".join(f"{key}={show(value)}" for key, value in columns.items())


def _columns(section: str, settings: Settings) -> Settings:
    prefix = "" if section in ("network", "model", "parameters") else f"{section}_"
    main = (main_key(section), *("file", "contacts") * (section == "network"))
    return {
        section if key in main else prefix + key.removeprefix(MOVE): value
        for key, value in settings.items()
    }


class _SpecKeys(FrontEnd):
    """Spells an option as its key in a spec."""

    def option(self, name: str, flag: str) -> str:
        if name in _READER_OPTIONS or name in _CONTACT_OPTIONS:
            return f"{name} under [network]"
        return f"{name} under [model]" if name in _MODEL_OPTIONS else name

    def worded(self, python: str, command: str, scan: str) -> str:
        return scan


spell_keys = _SpecKeys().spell


@contextlib.contextmanager
def _blame(columns: Settings) -> Iterator[None]:
    try:
        yield
    except GpuswError as error:
        raise GpuswError(f"at {describe(columns)}: {spell_keys(error)}") from None


def _digest(net: Network | Contacts) -> str:
    """`Network.hash` leaves out positions, which picks and measures may use."""
    digest = hashlib.sha256(net.hash.encode())
    if (positions := parts_of(static(net)).positions) is not None:
        digest.update(positions.astype("<f8").tobytes())
    return digest.hexdigest()


class Points:
    """All points of a spec. Each distinct setting is checked once, however many points share it."""

    def __init__(self, spec: Spec, needs_infect: bool) -> None:
        self.spec, self.needs_infect = spec, needs_infect
        self.files: dict[str, str] = {}  # The name in the spec, and the ground's.
        self.networks: dict[str, Any] = {}  # Or contacts.
        self._read = functools.cache(self._read_file)
        self._stand_ins: dict[Any, Network] = {}
        grid.check_count(math.prod(map(len, spec.sections.values())))

    def _here(self, path: Any) -> str:
        return os.path.join(self.spec.folder, os.path.expanduser(str(path)))

    def _read_file(self, path: str, options: str, timed: bool) -> Ground:
        given = json.loads(options)
        if "columns" in given:
            given["columns"] = listed_columns(given["columns"])
        own = given | {key: self._here(given[key]) for key in given.keys() & {"nodes", "layers"}}
        shuffle = own.pop("shuffle_times", None)
        reader: Any = read_contacts if timed else read_network
        found: Any = self.spec.network or reader(self._here(path), **own)
        found = found if shuffle is None else found.shuffled(shuffle)
        name = _digest(found)
        if found.attributes != self.networks.get(name, found).attributes:
            name = hashlib.sha256(json.dumps([name, found.attributes]).encode()).hexdigest()
        self.networks[name] = found
        self.files[_spelt(path, given)] = name
        links = found.num_contacts if isinstance(found, Contacts) else found.num_edges
        return Ground(name, None, found.num_nodes, links)

    def _subject(self, ground: Ground) -> Any:
        """A recipe's networks differ only in their edges, so one with none stands in for them."""
        if ground.recipe is None:
            return self.networks[ground.name]
        outline = size_of(ground.recipe).outline
        if (key := ground.name if outline else ground.nodes) not in self._stand_ins:
            attributes, names = outline() if outline else ({}, ())
            net = Network.from_edges([], num_nodes=ground.nodes)
            layers = dict.fromkeys(names, np.empty(0, np.int32))
            self._stand_ins[key] = revised(net, attributes=attributes, layers=layers)
        return self._stand_ins[key]

    def _ground(self, settings: Settings) -> Ground:
        if len(settings.keys() & {"recipe", "file", "contacts"}) != 1:
            raise GpuswError("[network] needs a recipe or a file, or contacts; give one of them")
        if "recipe" not in settings:
            timed = "contacts" in settings
            path = text_of("network", settings, "contacts" if timed else "file")
            for key in settings:
                checks.choice("network key", key, _CONTACT_OPTIONS if timed else _READER_OPTIONS)
            if self.spec.options["networks"] > 1:
                raise GpuswError("a file holds one network; leave out networks")
            return self._read(path, json.dumps(settings), timed)
        text = text_of("network", settings, "recipe")
        if text.partition(":")[0] not in GENERATORS and "." in text.partition(":")[0]:
            raise GpuswError(f"{show(text)} is not a recipe; for a file, write file = {show(text)}")
        recipe = parse(_spelt(text, settings), self.spec.folder)
        size = size_of(recipe)
        return Ground(name=canonical(recipe), recipe=recipe, nodes=size.nodes, edges=size.edges)

    def _model(self, settings: Settings, values: Settings, subject: Any) -> Part:
        """`values` are those of [parameters]."""
        if "model" not in self.spec.given and not values:
            return Part({}, {})
        moves = [(key.removeprefix(MOVE), v) for key, v in settings.items() if key.startswith(MOVE)]
        net, is_timed = static(subject), isinstance(subject, Contacts)
        name = text_of(
            "model",
            settings,
            "name",
            "compartments" if moves else CONTACT_SIR if is_timed else "sir",
        )
        limits = {key: settings.pop(key, None) for key in ("max_steps", "max_time")}

        def spell(key: str) -> str:
            section = "network" if key in ("weights", "format") else "model"
            return "model.name" if key == "model" else f"{section}.{key}"

        if checks.choice("model", name.lower(), EPIDEMICS | DYNAMICS) in DYNAMICS:
            if values:
                raise GpuswError(f"{name} takes no [parameters]; list its values under [model]")
            if is_timed:
                raise GpuswError(f"{name} needs a static network; give the contacts as a file")
            system = parse_dynamics(name, settings, spell)
            check_sources(system, "sources" in self.spec.given)
            limits = settle_limit(system, net.num_nodes, **limits)
            return Part({"model": system, **limits}, {"model": describe_system(system), **limits})
        settings = {key: value for key, value in settings.items() if not key.startswith(MOVE)}
        for key in [key for key in settings if ":" in key]:  # As in "infect:school".
            if key in values:
                raise GpuswError(f"{show(key)} is under both [model] and [parameters]; keep one")
            values = values | {key: settings.pop(key)}
        aim = {"r0": checks.real("r0", settings.pop("r0"), 0, 1e18)} if "r0" in settings else {}
        if aim and not moves:
            settings |= stand_in_for_r0(name, settings, spell)
        elif not self.needs_infect and not moves:
            settings.setdefault("infect", 0)
        given = settings.pop("method", None)
        timing = {"start": settings.pop("start", None), "loops": settings.pop("loops", 1)}
        traits = {
            key: parse_parameter(settings.pop(key), spell(key), net, spell, self.spec.folder)
            for key in TRAITS
            if key in settings
        }
        traits = {key: trait(key, value, net) for key, value in traits.items()}
        named: Any = read_parameters(values)
        model = parse_epidemic(name, settings, net, spell, self.spec.folder, moves, named)
        campaigns = (t for k, v in self.spec.sections.items() if is_campaign(k) for t in v)
        has_vaccine = "immune" in self.spec.given or any("efficacy" in each for each in campaigns)
        placed = settle_parameters(fitted(model, net), named, 0, 1, has_vaccine).model
        table = table_of(placed)
        record = settle_record(subject, table, **timing)
        require_chances(in_layers(table, net), net, People(**traits).traits)
        method = settle_method(table, given, has_parameters=bool(named))
        settle_limits(table, **limits)
        require_an_end(table)
        options: Settings = {key: float(each) for key, each in limits.items() if each is not None}
        if named or method != settle_method(table, None):  # Naming the default makes no new point.
            options["method"] = method
        options |= {"parameters": named} if named else {}
        if record:
            options |= {"start": RANDOM if record.span else record.start, "loops": record.loops}
        if aim:  # Each network gets its own value, once it is built.
            infection_parameter(model, or_factor=True)
            require_no_reinfection(table)
        options |= aim
        plain = {key: described(value) for key, value in traits.items() if value != 1}
        return Part(
            arguments={
                "model": model,
                **({"method": method} if given else {}),
                **options,
                **traits,
            },
            described={"model": describe_model(placed), **options, **plain},
        )

    def parts(self, point: Point, measures: list[str]) -> tuple[str, Part]:
        """For measures such as "ever:Q" and "group:1A": the `record`, and what else they need."""
        ground, groups = point.ground, self.spec.given.get("groups")
        net = static(self._subject(ground))
        with _blame(point.columns):
            records = {record_for(m, point.model.arguments["model"], net, groups) for m in measures}
        given: Settings = {"parts": sorted(measures)}
        if not any(map(is_of_group, measures)):
            return max(records), Part(given, given)
        plain = grouping_of(groups, net).describe()
        return max(records), Part(given | {"groups": groups}, given | {"groups": plain})

    @functools.cached_property
    def _taken_columns(self) -> set[str]:
        others = ((name, each) for name, each in self.spec.sections.items() if name != "parameters")
        taken = {key for name, tables in others for each in tables for key in _columns(name, each)}
        return taken | {*self.spec.measures, *_RESULT_COLUMNS}

    def _parameter_column(self, name: str) -> str:
        return f"parameter_{name}" if name in self._taken_columns else name

    def __iter__(self) -> Iterator[Point]:
        sections = self.spec.sections
        parts: dict[Any, tuple[list[Any], list[Any]]] = {}
        for settings in sections["network"]:
            with _blame(columns := _columns("network", settings)):
                ground = self._ground(dict(settings))
            if (key := id(subject := self._subject(ground))) not in parts:
                net, roles = static(subject), roles_of(self.spec)
                parts[key] = models, picks = [], []
                for table, values in itertools.product(sections["model"], sections["parameters"]):
                    own = _columns("model", table)
                    own |= {self._parameter_column(name): value for name, value in values.items()}
                    with _blame(columns | own):
                        models.append((own, self._model(dict(table), values, subject)))
                for tables in itertools.product(*(sections[role] for role in roles)):
                    named = map(_columns, roles, tables)
                    with _blame(columns | (own := {k: v for n in named for k, v in n.items()})):
                        given = dict(zip(roles, map(dict, tables), strict=True))
                        picks.append((own, Part(*read_picks(self.spec, given, net))))
            for (of_model, model), (of_picks, picked) in itertools.product(*parts[key]):
                own = columns | of_model | of_picks
                yield Point(
                    own, ground, model, self._fitted(own, model.arguments, picked, static(subject))
                )

    def _fitted(self, columns: Settings, given: Settings, picked: Part, net: Network) -> Part:
        """The picks, once they are known to go with the model."""
        if isinstance(model := given.get("model"), System):
            for role in sorted(picked.arguments.keys() - {"sources"}):
                raise GpuswError(f"{model} takes no {role}; leave it out, or scan that model apart")
            return picked if "sources" in self.spec.given else Part({}, {})
        for name in picked.arguments.get("initial", ()) if model is not None else ():
            with _blame(columns):
                checks.choice("initial key", name, (*table_of(model).compartments[1:], IMMUNE))
        if model is not None:
            with _blame(columns):
                asked = {k: v for k, v in (given | picked.arguments).items() if k in _BEYOND_MODEL}
                options = Options(**asked)
                features = features_of_call(
                    people_of(options, net), dosings_of(options.campaign, net)
                )
                if features:
                    settle_method(table_of(model), given.get("method"), features)
        return picked
