"""Imports run one way, and the public names are documented."""

import ast
import graphlib
import importlib.util
import inspect
import re
from collections import Counter

import xtfm
from tests.support.helpers import ROOT

#: From the bottom up. A folder's own files rank where the folder's bare name stands.
LAYERS = [
    "_version",
    "_messages",
    "_errors",
    "_core",
    "_core.linalg",
    "_core.passes",
    "_core.cycles",
    "_core.outliers",
    "_core.prepare",
    "_core.gaps",
    "_core.estimate",
    "_core.ranks",
    "_core.model",
    "_core.interpret",
    "_core.change",
    "_core.imputation",
    "_core.forecasting",
    "_labels",
    "_labels.alignment",
    "_time.text",
    "_time",
    "_storage",
    "_options",
    "_display",
    "_display.report",
    "_export",
    "_api.steps",
    "_api.result",
    "_api",
    "_readers.containers",
    "_readers.parsing",
    "_readers.tables",
    "_readers.codes",
    "_readers.trade",
    "_readers",
    "datasets",
    "_accessor",
    "_cli",
    "__main__",
    "",
]


def modules():
    for path in (ROOT / "xtfm").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        yield ".".join(parts).removesuffix(".__init__"), ".".join(parts[:-1]), path


def import_graph():
    """Every import counts, also one inside a function or for type checkers."""
    known = {name for name, _, _ in modules()}
    graph = {name: set() for name in known}
    for name, package, path in modules():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph[name].update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package
                )
                inside = (f"{base}.{alias.name}" for alias in node.names)
                graph[name].update(x if x in known else base for x in inside)
    return graph


def layer(module):
    parts = module.split(".")[1:]
    names = (".".join(parts[:depth]) for depth in (2, 1))
    return LAYERS.index(next(name for name in names if name in LAYERS))


def test_imports_run_downwards_with_no_cycle():
    graph = import_graph()
    graphlib.TopologicalSorter(graph).prepare()
    upwards = [
        (module, target)
        for module, targets in graph.items()
        for target in targets
        if target in graph and layer(target) > layer(module)
    ]
    assert not upwards


def test_the_core_knows_no_labels():
    graph = import_graph()
    used = {
        t.split(".")[0] for m in graph if m.startswith("xtfm._core") for t in graph[m]
    }
    assert "numpy" in used
    assert not used & {"xarray", "pandas"}


def test_public_names_have_examples_and_are_in_the_api_page():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in xtfm.__all__:
        assert name in page
        value = getattr(xtfm, name)
        if callable(value) and not name.endswith("Warning"):
            assert ">>>" in inspect.getdoc(value), name


def source_files():
    return [
        path for path in (ROOT / "xtfm").rglob("*.py") if not path.stem.startswith("__")
    ]


def test_folders_are_small_and_file_names_distinct():
    files = source_files()
    assert max(Counter(path.parent for path in files).values()) <= 10
    assert [name for name, n in Counter(p.name for p in files).items() if n > 1] == []


def test_the_map_lists_every_file_in_its_folder():
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    listed = {
        f"{folder}{name}.py"
        for folder, names in re.findall(
            r"^\| `([\w/]+/)` \|.*\|(.*)\|$", page, re.MULTILINE
        )
        for name in re.findall(r"`(\w+)`", names)
    }
    found = {path.relative_to(ROOT / "xtfm").as_posix() for path in source_files()}
    assert listed == {name for name in found if "/" in name}
