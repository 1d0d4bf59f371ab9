"""Imports run one way."""

import ast
from graphlib import TopologicalSorter

from helpers import ROOT

LAYERS = [
    "_version",
    "_arrays",
    "_digest",
    "_errors",
    "_retries",
    "_extras",
    "text",
    "physics",
    "stats",
    "critical",
    "sampling",
    "storage",
    "campaign",
    "checks",
    "running",
    "planning",
    "rounds",
    "report",
    "_run",
    "_ranks",
    "_api",
    "__init__",
    "cli",
    "__main__",
]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in ROOT.glob("sbqmc_mpi/**/*.py")
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def test_no_layer_imports_a_later_one_and_there_are_no_cycles():
    graph = {name: set(imports(path)) & SOURCES.keys() for name, path in SOURCES.items()}
    for name in TopologicalSorter(graph).static_order():
        for imported in graph[name]:
            assert LAYERS.index(imported.split(".")[1]) <= LAYERS.index(name.split(".")[1]), (
                name,
                imported,
            )


def test_mpi4py_and_h5py_each_have_one_importer():
    for library, module in (("mpi4py", "running.mpi"), ("h5py", "storage.hdf5")):
        assert [name for name, path in SOURCES.items() if library in imports(path)] == [
            f"sbqmc_mpi.{module}"
        ]
