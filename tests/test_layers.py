"""Imports run only from later stages to earlier ones."""

import ast
from pathlib import Path

import physfw

STAGES = [
    "arrays errors files importing progress",
    "memory",
    "numerics",
    "model",
    "shapes terms",
    "components",
    "io",
    "symbolic",
    "ir",
    "assembly",
    "codegen",
    "runtime",
    "simulation",
    "fields",
    "analysis",
    "plotting",
    "testing",
    "models",
    "cli",
    "__init__ __main__ packaging",
]
RANK = {name: i for i, stage in enumerate(STAGES) for name in stage.split()}
# Methods that a user calls on an object of an earlier stage. They import when they are called.
CONVENIENCES = {"compile", "read", "plot", "animate", "_repr_svg_"}


def imports(node):
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ImportFrom) and child.module.startswith("physfw."):
            yield child.module.split(".")[1]
        elif isinstance(child, ast.ImportFrom) and child.module == "physfw":
            yield from (a.name if a.name in RANK else "__init__" for a in child.names)
        elif isinstance(child, ast.Import):
            yield from (a.name.split(".")[1] for a in child.names if a.name.startswith("physfw."))
        elif getattr(child, "name", "") not in CONVENIENCES and not is_for_types(child):
            yield from imports(child)


def is_for_types(node):
    return isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"


def test_imports_follow_the_stages():
    root = Path(physfw.__file__).parent
    found = {
        (path.relative_to(root), target)
        for path in root.rglob("*.py")
        if path.relative_to(root).parts[0] != "models"
        for target in imports(ast.parse(path.read_text("utf-8")))
    }
    assert len(found) > 100
    assert not {(str(p), to) for p, to in found if RANK[to] > RANK[Path(p.parts[0]).stem]}
