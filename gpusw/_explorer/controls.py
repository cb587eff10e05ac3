"""The widgets that set a scene's fields."""

from collections.abc import Callable
from typing import Any

from bokeh import models
from bokeh.layouts import column, row

from gpusw._explorer.scene import MODELS, NETWORKS, NOBODY, Scene
from gpusw._explorer.view import CHANCES
from gpusw.errors import GpuswError

WIDTH = 270
_SLIDERS = {
    "n": ("Nodes", 10, 2000, 10),
    "k": ("Neighbours of each", 2, 20, 2),
    "d": ("Reach of near links", 1, 5, 1),
    "lam": ("Shortcuts for each node", 0, 1, 0.01),
    "infect": ("Chance to infect, by edge and step", 0, 1, 0.01),
    "recover": ("Chance to recover", 0, 1, 0.01),
    "onset": ("Chance to turn infectious", 0.01, 1, 0.01),
    "wane": ("Chance to lose immunity", 0, 1, 0.01),
    "count": ("Nodes to immunise", 0, 200, 1),
    "delay": ("Steps before the first dose", 0, 20, 1),
    "doses": ("Doses in each step", 1, 150, 1),
}
_NUMBERS = {"replicates": "Outbreaks", "max_steps": "Last step", "seed": "Seed"}
_BOUNDS = {"replicates": (1, 10**6), "max_steps": (1, 10_000), "seed": (0, 2**53)}
_NETWORKS = {
    "ring": "ring",
    "rewired": "ring, rewired",
    "shortcuts": "ring with shortcuts",
    "grid": "grid with shortcuts",
    "given": "your network",
}
_RULES = {
    NOBODY: "nobody, or by clicks",
    "random": "at random",
    "degree": "those with most edges",
    "far-edges": "ends of far edges",
    "barriers": "barriers: pairs, evenly spaced",
    "best": "the best, by gpusw.influence",
}


def _number(name: str, text: str) -> int:
    low, high = _BOUNDS[name]
    digits = text.strip()
    if not (digits.isdecimal() and len(digits) < 20 and low <= int(digits) <= high):
        raise GpuswError(
            f"{_NUMBERS[name]} must be a whole number from {low} to {high}, got {text!r}"
        )
    return int(digits)


class Controls:
    """`changed` gets a field's name, and a function that reads its value or raises an error."""

    def __init__(self, has_given: bool, changed: Callable[[str, Callable[[], Any]], None]) -> None:
        kinds = [kind for kind in _NETWORKS.items() if has_given or kind[0] != "given"]
        rewiring = [f"{p:g}" for p in sorted((*CHANCES, 0.0084))]
        self.widgets: dict[str, Any] = {
            "network": models.Select(title="Network", options=kinds),
            "model": models.Select(title="Model", options=list(MODELS)),
            "rule": models.Select(title="Immunise", options=list(_RULES.items())),
            "p": models.CategoricalSlider(title="Chance to rewire", categories=rewiring, value="0"),
            "campaign": models.Checkbox(label="during the outbreak, not before it"),
        }
        for name, (title, start, end, step) in _SLIDERS.items():
            self.widgets[name] = models.Slider(
                title=title, start=start, end=end, step=step, value=start
            )
        for name, widget in self.widgets.items():
            widget.update(name=name, width=WIDTH, margin=(2, 8))
        for name, title in _NUMBERS.items():
            self.widgets[name] = models.TextInput(
                title=title, name=name, width=82, margin=(2, 4, 2, 8)
            )
        self.is_showing = False  # While a scene sets them, they do not set the scene.
        for name, widget in self.widgets.items():
            widget.on_change(
                "active" if name == "campaign" else "value", self._listener(name, changed)
            )

    def _listener(self, name: str, changed: Callable[[str, Callable[[], Any]], None]) -> Any:
        def listen(attr: str, old: Any, new: Any) -> None:
            if not self.is_showing:
                changed(name, lambda: self._read(name, new))

        return listen

    @staticmethod
    def _read(name: str, value: Any) -> Any:
        if name in _NUMBERS:
            return _number(name, value)
        kind = type(getattr(Scene, name))
        return round(float(value), 6) if kind is float else kind(value)

    def layout(self) -> Any:
        order = (
            "network n k p d lam model infect recover onset wane rule campaign count delay doses"
        )
        numbers = row([self.widgets[name] for name in _NUMBERS])
        return column(*(self.widgets[name] for name in order.split()), numbers)

    def show(self, scene: Scene) -> None:
        """Set them all to the scene's values."""
        self.is_showing = True
        for name, widget in self.widgets.items():
            value = getattr(scene, name)
            if name == "campaign":
                widget.active = value
            else:
                widget.value = (
                    f"{value:g}" if name == "p" else str(value) if name in _NUMBERS else value
                )
        self.is_showing = False
        self.hide_unused(scene)

    def hide_unused(self, scene: Scene) -> None:
        used = {"network", "model", "rule", *_NUMBERS, *NETWORKS[scene.network], *scene.parameters}
        if scene.rule != NOBODY:
            used |= {"campaign", *scene.rule_settings, *("delay", "doses") * scene.campaign}
        for name, widget in self.widgets.items():
            widget.visible = name in used
