"""Imports that `lint-imports` cannot see keep to its layers too: those by name, and lazy names."""

import ast
import re
import tomllib
from pathlib import Path

import pytest

import geotomo

ROOT = Path(__file__).parents[2]
CONTRACTS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]
LAYERS = next(one["layers"] for one in CONTRACTS["contracts"] if one["type"] == "layers")
HEIGHT = {name.strip(): -at for at, layer in enumerate(LAYERS) for name in layer.split("|")}


def packages_named_in(source):
    """The packages of geotomo that source reaches by a string, or as `gt.name`."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Call(func=ast.Name("_Forward"), args=[ast.Constant(module)]):
                yield module.partition(".")[0]
            case ast.Constant(str(text)) if re.fullmatch(r"geotomo\.[\w.:]+", text):
                yield re.split("[.:]", text)[1]
            case ast.Attribute(ast.Name("gt" | "geotomo"), name):
                yield geotomo._HOMES.get(name, name).partition(".")[0]


def upward_imports(package, source):
    named = {*packages_named_in(source)} & HEIGHT.keys() - {package}
    return sorted(name for name in named if HEIGHT[name] >= HEIGHT[package])


def test_no_module_reaches_upwards_by_name():
    faults = {}
    for path in (ROOT / "geotomo").rglob("*.py"):
        package = path.relative_to(ROOT / "geotomo").parts[0].removesuffix(".py")
        if package in HEIGHT and (names := upward_imports(package, path.read_text("utf-8"))):
            faults[str(path.relative_to(ROOT))] = names
    assert not faults


@pytest.mark.parametrize(
    ("package", "source", "expected"),
    [
        ("catalog", "import_module('geotomo.studies.recipes')", ["studies"]),
        ("catalog", "import_module(f'geotomo.studies.{name}')", ["studies"]),
        ("schema", "gt.read(path)", ["io"]),
        ("accessor", "_Forward('catalog')", ["catalog"]),
        ("studies", "gt.catalog.open(name)", []),
    ],
)
def test_such_imports_are_seen(package, source, expected):
    assert upward_imports(package, source) == expected
