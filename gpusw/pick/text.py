"""Picks from text such as "degree:2%"."""

import logging
import os
import re
from typing import Any

from gpusw import pick
from gpusw._generate.recipes import parse_value
from gpusw._support import checks
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.io.nodelist import parse_nodes, read_node_values, read_nodes
from gpusw.network.core import Network, parts_of

# Each rule's function in `gpusw.pick`, the settings that it needs, and those that it may have.
RULES = {
    "random": ("random", "", ""),
    "degree": ("by_degree", "", ""),
    "far-edges": ("far_edges", "", "order"),
    "neighbours": ("neighbours", "", ""),
    "barriers": ("barriers", "", "width start"),
    "near": ("near", "label steps", ""),
    "region": ("region", "x radius", "y z"),
    "score": ("by_score", "file", ""),
}


def _rule(kind: str, text: str, net: Network, folder: str) -> Any:
    function, needed, optional = RULES[kind]
    settings: dict[str, Any] = {}
    for setting in filter(None, text.split(",")):
        key, equals, value = setting.partition("=")
        if equals:
            checks.choice(f"{kind} setting", key, f"{needed} {optional} count fraction".split())
            settings[key] = value if key in ("file", "label") else parse_value(value)
        elif setting.endswith("%"):
            settings["fraction"] = (
                checks.real("a percentage", parse_value(setting[:-1]), 0, 100) / 100
            )
        else:
            settings["count"] = parse_value(setting)
    if missing := [key for key in needed.split() if key not in settings]:
        raise GpuswError(f"{kind} needs {missing[0]}; add ,{missing[0]}=...")
    if kind == "region":
        settings["centre"] = [settings.pop(axis) for axis in "xyz" if axis in settings]
    elif kind == "score":
        settings["scores"] = read_node_values(os.path.join(folder, settings.pop("file")), net)
    elif kind == "near":
        settings["label"] = [*parse_nodes(settings["label"], net, []), ""][0]
    return getattr(pick, function)(**settings)


def parse_pick(text: str, net: Network, flag: str, folder: str = "") -> Any:
    """Errors name `flag`. Paths are relative to `folder`."""
    kind, colon, rest = text.partition(":")
    notes: list[str] = []
    try:
        if kind in RULES and (colon or parts_of(net).labels.find(kind) is None):
            return _rule(kind, rest, net, folder)
        if kind == "file" and colon:
            return read_nodes(os.path.join(folder, rest), net)
        if kind == "positions" and colon:
            if not re.fullmatch(r"\d{1,18}([, ]+\d{1,18})*", rest):
                raise GpuswError(f"positions takes whole numbers, got {show(rest)}")
            return pick.positions(map(int, re.findall(r"\d+", rest)))
        labels = parse_nodes(text, net, notes)
    except GpuswError as error:
        if os.path.isfile(path := os.path.join(folder, text)):
            return read_nodes(path, net)
        rules = [*RULES, "file", "positions"]
        cause = checks.unknown("rule", kind, rules) if colon and kind not in rules else error
        raise GpuswError(f"{flag}: {cause}") from None
    for each in notes:
        logging.getLogger("gpusw").info(each)
    return labels
