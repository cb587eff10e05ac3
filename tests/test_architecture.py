"""Imports point one way."""

import ast

from support import ROOT

LAYERS = [
    "errors _version",
    "_checks _files _memory _progress _estimate _stepping rng",
    "_jit _labels _devices _stored",
    "_topology _durations",
    "_simplify",
    "network",
    "engines _provenance",
    "io",
    "convert",
    "_generate _space",
    "spatial _span",
    "graphs",
    "_measure",
    "metrics faredge",
    "_choosing _results_file _replicates",
    "pick",
    "_parameters _starts _collect _timeline _history results",
    "_models",
    "_study _fronts",
    "sir dynamics _equation",
    "estimate theory",
    "_text",
    "scan",
    "plot",
    "cli",
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "gpusw":
            yield from node.module.split(".")[1:2] or [alias.name for alias in node.names]


def test_no_module_imports_from_its_own_layer_or_above():
    checked = 0
    for path in (ROOT / "gpusw").rglob("*.py"):
        part = path.relative_to(ROOT / "gpusw").parts[0].removesuffix(".py")
        if part not in ("__init__", "__main__", "cli"):
            for other in set(imported_parts(path)) - {part}:
                assert RANK[other] < RANK[part], f"{path.name} imports {other}"
                checked += 1
    assert checked > 50
