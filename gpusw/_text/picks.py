"""Picks from text such as "degree:2%"."""

import logging
import os
import re
from typing import TYPE_CHECKING, Any

from gpusw import _checks
from gpusw._checks import show
from gpusw.errors import GpuswError

if TYPE_CHECKING:
    from gpusw.network import Network

NODES_HELP = (
    "Labels such as 1,2,3 or '[1 2 3]'; file:PATH; positions:0,1; or a rule with a count or a "
    "percentage: random:5, degree:2%, far-edges:5, neighbours:5, barriers:12,width=2, "
    "near:label=7,steps=2, region:x=0,y=0,radius=3, score:5,file=PATH."
)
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


def _rule(kind: str, text: str, net: "Network", folder: str) -> Any:
    from gpusw import pick
    from gpusw._generate.recipes import _value
    from gpusw.io.nodelist import parse_nodes, read_node_values

    function, needed, optional = RULES[kind]
    settings: dict[str, Any] = {}
    for setting in filter(None, text.split(",")):
        key, equals, value = setting.partition("=")
        if equals:
            _checks.choice(f"{kind} setting", key, f"{needed} {optional} count fraction".split())
            settings[key] = value if key in ("file", "label") else _value(value)
        elif setting.endswith("%"):
            settings["fraction"] = _checks.real("a percentage", _value(setting[:-1]), 0, 100) / 100
        else:
            settings["count"] = _value(setting)
    if missing := [key for key in needed.split() if key not in settings]:
        raise GpuswError(f"{kind} needs {missing[0]}; add ,{missing[0]}=...")
    if kind == "region":
        settings["centre"] = [settings.pop(axis) for axis in "xyz" if axis in settings]
    elif kind == "score":
        settings["scores"] = read_node_values(os.path.join(folder, settings.pop("file")), net)
    elif kind == "near":
        settings["label"] = [*parse_nodes(settings["label"], net, []), ""][0]
    return getattr(pick, function)(**settings)


def parse_pick(text: str, net: "Network", flag: str, folder: str = "") -> Any:
    """Errors name `flag`. Paths are relative to `folder`."""
    from gpusw import pick
    from gpusw.io.nodelist import parse_nodes, read_nodes

    kind, colon, rest = text.partition(":")
    notes: list[str] = []
    try:
        if kind in RULES and (colon or net._labels.find(kind) is None):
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
        cause = _checks.unknown("rule", kind, rules) if colon and kind not in rules else error
        raise GpuswError(f"{flag}: {cause}") from None
    for each in notes:
        logging.getLogger("gpusw").info(each)
    return labels
