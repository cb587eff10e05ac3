"""One visitor's page: it turns clicks into scenes, and shows their views."""

import contextlib
import functools
import html
import logging
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from bokeh import events, models
from bokeh.layouts import column, row
from numba.core import event

from gpusw._explorer import snippets
from gpusw._explorer.charts import CHART_WIDTH, COLOURS, FAR, SIDE, Charts, Drawing
from gpusw._explorer.controls import WIDTH, Controls
from gpusw._explorer.scene import NOBODY, PRESETS, Given, Scene
from gpusw._explorer.view import MOST_EDGES, MOST_NODES, View, view_of
from gpusw.errors import GpuswError

CLICKS = ("a source", "immune", "an edge's end")
_NO_PRESET = "choose a preset"
_BEAT = 200  # Milliseconds between steps, while it plays.
_PATIENCE = 500  # Milliseconds after which the page says that it is working.
_WORK = 2e8  # Nodes and edges times replicates, for the first view of a user's network.
_HELP = "Move a slider, press Play, or click a node."


class _Compiling(event.Listener):
    def __init__(self, say: Callable[[], None]) -> None:
        self.say = functools.cache(say)

    def on_start(self, _: Any) -> None:
        self.say()

    def on_end(self, _: Any) -> None:
        pass


def _text(name: str, width: int, **styles: str) -> Any:
    """Whatever it is given stays text."""
    return models.Div(
        name=name, width=width, render_as_text=True, disable_math=True, styles=styles, margin=(2, 8)
    )


def _figure(value: float, form: str) -> str:
    return "none" if math.isnan(value) else format(value, form)


def _toggled(labels: tuple[Any, ...], label: Any) -> tuple[Any, ...]:
    return tuple(each for each in labels if each != label) if label in labels else (*labels, label)


def _first_scene(given: Given | None) -> Scene:
    if given is None:
        return Scene()
    fitting = _WORK / (given.network.num_nodes + given.network.num_edges + 1)
    replicates = 10 ** int(math.log10(min(max(fitting, 100), Scene.replicates)))
    return Scene(given=given, network="given", infect=0.1, replicates=replicates)


