"""Imports run one way, numerical modules know no labels, and public names are documented."""

import ast
import graphlib
import importlib.util
import inspect
import re
from functools import cache

import pytest

import xtfm
from tests.support.helpers import ROOT

#: From the bottom up. A folder that is not listed ranks with its parent.
LAYERS = [
    "_version",
    "_base",
    "_options",
    "_linalg",
    "_passes",
    "_labels",
    "_time.text",
    "_time",
    "_preprocess",
    "_estimate",
    "_ranks",
    "_fit",
    "_simulate",
    "_storage",
    "_export",
    "_plot",
    "_analysis",
    "_report",
    "_result",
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
#: The numerical folders, and the top of each feature's numerical part.
NUMERICAL = [
    "_linalg",
    "_passes.moments",
    "_passes.dask_graph",
    "_passes.sparse_periods",
    "_preprocess.sample",
    "_preprocess.effects.regression",
    "_preprocess.intensity.margins",
    "_preprocess.seasons.estimation",
    "_estimate.missing",
    "_ranks.rules",
    "_ranks.by_share",
    "_fit.last_pass",
    "_analysis.inference.clusters",
    "_analysis.inference.variance",
    "_analysis.groups.clustering",
    "_analysis.groups.support",
    "_analysis.groups.membership",
    "_analysis.groups.evidence",
    "_analysis.patterns.principal_components",
    "_analysis.regression.statistics",
    "_analysis.cp.decomposition",
    "_analysis.alignment.pairing",
    "_analysis.stability.break_statistic",
    "_analysis.validation.many_ranks",
    "_analysis.outliers.suspects",
    "_analysis.impute.blend",
    "_analysis.forecast.trials",
    "_analysis.forecast.autoregression",
]


def modules():
    for path in (ROOT / "xtfm").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        yield ".".join(parts).removesuffix(".__init__"), ".".join(parts[:-1]), path


def is_for_type_checkers(node):
    return isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"


@cache
def import_statements(path):
    """Give each import in a file, and whether it is only for type checkers."""
    return [
        (node, is_for_type_checkers(statement))
        for statement in ast.parse(path.read_text("utf-8")).body
        for node in ast.walk(statement)
        if isinstance(node, ast.Import | ast.ImportFrom)
    ]


@cache
def import_graph(with_type_checkers):
    """Give what each module imports, also inside a function."""
    known = {name for name, _, _ in modules()}
    graph = {name: set() for name in known}
    for name, package, path in modules():
        for node, is_for_types in import_statements(path):
            if is_for_types and not with_type_checkers:
                continue
            if isinstance(node, ast.Import):
                graph[name].update(alias.name for alias in node.names)
            else:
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
    graph = import_graph(with_type_checkers=True)
    graphlib.TopologicalSorter(graph).prepare()
    upwards = [
        (module, target)
        for module, targets in graph.items()
        for target in targets
        if target in graph and layer(target) > layer(module)
    ]
    assert not upwards


@pytest.mark.parametrize("part", NUMERICAL)
def test_the_core_knows_no_labels(part):
    """Nor does anything that it imports."""
    graph = import_graph(with_type_checkers=False)
    reached = {name for name in graph if f"{name}.".startswith(f"xtfm.{part}.")}
    while more := set().union(*(graph.get(name, ()) for name in reached)) - reached:
        reached |= more
    used = {name.split(".")[0] for name in reached}
    assert "numpy" in used
    assert not used & {"xarray", "pandas"}


def test_public_names_have_examples_and_are_in_the_api_page():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in xtfm.__all__:
        assert name in page
        value = getattr(xtfm, name)
        if callable(value) and not name.endswith("Warning"):
            assert ">>>" in inspect.getdoc(value), name


def test_the_map_lists_every_folder():
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    listed = set(re.findall(r"^\| `(\w+)/` \|", page, re.MULTILINE))
    assert listed == {path.parent.name for path in ROOT.glob("xtfm/*/__init__.py")}
