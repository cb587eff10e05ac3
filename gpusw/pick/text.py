"""Picks from text such as "degree:2%"."""

import logging
import os
import re
from collections.abc import Callable
from typing import Any

from gpusw import pick
from gpusw._generate.recipes import parse_value
from gpusw._support import checks
from gpusw._support.checks import show
from gpusw.errors import GpuswError, marked
from gpusw.io.nodelist import find_label, parse_nodes, read_node_values, read_nodes
from gpusw.network.attributes import column_named
from gpusw.network.core import Network, parts_of

# Each rule's function in `gpusw.pick`, the settings that it needs, and those that it may have.
RULES = {
    "random": ("random", "", ""),
    "degree": ("by_degree", "", ""),
    "far-edges": ("far_edges", "", "order"),
    "neighbours": ("neighbours", "", ""),
    "best": ("best", "", "samples"),
    "barriers": ("barriers", "", "width start"),
    "near": ("near", "label steps", ""),
    "region": ("region", "x radius", "y z torus"),
    "score": ("by_score", "file", ""),
    "where": ("where", "", ""),  # Its settings are the network's attributes.
}


_TEXTS = ("label", "file")  # Settings whose values may hold commas.


def _settings(
    kind: str, text: str, keys: list[str], known: Callable[[str, str], bool]
) -> dict[str, Any]:
    """From text such as "5,order=2". `known` says whether a label or a file exists."""
    settings: dict[str, Any] = {}
    parts = text.split(",")
    while parts:
        key, equals, value = parts.pop(0).partition("=")
        if key in _TEXTS and equals:
            # The longest reading that exists; or else up to the next setting, for the error.
            ends = next(
                (
                    i
                    for i, part in enumerate(parts)
                    if part.partition("=")[0] in keys and "=" in part
                ),
                len(parts),
            )
            longest = next(
                (i for i in range(len(parts), 0, -1) if known(key, ",".join([value, *parts[:i]]))),
                None,
            )
            if longest is None:
                longest = 0 if known(key, value) else ends
            value = ",".join([value, *parts[:longest]])
            del parts[:longest]
        if equals:
            settings[checks.choice(f"{kind} setting", key, keys)] = (
                value if key in _TEXTS else parse_value(value)
            )
        elif key.endswith("%"):
            settings["fraction"] = checks.real("a percentage", parse_value(key[:-1]), 0, 100) / 100
        elif key:
            settings["count"] = count = parse_value(key)
            if isinstance(count, float) and 0 < count < 1:
                raise GpuswError(
                    f"{key} is no count; for a share of the nodes, write {kind}:{100 * count:g}%"
                )
    return settings


def _where(text: str, net: Network, more: dict[str, Any]) -> Any:
    """From text such as "5,class=1A,class=1B". A value may hold commas."""
    known, wanted, amount = parts_of(net).attributes, dict[str, list[Any]](), list[str]()
    parts = text.split(",")
    while parts:
        name, equals, value = parts.pop(0).partition("=")
        if not equals or (name in ("count", "fraction") and name not in known):
            amount.append(name + equals + value)
            continue
        values = set(map(str, column_named(known, name)))
        whole = (i for i in range(len(parts), 0, -1) if ",".join([value, *parts[:i]]) in values)
        longest = next(whole, 0)
        wanted.setdefault(name, []).append(",".join([value, *parts[:longest]]))
        del parts[:longest]
    settings = _settings("where", ",".join(amount), ["count", "fraction"], lambda *_: False)
    for key, value in more.items():
        if key in ("count", "fraction"):
            settings[key] = value
        else:
            wanted[key] = [value]
    if not wanted:
        raise GpuswError("where needs an attribute; write as in where:class=1A")
    return pick.where(wanted, **settings)


def _rule(kind: str, text: str, net: Network, folder: str, more: dict[str, Any]) -> Any:
    if kind == "where":
        return _where(text, net, more)
    function, needed, optional = RULES[kind]
    keys = f"{needed} {optional} count fraction".split()

    def known(key: str, value: str) -> bool:
        if key == "label":
            return find_label(value, net) is not None
        return os.path.isfile(os.path.join(folder, value))

    settings = _settings(kind, text, keys, known)
    for key, value in more.items():
        checks.choice(f"{kind} setting", key, keys)
        settings[key] = str(value) if key in _TEXTS else parse_value(str(value))
    if missing := [key for key in needed.split() if key not in settings]:
        raise GpuswError(f"{kind} needs {missing[0]}; add ,{missing[0]}=...")
    if kind == "region":
        settings["centre"] = [settings.pop(axis) for axis in "xyz" if axis in settings]
    elif kind == "score":
        settings["scores"] = read_node_values(os.path.join(folder, settings.pop("file")), net)
    elif kind == "near":
        if (label := find_label(settings["label"], net)) is None:
            raise GpuswError(
                f"the network has no node labelled {show(settings['label'])}; check the spelling"
            )
        settings["label"] = label
    return getattr(pick, function)(**settings)


def parse_pick(
    text: str, net: Network, flag: str, folder: str = "", more: dict[str, Any] | None = None
) -> Any:
    """Errors name `flag`. Paths are relative to `folder`. `more` has further settings of a rule."""
    kind, colon, rest = text.partition(":")
    notes: list[str] = []
    is_label = parts_of(net).labels.find(text) is not None
    if is_label and colon and kind in (*RULES, "file", "positions"):
        raise GpuswError(
            f"{flag}: {show(text)} is both a rule and a label; put the label in double quotes, or "
            "end the rule with a comma"
        )
    try:
        if kind in RULES and (colon or more or not is_label):
            return _rule(kind, rest, net, folder, more or {})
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
        raise GpuswError(f"{flag}: {marked(cause)}") from None
    for each in notes:
        logging.getLogger("gpusw").info(each)
    return labels
