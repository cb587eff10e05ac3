"""The command and the Python that repeat a scene."""

import shlex
from typing import Any

from gpusw._explorer.scene import NOBODY, RULES, Scene

_FILE = "network.gpusw"


def _listed(labels: tuple[Any, ...]) -> str:
    quoted = (
        label if isinstance(label, int) else '"' + str(label).replace('"', '""') + '"'
        for label in labels
    )
    return ",".join(map(str, quoted))


def _flags(options: dict[str, Any]) -> list[str]:
    words = []
    for name, value in options.items():
        name = name.replace("_", "-")
        if isinstance(value, bool):
            has_opposite = name in ("header", "drop-zeros", "drop-markers")
            words += [f"--{name}"] if value else [f"--no-{name}"] * has_opposite
        elif value is not None:
            text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            words.append(f"--{name} {shlex.quote(text)}")
    return words


def command(scene: Scene) -> str:
    given, first = scene.given, ""
    words = [shlex.quote(scene.recipe or (given and given.path) or _FILE)]
    if not scene.recipe and given:
        words += _flags(given.options)
        first = f"# First, in Python: gpusw.write_network(net, {_FILE!r})\n" * (not given.path)
    words += [f"--add-edge {shlex.quote(_listed(edge))}" for edge in scene.edges]
    options = {"model": scene.model.lower(), **scene.parameters}
    options |= {name: _listed(getattr(scene, name)) or None for name in ("sources", "immune")}
    if scene.rule != NOBODY:
        settings = (str(v) if k == "count" else f"{k}={v}" for k, v in scene.rule_settings.items())
        rule = f"{scene.rule}:{','.join(settings)}"
        # The colon tells a rule from a user's label of the same name.
        options["campaign" if scene.campaign else "immune"] = rule if given else rule.rstrip(":")
    if scene.doses_by_rule:
        options |= {"delay": scene.delay, "doses_per_step": scene.doses}
    options |= {"max_steps": scene.max_steps, "replicates": scene.replicates, "seed": scene.seed}
    return first + " ".join(["gpusw simulate", *words, *_flags(options | {"risk": scene.risk})])


def _keywords(options: dict[str, Any]) -> list[str]:
    return [f"{name}={value!r}" for name, value in options.items()]


def python(scene: Scene, step: int) -> str:
    lines, net = ["import gpusw", "from gpusw import graphs, pick, sir", ""], "net"
    if scene.recipe:
        lines.append(f"net = graphs.recipe({scene.recipe!r}).build(seed={scene.seed})")
    elif scene.given and scene.given.path:
        arguments = ", ".join([repr(scene.given.path), *_keywords(scene.given.options)])
        lines.append(f"net = gpusw.read_network({arguments})")
    if scene.edges:
        weights = f", weights={[1] * len(scene.edges)}" * (scene.base().weights is not None)
        lines.append(f"{(net := 'edited')} = graphs.add_edges(net, {list(scene.edges)}{weights})")
    lines.append(f"model = sir.{scene.model}({', '.join(_keywords(scene.parameters))})")
    clicked = {name: list(getattr(scene, name)) for name in ("sources", "immune")}
    options = _keywords({name: labels for name, labels in clicked.items() if labels})
    if scene.rule != NOBODY:
        rule = f"pick.{RULES[scene.rule][0]}({', '.join(_keywords(scene.rule_settings))})"
        dosing = f"campaign=sir.Campaign({rule}, delay={scene.delay}, doses_per_step={scene.doses})"
        options.append(dosing if scene.campaign else f"immune={rule}")
    options += _keywords({"max_steps": scene.max_steps, "seed": scene.seed})
    risk = ", risk=True" * scene.risk
    return "\n".join(
        [
            *lines,
            f"options = dict({', '.join(options)})",
            f"runs = sir.simulate({net}, model, replicates={scene.replicates}{risk}, **options)",
            f"one = sir.simulate({net}, model, replicates=1, first_replicate={scene.run}, "
            "record='history', **options)",
            f"states = one.states_at({step})",
        ]
    )
