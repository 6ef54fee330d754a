"""The benchmarks are too slow to run here, so a rename could break them unnoticed."""

import ast
from pathlib import Path
from pkgutil import resolve_name

import pytest

SCRIPTS = sorted((Path(__file__).parents[2] / "benchmarks").glob("*.py"))


def project_names(source):
    """The full dotted name of everything that a script takes from geotomo and its plugins."""
    nodes, imported = list(ast.walk(ast.parse(source))), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported |= {one.asname or one.name: prefix + one.name for one in node.names}
    names = set(imported.values())
    for node in nodes:
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in imported:
            names.add(f"{imported[node.value.id]}.{node.attr}")
    return sorted(name for name in names if name.startswith("geotomo"))


def missing(source):
    absent = []
    for name in project_names(source):
        try:
            resolve_name(name)
        except (AttributeError, ImportError):
            absent.append(name)
    return absent


def test_a_name_that_is_gone_is_noticed():
    source = "from geotomo.studies import alborz, gone\nalborz.run\nalborz.renamed"
    assert missing(source) == ["geotomo.studies.alborz.renamed", "geotomo.studies.gone"]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_benchmarks_use_names_that_exist(script):
    assert missing(script.read_text(encoding="utf-8")) == []