class Page:
    def __init__(self, document: Any, given: Given | None, worker: Executor) -> None:
        self.document = document
        self.worker = worker
        self.scene = _first_scene(given)
        self.view: View | None = None  # Of the last scene that worked.
        self.is_busy = False
        self.step = 0
        self.held: int | None = None
        self.beat: Any = None
        self.controls = Controls(given is not None, self._set)
        self.drawing, self.charts = Drawing(), Charts()
        self.preset = models.Select(
            name="preset",
            options=[_NO_PRESET, *PRESETS],
            value=_NO_PRESET,
            width=WIDTH,
            margin=(6, 8),
        )
        self.click = models.RadioButtonGroup(name="click", labels=list(CLICKS), active=0)
        self.colour = models.RadioButtonGroup(name="colour", labels=["state", "risk"], active=0)
        self.play = models.Toggle(label="Play", button_type="primary", width=70)
        self.hint = _text("hint", SIDE + CHART_WIDTH)
        self.message = _text(
            "message", SIDE + CHART_WIDTH, color="#B34700", font_weight="bold", min_height="18px"
        )
        self.key = models.Div(name="key", width=SIDE, disable_math=True, margin=(0, 8))
        self.structure, self.outcome = (
            _text(name, CHART_WIDTH - 16) for name in ("structure", "outcome")
        )
        code = {
            "font_family": "monospace",
            "white_space": "pre-wrap",
            "background": "#F4F4F4",
            "padding": "8px",
        }
        self.command, self.python = (
            _text(name, WIDTH + SIDE + CHART_WIDTH, **code) for name in ("command", "python")
        )

    def _buttons(self) -> Any:
        actions = {
            "New network": lambda: self._restart(
                replace(self.scene.without_clicks(), seed=self.scene.seed + 1)
            ),
            "Infect one": lambda: self._restart(
                replace(self.scene, sources=(), run=self.scene.run + 1)
            ),
            "Step": self._advance,
            "Reset": lambda: self._restart(self.scene),
            "Undo clicks": lambda: self._restart(self.scene.without_clicks()),
        }
        buttons = [models.Button(label=label) for label in actions]
        for button, action in zip(buttons, actions.values(), strict=True):
            button.on_click(action)
        return row(*buttons[:3], self.play, *buttons[3:])

    def open(self) -> None:
        self.preset.on_change("value", lambda attr, old, new: self._load(new))
        self.click.on_change("active", lambda attr, old, new: self._hold(None))
        self.colour.on_change("active", lambda attr, old, new: self._set("risk", lambda: new == 1))
        self.play.on_change("active", lambda attr, old, new: self._play(new))
        self.drawing.figure.on_event(events.Tap, lambda tap: self._tap(tap.x, tap.y))
        words = functools.partial(models.Div, align="center")
        modes = row(words(text="A click makes"), self.click, words(text="Colour"), self.colour)
        middle = column(self._buttons(), modes, self.drawing.figure, self.key, width=SIDE + 16)
        right = column(self.structure, self.outcome, *self.charts.figures)
        main = row(
            column(self.preset, self.controls.layout()),
            column(self.hint, self.message, row(middle, right)),
        )
        self.document.title = "gpusw explorer"
        self.document.add_root(
            column(
                main, words(text="<b>To repeat this</b>", align="start"), self.command, self.python
            )
        )
        self.hint.text = _HELP
        self._restart(self.scene)

    @contextlib.contextmanager
    def _at_once(self) -> Iterator[None]:
        self.document.hold("combine")
        try:
            yield
        finally:
            self.document.unhold()

    def _set(self, name: str, read: Callable[[], Any]) -> None:
        try:
            scene = replace(self.scene, **{name: read()})
        except GpuswError as error:
            self.message.text = str(error)
            return
        if name in ("network", "n"):  # The nodes that were clicked may be gone.
            scene = scene.without_clicks()
        if name in ("network", "model"):
            self.preset.value = _NO_PRESET
        if scene.rule != NOBODY and not scene.campaign:
            scene = replace(scene, immune=())
        self.controls.hide_unused(scene)
        self._ask(scene)

    def _load(self, preset: str) -> None:
        settings, self.hint.text = PRESETS.get(preset, ({}, _HELP))
        if settings:
            self._restart(Scene(given=self.scene.given, risk=self.scene.risk, **settings))

    def _restart(self, scene: Scene) -> None:
        self.step, self.play.active = 0, False
        self.controls.show(scene)
        self._hold(None)
        self._ask(scene)

    def _hold(self, node: int | None) -> None:
        self.held = node
        self.drawing.hold(node)

    def _tap(self, x: float, y: float) -> None:
        node, view, scene = self.drawing.node_at(x, y), self.view, self.scene
        if node is None or view is None or view.scene.recipe != scene.recipe:
            return self._hold(None)
        labels = view.shape.network.labels
        label, click = labels[node], CLICKS[self.click.active or 0]
        if click == "an edge's end":
            if self.held in (None, node):
                return self._hold(node if self.held is None else None)
            return self._restart(
                replace(scene, edges=_toggled(scene.edges, (labels[self.held], label)))
            )
        if click == "a source":
            others = tuple(each for each in scene.immune if each != label)
            return self._restart(
                replace(scene, sources=_toggled(scene.sources, label), immune=others)
            )
        if scene.rule != NOBODY and not scene.campaign:  # Those on screen stay, as a list.
            immune = tuple(
                k for k, state in zip(labels, view.states(0), strict=True) if state == "immune"
            )
            scene = replace(scene, rule=NOBODY, immune=immune)
        others = tuple(each for each in scene.sources if each != label)
        return self._restart(replace(scene, immune=_toggled(scene.immune, label), sources=others))

    def _play(self, is_on: bool) -> None:
        self.play.label = "Pause" if is_on else "Play"
        if self.beat is not None:
            self.document.remove_periodic_callback(self.beat)
        self.beat = self.document.add_periodic_callback(self._advance, _BEAT) if is_on else None
        if is_on and self.view and self.step == self.view.last_step:
            self.step = -1

    def _advance(self) -> None:
        if self.view is not None:
            self.step = min(self.step + 1, self.view.last_step)
            with self._at_once():
                self._show_step(self.view)
            self.play.active &= self.step < self.view.last_step

    def _ask(self, scene: Scene) -> None:
        """While one scene is worked out, only the newest of those that follow is kept."""
        self.scene = scene
        if not self.is_busy:
            self.is_busy = True
            self.worker.submit(self._work, scene)
            self.document.add_timeout_callback(lambda: self._say_busy(scene), _PATIENCE)

    def _say_busy(self, scene: Scene) -> None:
        if self.is_busy and self.scene is scene and not self.message.text:
            self.message.text = "Working..."

    def _work(self, scene: Scene) -> None:
        """On the worker's thread, from which the page may be changed only at its next tick."""
        later, waiting = (
            self.document.add_next_tick_callback,
            "Compiling: up to a minute, once only...",
        )
        listener = _Compiling(lambda: later(lambda: self.message.update(text=waiting)))
        found: View | str
        try:
            with event.install_listener("numba:compile", listener):
                found = view_of(scene)
        except GpuswError as error:
            found = str(error)
        except Exception as error:  # The page must go on, and say why it shows nothing new.
            logging.getLogger("gpusw").exception("the explorer failed")
            found = f"{type(error).__name__}: {error}"
        later(lambda: self._arrive(scene, found))

    def _arrive(self, scene: Scene, found: View | str) -> None:
        self.is_busy = False
        if self.scene is not scene:
            self._ask(self.scene)
        if isinstance(found, str):
            self.message.text = found + " (The page shows the last settings that worked.)" * bool(
                self.view
            )
            return
        self.view, self.step = found, max(min(self.step, found.last_step), 0)
        with self._at_once():
            self.charts.show(found)
            self._show_step(found)
            self._show_figures(found)

    def _show_figures(self, view: View) -> None:
        net, crowd, scene = view.shape.network, view.crowd, view.scene
        shape, notes = view.shape, []
        if view.shape.points is None:
            notes.append(
                f"Networks of over {MOST_NODES:,} nodes or {MOST_EDGES:,} edges are not drawn."
            )
        if crowd.unfinished:
            notes.append(f"{crowd.unfinished:,} outbreaks were still going at the last step.")
        self.message.text = " ".join(notes)
        self.structure.text = (
            f"{net.num_nodes:,} nodes, {net.num_edges:,} edges; "
            f"L = {_figure(shape.distance, '.2f')}, C = {_figure(shape.clustering, '.3f')}, "
            f"far edges {_figure(shape.far_share, '.1%')}"
        )
        self.outcome.text = (
            f"{scene.replicates:,} outbreaks: mean size {crowd.size}; "
            f"{crowd.major.mean:.1%} are major"
        )
        self.command.text = snippets.command(scene)

    def _show_step(self, view: View) -> None:
        self.drawing.show(view, self.step)
        self.charts.show_step(view, self.step)
        self.python.text = snippets.python(view.scene, self.step)
        marks = [
            (COLOURS[name], "\N{BLACK CIRCLE}", f"{name} {curve[self.step]:,}")
            for name, curve in view.counts.items()
        ]
        if (risk := view.crowd.risk) is not None:
            marks = [
                ("#440154", "\N{BLACK CIRCLE}", "risk 0, up to"),
                ("#FDE725", "\N{BLACK CIRCLE}", f"{risk.max():.3f}"),
            ]
        marks.append((FAR, "\N{BOX DRAWINGS HEAVY HORIZONTAL}", "far edge"))
        keys = (
            f'<span style="color: {colour}">{sign}</span>&nbsp;{html.escape(text)}'
            for colour, sign, text in marks
        )
        self.key.text = f"<b>Step {self.step}</b> &nbsp; " + " &nbsp; ".join(keys)
