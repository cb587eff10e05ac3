"""Read a scan's spec and check its outline. docs/scans.md gives the keys."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpusw._support import checks, files, stamps
from gpusw._support.checks import show
from gpusw.convert import as_network
from gpusw.errors import GpuswError
from gpusw.io import source as sources
from gpusw.models.text import MOVE
from gpusw.network.contacts import Contacts
from gpusw.network.core import Network
from gpusw.scan import grid
from gpusw.scan.grid import Settings

FORMAT_VERSION = 1
MAX_RUNS = 10**13  # At one point. At a million a second, that is four months.

# Each section, and the key for which plain text in its place stands.
SECTIONS: dict[str, str | None] = {
    "network": "recipe",
    "model": "name",
    "parameters": None,
    "sources": "pick",
    "immune": "pick",
    "campaign": "pick",
    "initial": None,
}
_LATER_CAMPAIGN = re.compile(r"campaign([2-9]|1[0-6])")  # They run beside [campaign].
_DEFAULTS = {
    "replicates": 1000,
    "networks": 1,
    "per_replicate": False,
    "major": 0.1,
    "samples": None,
    "low_degree": "zero",
    "disconnected": "pairs",
}

Source = files.PathLike | Mapping[str, Any]


@dataclass(frozen=True)
class Spec:
    given: Settings  # As plain data, for the record.
    folder: str  # What its paths are relative to.
    network: Network | Contacts | None  # Given as an object, in place of a section.
    options: Settings  # The keys of `_DEFAULTS`.
    measures: list[str]
    sections: dict[str, list[Settings]]


def main_key(section: str) -> str | None:
    return SECTIONS.get(section, SECTIONS["campaign"])


def _load(path: files.PathLike) -> tuple[Settings, str]:
    """A TOML file, or the record that a scan left in its folder."""
    with stamps.reading(path):
        text = sources.clean_text(sources.read_bytes(path), None, []).decode()
        try:
            if not text.lstrip().startswith("{"):
                return tomllib.loads(text), os.path.dirname(os.path.abspath(path))
            stamps.check_stamp(record := json.loads(text), "scan", FORMAT_VERSION)
            return record["spec"], record["spec_folder"]
        except GpuswError:
            raise
        except tomllib.TOMLDecodeError as error:
            raise GpuswError(f"it is not valid TOML: {error}; mend that line") from None
        except (ValueError, LookupError, TypeError):
            raise GpuswError("it is not the scan.json of a scan; write specs in TOML") from None


def _options(given: Settings) -> Settings:
    options: Settings = {key: given.get(key, default) for key, default in _DEFAULTS.items()}
    for key in ("replicates", "networks", "samples"):
        if options[key] is not None:
            options[key] = checks.integer(key, options[key], 1, 2**61)
    runs = options["replicates"] * options["networks"]
    checks.integer("replicates times networks", runs, 1, MAX_RUNS)
    options["major"] = checks.real("major", options["major"], 0, 1, "a share")
    checks.boolean("per_replicate", options["per_replicate"])
    checks.choice("low_degree", options["low_degree"], ("zero", "skip", "density"))
    checks.choice("disconnected", options["disconnected"], ("pairs", "largest", "error"))
    return options


def _with_moves(table: Settings) -> Settings:
    """Each move becomes a key of its own, and each list of compartments one value."""
    table = dict(table)
    for key in ("cases", "infectious"):
        if isinstance(table.get(key), list):
            table[key] = ",".join(map(str, table[key]))
    if not isinstance(moves := table.pop("moves", {}), dict):
        raise GpuswError(
            f"model.moves must be a table, got {show(moves)}; write [model.moves] above lines such "
            'as "S + I -> E" = 0.3'
        )
    return table | {MOVE + move: value for move, value in moves.items()}


def _section(name: str, given: Any) -> list[Settings]:
    """A table of grids, plain text, or a list of either."""
    if isinstance(given, list) and given:
        return [settings for each in given for settings in _section(name, each)]
    if not isinstance(given, str | dict) or not (isinstance(given, dict) or main_key(name)):
        raise GpuswError(
            f"{name} must be {'text or ' * bool(main_key(name))}a table, got {show(given)}; write "
            f"[{name}] above its keys"
        )
    table = given if isinstance(given, dict) else {str(main_key(name)): given}
    for key in table.keys() & {*_DEFAULTS, "seed", "measure", "groups"}:
        raise GpuswError(f"{key} is inside [{name}]; move it above the first table")
    return grid.combinations(name, _with_moves(table) if name == "model" else table)


def read_spec(source: Source) -> Spec:
    try:
        return _spec(source)
    except RecursionError:
        raise GpuswError("the spec nests lists or tables hundreds deep; flatten them") from None


def _spec(source: Source) -> Spec:
    if not isinstance(source, str | os.PathLike | Mapping):
        raise GpuswError(f"a spec is a TOML file's path or a dict, got {show(source)}")
    given, folder = (dict(source), os.getcwd()) if isinstance(source, Mapping) else _load(source)
    network = None
    if not isinstance(given.get("network", ""), str | list | tuple | Mapping):
        if hasattr(given["network"], "build"):
            given["network"] = str(given["network"])
        else:
            is_timed = isinstance(given["network"], Contacts)
            network = given["network"] if is_timed else as_network(given["network"])
            given["network"] = {"contacts" if is_timed else "file": f"<{network.hash[:12]}>"}
    given = grid.plain("", {key: value for key, value in given.items() if value is not None})
    later = sorted(filter(_LATER_CAMPAIGN.fullmatch, given), key=lambda key: (len(key), key))
    for key in (key for key in given if key not in later):
        checks.choice("key", key, ["seed", "measure", "groups", *_DEFAULTS, *SECTIONS])
    if "network" not in given:
        raise GpuswError("the spec has no network; add [network], with a recipe or a file")
    if "seed" in given:
        given["seed"] = checks.seed(given["seed"])
    measures = grid.axis("measure", given["measure"]) if "measure" in given else []
    sections: dict[str, list[Settings]] = {
        name: _section(name, given[name]) if name in given else [{}] for name in (*SECTIONS, *later)
    }
    return Spec(given, folder, network, _options(given), measures, sections)
