"""The package keeps to docs/architecture.md."""

import ast
import graphlib
from collections import namedtuple

from support import ROOT

PACKAGE = ROOT / "gpusw"
TREES = {path: ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}
LAYERS = [
    "errors",
    "_support rng",  # The stream's hashes lie under `rng`, and files are stamped with its version.
    "network",
    "process",
    "engines",
    "io",
    "convert",
    "_generate",
    "spatial",
    "graphs",
    "_measure",
    "metrics faredge",
    "pick",
    "results",
    "plot",
    "models",
    "_run",
    "sir dynamics",
    "theory",
    "_infer",
    "estimate influence",
    "scan",
    "_explorer",
    "cli",
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}


def imports(path):
    """Each name that the file takes from the package, as its parts below `gpusw`."""
    for node in ast.walk(TREES[path]):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "gpusw":
            yield from ((*node.module.split(".")[1:], alias.name) for alias in node.names)


def test_no_module_imports_from_its_own_layer_or_above():
    checked = 0
    for path in TREES:
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if part not in ("__init__", "__main__", "cli"):
            for other in {name[0] for name in imports(path)} - {part}:
                lower = RANK[other] < RANK[part] or {part, other} == {"_support", "rng"}
                assert lower, f"{path} imports {other}"
                checked += 1
    assert checked > 50


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for type checking count too."""
    modules = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in TREES}
    modules = {name[:-1] if name[-1] == "__init__" else name: p for name, p in modules.items()}
    graph = {
        name: {other if other in modules else other[:-1] for other in imports(path)}
        for name, path in modules.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES)


def test_nothing_below_the_plan_knows_a_model_a_pick_or_a_network():
    below = [PACKAGE / "_run" / f"{name}.py" for name in ("collector",)]
    for path in (*below, *(PACKAGE / "engines").rglob("*.py")):
        for name in imports(path):
            assert name[0] not in ("models", "pick"), path
            assert name[0] != "network" or name[1] == "topology", path


def test_the_root_has_no_loose_private_module():
    assert {path.name for path in PACKAGE.glob("_*.py")} == {"__init__.py", "__main__.py"}


def test_few_private_names_are_reached_and_no_tuple_is_splatted():
    nodes = [node for tree in TREES.values() for node in ast.walk(tree)]
    named = [
        node.attr
        for node in nodes
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls")
    ]
    named += [name[-1] for path in TREES for name in imports(path)]
    named = [name for name in named if name not in dir(namedtuple("Any", ()))]  # Those are public.
    assert len([name for name in named if name[0] == "_" and name[:2] != "__"]) <= 25
    assert not [n for n in nodes if isinstance(n, ast.Starred) and isinstance(n.value, ast.Tuple)]


def test_no_call_leaves_the_device_to_chance():
    """A user who asked for the CPU must not find a part of the work on a card."""
    nodes = [node for tree in TREES.values() for node in ast.walk(tree)]
    choosers = {
        node.name
        for node in nodes
        if isinstance(node, ast.FunctionDef)
        for argument, default in zip(node.args.kwonlyargs, node.args.kw_defaults, strict=True)
        if argument.arg == "device" and default and ast.unparse(default) == "'auto'"
    }
    public = ("metrics", "faredge", "sir", "dynamics", "theory", "scan")
    names = {f"{module}.{name}" for module in public for name in choosers} | choosers - {"run"}
    calls = [n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func) in names]
    assert len(calls) > 10
    unplaced = [call for call in calls if not {None, "device"} & {k.arg for k in call.keywords}]
    assert not ", ".join(map(ast.unparse, unplaced))
