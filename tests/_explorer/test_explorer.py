"""The page in a real browser, the code that it shows, and whom its server answers."""

import ast
import http.client
import importlib.util
import itertools
import json
import signal
import subprocess
import sys
import threading
from dataclasses import replace

import numba
import numpy as np
import pytest
from browser import BROWSER, visiting
from support import ROOT, invoke

import gpusw
from gpusw import GpuswError, faredge, graphs, metrics, pick, sir
from gpusw._explorer import page, snippets
from gpusw._explorer.scene import PRESETS, Given, Scene
from gpusw._explorer.view import view_of

needs_browser = pytest.mark.skipif(BROWSER is None, reason="needs Chromium; see docs/explorer.md")
ODD = ["<img src=x onerror=alert(1)>", "$$x$$", 'say "hi", Bo', "random", "7 5"]


@pytest.fixture
def serve():
    started = []

    def start(*args, **options):
        started.append(gpusw.explore(*args, browser=False, wait=False, **options))
        return started[-1]

    yield start
    for explorer in started:
        explorer.stop()


def assert_shown(visitor, net, model, step, run=0, **options):
    options |= {"seed": 1, "max_steps": 200}
    runs = sir.simulate(net, model, replicates=10_000, **options)
    visitor.wait_for("python", f"states_at({step})")
    assert visitor.shows(f"mean size {runs.mean()}; {runs.major_outbreak().mean:.1%} are major")
    one = sir.simulate(net, model, replicates=1, first_replicate=run, record="history", **options)
    assert visitor.nodes("state") == [one.compartments[i] for i in one.states_at(step)[0].tolist()]
    assert visitor.shows(f"infectious {one.curves['infectious'][0, step]}")


@needs_browser
def test_a_visitor_finds_the_numbers_of_simulate(serve):
    explorer = serve()
    with visiting(explorer.url) as visitor:
        visitor.choose("IONTW: barriers on a ring")
        visitor.wait_for("command", "barriers:12")
        net, barriers = graphs.small_world(120, 2, 0, seed=1), pick.barriers(12, width=2, start=1)
        assert_shown(visitor, net, sir.SIR(0.9), 0, immune=barriers)

        visitor.slide("Chance to infect", "ArrowLeft")
        visitor.wait_for("command", "--infect 0.89")
        visitor.press("Step")
        visitor.press("Step")
        assert_shown(visitor, net, model := sir.SIR(0.89), 2, immune=barriers)

        visitor.click_node(30)
        visitor.wait_for("command", "--sources 30")
        visitor.press("Step")
        assert_shown(visitor, net, model, 1, immune=barriers, sources=[30])

        visitor.press("immune")
        visitor.click_node(33)
        visitor.wait_for("command", ",33")
        immune = [33, *(i + j for i in range(1, 120, 20) for j in (0, 1))]
        visitor.press("an edge's end")
        visitor.click_node(28)
        visitor.click_node(90)
        visitor.wait_for("command", "--add-edge 28,90")
        assert_shown(
            visitor, net := graphs.add_edges(net, [(28, 90)]), model, 0, immune=immune, sources=[30]
        )
        figures = metrics.mean_distance(net), metrics.clustering(net), faredge.fraction(net)
        assert visitor.shows("L = {:.2f}, C = {:.3f}, far edges {:.1%}".format(*figures))

        visitor.press("Infect one")
        visitor.wait_for("python", "first_replicate=1")
        visitor.press("Play")
        last = sir.simulate(net, model, immune=immune, seed=1).duration[1].item()
        assert_shown(visitor, net, model, last, run=1, immune=immune)
        visitor.press("Reset")
        assert_shown(visitor, net, model, 0, run=1, immune=immune)
        visitor.press("New network")
        visitor.wait_for("command", "--seed 2")
        assert not visitor.errors and all(url.startswith(explorer.url) for url in visitor.requests)


@needs_browser
def test_labels_stay_text_and_bad_values_get_a_message(serve):
    net = gpusw.Network.from_edges(list(itertools.pairwise(ODD)))
    with visiting(serve(net).url) as visitor:
        for label in ODD[:2]:
            visitor.click_node(net.labels.index(label))
            visitor.wait_for("command", label)
        visitor.page.wait_for_timeout(300)  # For the tooltip.
        assert visitor.shows(ODD[0]) and visitor.shows(ODD[1])
        assert not visitor.page.locator("img[src=x]").count()
        visitor.page.get_by_label("Seed").fill("<b>many")
        visitor.page.keyboard.press("Enter")
        assert visitor.shows(
            "Seed must be a whole number from 0 to 9007199254740992, got '<b>many'"
        )
        visitor.choose("at random")
        visitor.wait_for("message", "do not fit in a network of 5 nodes")
        visitor.choose("nobody, or by clicks")
        visitor.press("risk")
        visitor.wait_for("command", "--risk")
        assert "with risk 1.000" in visitor.nodes("state")[0] and not visitor.text("message")
        assert not visitor.errors


