"""What import-linter leaves out: circles within a folder, and how far the fault policy spreads."""

from graphlib import TopologicalSorter

import grimp

GRAPH = grimp.build_graph("neuroprog", cache_dir=None)  # with the imports under TYPE_CHECKING


def test_there_is_no_circle_of_imports():
    imports = {name: GRAPH.find_modules_directly_imported_by(name) for name in GRAPH.modules}
    assert set(TopologicalSorter(imports).static_order()) == GRAPH.modules


def test_few_modules_know_of_faults():
    assert 0 < len(GRAPH.find_modules_that_directly_import("neuroprog.runtime.faults")) <= 15
