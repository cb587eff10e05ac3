"""Models from a name and settings, which may be numbers or text."""

import dataclasses
import difflib
import os
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from gpusw._support import checks
from gpusw._support.checks import show
from gpusw.errors import GpuswError

if TYPE_CHECKING:
    from gpusw.network.core import Network

EPIDEMICS = {name: name.upper() for name in ("sir", "si", "sis", "seir", "sirs")}
EPIDEMICS |= {"continuous-sir": "ContinuousSIR", "continuous-sis": "ContinuousSIS"}
DYNAMICS = {name: name.title() for name in ("threshold", "majority", "dilemma", "kuramoto")}
DYNAMICS |= {"gkl": "GKL", "evolving-dilemma": "EvolvingDilemma"}
_DURATIONS = {"exponential": 1, "fixed": 1, "gamma": 2, "lognormal": 2}

# Gives an option's name as the user wrote it: a flag, or a key of a spec.
Spell = Callable[[str], str]


def numbers(text: str, option: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise GpuswError(f"{option} takes numbers such as 0.3, got {show(text)}") from None


def _parameter(
    name: str, text: Any, net: "Network", continuous: bool, spell: Spell, folder: str
) -> Any:
    from gpusw.io.nodelist import read_node_values
    from gpusw.models import parameters

    option, (kind, colon, rest) = spell(name), str(text).partition(":")
    if text == "weights":
        if net.weights is None:
            raise GpuswError(
                f"{option} weights needs a network with weights; add {spell('weights')}"
            )
        return parameters.per_edge(net.weights)
    if kind == "file" and colon:
        return parameters.per_node(read_node_values(os.path.join(folder, rest), net))
    if kind == "schedule" and colon:
        return parameters.schedule(numbers(rest, option))
    if continuous and name in ("period", "latent"):
        if _DURATIONS.get(kind) != rest.count(",") + 1:
            raise GpuswError(
                f"{option} takes exponential:MEAN, fixed:MEAN, gamma:MEAN,SHAPE "
                "or lognormal:MEAN,SIGMA"
            )
        return getattr(parameters, kind)(*numbers(rest, option))
    if not isinstance(text, str):
        return text
    if re.search("[,:]", text):
        raise GpuswError(f"{option} takes one number, with a decimal point, got {show(text)}")
    return numbers(text, option)[0]


def check_settings(name: str, kind: Any, given: dict[str, Any], spell: Spell) -> None:
    fields = {field.name: field.default for field in dataclasses.fields(kind)}
    for option in sorted(given.keys() - fields.keys()):
        remedy = f"drop it, or change {spell('model')}"
        for near in difflib.get_close_matches(
            option, [*fields, "max_steps", "max_time", "method"], 1, 0.7
        ):
            remedy = f"did you mean {spell(near)}?"
        raise GpuswError(f"the {name} model has no {spell(option)}; {remedy}")
    for option, default in fields.items():
        if default is dataclasses.MISSING and option not in given:
            raise GpuswError(f"the {name} model needs {spell(option)}; give it a value")


def parse_epidemic(
    name: str, given: dict[str, Any], net: "Network", spell: Spell, folder: str = ""
) -> Any:
    """Paths are relative to `folder`."""
    from gpusw.models import builtin

    name = checks.choice("model", name.lower(), EPIDEMICS)
    check_settings(name, kind := getattr(builtin, EPIDEMICS[name]), given, spell)
    continuous = name.startswith("continuous")
    return kind(**{k: _parameter(k, v, net, continuous, spell, folder) for k, v in given.items()})
