"""Models from a name and settings, which may be numbers or text."""

import dataclasses
import difflib
import functools
import os
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from gpusw._support import checks
from gpusw._support.checks import show
from gpusw.errors import GpuswError, worded

if TYPE_CHECKING:
    from gpusw.network.core import Network

EPIDEMICS = {name: name.upper() for name in ("sir", "si", "sis", "seir", "sirs")}
EPIDEMICS |= {"continuous-sir": "ContinuousSIR", "continuous-sis": "ContinuousSIS"}
CONTACT_SIR = "contact-sir"
EPIDEMICS[CONTACT_SIR] = "ContactSIR"
TABLES = {"compartments": "Compartments", "continuous-compartments": "ContinuousCompartments"}
EPIDEMICS |= TABLES
MOVE = "moves."  # In front of a move, among a model's settings.
DYNAMICS = {name: name.title() for name in ("threshold", "majority", "dilemma", "kuramoto")}
DYNAMICS |= {"gkl": "GKL", "evolving-dilemma": "EvolvingDilemma"}

# The same thing in steps and in continuous time.
_COUNTERPARTS = {"beta": "infect", "gamma": "recover", "latent": "onset"}
_KINDS = dict.fromkeys(_COUNTERPARTS, "a rate") | {"latent": "a time such as exponential:2"}
_KINDS |= dict.fromkeys(_COUNTERPARTS.values(), "a chance in each step")
_COUNTERPARTS |= {ours: theirs for theirs, ours in _COUNTERPARTS.items()}

# A first factor, and the others. "layers:" takes all that follows, and a group's name may hold *.
_PRODUCT = re.compile(
    r"([^*:,]+|(?:schedule|profile|switch|file):[^*]+|group:.*?=\s*[-+.\deE]+\s*)\*(.+)"
)

# Gives an option's name as the user wrote it: a flag, or a key of a spec.
Spell = Callable[[str], str]
Named = dict[str, float]  # The values of parameters.


