import ast
from pathlib import Path

import bayes_msgarch as bm

ROOT = Path(bm.__file__).parent
LAYERS = ["data", "engine", "model", "inference", "risk", "backtesting", "report"]


def test_a_layer_imports_only_those_before_it():
    edges = set()
    for layer in LAYERS:
        for path in (ROOT / layer).rglob("*.py"):
            depth = len(path.relative_to(ROOT).parts)
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom) and node.level == depth:
                    edges.add((layer, (node.module or node.names[0].name).split(".")[0]))
    assert ("model", "engine") in edges
    for layer, imported in edges:
        assert imported in ("errors", "compat", *LAYERS[: LAYERS.index(layer)]), (layer, imported)


def test_every_public_name_loads():
    assert all(getattr(bm, name).__doc__ for name in bm.__all__)
