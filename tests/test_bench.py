"""Benchmarks run outside CI, so a change of the source could break them unseen."""

import ast
import importlib


def test_all_that_benchmarks_import_from_the_project_exists(root):
    nodes = [node for file in root.glob("bench/*.py") for node in ast.walk(ast.parse(file.read_text()))]
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("ehubd")]
    assert len(imports) > 50
    for node in imports:
        names = [one.name for one in node.names]
        module = importlib.__import__(node.module, fromlist=names)
        assert [name for name in names if not hasattr(module, name)] == [], node.module