def numbers(text: str, option: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise GpuswError(f"{option} takes numbers such as 0.3, got {show(text)}") from None


def _switch(text: str, option: str) -> Any:
    from gpusw.models.parameters import switch

    level = r"([^,:]+):\s*(\d{1,10})"
    if not (found := re.fullmatch(rf"([^,]+,[^,]+),\s*on={level}(?:,\s*off={level})?", text)):
        raise GpuswError(
            f"{option} takes a switch such as switch:0.3,0.05,on=infectious:50,off=infectious:10"
        )
    chances, on, high, off, low = found.groups()
    return switch(
        *numbers(chances, option), on=(on, int(high)), off=(off, int(low)) if off else None
    )


def _over_time(kind: str, text: str, option: str) -> Any:
    from gpusw.models import parameters

    values, *times = (numbers(part, option) for part in re.split(r",\s*times=", text, maxsplit=1))
    return getattr(parameters, kind)(values, times=times[0] if times else None)


def _duration(text: str, option: str) -> Any:
    from gpusw.process import durations

    kind, _, rest = text.strip().partition(":")
    duration = durations.KINDS.get(kind)
    if duration is None or rest.count(",") != bool(duration.shape_name):
        raise GpuswError(f"{option} takes {durations.text_forms()}")
    return duration.checked(*numbers(rest, option))


def _branch(text: str, option: str, read: Callable[..., Any]) -> Any:
    from gpusw.models.parameters import branch
    from gpusw.process.durations import KINDS

    share, *duration = re.split(rf",\s*(?=(?:{'|'.join(KINDS)}|group):)", text, maxsplit=1)
    if not duration:
        raise GpuswError(f"{option} takes a share and a duration, as in branch:0.05,gamma:7,3")
    return branch("rest" if share.strip() == "rest" else read(share.strip()), read(duration[0]))


def _by_group(text: str, option: str) -> Any:
    from gpusw.models.parameters import by_group

    attribute, _, rest = text.partition(",")
    if re.search(r"=\s*[a-z]+:[-+.,\s\deE]+$", rest):
        timed = re.findall(r"(.*?)=\s*([a-z]+:[-+.\deE]+(?:,[-+.\deE]+(?=,|$))?)(?:,|$)", rest)
        if len(dict(timed)) < rest.count("="):
            raise GpuswError(
                f"{option} takes each group once, as in group:age,child=fixed:3,adult=gamma:5,4"
            )
        return by_group(attribute, {name: _duration(value, option) for name, value in timed})
    # A group's name may hold commas and equals signs, so it is the numbers that end a pair.
    pairs = re.findall(r"(.*?)=\s*([-+.\deE]+)(?:,|$)", rest)
    if not re.fullmatch(r".*=\s*[-+.\deE]+", rest) or len(dict(pairs)) < len(pairs):
        raise GpuswError(f"{option} takes each group once, as in group:age,child=0.1,adult=0.2")
    return by_group(attribute, {name: numbers(value, option)[0] for name, value in pairs})


def _by_layer(text: str, option: str, net: "Network", spell: Spell) -> dict[str, str]:
    """A value may hold commas, so it is the layers' names that part them."""
    if not (names := list(net.layers)):
        raise GpuswError(
            f"{option} is by layer, but the network has none; set {spell('format')} to multiplex"
        )
    before, *parts = re.split(rf"(?:^|,)\s*({'|'.join(map(re.escape, names))})\s*=", text)
    if before or sorted(parts[::2]) != sorted(names):
        example = ",".join(f"{name}=0.1" for name in names)
        raise GpuswError(f"{option} takes each layer once, as in {show('layers:' + example)}")
    return dict(zip(parts[::2], parts[1::2], strict=True))


def _factor(text: str, option: str, named: Named | None) -> Any:
    """A number, or a parameter's name."""
    from gpusw.models.parameters import PARAMETER_NAME, parameter

    if (
        named is None
        or not PARAMETER_NAME.fullmatch(name := text.strip())
        or name in ("nan", "inf")
    ):
        return numbers(text, option)[0]
    if name not in named:
        setting = worded("", f"--set {name}=0.3", f"{name} = 0.3 under [parameters]")
        raise GpuswError(
            f"{option} takes numbers such as 0.3, got {show(name)}; if that is a parameter, give "
            f"its value with {setting}"
        )
    return parameter(name, named[name])


def parse_parameter(
    text: Any,
    option: str,
    net: "Network",
    spell: Spell,
    folder: str = "",
    timed: bool = False,
    named: Named | None = None,
) -> Any:
    """Errors name `option`. If it is `timed`, it must be a duration."""
    from gpusw.io.nodelist import read_node_values
    from gpusw.models import parameters
    from gpusw.process import durations

    read = functools.partial(
        parse_parameter, option=option, net=net, spell=spell, folder=folder, named=named
    )
    kind, colon, rest = str(text).partition(":")
    if kind == "branch" and colon:
        return _branch(rest, option, read)
    if not timed and (product := _PRODUCT.fullmatch(str(text))):
        first, others = product[1].strip(), read(product[2].strip())
        if isinstance(others, durations.Duration):
            raise GpuswError(f"{option} cannot multiply a duration; give it another mean")
        is_one = ":" not in first and first != "weights"
        return (_factor(first, option, named) if is_one else read(first)) * others
    if kind in ("switch", "group") and colon:
        return (_switch if kind == "switch" else _by_group)(rest, option)
    if kind == "layers" and colon:
        return parameters.by_layer(
            {k: read(v) for k, v in _by_layer(rest, option, net, spell).items()}
        )
    if text == "weights":
        if net.weights is None:
            raise GpuswError(
                f"{option} weights needs a network with weights; add {spell('weights')}"
            )
        return parameters.per_edge(net.weights)
    if kind == "file" and colon:
        return parameters.per_node(read_node_values(os.path.join(folder, rest), net))
    if kind in ("schedule", "profile") and colon:
        return _over_time(kind, rest, option)
    if timed or kind in durations.KINDS:
        return _duration(str(text), option)
    if not isinstance(text, str):
        return text
    if re.search("[,:]", text):
        raise GpuswError(f"{option} takes one number, with a decimal point, got {show(text)}")
    return _factor(text, option, named)


def check_settings(name: str, kind: Any, given: dict[str, Any], spell: Spell) -> None:
    fields = {field.name: field.default for field in dataclasses.fields(kind)}
    for option in sorted(given.keys() - fields.keys()):
        remedy = f"drop it, or change {spell('model')}"
        for near in difflib.get_close_matches(
            option, [*fields, "max_steps", "max_time", "method"], 1, 0.7
        ):
            remedy = f"did you mean {spell(near)}?"
        if (ours := _COUNTERPARTS.get(option)) in fields:
            remedy = f"use {spell(str(ours))}, {_KINDS[str(ours)]}"
            if option in ("beta", "gamma", "latent"):
                twin = "continuous-sis" if name == "sis" else "continuous-sir"
                remedy += f", or set {spell('model')} to {twin}"
        elif option in ("onset", "latent", "wane") and name == "sir":
            twin = "sirs" if option == "wane" else "seir"
            remedy = f"set {spell('model')} to {twin}"
        raise GpuswError(f"the {name} model has no {spell(option)}; {remedy}")
    if name == "seir" and not given.keys() & {"onset", "latent"}:
        raise GpuswError(f"the seir model needs {spell('onset')} or {spell('latent')}; give one")
    for option, default in fields.items():
        if default is dataclasses.MISSING and option not in given:
            raise GpuswError(f"the {name} model needs {spell(option)}; give it a value")


def stand_in_for_r0(name: str, given: dict[str, Any], spell: Spell) -> dict[str, float]:
    """A value of the infection parameter with which the model can be built, and then calibrated.

    Values that vary need none, as they are scaled.
    """
    for option in given.keys() & {"infect", "beta"}:
        if re.search(r"[:*]|^weights$", str(given[option])):
            return {}
        raise GpuswError(f"{spell('r0')} takes the place of {spell(option)}; give one of them")
    return {"beta" if name.lower().startswith("continuous") else "infect": 0.5}


def parse_doses(text: Any, option: str) -> Any:
    """One number, or those of a campaign's first steps."""
    if not isinstance(text, str):
        return text
    if re.fullmatch(r"[1-9]\d{0,2}(,0\d\d)+", text):
        raise GpuswError(f"{option} takes numbers with no marks for thousands, got {show(text)}")
    listed = numbers(",".join(re.split(r"[\s,]+", text.strip("[] "))), option)
    return listed if len(listed) > 1 else listed[0]


def split_move(text: str, option: str) -> tuple[str, str]:
    """A move and its value, from text such as "S + I -> E: 0.3"."""
    move, _, value = text.partition(":")
    if not value.strip():
        raise GpuswError(f"{option} {show(text)} has no value; write as in 'S + I -> E: 0.3'")
    return move.strip(), value.strip()


def _parse_table(
    name: str, moves: list[tuple[str, Any]], given: dict[str, Any], read: Any, spell: Spell
) -> Any:
    from gpusw.models import custom

    if not moves:
        raise GpuswError(f"the {name} model needs {spell('moves')}, such as 'S + I -> I: 0.3'")
    for option in sorted(given.keys() - {"source_state", "cases", "infectious"}):
        raise GpuswError(f"a table of moves has no {spell(option)}; drop it, or make it a move")
    for option in given.keys() & {"cases", "infectious"}:
        given = given | {option: [each.strip() for each in str(given[option]).split(",")]}
    intensities = [(move, read(value, f"the move {show(move)}")) for move, value in moves]
    return getattr(custom, TABLES[name])(intensities, **given)


def parse_epidemic(
    name: str | None,
    given: dict[str, Any],
    net: "Network",
    spell: Spell,
    folder: str = "",
    moves: list[tuple[str, Any]] | None = None,
    named: Named | None = None,
) -> Any:
    """With no name, it is a table if there are moves, and else SIR. Paths are from `folder`."""
    from gpusw.models import builtin

    read = functools.partial(
        parse_parameter, net=net, spell=spell, folder=folder, named=named or {}
    )
    name = checks.choice("model", (name or ("compartments" if moves else "sir")).lower(), EPIDEMICS)
    if name in TABLES:
        return _parse_table(name, moves or [], given, read, spell)
    if moves:
        raise GpuswError(
            f"the {name} model has no {spell('moves')}; set {spell('model')} to "
            + " or ".join(TABLES)
        )
    kind = getattr(builtin, EPIDEMICS[name])
    needed = {each.name for each in dataclasses.fields(kind) if each.default is dataclasses.MISSING}
    needed |= {"onset"} if name == "seir" and "latent" not in given else set()
    given = {k: value for k, value in (named or {}).items() if k in needed} | given
    check_settings(name, kind, given, spell)
    timed = ("period", "latent") if name.startswith(("continuous", "contact")) else ()
    return kind(**{k: read(v, spell(k), timed=k in timed) for k, v in given.items()})
