"""No modules import each other in a circle, and each class name has one meaning."""

import ast
from collections import defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "msltreg"


@cache
def modules():
    return {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
            path.read_text(encoding="utf-8")
        )
        for path in sorted(PACKAGE.rglob("*.py"))
    }


def imported(tree, known):
    """Imports within functions, and those for type checking alone, count too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Write imports in full."
            for alias in node.names:
                yield name if (name := f"{node.module}.{alias.name}") in known else node.module


def circle(trees):
    try:
        TopologicalSorter({name: set(imported(tree, trees)) for name, tree in trees.items()}).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_there_is_no_circle_of_imports():
    assert circle(modules()) == []


@pytest.mark.parametrize("back", ["if TYPE_CHECKING:\n    from p.a import A", "def f():\n    from p import a"])
def test_a_circle_through_a_deferred_import_is_found(back):
    assert set(circle({"p.a": ast.parse("import p.b"), "p.b": ast.parse(back)})) == {"p.a", "p.b"}


def test_no_class_name_is_defined_twice():
    """A leading underscore does not make another name."""
    places = defaultdict(list)
    for name, tree in modules().items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                places[node.name.lstrip("_")].append(name)
    assert {name: where for name, where in places.items() if where[1:]} == {}