@needs_browser
def test_the_page_says_when_it_compiles(serve, monkeypatch):
    said = threading.Event()

    def slow_view(scene):
        numba.njit(lambda: 1)()
        said.wait(60)
        return view_of(scene)

    with visiting(serve().url) as visitor:
        monkeypatch.setattr(page, "view_of", slow_view)
        visitor.press("Infect one")
        assert visitor.shows("Compiling")
        said.set()
        visitor.wait_for("python", "first_replicate=1")
        assert not visitor.text("message")


SCENES = [Scene(**settings) for settings, _ in PRESETS.values()] + [
    Scene(network="grid", model="SEIR", rule="degree", campaign=True, edges=((3, 150),), run=4),
    Scene(network="ring", n=30, model="SIRS", sources=(1, 2), immune=(0,), seed=5, risk=True),
    Scene(n=40, rule="best", count=2),
    Scene(network="given", sources=tuple(ODD[2:4]), immune=(ODD[4],), edges=((ODD[0], ODD[2]),)),
    Scene(network="given", rule="random", campaign=True),
]


@pytest.mark.parametrize("scene", SCENES, ids=lambda scene: f"{scene.network} {scene.rule}")
def test_the_command_and_the_python_repeat_the_screen(scene, tmp_path):
    if scene.network == "given":
        net = gpusw.Network.from_edges(list(itertools.pairwise(ODD)), directed=True)
        gpusw.write_network(net, path := str(tmp_path / "my net.graphml"))
        scene = replace(scene, given=Given(net, path=path, options={"directed": True}))
    view, names = view_of(scene := replace(scene, replicates=300)), {}
    report = json.loads(invoke(snippets.command(scene).removeprefix("gpusw ") + " --json").stdout)
    exec(snippets.python(scene, 1), names)
    assert report["final_size"]["mean"] == names["runs"].mean().mean == view.crowd.size.mean
    assert [view.one.compartments[i] for i in names["states"][0].tolist()] == view.states(
        1
    ).tolist()
    curves = scene.simulate(replicates=300, record="curves").curves["infectious"]
    assert np.array_equal(view.crowd.band[2], np.quantile(curves, 0.5, axis=0, method="higher"))
    assert view.crowd.shares.sum() == pytest.approx(1)


def test_a_network_too_large_to_draw_keeps_its_curves():
    given = Given(graphs.watts_strogatz(6000, 4, 0.1, seed=1))
    view = view_of(Scene(given=given, network="given", replicates=100))
    assert view.shape.points is None and view.crowd.band.max() > 100 and view.last_step > 0


def status(port, path="/", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request("GET", path, headers=headers)
    return connection.getresponse().status


def test_the_server_answers_only_its_own_page(serve):
    explorer = serve()
    port, script = int(explorer.url.split(":")[2].strip("/")), "/static/js/bokeh.min.js"
    assert [each.getsockname()[0] for each in explorer._server.sockets] == ["127.0.0.1"]
    assert status(port, script) == status(port, script, Origin=f"http://localhost:{port}") == 200
    for path in ("/", "/ws", "/autoload.js", script):
        assert status(port, path, Origin="http://other.example") == 403
        assert status(port, path, Origin=f"http://127.0.0.1:{port + 1}") == 403
        assert status(port, path, Host=f"other.example:{port}") == 403
    assert f'<iframe src="{explorer.url}"' in explorer._repr_html_()
    with pytest.raises(GpuswError, match=f"cannot listen on port {port}"):
        serve(port=port)


def test_the_command_serves_until_it_is_interrupted():
    line = [sys.executable, "-m", "gpusw", "explore", "ring-lattice:n=20,k=2", "--no-browser"]
    with subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            port = int(process.stdout.readline().split(":")[2].partition("/")[0])
            assert status(port, "/static/js/bokeh.min.js") == 200
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait() == 130 and "Traceback" not in process.stderr.read()


def test_without_the_extra_the_error_names_the_command(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert "pip install '.[explore]'" in invoke("explore", 2).stderr


def test_it_uses_the_public_api_only():
    for path in (ROOT / "gpusw" / "_explorer").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("gpusw"):
                is_public = {n.name for n in node.names} <= {*gpusw.__all__}
                assert is_public or node.module.startswith("gpusw._explorer"), path
